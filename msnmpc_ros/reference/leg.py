"""A stretch of a route that is driven in one direction, and the reference windows along it."""

import math

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.reference.curve import Curve
from msnmpc_ros.reference.motion import Profile
from msnmpc_ros.reference.speed_profile import Limits, steering_and_speeds


class Leg:
    """A curve with its steering and speeds. Arc length s grows in the direction of travel."""

    def __init__(
        self, curve: Curve, given_speeds: Array | None, direction: int, config: Config
    ) -> None:
        self.curve = curve
        self.direction = direction  # +1 forwards, -1 in reverse
        self.length = curve.length
        self.closed = curve.closed
        self.curvature_max = float(np.abs(curve.curvature).max())
        self.limits = Limits.of(config, direction)
        steer, squares = steering_and_speeds(curve, given_speeds, self.limits)
        self.profile = Profile(curve, squares, self.limits)
        yaw = curve.heading if direction > 0 else curve.heading - math.pi
        self._table = np.column_stack((curve.xy, yaw, direction * steer))
        self._turn_per_lap = math.tau * round((yaw[-1] - yaw[0]) / math.tau)

    def sample(self, s: Array) -> Array:
        """Return rows of x, y, body yaw and steer. `s` runs over laps, or is held at the ends."""
        station = self.curve.s
        if self.closed:
            laps, s = np.divmod(s, self.length)
        else:
            s = np.minimum(np.maximum(s, 0.0), self.length)
        row = station[1:-1].searchsorted(s, side='right')
        following, start, before = row + 1, station[row], self._table.take(row, axis=0)
        share = (s - start) / (station[following] - start)
        rows = before + (self._table.take(following, axis=0) - before) * share[:, None]
        if self.closed:
            rows[:, 2] += laps * self._turn_per_lap
        return rows

    def speed_at(self, s: float) -> float:
        """Return the unsigned speed of the profile, which has the final stop but no start."""
        return self.profile.speed_at(s)

    def window(self, s: float, speed: float, step: float, n: int) -> tuple[Array, Array]:
        """Return x_ref (n+1, 5) and u_ref (n, 2) for a car at `s` with this signed speed."""
        return Schedule(self, s, speed, n * step).window(0.0, step, n)

    def schedule(self, s: float, speed: float) -> 'Schedule':
        """Return the motion of `window` for all time."""
        return Schedule(self, s, speed, self.profile.joining_time(abs(speed)))


class Schedule:
    """Where a car that starts at arc length `s` with a signed `speed` should be at each time."""

    def __init__(self, leg: Leg, s: float, speed: float, joining_time: float) -> None:
        self._leg = leg
        s = s if leg.closed else min(max(s, 0.0), leg.length)
        speed *= leg.direction
        # A car that rolls the wrong way first comes to rest, a little further back.
        self._turning_time = max(-speed, 0.0) / leg.limits.accel
        self._start = s + 0.5 * speed * self._turning_time
        self._joining = leg.profile.join(
            self._start if leg.closed else max(self._start, 0.0), max(speed, 0.0), joining_time
        )

    def window(self, t: float, step: float, n: int) -> tuple[Array, Array]:
        """Return x_ref (n+1, 5) and u_ref (n, 2) from `t` seconds after the start."""
        leg, joining = self._leg, self._joining
        times = np.arange(n + 1) * step + (t - self._turning_time)
        s, speed = joining.at(times)
        if times[0] < 0 < self._turning_time:
            early = np.minimum(times, 0.0)
            speed += leg.limits.accel * early
            s += 0.5 * leg.limits.accel * early**2
        if times[-1] > joining.duration and leg.limits.speed > 0:
            late = times > joining.duration
            s[late], speed[late] = leg.profile.follow(joining.end, times[late] - joining.duration)
        rows = leg.sample(s)
        states = np.empty((n + 1, 5))
        states[:, :3], states[:, 3], states[:, 4] = rows[:, :3], leg.direction * speed, rows[:, 3]
        return states, (states[1:, 3:] - states[:-1, 3:]) / step
