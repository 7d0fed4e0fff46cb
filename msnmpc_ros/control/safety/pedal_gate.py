"""The last rules for a car with pedals. docs/safety.md lists their promises.

What a pedal does is learnt, so the gate's promises about the acceleration do not carry over to the
pedals by themselves. These rules read the parameters, the measured motion and the acceleration that
the gate has let through, and nothing that is learnt.
"""

import math
from dataclasses import replace

from msnmpc_ros.config import Config
from msnmpc_ros.control.limits import ROLLING, SPEED_MARGIN, Limits
from msnmpc_ros.control.sensing.motion import AT_REST, Motion
from msnmpc_ros.control.signals import Command
from msnmpc_ros.scalars import clamp

# While a car that is to stop does not slow down, the brake rises by this much of its travel each
# second. Slowing down means at least this share of the gentlest braking that the gate allows.
_RISE, _SLOWING_SHARE = 0.3, 0.5
_CREEP_MAX = 0.1  # m; the brake of a held car rises by its whole travel if the car creeps this far
_BRAKES_MAX = 15.0  # m/s^2 at full travel, which hardly any brakes exceed
_NO_BRAKING = 1e-6  # m/s^2 that rounding may leave at the end of a stop
_LOST_MAX = 0.75  # m of rolling back, after which the hill is too steep for the car
# The gear changes after this many s at rest, because a car that begins to roll the other way also
# passes through a speed of zero.
_REST_TIME = 0.2
_MOTOR_BRAKE_SPEED = 3.0  # m/s below which a motor brakes ever less, so that it cannot reverse


class PedalGate:
    """Has the last word on the throttle, the brake and the gear."""

    def __init__(self, config: Config) -> None:
        self.configure(config)
        self.sent = Command(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        self._time: float | None = None
        self._rested = 0.0  # s for which the car has been at rest
        self._shift_left = 0.0  # s until the change of gear is over
        self._odometer = 0.0  # m at the last tick of a stop
        self._lost = 0.0  # m that the car has rolled back under throttle
        self._rolls_back = False
        self.restart_stop()

    def configure(self, config: Config) -> None:
        self._limits, self._pedals = Limits(config), config.pedals

    def restart_stop(self) -> None:
        """Forget how far the brake has had to rise."""
        self.is_overruling = False  # the car is to stop, and does not slow down
        self._floor = 0.0  # the least brake in this stop
        self._bound = math.inf  # m/s that a car which slows down would be under by now

    def is_shifting(self, gear: int) -> bool:
        """Whether the car is held at rest until it is in this gear."""
        return self._rested > 0 and (gear != self.sent.gear or self._shift_left > 0)

    def apply(self, now: float, wanted: Command, seen: Motion | None, allowed: float) -> Command:
        """Return the nearest safe pedals and gear.

        `now` must not jump, and `seen` is None without fresh odometry. The car is stopped if the
        `allowed` speed is zero.
        """
        elapsed, self._time = 0.0 if self._time is None else now - self._time, now
        gear = self._gear(wanted.gear, seen, elapsed)
        throttle, brake = _share(wanted.throttle), _share(wanted.brake)
        is_ready = gear == wanted.gear and self._shift_left <= 0
        self._follow_rolling(seen if is_ready else None, gear, elapsed)
        if seen and allowed > 0 and is_ready and not self._rolls_back:
            self.restart_stop()
            top = min(SPEED_MARGIN * allowed, self._top_speed(gear))
            if brake or abs(seen.speed) > max(top, AT_REST):
                throttle = 0.0
            if not self._pedals.has_brake:
                brake = min(brake, _share(gear * seen.speed / _MOTOR_BRAKE_SPEED))
        else:
            throttle, brake = 0.0, max(brake, self._least_brake(wanted.accel, seen, elapsed))
            if not self._pedals.has_brake:
                throttle, brake = _motor_braking(brake, gear, seen)
        throttle = min(throttle, self._pedals.throttle_max)
        self.sent = replace(wanted, throttle=throttle, brake=brake, gear=gear)
        return self.sent

    def final_command(self, command: Command) -> Command:
        """The brake stays on, unless it is a motor that would go on to reverse the car."""
        brake = max(self.sent.brake, self._pedals.brake_hold) * self._pedals.has_brake
        return replace(command, throttle=0.0, brake=brake, gear=self.sent.gear)

    def _top_speed(self, gear: int) -> float:
        return self._limits.speed_max if gear > 0 else -self._limits.speed_min

    def _gear(self, wanted: int, seen: Motion | None, elapsed: float) -> int:
        self._rested = self._rested + elapsed if seen and seen.is_at_rest else 0.0
        self._shift_left -= elapsed
        if wanted != -self.sent.gear or self._rested < _REST_TIME:
            return self.sent.gear
        self._shift_left = self._pedals.shift_time
        return wanted

    def _follow_rolling(self, seen: Motion | None, gear: int, elapsed: float) -> None:
        """A car that rolls back may try again from rest, until it has lost too much ground."""
        if seen is None:
            self._rolls_back, self._lost = False, 0.0
            return
        # Until the direction is proven, the odometry's own check stops such a car.
        if seen.is_direction_proven and self._lost <= _LOST_MAX:
            self._lost = max(self._lost - elapsed * gear * seen.speed, 0.0)
        is_fast = gear * seen.speed < -ROLLING or (self._rolls_back and not seen.is_at_rest)
        self._rolls_back = is_fast or self._lost > _LOST_MAX

    def _least_brake(self, accel: float, seen: Motion | None, elapsed: float) -> float:
        """The brake rises until the car is seen to slow down, and at rest until it stays."""
        limits, hold, floor = self._limits, self._pedals.brake_hold, self._floor
        if seen is None:
            self._bound = math.inf
            # More than the stop asks for could lock the wheels, so the hold waits for its end.
            if abs(accel) < _NO_BRAKING:
                self._floor = min(max(floor, hold) + elapsed * _RISE, 1.0)
            return max(self._floor, _share(abs(accel) / _BRAKES_MAX))
        slowing = _SLOWING_SHARE * limits.braking_min
        # The slack gives the brake time to act, and the odometry time to show it.
        slack = slowing * (limits.latency_max + seen.age)
        self._bound = min(self._bound, abs(seen.speed) + slack) - elapsed * slowing
        self.is_overruling = abs(seen.speed) > self._bound and not seen.is_at_rest
        if self.is_overruling:
            # The margin keeps noise from passing for a car that has begun to slow down.
            self._bound = max(self._bound, abs(seen.speed) - AT_REST)
            floor = max(floor, min(self.sent.brake, hold)) + elapsed * _RISE
        elif seen.is_at_rest:
            # Only what the car moves once the hold has had time to act counts as creeping.
            crept = abs(seen.odometer - self._odometer) * (self._rested > limits.latency_max)
            floor = max(floor, hold) + crept / _CREEP_MAX
        # A car that has just begun to roll back is slow enough to be caught with the hold at once.
        slips = -2 * ROLLING < self.sent.gear * seen.speed < 0
        self._floor, self._odometer = clamp(floor, hold * slips, 1.0), seen.odometer
        return max(self._floor, _share(-math.copysign(1, seen.speed) * accel / _BRAKES_MAX))


def _motor_braking(effort: float, gear: int, seen: Motion | None) -> tuple[float, float]:
    """Return the throttle and the brake for a stop by the motor.

    A motor that brakes would go on to drive the car, so it only opposes a measured motion.
    """
    if seen is None or seen.is_at_rest:
        return 0.0, 0.0
    effort = min(effort, abs(seen.speed) / _MOTOR_BRAKE_SPEED)
    return (0.0, effort) if gear * seen.speed > 0 else (effort, 0.0)


def _share(value: float) -> float:
    """Clamp a pedal to its travel. A value that is not finite counts as zero."""
    return clamp(value, 0.0, 1.0) + 0.0 if math.isfinite(value) else 0.0
