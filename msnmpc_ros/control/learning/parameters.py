"""The identified car in the words of the parameters, for the diagnostics and the file."""

import math

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import PARAMETERS, Config
from msnmpc_ros.control.estimation.model import AT, LAG_MIN, CarState
from msnmpc_ros.scalars import clamp

_STIFFEST = 30  # times the declared cornering stiffness
_GAIN_ERROR = 0.3  # more than the public recordings of real cars show
_SURE = 4.0  # standard deviations


def to_store(car: CarState, config: Config) -> dict[str, float]:
    """Return the values under which learning would start from this car."""
    steer_lag, speed_lag = (lag * (lag > LAG_MIN) for lag in (car.steer_lag, car.speed_lag))
    values = {
        'actuator.delay': car.delay,
        'actuator.steer_lag': steer_lag,
        'actuator.speed_lag': speed_lag,
        'actuator.steer_offset': car.steer_offset,
        'learning.steer_gain': car.steer_gain,
        'learning.steer_motor_lag': car.motor_lag,
        'learning.steer_play': car.steer_play,
        'learning.speed_gain': car.speed_gain,
        'learning.extra_speed_delay': car.speed_delay - car.delay,
        'learning.braking_lag_factor': math.exp(car.braking),
        'learning.heading_bias': car.heading_bias,
        'learning.pose_age': car.pose_age,
        'odom.rear_axle_offset': config.odom.rear_axle_offset + car.odom_point,
    }
    return {**_within_bounds(values), **tyres(car, config)}


def tyres(car: CarState, config: Config) -> dict[str, float]:
    """Return the dynamic model's figures. The mass is as declared: only ratios to it show."""
    given = config.vehicle
    front, rear = given.mass * given.front_weight_share, given.mass * (1 - given.front_weight_share)
    stiffness = (
        min(front / (car.front_compliance + 1e-12), _STIFFEST * given.cornering_stiffness_front),
        min(rear / (car.rear_compliance + 1e-12), _STIFFEST * given.cornering_stiffness_rear),
    )
    values = {
        'vehicle.cornering_stiffness_front': stiffness[0],
        'vehicle.cornering_stiffness_rear': stiffness[1],
        'vehicle.friction': 1 / car.inverse_friction,
        'vehicle.cog_height': car.cog_height,
        'vehicle.yaw_inertia': front * rear / given.mass * given.wheelbase**2 / car.inverse_inertia,
    }
    return _within_bounds(values)


def to_show(car: CarState, config: Config) -> dict[str, float]:
    """Return what the diagnostics show."""
    names = 'delay steer_lag speed_lag steer_gain steer_offset steer_play speed_gain heading_bias'
    return {
        **{name: getattr(car, name) for name in names.split()},
        'understeer': (car.front_compliance - car.rear_compliance) / config.vehicle.wheelbase,
        'side_slip': car.rear_compliance,
        'pose_age': car.pose_age,
        'rear_axle_offset': config.odom.rear_axle_offset + car.odom_point,
        'slope_accel': car.accel_disturbance,
    }


def disagreements(car: CarState, covariance: Array, config: Config) -> dict[str, str]:
    """Return a sentence for each declared value that the car clearly contradicts, by its name."""
    actuator, found = config.actuator, {}
    late = actuator.delay + actuator.steer_lag
    # What is compared, the fields that add up to it, their declared sum, and a harmless error.
    for name, fields, told, harmless, unit in (
        ('actuator.delay + actuator.steer_lag', (AT.delay, AT.steer_lag), late, 0.04, 's'),
        ('actuator.speed_lag', (AT.speed_lag,), actuator.speed_lag, 0.08, 's'),
        ('actuator.steer_offset', (AT.steer_offset,), actuator.steer_offset, 0.01, 'rad'),
    ):
        learnt = sum(car[at] for at in fields)
        if told and abs(learnt - told) > harmless + 0.2 * abs(told) + _doubt(covariance, fields):
            found[name] = (
                f'the car disagrees with {name}: {told:.3g} {unit} is declared, but it shows '
                f'about {learnt:.2g} {unit}; using what it shows'
            )
    gain = config.learning.steer_gain
    if abs(car.steer_gain - gain) > _GAIN_ERROR + _doubt(covariance, (AT.steer_gain,)) / _SURE:
        found['learning.steer_gain'] = (
            f'the wheels turn about {car.steer_gain:.2f} times as far as they are told, but '
            f"learning.steer_gain is {gain:g}; allowing for it. Check the steering's calibration"
        )
    return found


def _doubt(covariance: Array, fields: tuple[int, ...]) -> float:
    return _SURE * math.sqrt(max(sum(covariance.item(i, j) for i in fields for j in fields), 0.0))


def _within_bounds(values: dict[str, float]) -> dict[str, float]:
    return {name: clamp(v, *PARAMETERS[name].bounds or (v, v)) for name, v in values.items()}
