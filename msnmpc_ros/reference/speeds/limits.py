"""What the reference may ask of the car."""

import math
from dataclasses import dataclass

import numpy as np

from msnmpc_ros.config import Config
from msnmpc_ros.reference.speeds.grip import Grip, GripMap
from msnmpc_ros.units import GRAVITY

# The shares of the car's limits that the reference uses. The rest is left for corrections.
_ACCEL_SHARE = 0.9
_STEER_RATE_SHARE = 0.8
_FRICTION_SHARE = 0.95
_LATERAL_SHARE = 0.75
# A pedal car plans with this share of the ordinary braking: its brakes are unknown until used.
_PEDAL_SHARE = 0.7
_PEDAL_TIME = 1.2  # s in which a comfortable driver builds up ordinary braking
_RAMP_TIME_MAX = 1.5  # s: small corrections are quicker than that, however low the limit is
# A small speed error fades with this time constant. Were it removed at once, the reference
# acceleration would pass on the odometry's noise, magnified.
_JOIN_TIME = 0.4  # s
# With a limited jerk, that time constant is this share of the ramp time.
_RAMP_SHARE = 0.6


def jerk_max(config: Config) -> float:
    """Return the limit on the jerk along the car, in m/s^3. It may be infinite."""
    if config.limits.jerk_max or config.actuator.drive_input != 'pedals':
        return config.limits.jerk_max or math.inf
    return max(config.reference.accel_max, config.reference.decel_max) / _PEDAL_TIME


def ramp_time(config: Config) -> float:
    """Return the seconds that the acceleration takes to build up, which feedback must allow for."""
    hardest = max(config.reference.accel_max, config.reference.decel_max)
    return min(hardest / jerk_max(config), _RAMP_TIME_MAX)


@dataclass(frozen=True)
class Limits:
    """The limits for one direction of travel. All are positive."""

    speed: float
    accel: float
    decel: float
    decel_hard: float
    decel_stop: float  # for a stop that is asked for at once
    jerk: float
    join_time: float
    lateral: float
    steer: float
    steer_rate: float
    wheelbase: float
    speed_lag: float
    shares_grip: bool
    grip: Grip
    has_slip: bool

    @classmethod
    def of(cls, config: Config, direction: int) -> 'Limits':
        forwards, backwards = config.limits.accel_max, -config.limits.accel_min
        speed_up, slow_down = (forwards, backwards) if direction > 0 else (backwards, forwards)
        top = config.limits.speed_max if direction > 0 else -config.limits.speed_min
        grip = _FRICTION_SHARE * config.vehicle.friction * GRAVITY
        lateral = min(config.reference.lateral_accel_max, grip)
        lateral = min(lateral, _LATERAL_SHARE * config.limits.lateral_accel_max or lateral)
        along = max(config.reference.accel_max, config.reference.decel_max)
        shares_grip = config.vehicle.has_slip or math.hypot(lateral, along) > grip
        braking_share = _PEDAL_SHARE if config.actuator.drive_input == 'pedals' else 1.0
        ramp = ramp_time(config)
        return cls(
            speed=min(config.reference.speed_max, top),
            accel=min(config.reference.accel_max, _ACCEL_SHARE * speed_up, grip),
            decel=braking_share * min(config.reference.decel_max, _ACCEL_SHARE * slow_down, grip),
            decel_hard=min(slow_down, grip),
            decel_stop=min(_ACCEL_SHARE * slow_down, grip),
            jerk=jerk_max(config),
            join_time=max(_JOIN_TIME, _RAMP_SHARE * ramp),
            lateral=lateral,
            steer=config.limits.steer_max,
            steer_rate=_STEER_RATE_SHARE * config.limits.steer_rate_max,
            wheelbase=config.vehicle.wheelbase,
            # A limited jerk makes the car late, as a lag does, so it lands as gently.
            speed_lag=max(config.actuator.speed_lag, ramp),
            shares_grip=shares_grip,
            grip=Grip.of(config, direction),
            has_slip=config.vehicle.has_slip,
        )

    @classmethod
    def on(cls, grip: GripMap, config: Config, direction: int) -> 'Limits':
        """Return the limits for the best of a map's sections, within the declared ones."""
        friction = min(grip.friction.max() / GRAVITY, config.vehicle.friction)
        changes = {
            'reference.lateral_accel_max': grip.lateral.max(),
            'reference.accel_max': min(grip.accel, config.limits.accel_max),
            'reference.decel_max': min(grip.decel, -config.limits.accel_min),
            'vehicle.friction': friction,
        }
        return cls.of(config.updated({n: float(v) for n, v in changes.items()}), direction)

    @property
    def curvature(self) -> float:
        """The tightest bend that the car can steer."""
        return float(np.tan(self.steer) / self.wheelbase)
