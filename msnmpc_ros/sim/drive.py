"""A whole simulated drive, from rest at the start of a path to its record."""

import math
from array import array
from collections.abc import Callable

import numpy as np

from msnmpc_ros.config import Config
from msnmpc_ros.control.controller import Controller
from msnmpc_ros.control.signals import Learnt
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.route import Route, build_route
from msnmpc_ros.reference.walls.clearance import starting_pose
from msnmpc_ros.reference.walls.grid import Grid
from msnmpc_ros.reference.walls.walls import NO_WALLS, Walls, walls_of_track
from msnmpc_ros.reference.waypoints import Waypoints
from msnmpc_ros.sim.car import Car
from msnmpc_ros.sim.loop import ClosedLoop, Driver
from msnmpc_ros.sim.referee import Referee, among_walls
from msnmpc_ros.sim.run import Run

TICKS_MAX = 10_000_000  # about 2 GB of samples and their copies
_TICKS_PER_REVIEW = 10


def drive(
    config: Config,
    waypoints: Waypoints,
    laps: int | None = None,
    duration: float | None = None,
    name: str = '',
    on_progress: Callable[[float], None] | None = None,
    grid: Grid | None = None,
) -> Run:
    """Let the Controller drive `laps` laps or for `duration` seconds; by default one lap.

    An open path is driven to its end, or until `duration` is up. `on_progress` is told the share
    of the drive that is done. With obstacles.enabled, `grid` and the path's widths are walls.
    """
    route = build_route(waypoints, config)
    walls = walls_of_track(waypoints, route.closed, grid, config)
    session = Session(config, route, controller := Controller(config), laps, duration, walls)
    controller.set_path(waypoints)
    if grid is not None:
        controller.set_map(grid)
    solve_times: list[float] = []
    warnings = dict.fromkeys(route.warnings)
    while not session.is_over:
        session.advance()
        solve_times += controller.solve_times
        controller.solve_times.clear()
        warnings.update((n.text, None) for n in controller.take_notices() if n.is_warning)
        if on_progress:
            on_progress(session.share_done)
    controller.close()
    return among_walls(session.record(name, tuple(solve_times), tuple(warnings)), route, walls)


class Session:
    """Any driver's attempt at a route, under a referee. The car starts at rest on the line."""

    def __init__(
        self,
        config: Config,
        route: Route,
        driver: Driver,
        laps: int | None = None,
        duration: float | None = None,
        walls: Walls = NO_WALLS,
        car: Car | None = None,
    ) -> None:
        self._config, self._route = config, route
        self._laps = laps or (math.inf if duration else 1)
        self._duration = duration or math.inf
        if laps and laps > 1 and not route.closed:
            raise InputError(
                f'the path is open, so it cannot be driven for {laps} laps; '
                'reference.ends=closed joins its ends'
            )
        longest = TICKS_MAX / config.control_rate
        if (duration or min(self._laps, 1e18) * route.length / config.limits.speed_max) > longest:
            raise InputError(f'a drive can last {longest:.0f} s at most at this control_rate')
        self.loop = ClosedLoop(config, driver, car)
        self.loop.car.reset(*starting_pose(route, walls, config))
        self.referee = Referee(route, config, self.loop.car.state)
        self._failure: str | None = None
        self._learnt: list[tuple[float, Learnt]] = []
        self._grips = array('d')

    @property
    def is_over(self) -> bool:
        return self._failure is not None

    @property
    def share_done(self) -> float:
        by_distance = self.referee.driven / (self._laps * self._route.length)
        return min(max(by_distance, self.loop.time / self._duration), 1.0)

    def advance(self) -> None:
        """Drive a few ticks, and see whether the drive is over."""
        loop, referee = self.loop, self.referee
        for _ in range(_TICKS_PER_REVIEW):
            time, state = loop.time, loop.car.state
            if not math.isfinite(sum(state)):
                self._failure = f'the {self._config.sim.plant} plant diverged at {time:.2f} s'
                return
            referee.observe(time, state)
            loop.step()
            if len(referee.lap_times) >= self._laps:
                self._failure = ''
                return
            if time >= self._duration - 1e-9:
                self._failure = referee.final_outcome(loop.driver.status)
                return
        status = loop.driver.status
        self._failure = referee.outcome(status)
        self._grips.extend((loop.time, status.laps.grip, status.laps.grip_in_use))
        # Ever less often, so that a long drive's record stays small.
        is_due = not self._learnt or loop.time > 1.01 * self._learnt[-1][0]
        if status.learnt.values and is_due:
            self._learnt.append((loop.time, status.learnt))

    def run(self) -> Run:
        """Drive to the end."""
        while not self.is_over:
            self.advance()
        return self.record()

    def record(
        self, name: str = '', solve_times: tuple[float, ...] = (), warnings: tuple[str, ...] = ()
    ) -> Run:
        """Return the record of the drive so far."""
        return self.referee.record(
            self.loop.samples,
            name=name,
            solve_times=np.array(solve_times),
            counters=self.loop.driver.status.counters,
            failure='the drive was cut short' if self._failure is None else self._failure,
            warnings=warnings,
            learnt=tuple(self._learnt),
            grips=np.array(self._grips).reshape(-1, 3),
        )
