"""Slows a car below its leg's speed profile, or stops it, without building the profile again."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.reference.geometry.curve import Curve
from msnmpc_ros.reference.speeds.limits import Limits
from msnmpc_ros.reference.speeds.motion import Motion, Profile, faded
from msnmpc_ros.reference.speeds.speed_profile import LANDING_SHARE, LANDING_TIME
from msnmpc_ros.scalars import clamp

_SPEED_STEPS = 24  # of a braking curve


class Pace(NamedTuple):
    """Temporary limits on the speed. `a & b` obeys both."""

    share: float = 1.0  # the factor on the profile's speeds
    speed_max: float = math.inf  # m/s
    # Where to stop, in m along the route. If that is too near, or behind the car, it stops as soon
    # as the grip allows.
    stop_at: float = math.inf
    is_steady: bool = False  # brake no harder than keeps the car from oversteering
    decel_max: float = math.inf  # m/s^2, however near `stop_at` is

    def __and__(self, other: 'Pace') -> 'Pace':
        share, speed_max, stop_at = map(min, self[:3], other[:3])
        is_steady, decel_max = self.is_steady or other.is_steady, min(self[4], other[4])
        return Pace(share, speed_max, stop_at, is_steady, decel_max)


FULL_PACE = Pace()
STOP = Pace(stop_at=-math.inf)


class SlowedProfile:
    """A profile under a pace whose `stop_at` is an arc length of the curve."""

    def __init__(self, profile: Profile, curve: Curve, limits: Limits, pace: Pace) -> None:
        self._profile, self._curve, self._limits = profile, curve, limits
        self._is_steady, self._decel_max = pace.is_steady, pace.decel_max
        self._share, self._speed_max = min(pace.share, 1.0), pace.speed_max
        self._stop_at = pace.stop_at if min(pace.share, pace.speed_max) > 0 else -math.inf
        if not curve.closed and self._stop_at >= curve.length:
            self._stop_at = math.inf

    def speed_at(self, s: float) -> float:
        return math.sqrt(self._ceiling(np.array([s])).item())

    def braking(self, s: float, speed: float, curvature: float) -> float:
        """Return how hard a car that is too fast at `s` slows down."""
        grip = self._limits.grip.decel(speed, curvature, self._is_steady)
        return min(self._urgency(s, speed), grip, self._decel_max)

    def join(self, s: float, speed: float, duration: float) -> Motion:
        """Return the motion from `s` at `speed` >= 0 onto the pace, for `duration` at least."""
        free = self._profile.join(s, speed, duration)
        braking = self._braking_curve(s, speed, free)
        knots = np.concatenate((free.s, braking[0], self._landing[0]))
        end = min(free.end, max(self._stop_at, braking[0][-1]))
        grid = np.unique(knots.clip(s, end))
        if len(grid) < 2:
            return Motion(np.array([s, s]), np.zeros(2))
        squares = faded(grid - s, self._ceiling(grid), speed, self._limits)
        squares = np.maximum(squares, np.interp(grid, *braking))
        return Motion(grid, np.minimum(squares, np.interp(grid, free.s, free.squares)))

    def follow(self, s: float, times: Array) -> tuple[Array, Array]:
        """Continue after the end of a join.

        The car is at rest there, unless the lap is very short.
        """
        speed = self.speed_at(s)
        return s + speed * times, np.full(len(times), speed)

    def joining_time(self, speed: float) -> float:
        return self._profile.joining_time(speed)

    def _ceiling(self, s: Array) -> Array:
        squares = np.minimum(self._share**2 * self._profile.squares_at(s), self._speed_max**2)
        if math.isinf(self._stop_at):
            return squares * (self._stop_at > 0)
        return np.minimum(squares, np.interp(s, *self._landing))

    def _urgency(self, s: float, speed: float) -> float:
        """Return the ordinary braking, or as much more as the stop needs."""
        needed = speed**2 / (2 * (self._stop_at - s)) if self._stop_at > s else math.inf
        return clamp(needed, self._limits.decel, max(self._limits.decel, self._limits.decel_stop))

    def _braking_curve(self, s: float, speed: float, free: Motion) -> tuple[Array, Array]:
        """Return arc lengths and squared speeds from here to rest."""
        places, squares, step = [s], [speed**2], speed / _SPEED_STEPS
        while speed > 1e-6:
            slower = max(speed - step, 0.0)
            shed = (speed**2 - slower**2) / 2
            ahead = s + shed / self.braking(s, speed, self._bend(s))
            s += shed / self.braking(s, speed, max(self._bend(s), self._bend(ahead)))
            # Where the profile itself brakes harder, for a bend, the car does too.
            speed = min(slower, math.sqrt(np.interp(s, free.s, free.squares)))
            places.append(s)
            squares.append(speed**2)
        return np.array(places), np.array(squares)

    @cached_property
    def _landing(self) -> tuple[Array, Array]:
        """The arc lengths and squared speeds of ordinary braking from the top speed to the stop."""
        if math.isinf(self._stop_at):
            return np.empty(0), np.empty(0)
        limits, places = self._limits, [self._stop_at]
        squares = (self._profile.top * np.linspace(0, 1, _SPEED_STEPS + 1) ** 2) ** 2
        for slower, faster in zip(squares[:-1].tolist(), squares[1:].tolist(), strict=True):
            speed = math.sqrt(faster)
            gentle = min(LANDING_SHARE * limits.decel + speed / LANDING_TIME, limits.decel)
            bend = max(self._bend(places[-1]), self._bend(places[-1] - (faster - slower) / gentle))
            decel = min(gentle, limits.grip.decel(speed, bend))
            places.append(places[-1] - (faster - slower) / (2 * decel))
        # The car rolls on while the braking builds up, which takes less time at a low speed.
        speeds = np.sqrt(squares)
        build_up = np.minimum(limits.decel / limits.jerk, np.sqrt(speeds / limits.jerk))
        return (np.array(places) - speeds * build_up / 2)[::-1], squares[::-1]

    def _bend(self, s: float) -> float:
        curve = self._curve
        row = curve.s[:-1].searchsorted(s % curve.length if curve.closed else s)
        return min(abs(curve.curvature.item(row)), self._limits.curvature)
