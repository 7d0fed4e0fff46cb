"""The stretch of the reference that one solve tracks. It is computed on the worker."""

import copy
import math
from collections.abc import Callable

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.guidance.approach import approach_window, needs_approach
from msnmpc_ros.ocp.models.model import INTEGRATORS, LATERAL_SPEED, SPEED, STEER
from msnmpc_ros.reference.leg import Schedule
from msnmpc_ros.reference.progress import Progress
from msnmpc_ros.reference.speeds.pace import Pace
from msnmpc_ros.scalars import clamp

# Below the lower of these speeds, Gazebo takes much of the steering range for straight ahead.
_CREEP_MIN, _CREEP = 0.02, 0.1  # m/s
_CREEP_TURN = 0.004  # rad of heading that may be lost while the wheels turn

# Takes the start time and the state at that time, and returns x_ref and u_ref for the five
# kinematic states. It runs on the worker.
Window = Callable[[float, Array], tuple[Array, Array]]


def untimed_window(progress: Progress, speed: float, config: Config, pace: Pace) -> Window:
    """The reference from beside the car, or onto the path for a car that is well off it."""
    place = Place(progress, config, pace)
    return place.approach if needs_approach(progress, speed, config) else place.nearest


class Place:
    """Where the car was on its leg when a solve was asked for."""

    def __init__(self, progress: Progress, config: Config, pace: Pace) -> None:
        self._progress = copy.copy(progress)
        self._leg = progress.leg.slowed(pace, progress.travelled - progress.s)
        self._horizon = config.horizon.step, config.horizon.intervals
        self._schedule: tuple[float, Schedule] | None = None

    def nearest(self, start: float, state: Array) -> tuple[Array, Array]:
        """The reference from the point beside the car."""
        s = self._arc_length(state)
        if self._is_moving_off(state):
            return self._moving_off(s, state)
        return self._leg.window(s, _ground_speed(state), *self._horizon, self._progress.run_in)

    def approach(self, start: float, state: Array) -> tuple[Array, Array]:
        """The reference from the car itself, onto the path."""
        s = self._arc_length(state)
        return approach_window(self._leg, s, self._progress.run_in, state, *self._horizon)

    def timed(self, start: float, state: Array) -> tuple[Array, Array]:
        """The reference on a schedule that began here, with the first solve that asked for it."""
        if self._schedule is None:
            s = self._arc_length(state)
            if self._is_moving_off(state) and self._wheel_turn(s, state)[1]:
                return self._moving_off(s, state)
            schedule = self._leg.schedule(s, _ground_speed(state), self._progress.run_in)
            self._schedule = start, schedule
        began, schedule = self._schedule
        return schedule.window(max(start - began, 0.0), *self._horizon)

    def _arc_length(self, state: Array) -> float:
        """Carry the progress on to a predicted state."""
        self._progress.update(*state[:3].tolist())
        return self._progress.s - self._progress.before_start

    def _is_moving_off(self, state: Array) -> bool:
        progress, near = self._progress, 0.1 * self._leg.limits.wheelbase
        is_on_path = abs(progress.lateral_error) < near < progress.remaining
        return (
            abs(state.item(SPEED)) < 2 * _CREEP
            and is_on_path
            and abs(progress.heading_error) < 0.15
        )

    def _wheel_turn(self, s: float, state: Array) -> tuple[float, int]:
        """Return the angle that the wheels lack, and how many whole intervals it takes."""
        leg, (step, n) = self._leg, self._horizon
        wanted = leg.sample_with_run_in(np.array([s]), self._progress.run_in).item(3)
        missing = wanted - state.item(STEER)
        return missing, min(int(abs(missing) / (leg.limits.steer_rate * step)), n - 1)

    def _moving_off(self, s: float, state: Array) -> tuple[Array, Array]:
        """The reference that creeps until the wheels are turned to the path's bend.

        It does not stand, because a car that takes a Twist cannot steer at rest.
        """
        leg, progress, (step, n) = self._leg, self._progress, self._horizon
        speed, (missing, waits) = state.item(SPEED), self._wheel_turn(s, state)
        times = step * np.arange(n + 1)
        lost_per_speed = missing**2 / (2 * leg.limits.steer_rate * leg.limits.wheelbase)
        creep = clamp(_CREEP_TURN / (lost_per_speed + 1e-9), _CREEP_MIN, _CREEP)
        creep = min(creep, leg.speed_at(s), 0.5 * progress.remaining / (step * (waits + 1)))
        onwards, _ = leg.window(
            s + creep * times[waits],
            leg.direction * creep if waits else speed,
            step,
            n - waits,
            progress.run_in,
        )
        x_ref = np.vstack((np.empty((waits, onwards.shape[1])), onwards))
        if waits:
            rows = leg.sample_with_run_in(s + creep * times[:waits], progress.run_in)
            x_ref[:waits] = np.insert(rows, SPEED, leg.direction * creep, axis=1)
            x_ref[0, SPEED] = speed
        still_missing = np.maximum(abs(missing) - leg.limits.steer_rate * times, 0)
        x_ref[:, STEER] -= np.copysign(still_missing, missing)
        return x_ref, np.diff(x_ref[:, INTEGRATORS], axis=0) / step


def _ground_speed(state: Array) -> float:
    sideways = state.item(LATERAL_SPEED) if len(state) > LATERAL_SPEED else 0.0
    return math.copysign(math.hypot(state.item(SPEED), sideways), state.item(SPEED))
