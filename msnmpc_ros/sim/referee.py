"""Judges a drive by the car's true motion, and not by the controller's estimate of it."""

import math
from array import array
from dataclasses import replace
from typing import Any

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.guidance.guide import goal_range
from msnmpc_ros.control.signals import Mode, Status
from msnmpc_ros.reference.progress import Progress
from msnmpc_ros.reference.route import Route
from msnmpc_ros.reference.walls.clearance import clearance_of
from msnmpc_ros.reference.walls.walls import Walls
from msnmpc_ros.sim.plants.plant import State
from msnmpc_ros.sim.run import Run

# The referee sees the true speed, so this bound in m/s is stricter than the controller's AT_REST.
_TRUE_SPEED_MIN = 0.05
_HEADWAY = 0.05  # m that count as getting further
_PATIENCE_STOPPED, _PATIENCE_DRIVING = 5.0, 30.0  # s without headway


class Referee:
    """Follows the car along the route, times its laps, and sees when it gets no further."""

    def __init__(self, route: Route, config: Config, start: State) -> None:
        self.lap_times: list[float] = []
        self.progress = Progress(route, *start[:3])
        self._config = config
        self._wheelbase = config.vehicle.wheelbase
        self._goal = route.legs[-1].curve.xy[-1]
        self._goal_range = goal_range(config)
        self._state, self._time = start, 0.0
        self._start = self._travelled = self._furthest = self.progress.travelled
        self._headway_time = self._moving_time = self._lap_start = 0.0
        self._rows = array('d')

    @property
    def driven(self) -> float:
        """How far along the route the car has come."""
        return self._travelled - self._start

    @property
    def observations(self) -> Array:
        """A row for each observation: lateral error, heading error and the profile's speed."""
        return np.array(self._rows).reshape(-1, 3)

    def observe(self, time: float, state: State) -> None:
        progress, speed = self.progress, state[3]
        progress.update(*state[:3])
        if (
            speed * progress.leg.direction < -_TRUE_SPEED_MIN
            and progress.remaining < self._wheelbase
        ):
            progress.next_leg()
        leg, travelled = progress.leg, progress.travelled
        reference_speed = leg.direction * leg.speed_at(progress.s)
        self._rows.extend((progress.lateral_error, progress.heading_error, reference_speed))
        line = self._start + (len(self.lap_times) + 1) * leg.length
        if leg.closed and travelled >= line:
            overshoot = (travelled - line) / (travelled - self._travelled)
            crossed = time - overshoot * (time - self._time)
            self.lap_times.append(crossed - self._lap_start)
            self._lap_start = crossed
        if travelled > self._furthest + _HEADWAY:
            self._furthest, self._headway_time = travelled, time
        if abs(speed) >= _TRUE_SPEED_MIN:
            self._moving_time = time
        self._state, self._time, self._travelled = state, time, travelled

    def outcome(self, status: Status) -> str | None:
        """Return None while the drive can go on, '' at the goal, and otherwise why it is over."""
        resting = self._time - self._moving_time
        if status.mode is Mode.ARRIVED and resting >= 0.5:
            if not self.progress.is_last_leg or self.progress.remaining > self._wheelbase:
                return self.failure('stopped short of the goal', status)
            miss = math.dist(self._state[:2], self._goal)
            return '' if miss <= self._goal_range else f'the car stopped {miss:.2f} m from the goal'
        if status.mode is not Mode.TRACKING and resting >= _PATIENCE_STOPPED:
            return self.failure('stopped', status)
        if self._time - self._headway_time >= _PATIENCE_DRIVING:
            return self.failure(f'got no further for {_PATIENCE_DRIVING:g} s', status)
        return None

    def final_outcome(self, status: Status) -> str:
        """Return '' where all is well when the time is up, and otherwise what is not."""
        at_goal = self.progress.is_last_leg and self.progress.remaining < self._wheelbase
        if status.mode is Mode.TRACKING or at_goal:
            return self.outcome(status) or ''
        return self.failure('was not tracking when the time was up', status)

    def record(self, samples: Array, **fields: Any) -> Run:
        """Return the Run of `samples`, a row of t, state and controls for each observation."""
        observed = self.observations
        return Run(
            self._config,
            t=samples[:, 0] - samples[:1, 0],
            states=samples[:, 1:6],
            controls=samples[:, 6:],
            lateral_errors=observed[:, 0],
            path=np.vstack([leg.curve.xy for leg in self.progress.route.legs]),
            heading_errors=observed[:, 1],
            reference_speeds=observed[:, 2],
            lap_times=tuple(self.lap_times),
            **fields,
        )

    def failure(self, what: str, status: Status) -> str:
        """Say what the car did and where, with the driver's reason."""
        reason = status.reason or '; '.join(status.warnings)
        return f'the car {what}, {self.driven:.1f} m along the path' + (reason and f': {reason}')


def among_walls(run: Run, route: Route, walls: Walls) -> Run:
    """Return `run` with the gaps that its body kept. A touch fails it, whatever came after."""
    if not walls or not len(run.t):
        return run
    clearance = clearance_of(run.states[:, :3], route, walls, run.config)
    referee = Referee(clearance.line, run.config, tuple(run.states[0].tolist()))
    for time, state in zip(run.t.tolist(), run.states.tolist(), strict=True):
        referee.observe(time, state)
    run = replace(run, clearance=clearance, line_errors=referee.observations[:, :2])
    touches = np.flatnonzero(clearance.gaps <= 0)
    if not len(touches):
        return run
    (x, y), time = run.states[touches[0], :2], run.t[touches[0]]
    failure = f'the car touched a wall at x {x:.2f}, y {y:.2f}, after {time:.2f} s'
    return replace(run, failure=failure)
