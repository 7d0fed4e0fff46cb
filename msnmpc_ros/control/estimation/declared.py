"""The car as its parameters describe it."""

import math

from msnmpc_ros.config import Config
from msnmpc_ros.control.estimation.model import CarState, Chassis, Wiring

_INVERSE_INERTIA_RANGE = 0.6, 3.5  # outside it, the mass and the inertia are another car's


def declared(config: Config) -> CarState:
    """Return the parameters that learning starts from."""
    car, actuator, learning = config.vehicle, config.actuator, config.learning
    share = car.front_weight_share
    inverse_inertia = car.mass * share * (1 - share) * car.wheelbase**2 / car.yaw_inertia
    is_plausible = _INVERSE_INERTIA_RANGE[0] < inverse_inertia < _INVERSE_INERTIA_RANGE[1]
    return CarState(
        delay=actuator.delay,
        speed_delay=max(actuator.delay + learning.extra_speed_delay, 0.0),
        steer_lag=actuator.steer_lag,
        motor_lag=learning.steer_motor_lag,
        speed_lag=actuator.speed_lag,
        braking=math.log(learning.braking_lag_factor),
        steer_gain=learning.steer_gain,
        steer_offset=actuator.steer_offset,
        steer_play=learning.steer_play,
        speed_gain=learning.speed_gain,
        front_compliance=car.mass * share / car.cornering_stiffness_front,
        rear_compliance=car.mass * (1 - share) / car.cornering_stiffness_rear,
        inverse_friction=1 / car.friction,
        cog_height=min(car.cog_height, 0.3 * car.wheelbase),
        inverse_inertia=inverse_inertia if is_plausible else 1.0,
        heading_bias=learning.heading_bias,
        pose_age=learning.pose_age,
    )


def fixed_car(config: Config) -> tuple[CarState, Wiring]:
    """Return the car to use with learning off.

    Where the wiring is not declared, it is the paper's car. A car that takes targets then follows
    the controls as that one would, because the targets lead by the declared lags.
    """
    actuator, given = config.actuator, declared(config)
    wiring = Wiring(actuator.drive_input != 'speed', actuator.steer_input != 'angle')
    car = CarState(
        delay=actuator.delay,
        speed_delay=actuator.delay,
        steer_lag=0.0 if actuator.steer_input == 'auto' else actuator.steer_lag,
        speed_lag=0.0 if actuator.drive_input == 'auto' else actuator.speed_lag,
        steer_offset=0.0 if wiring.takes_rate else actuator.steer_offset,
    )
    if config.vehicle.has_slip:
        tyres = 'front_compliance rear_compliance inverse_friction cog_height inverse_inertia'
        car = car._replace(**{name: getattr(given, name) for name in tyres.split()})
    return car, wiring


def chassis(config: Config) -> Chassis:
    vehicle, limits = config.vehicle, config.limits
    return Chassis(
        vehicle.wheelbase,
        vehicle.front_weight_share,
        limits.steer_rate_max,
        limits.accel_max,
        -limits.accel_min,
    )
