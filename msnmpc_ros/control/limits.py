"""The car's limits, as the timer applies them. All follow from declared parameters."""

import math

from msnmpc_ros.config import Config
from msnmpc_ros.reference.speeds.grip import BRAKING_SHARE_MIN, Grip
from msnmpc_ros.scalars import clamp, smoothing
from msnmpc_ros.units import GRAVITY

SPEED_MARGIN = 1.15  # the largest speed target, over the allowed speed
STARTING_OFFER = 0.8  # m/s: the most that is offered to a motor which ignores small targets
HOLDING_SPEED_MAX = 1.5  # m/s: the target that holds the softest drive on a slope of 15 %
# A Twist with no speed centres the wheels, so a car that still rolls is asked to creep instead.
TWIST_CREEP, ROLLING = 0.1, 0.4  # m/s

# The last of the speed is taken off over this many s, so that noise does not rock the car.
_SETTLE = 0.08
_LATENCY_MAX = 0.6  # s from a command to its trace in the odometry, for a slow road car
# The derived bound on the lateral acceleration, as a multiple of the reference's. A model with tyre
# slip gets more, because racing needs countersteer.
_LATERAL_ROOM, _RACING_ROOM = 1.45, 2.0
_LATERAL_MIN = 5.8  # m/s^2: a slow car needs this much to make up for offsets and play
_SWERVE_TIME = 0.15  # s in which a road car's command may go from straight ahead to that bound


def time_scale(config: Config) -> float:
    """Return this car's response time relative to a road car's. Small cars respond sooner."""
    return clamp(math.sqrt(config.vehicle.wheelbase / 2), 0.45, 1.0)


def error_tolerance(config: Config) -> float:
    """Return the lateral error that still counts as sound."""
    return float(config.reference.error_tolerance or 0.1 + 0.1 * config.vehicle.wheelbase)


class Limits:
    """Keeps the controls within their bounds, and the next speed and angle within theirs."""

    def __init__(self, config: Config) -> None:
        given, car, actuator = config.limits, config.vehicle, config.actuator
        self.period = 1 / config.control_rate
        self.accel_min, self.accel_max = given.accel_min, given.accel_max
        self.speed_min, self.speed_max = given.speed_min, given.speed_max
        self.steer_max, self.steer_rate_max = given.steer_max, given.steer_rate_max
        self.braking_min = BRAKING_SHARE_MIN * Grip.of(config, 1).braking
        declared = actuator.delay + max(actuator.steer_lag, actuator.speed_lag)
        self.latency_max = max(_LATENCY_MAX * time_scale(config), declared)

        room = _RACING_ROOM if car.has_slip else _LATERAL_ROOM
        derived = max(room * config.reference.lateral_accel_max, _LATERAL_MIN)
        if config.racing.enabled:
            derived = max(derived, _RACING_ROOM * config.racing.grip_share * car.friction * GRAVITY)
        self.lateral_accel_max = given.lateral_accel_max or derived
        swerve = self.lateral_accel_max / (_SWERVE_TIME * time_scale(config))
        self.lateral_jerk_max = given.lateral_jerk_max or swerve
        share, self._wheelbase = car.front_weight_share, car.wheelbase
        softer = share / car.cornering_stiffness_front - (1 - share) / car.cornering_stiffness_rear
        self._understeer = max(car.mass * softer, 0.0)  # rad for each m/s^2

    def angle_for(self, lateral_accel: float, speed: float) -> float:
        """The steering angle of the declared car in a steady bend."""
        return math.atan(self.rate_for(lateral_accel, speed))

    def rate_for(self, lateral_jerk: float, speed: float) -> float:
        """The steering rate of the declared car as it enters a bend."""
        return lateral_jerk * (self._wheelbase / (speed * speed + 1e-9) + self._understeer)

    def speed_for(self, lateral_accel: float, angle: float) -> float:
        """The speed at which the declared car has this lateral acceleration at this angle."""
        geometric = math.tan(min(angle, 1.5)) / lateral_accel - self._understeer
        return math.sqrt(self._wheelbase / geometric) if geometric > 0 else math.inf

    def clip(
        self, speed: float, steer: float, accel: float, steer_rate: float
    ) -> tuple[float, float]:
        """Return the nearest admissible controls, or from outside a limit, the fastest way back."""
        dt, rate = self.period, self.steer_rate_max
        accel = clamp(accel, (self.speed_min - speed) / dt, (self.speed_max - speed) / dt)
        steer_rate = clamp(
            steer_rate, (-self.steer_max - steer) / dt, (self.steer_max - steer) / dt
        )
        return clamp(accel, self.accel_min, self.accel_max), clamp(steer_rate, -rate, rate)

    def braking(self, speed: float) -> float:
        """The acceleration that brings the car to rest and holds it."""
        return clamp(-speed / max(self.period, _SETTLE), self.accel_min, self.accel_max) + 0.0


def lead(lag: float, period: float) -> float:
    """How far ahead a target must lie, in time, for a first-order lag to follow a ramp exactly."""
    return period / smoothing(period, lag) if lag else period
