"""A stretch of a route that is driven in one direction, and the reference windows along it."""

import copy
import math

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.reference.geometry.curve import Curve
from msnmpc_ros.reference.speeds.grip import GripMap
from msnmpc_ros.reference.speeds.limits import Limits
from msnmpc_ros.reference.speeds.motion import Profile
from msnmpc_ros.reference.speeds.pace import FULL_PACE, Pace, SlowedProfile
from msnmpc_ros.reference.speeds.speed_profile import squared_speeds
from msnmpc_ros.reference.speeds.steering import heading_and_steering


class Leg:
    """A curve with its steering and speeds. Arc length s grows in the direction of travel."""

    def __init__(
        self,
        curve: Curve,
        given_speeds: Array | None,
        direction: int,
        config: Config,
        grip: GripMap | None = None,
    ) -> None:
        self.curve = curve
        self.direction = direction  # +1 forwards, -1 in reverse
        self.length = curve.length
        self.closed = curve.closed
        self.curvature_max = float(np.abs(curve.curvature).max())
        self.limits = Limits.on(grip, config, direction) if grip else Limits.of(config, direction)
        heading, steer = heading_and_steering(curve, self.limits)
        squares = squared_speeds(curve, steer, given_speeds, self.limits, grip)
        self._full_profile = Profile(curve, squares, self.limits)
        self.profile: Profile | SlowedProfile = self._full_profile
        yaw = heading if direction > 0 else heading - math.pi
        self._table = np.column_stack((curve.xy, yaw, direction * steer))
        self._turn_per_lap = math.tau * round((yaw[-1] - yaw[0]) / math.tau)

    def slowed(self, pace: Pace, before: float = 0.0) -> 'Leg':
        """Return this leg at `pace`, given that it begins `before` metres along its route."""
        if pace == FULL_PACE:
            return self
        slowed, on_leg = copy.copy(self), pace._replace(stop_at=pace.stop_at - before)
        slowed.profile = SlowedProfile(self._full_profile, self.curve, self.limits, on_leg)
        return slowed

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
        """Return the profile's unsigned speed.

        It includes the final stop, but no start from rest.
        """
        return self.profile.speed_at(s)

    def window(
        self, s: float, speed: float, step: float, n: int, run_in: float = 0.0
    ) -> tuple[Array, Array]:
        """Return x_ref (n+1, 5) and u_ref (n, 2) for a car at `s` with this signed speed.

        Before the start of an open leg, at s < 0, the window runs in on the curvature `run_in`.
        """
        return Schedule(self, s, speed, n * step, run_in).window(0.0, step, n)

    def schedule(self, s: float, speed: float, run_in: float = 0.0) -> 'Schedule':
        """Return the same motion as `window`, as a function of time without an end."""
        return Schedule(self, s, speed, self.profile.joining_time(abs(speed)), run_in)

    def sample_with_run_in(self, s: Array, run_in: float) -> Array:
        """Do as `sample`, but continue an open leg backwards by an arc of curvature `run_in`."""
        rows = self.sample(s)
        if self.closed or s.min() >= 0:
            return rows
        before = np.minimum(s, 0.0)
        turn = run_in * before
        chord, heading = before * np.sinc(turn / math.tau), self.curve.heading[0] + turn / 2
        rows[:, :3] += np.column_stack((chord * np.cos(heading), chord * np.sin(heading), turn))
        # The steering changes over a wheelbase, so a run-in of a few centimetres asks for none.
        wheelbase = self.limits.wheelbase
        steer = self.direction * math.atan(wheelbase * run_in)
        rows[:, 3] += (steer - rows[:, 3]) * np.minimum((before / wheelbase) ** 2, 1)
        return rows


class Schedule:
    """Where a car that starts at arc length `s` with a signed `speed` should be at each time."""

    def __init__(self, leg: Leg, s: float, speed: float, duration: float, run_in: float) -> None:
        self._leg, self._run_in = leg, run_in
        s = s if leg.closed else min(s, leg.length)
        speed *= leg.direction
        # A car that rolls the wrong way first comes to rest, a little further back.
        self._turning_time = max(-speed, 0.0) / leg.limits.accel
        s += 0.5 * speed * self._turning_time
        self._joining = leg.profile.join(s, max(speed, 0.0), duration)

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
        rows = leg.sample_with_run_in(s, self._run_in)
        states = np.empty((n + 1, 5))
        states[:, :3], states[:, 3], states[:, 4] = rows[:, :3], leg.direction * speed, rows[:, 3]
        return states, (states[1:, 3:] - states[:-1, 3:]) / step
