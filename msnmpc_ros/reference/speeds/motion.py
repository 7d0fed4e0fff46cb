"""Distance and speed over time along a leg: the speed profile, and how a car joins it."""

import math

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.reference.geometry.curve import Curve
from msnmpc_ros.reference.speeds.limits import Limits
from msnmpc_ros.scalars import clamp

_JOIN_GRID = np.linspace(0, 1, 17)[:-1] ** 2
_ROWS_MAX = 100_000  # of further laps that a join looks at, however short the lap
_BRAKING_TIME_MAX = 20.0  # s that a car looks ahead when it is too fast


class Motion:
    """Steady acceleration between given places and squared speeds, starting at time zero."""

    def __init__(self, s: Array, squares: Array) -> None:
        self.s, self.squares, self._speed = s, squares, np.sqrt(squares)
        self._lasts = 2 * (s[1:] - s[:-1]) / (self._speed[1:] + self._speed[:-1] + 1e-12) + 1e-12
        self._time = np.zeros(len(s))
        self._lasts.cumsum(out=self._time[1:])
        self.duration = float(self._time[-1])
        self.end = float(s[-1])

    def at(self, times: Array) -> tuple[Array, Array]:
        """Return the arc lengths and speeds at `times`, which are held within the duration."""
        times = np.minimum(np.maximum(times, 0.0), self.duration)
        row = self._time[1:-1].searchsorted(times, side='right')
        elapsed, start = times - self._time[row], self._speed[row]
        share = np.minimum(elapsed / self._lasts[row], 1.0)
        speed = start + (self._speed[row + 1] - start) * share
        return self.s[row] + 0.5 * (start + speed) * elapsed, speed

    def time_at(self, s: float) -> float:
        row = int(self.s[1:-1].searchsorted(s, side='right'))
        gone, start, end = s - self.s[row], self._speed[row], self._speed[row + 1]
        share = gone / (self.s[row + 1] - self.s[row])
        speed = math.sqrt(max(start**2 + (end**2 - start**2) * share, 0.0))
        return float(self._time[row] + 2 * gone / (start + speed + 1e-12))


class Profile:
    """The speeds along one curve."""

    def __init__(self, curve: Curve, squares: Array, limits: Limits) -> None:
        self._s, self._squares, self._limits = curve.s, np.ascontiguousarray(squares), limits
        self._closed, self._length = curve.closed, curve.length
        self.top = math.sqrt(squares.max())
        self._motion = Motion(curve.s, squares)
        self._reach_max = (
            curve.length * (1 + _ROWS_MAX / len(curve.s)) if curve.closed else math.inf
        )

    def speed_at(self, s: float) -> float:
        s = s % self._length if self._closed else s
        return math.sqrt(np.interp(s, self._s, self._squares))

    def squares_at(self, s: Array) -> Array:
        return np.interp(s % self._length if self._closed else s, self._s, self._squares)

    def braking(self, s: float, speed: float, curvature: float) -> float:
        """Return how hard a car that is too fast at `s` slows down."""
        return self._limits.decel_hard

    def follow(self, s: float, times: Array) -> tuple[Array, Array]:
        """Return the arc lengths and speeds of a car that is on the profile at `s` at time zero."""
        if not self._closed:
            return self._motion.at(times + self._motion.time_at(min(s, self._length)))
        lap, s = divmod(s, self._length)
        laps, times = np.divmod(times + self._motion.time_at(s), self._motion.duration)
        distance, speed = self._motion.at(times)
        return distance + (lap + laps) * self._length, speed

    def joining_time(self, speed: float) -> float:
        """Return a time within which a car of this speed is on the profile."""
        gentlest = min(self._limits.accel, self._limits.decel)
        return max(speed, self.top) / gentlest + 20 * self._limits.join_time

    def join(self, s: float, speed: float, duration: float) -> Motion:
        """Return the motion from `s` at `speed` >= 0 onto the profile, for `duration` at least."""
        limits = self._limits
        fastest = max(speed, min(self.top, speed + limits.accel * duration))
        braking = min(0.5 * speed / limits.decel, _BRAKING_TIME_MAX)
        reach = max(fastest * duration, speed * braking) + 1e-6
        reach = min(reach, self._reach_max)
        to_goal = math.inf if self._closed else max(self._length - s, 0.0)
        if to_goal < 1e-9 or self.top == 0:
            return self._braking(np.array([s]), np.array([speed**2]))

        rows, row_squares = self._rows(s, s + reach)
        rows -= s
        if rows[0] > 0:  # before the start: if the profile begins by braking, so does the run-in
            slope = max(row_squares[0] - row_squares[1], 0.0) / (rows[1] - rows[0])
            earlier = min(row_squares[0] + slope * rows[0], limits.speed**2)
            rows, row_squares = np.append(0.0, rows), np.append(earlier, row_squares)
        wanted = math.sqrt(np.interp(0.0, rows, row_squares))
        fade = _fade_length(speed, wanted, limits)
        ahead = np.concatenate((_JOIN_GRID * min(5 * fade, rows[-1]), rows[1:]))
        ahead.sort()
        profile = np.interp(ahead, rows, row_squares)

        budget = 2 * limits.accel * ahead
        squares = budget + np.minimum.accumulate(faded(ahead, profile, speed, limits) - budget)
        if speed > wanted:
            # A lowered top speed is reached by ordinary braking. A bend or the goal may need harder
            # braking.
            urgent = (speed**2 - profile) * (profile < 0.999 * limits.speed**2)
            needed = max((urgent / np.maximum(ahead, fade)).max(), speed**2 / to_goal) / 2
            budget = 2 * clamp(needed, limits.decel, limits.decel_hard) * ahead
            squares = np.maximum.accumulate(squares + budget) - budget
        squares = np.maximum(squares, 0.0)
        if ahead[-1] >= to_goal - 1e-9:
            return self._braking(s + ahead, squares)
        return Motion(s + ahead, squares)

    def _braking(self, s: Array, squares: Array) -> Motion:
        """End a motion with the hardest braking, should it have any speed left."""
        overshoot = squares[-1] / (2 * self._limits.decel_hard)
        return Motion(np.append(s, s[-1] + overshoot), np.append(squares, 0.0))

    def _rows(self, start: float, end: float) -> tuple[Array, Array]:
        """Return the arc lengths and squared speeds of the rows that enclose a stretch."""
        inner = self._s[1:-1]
        first_lap, last_lap = 0.0, 0.0
        if self._closed:
            first_lap, start = divmod(start, self._length)
            last_lap, end = divmod(end, self._length)
        low, high = inner.searchsorted((start, end), side='right')
        if first_lap == last_lap:
            return self._s[low : high + 2] + first_lap * self._length, self._squares[low : high + 2]
        per_lap = len(self._s) - 1
        laps, row = np.divmod(
            np.arange(low, high + 2 + int(last_lap - first_lap) * per_lap), per_lap
        )
        return self._s[row] + (first_lap + laps) * self._length, self._squares[row]


def faded(ahead: Array, profile: Array, speed: float, limits: Limits) -> Array:
    """Return squared speeds that begin at `speed` and fade onto the squares of `profile`."""
    wanted = math.sqrt(profile[0])
    excess = speed**2 / (wanted**2 + 1e-18) - 1
    fade = _fade_length(speed, wanted, limits)
    squares: Array = profile * (1 + excess * np.exp(ahead / -fade))
    if excess > 0:
        squares = np.minimum(squares, np.maximum(profile, speed**2))
    squares[0] = speed**2
    return squares


def _fade_length(speed: float, wanted: float, limits: Limits) -> float:
    # A large error fades more slowly, so that the acceleration has the time to come down.
    # This takes a quarter of the limit on the jerk, as the profile's own ramps add to it.
    time = max(limits.join_time, math.sqrt(2 * abs(speed - wanted) / limits.jerk))
    return 0.5 * time * (speed + wanted) + 1e-9
