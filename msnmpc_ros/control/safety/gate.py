"""The last stage, which every command passes. docs/safety.md lists its promises.

It reads the parameters, the commands that it has let through, the allowed speed and the measured
motion. It reads nothing that is learnt or filtered, and it limits both kinds of output alike, so
it need not know which of them the car obeys.
"""

import math
from collections import deque

from msnmpc_ros.config import Config
from msnmpc_ros.control.limits import (
    HOLDING_SPEED_MAX,
    ROLLING,
    SPEED_MARGIN,
    STARTING_OFFER,
    TWIST_CREEP,
    Limits,
)
from msnmpc_ros.control.sensing.motion import AT_REST, Motion
from msnmpc_ros.control.signals import Command
from msnmpc_ros.scalars import clamp

_OFFER_TIME = 3.0  # s for which a stuck car may be offered more than the allowed speed, then not
_GAIN_ERROR = 0.12  # share by which a car may speed up more or less than it is told
_SETTLING = 1.0  # s: a stop with this time constant is stable whatever the latency
_FASTER = 0.4  # m/s gained in a stop, which no noise explains
_ROLLING_BACK = 2.0  # m/s that a car may reach on a hill before its drive catches it
_HOLDING_ACCEL_MAX = 2.0  # m/s^2: a slope of 20 %
_HOLD_GAINED, _HOLD_LOST = 0.15, 1.5  # m rolled against the hold, and with it, over its whole range
_HOLD_SPARE = 1.5  # times the last push before a stop, since that did not yet have to hold the car
_SLIGHT = 0.05  # share of a hold's range: a smaller push does not set a car rolling
_STEERING_SHARE = 0.88  # of the lateral limit: the rest is for a car that steers more than told


class Gate:
    """Limits every command. `now` must not jump. A stop is an allowed speed of zero."""

    def __init__(self, config: Config) -> None:
        self.sent = Command(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        self.speed = 0.0  # that the car can have once the accelerations sent so far have acted
        self._accel_sum, self._rate_sum, self._shares = _Recent(), _Recent(), _Recent()
        self._seen: Motion | None = None
        self._turn = 0.0  # the steering angle that the measured yaw rate stands for
        self._servo, self._bound = (
            0.0,
            math.pi / 2,
        )  # the target as a servo can follow it, and its bound
        self._angle_offset = 0.0  # the steering target less that angle, at the least
        self._target_hold, self._accel_hold = _Hold(HOLDING_SPEED_MAX), _Hold(_HOLDING_ACCEL_MAX)
        self._ramp = 0.0  # m/s: a ceiling for the target that falls as the gentlest stop does
        self._slowest = math.inf  # m/s in this stop
        self._time = self._moving_at = 0.0
        self._was_stop = self._is_in_doubt = False
        self.configure(config)

    def configure(self, config: Config) -> None:
        self._limits = Limits(config)

    def apply(self, now: float, wanted: Command, seen: Motion | None, allowed: float) -> Command:
        """Return the nearest safe command. `seen` is None without fresh odometry."""
        limits, elapsed = self._limits, now - self._time
        allowed = allowed if seen and allowed > 0 else 0.0
        self._follow_commands(now, elapsed, limits.latency_max + (seen.age if seen else 0.0))
        if seen and seen is not self._seen:
            self._follow_speed(seen)
            self._follow_steering(seen)
            self._follow_direction(seen, allowed)
        allowed *= not self._is_in_doubt
        self._follow_holds(now, seen, allowed)
        self._seen, self._was_stop = seen, not allowed

        steer_rate, steer, steer_target = self._steering(wanted, seen, elapsed)
        in_bend = self._speed_in_bend(steer_target, seen)
        low, high = self._target_range(seen, allowed, elapsed)
        low, high = max(low, -in_bend), min(high, in_bend)
        ends = self._driving_range(seen, allowed, in_bend) if allowed else self._braking_range(seen)
        accel = clamp(_within(wanted.accel, *ends), limits.accel_min, limits.accel_max)
        speeds = (low, high) if allowed else sorted((0.0, self.speed + limits.period * accel))
        speed = clamp(_within(wanted.speed, *speeds), limits.speed_min, limits.speed_max)
        target = _within(wanted.speed_target, low, high)
        self.sent = Command(accel, steer_rate, speed, steer, target, steer_target)
        return self.sent

    def _follow_commands(self, now: float, elapsed: float, span: float) -> None:
        sent, self._time = self.sent, now
        speed = self.speed + elapsed * sent.accel
        # In a stop, what goes beyond rest only holds the car against a slope.
        self.speed = clamp(speed, *sorted((0.0, self.speed))) if self._was_stop else speed
        self._accel_sum.add(now, self._accel_sum.last + elapsed * sent.accel, span)
        self._rate_sum.add(now, self._rate_sum.last + elapsed * sent.steer_rate, span)
        reach = elapsed * self._limits.steer_rate_max
        self._servo = clamp(sent.steer_target, self._servo - reach, self._servo + reach)
        # As a share of the bound, a target that only follows a change of speed counts as steady.
        self._shares.add(now, self._servo / self._bound, span)

    def _follow_speed(self, seen: Motion) -> None:
        """Keep the sum of the accelerations as the speed, while the measured speed allows that."""
        least, most = self._accel_sum.range()
        low, high = (seen.speed + self._accel_sum.last - then for then in (most, least))
        slack = _GAIN_ERROR * abs(seen.speed)
        if not low - slack <= self.speed <= high + slack:
            self.speed = clamp(self.speed, low, high)

    def _follow_steering(self, seen: Motion) -> None:
        """Find how far the recent commands must be from the angle that the car turns by."""
        self._turn = 0.0
        if abs(seen.speed) > ROLLING:
            turn = self._turn = self._limits.angle_for(seen.speed * seen.yaw_rate, seen.speed)
            share = turn / self._bound
            self._angle_offset = (clamp(share, *self._shares.range()) - share) * self._bound
            # A sum of rates has no zero of its own, so it is moved to where the car shows it.
            self._rate_sum.shift(turn - clamp(turn, *self._rate_sum.range()))

    def _follow_direction(self, seen: Motion, allowed: float) -> None:
        """Stop braking if that makes the car faster, and brake again if it gains speed unbraked."""
        least, most = self._accel_sum.range()
        is_braking = seen.speed * self.sent.accel < 0 and abs(seen.speed) > _ROLLING_BACK
        gains = abs(seen.speed) > self._slowest + _FASTER
        if seen.is_direction_proven or seen.is_at_rest:
            self._is_in_doubt = False
        elif gains:  # a slope and reversed odometry look alike, so each gain switches over
            self._is_in_doubt = not self._is_in_doubt
        self._slowest = min(math.inf if gains else self._slowest, abs(seen.speed) + most - least)
        if allowed and not (is_braking or self._is_in_doubt):
            self._slowest = math.inf

    def _follow_holds(self, now: float, seen: Motion | None, allowed: float) -> None:
        if seen is None or self._seen is None or self._is_in_doubt or seen.is_backwards:
            self._target_hold.size = self._accel_hold.size = 0.0
            return
        pushes = self.sent.speed_target, self.sent.accel
        has_rolled = not seen.is_standing
        for hold, push in zip((self._target_hold, self._accel_hold), pushes, strict=True):
            if not self._was_stop and has_rolled and (not allowed or abs(seen.speed) < 2 * AT_REST):
                hold.take_over(push)
            if self._was_stop and push * seen.speed > _SLIGHT * hold.most * abs(seen.speed):
                hold.pushed_at = now
            # For one latency after a push along the motion, rolling is no sign of a slope.
            is_ours = now - hold.pushed_at < self._limits.latency_max
            moved = seen.odometer - self._seen.odometer
            hold.follow(hold.size if allowed else push, seen.speed, moved, is_ours)

    def _steering(
        self, wanted: Command, seen: Motion | None, elapsed: float
    ) -> tuple[float, float, float]:
        """Return the steering rate, the next angle and the target, within the lateral limits."""
        limits, sent, lock = self._limits, self.sent, self._limits.steer_max
        speed = seen.speed if seen else max(abs(self.speed), abs(sent.speed_target))
        bound = limits.angle_for(_STEERING_SHARE * limits.lateral_accel_max, speed)
        offset, self._bound = clamp(self._angle_offset, -bound, bound), bound
        fastest = limits.rate_for(limits.lateral_jerk_max, speed)
        step = fastest * elapsed

        def angle(value: float, last: float) -> float:
            value = clamp(value if math.isfinite(value) else last, offset - bound, offset + bound)
            return clamp(clamp(value, last - step, last + step), -lock, lock)

        room = ((end - self._rate_sum.last) / limits.period for end in (-bound, bound))
        fastest = min(fastest, limits.steer_rate_max)
        rate = clamp(_within(wanted.steer_rate, *room), -fastest, fastest)
        return rate, angle(wanted.steer, sent.steer), angle(wanted.steer_target, sent.steer_target)

    def _speed_in_bend(self, steer_target: float, seen: Motion | None) -> float:
        """Speeding up must not take the car past the lateral limit, as the wheels unwind slowly."""
        if seen is None:
            return math.inf
        angles = self._turn, steer_target - self._angle_offset, self._rate_sum.last
        angle = min(max(map(abs, angles)), self._limits.steer_max)
        return max(self._limits.speed_for(self._limits.lateral_accel_max, angle), abs(seen.speed))

    def _target_range(
        self, seen: Motion | None, allowed: float, elapsed: float
    ) -> tuple[float, float]:
        """A target that is above the allowed speed comes down in a ramp, as a step would skid."""
        limits, last = self._limits, self.sent.speed_target
        speed = seen.speed if seen else last
        if not (allowed and seen and seen.is_at_rest):
            self._moving_at = self._time
        is_offered = 0 < (self._time - self._moving_at) % (2 * _OFFER_TIME) < _OFFER_TIME
        top = max(SPEED_MARGIN * allowed, STARTING_OFFER * is_offered)
        # To let go of the brakes in a slide, a target may come back up as far as the car's speed.
        self._ramp = min(self._ramp - elapsed * limits.braking_min, max(abs(last), abs(speed)))
        ramp = min(self._ramp, SPEED_MARGIN * abs(speed))
        if seen and abs(speed) > ROLLING:
            ramp = max(ramp, min(abs(last), TWIST_CREEP))
        ramp = math.copysign(ramp, last) if ramp > 0 and last * speed > 0 else 0.0
        self._ramp = max(self._ramp, top)
        hold = self._target_hold.size if abs(speed) < HOLDING_SPEED_MAX else 0.0
        if allowed and hold * speed >= 0 and not hold < 0 == limits.speed_min:
            hold = 0.0  # while it drives, a hold only resists rolling
        low = min(max(min(-top, ramp), limits.speed_min), hold)
        return low, min(max(top, ramp, hold), limits.speed_max)

    def _driving_range(
        self, seen: Motion | None, allowed: float, in_bend: float
    ) -> tuple[float, float]:
        """Above the allowed speed, nothing accelerates."""
        limits, speed = self._limits, seen.speed if seen else 0.0
        top = SPEED_MARGIN * max(allowed, AT_REST)
        is_low = speed < min(max(-top, limits.speed_min), -AT_REST) or self.speed < -in_bend
        is_high = speed > min(top, limits.speed_max) or self.speed > in_bend
        return 0.0 if is_low else -math.inf, 0.0 if is_high else math.inf

    def _braking_range(self, seen: Motion | None) -> tuple[float, float]:
        """A stop takes off the speed that the car can have: no more, and not too slowly."""
        if self._is_in_doubt:
            return 0.0, 0.0
        limits, speed = self._limits, self.speed
        if seen and seen.speed * speed <= 0 and abs(seen.speed) + abs(speed) > 2 * AT_REST:
            speed = 0.0  # the braking that is under way will do
        # Both are signed: `most` stops the car within a tick, and `least` is the weakest braking.
        most = -speed / limits.period
        least = most if seen is None else -speed / _SETTLING * (seen.speed * speed > 0)
        least = clamp(least, -limits.braking_min, limits.braking_min)
        hold = self._accel_hold.size
        hold *= least * hold >= 0 or bool(seen and seen.is_at_rest)
        return min(least, most) + min(hold, 0.0), max(least, most) + max(hold, 0.0)


class _Hold:
    """How hard, and which way, one output may push against a slope."""

    def __init__(self, most: float) -> None:
        self.most, self.size, self.pushed_at = most, 0.0, 0.0

    def take_over(self, push: float) -> None:
        """A stop may go on with the push under which the car came to rest."""
        if push * self.size < 0 or _HOLD_SPARE * abs(push) > abs(self.size):
            self.size = _HOLD_SPARE * push

    def follow(self, push: float, speed: float, moved: float, is_ours: bool) -> None:
        """Rolling against the hold allows more, unless we caused it. Moving with it allows less."""
        size = self.size
        if size * speed > 0 and abs(speed) > 2 * AT_REST:
            size = 0.0
        elif size * moved > 0:
            used = clamp(_HOLD_SPARE * push / size, 0.0, 1.0) * abs(size)
            size = math.copysign(max(used - self.most * abs(moved) / _HOLD_LOST, 0.0), size)
        elif not is_ours:
            size -= self.most * moved / _HOLD_GAINED
        self.size = clamp(size, -self.most, self.most)


class _Recent:
    """The values that were sent so lately that the measurements may not show them yet."""

    def __init__(self) -> None:
        self._times: deque[float] = deque()
        self._values: deque[float] = deque()
        self.last = self._shift = 0.0

    def add(self, now: float, value: float, span: float) -> None:
        self.last = value
        self._times.append(now)
        self._values.append(value - self._shift)
        while len(self._times) > 1 and self._times[1] <= now - span:
            self._times.popleft()
            self._values.popleft()

    def shift(self, amount: float) -> None:
        self._shift, self.last = self._shift + amount, self.last + amount

    def range(self) -> tuple[float, float]:
        return min(self._values) + self._shift, max(self._values) + self._shift


def _within(value: float, low: float, high: float) -> float:
    """Clamp a value. One that is not a number counts as zero."""
    return clamp(value if math.isfinite(value) else 0.0, low, high) + 0.0
