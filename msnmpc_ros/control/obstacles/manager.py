"""The timer's side of avoiding obstacles. Nothing here waits for the worker."""

import copy
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.causes import Cause
from msnmpc_ros.control.guidance.guide import Guide
from msnmpc_ros.control.guidance.route_builder import Destination, PathSource
from msnmpc_ros.control.guidance.windows import Window
from msnmpc_ros.control.obstacles.contact import first_contact
from msnmpc_ros.control.obstacles.corridor import LaneAhead, WalledWindow
from msnmpc_ros.control.obstacles.corridor_planner import (
    BOUNDS,
    CorridorPlanner,
    CorridorResult,
    GridSource,
    Request,
)
from msnmpc_ros.control.sensing.frames import checked_transform
from msnmpc_ros.control.sensing.motion import AT_REST
from msnmpc_ros.control.signals import Decision, Mode, TransformLookup, TransformUnavailable
from msnmpc_ros.control.worker import Worker
from msnmpc_ros.ocp.models.model import SPEED
from msnmpc_ros.reference.leg import Leg
from msnmpc_ros.reference.progress import Progress
from msnmpc_ros.reference.speeds.pace import FULL_PACE, Pace
from msnmpc_ros.reference.walls.grid import Pose, rotation
from msnmpc_ros.reference.walls.walls import Body, Walls
from msnmpc_ros.scalars import clamp

_MAP_IS_OLD = Decision(Mode.STOPPING, Cause.MAP_STALE, 'the map is out of date')
# The seconds from a new line to the first plan on it. The corridor planner's own time is added.
_REACTION = 0.1
_LATENCY_MAX = 0.5  # s
_SIGHT_REACTION = 0.3  # s from the making of a grid to full braking; the wait for it is added
_RAMP = 0.4  # s that a stop in a bend loses while its braking builds up
_GRID_PERIODS = (0.1, 1.0)  # s: the least wait for a grid that is allowed for, and the longest
_PERIOD_MEMORY = 0.8  # share of a long wait that still counts one grid later
_SIGHT_BRAKING = 0.8  # as a share of the hardest braking
_SIGHT_SPEED_MIN = 0.3  # m/s, so that a grid smaller than the car does not hold it for ever
# A car that has driven more than this share of a moving grid's reach needs a new grid.
_SIGHT_USED_MAX = 0.5
_DRIFT = 0.05  # widths by which the walls may move against the path before the line is made anew
_ORIGIN = (0.0, 0.0, 0.0)


class WallView(NamedTuple):
    """What the car has ahead of it, for drawing."""

    frame: str
    ahead: LaneAhead
    walls: Walls


class ObstacleManager:
    """Stands between the paths and the guide, and hands on each route once it has been cleared.

    Without obstacles.enabled it hands them on as they come, and does nothing else.
    """

    def __init__(
        self,
        config: Config,
        worker: Worker,
        lookup: TransformLookup | None,
        guide: Guide,
        warn: Callable[[Cause, str], None],
    ) -> None:
        self._worker, self._lookup, self._guide, self._warn = worker, lookup, guide, warn
        self._planner = CorridorPlanner()
        self._layers: dict[str, GridSource | PathSource] = {}
        self._given: Destination | None = None  # the newest path, where it is one to clear
        self._pending: Request | None = None  # None also where its result is no longer wanted
        self._newest: CorridorResult | None = None
        self._poses: dict[str, Pose] = {}
        self._latency, self._grid_came_at, self._has_new_grid = 0.0, -math.inf, False
        self._grid_period = _GRID_PERIODS[0]
        self._contact: tuple[float, Array] | None = None
        self._grid_came_near: Array | None = None  # where the car was, in the odometry's frame
        self._in_use: CorridorResult | None = None  # the one that the guide's route is from
        self._trouble: Decision | None = None  # why the walls are not known
        self.configure(config)

    def configure(self, config: Config) -> None:
        self._config, self._body, self._is_outdated = config, Body.of(config), True
        self._reaction = max(_SIGHT_REACTION, config.actuator.delay + config.actuator.speed_lag)

    def set_layer(self, name: str, source: GridSource | PathSource) -> None:
        """Replace a grid, or one of BOUNDS."""
        self._layers[name], self._is_outdated = source, True
        self._has_new_grid |= name not in BOUNDS

    @property
    def is_busy(self) -> bool:
        """Whether the newest path is being held back."""
        used = self._in_use.request.destination if self._in_use else None
        return self._given is not None and used is not self._given

    def review(
        self, now: float, path: Destination | None, state: Array | None, odom_frame: str
    ) -> Destination | None:
        """Take a new path, if any, and the state in the odometry's frame. Return a new route."""
        if not self._config.obstacles.enabled:
            if self._layers:
                self._warn(
                    Cause.MAP_UNUSED,
                    'a map or bound is being ignored, as obstacles.enabled is false',
                )
            return path
        if self._has_new_grid or now < self._grid_came_at:
            waited = now - self._grid_came_at if self._grid_came_at > -math.inf else 0.0
            waited = max(waited, _PERIOD_MEMORY * self._grid_period)
            self._grid_period = clamp(waited, *_GRID_PERIODS)
            self._grid_came_at, self._has_new_grid = now, False
            self._grid_came_near = None if state is None else state[:2].copy()
        if path is not None and path.route is None:
            self._given = self._pending = self._in_use = self._trouble = self._contact = None
            return path
        if path is not None and path is not self._given:
            self._given, self._is_outdated = path, True
        if self._given is None or state is None:
            return None
        route = self._collect(now)
        try:
            for _ in range(2):  # an inline worker may at once name a frame to look up
                self._ask(now, state, odom_frame)
                route = self._collect(now) or route
            self._trouble = self._why_unknown(now, state)
        except TransformUnavailable as error:
            self._trouble = Decision(Mode.STOPPING, Cause.NO_TRANSFORM, str(error))
        return route

    def pace(self) -> Pace:
        """Return the walls' speed limits: a stop before a blockage, and the sensor's range."""
        result, progress = self._in_use, self._guide.progress
        if result is None or progress is None:
            return FULL_PACE
        if not result.walls:
            text = 'obstacles.enabled is set, but no map or bound has come: nothing is avoided'
            self._warn(Cause.NO_MAP, text)
        pace = FULL_PACE
        if blockage := self._blockage():
            pace = Pace(stop_at=progress.travelled + blockage[0])
        if result.walls.grids:
            pace &= self._within_sight(result.sight, progress.leg)
        return pace

    @property
    def _sensor_range(self) -> float:
        return self._config.obstacles.sensor_range or math.inf

    def _within_sight(self, grid_reach: float, leg: Leg) -> Pace:
        """Keep slow enough to stop for an obstacle that has only just come into the grid."""
        sight = min(grid_reach, self._sensor_range)
        braking = _SIGHT_BRAKING * leg.limits.decel_hard
        room = max(sight - self._body.ends(leg.direction)[-1], 0.0)
        lost = braking * (self._reaction + self._grid_period)
        safe = max(math.sqrt(lost**2 + 2 * braking * room) - lost, _SIGHT_SPEED_MIN)
        if safe >= leg.limits.speed:
            return FULL_PACE
        short = 'the costmap is too small'
        if sight < grid_reach:
            short = 'obstacles.sensor_range is too short'
        self._warn(Cause.SHORT_SIGHT, f'{short} to stop in from more than {safe:.1f} m/s')
        return Pace(speed_max=safe)

    def decide(self, state: Array | None, on_route: Decision | None) -> Decision | None:
        """Add the walls' reasons to stop to that of the route: unknown walls, and a blockage."""
        if self._trouble or on_route or state is None:
            return self._trouble or on_route
        speed = abs(state.item(SPEED))
        if self._contact is None or speed < AT_REST:  # a stop for it, once begun, goes on to rest
            self._contact = self._find_contact(speed)
        blockage = self._blockage() if speed < AT_REST else None
        if blockage is not None and blockage[0] <= self._body.length / 4:
            text, (x, y) = 'the way is blocked', blockage[1]
        elif self._contact is not None:
            # Slowing the reference would not be enough, because the optimiser speeds up to regain
            # its heading.
            text, (x, y) = 'the way is blocked for a car so far off its line', self._contact[1]
        else:
            return None
        return Decision(Mode.STOPPING, Cause.BLOCKED, text, f'at x {x:.2f}, y {y:.2f}')

    def walled(self, window: Window) -> Window:
        """Add the corridor to the reference for a solve that is asked for now."""
        view = self.view
        if view is None:
            return window
        return WalledWindow(window, partial(view.ahead.corridor, self._config.weights.position))

    @property
    def view(self) -> WallView | None:
        """The lane from the car's place on, where there are walls."""
        result, progress = self._in_use, self._guide.progress
        if result is None or result.clear is None or progress is None or not result.walls:
            return None
        leg = progress.leg_index
        s = result.clear.given_s(leg, progress.s)
        ahead = LaneAhead(result.clear.lanes[leg], s, progress.leg.direction)
        return WallView(result.request.frame, ahead, result.walls)

    def _find_contact(self, speed: float) -> tuple[float, Array] | None:
        """Return the wall that a car off its line would touch, if it has only just room to stop."""
        result, progress = self._in_use, self._guide.progress
        if result is None or progress is None:
            return None
        braking = speed**2 / (2 * _SIGHT_BRAKING * progress.leg.limits.decel_hard)
        reach = braking + speed * (self._reaction + _RAMP) + self._body.margin
        if blockage := self._blockage():  # the line leads into that wall, and the pace stops for it
            reach = min(reach, blockage[0])
        return first_contact(progress, reach, self._body, result.walls)

    def _blockage(self) -> tuple[float, Array] | None:
        """Return how far the car may drive, and the place of what blocks it."""
        result, progress = self._in_use, self._guide.progress
        if result is None or result.clear is None or progress is None:
            return None
        found = result.clear.next_blockage(progress.leg_index, progress.s)
        # A turning radius short of it, the car can still steer round what is left of it later.
        return found and (found[0] - 1 / progress.leg.limits.curvature, found[1])

    def _ask(self, now: float, state: Array, odom_frame: str) -> None:
        """Look up the transforms, and plan the corridor again if the last one no longer holds."""
        assert self._given is not None
        frame = self._given.frame or odom_frame
        odometry = self._pose(now, frame, odom_frame, 'odometry')
        state = state.copy()
        state[:2], state[2] = _placed(state[:2], odometry), state[2] + odometry[2]
        frames = self._newest.frames if self._newest else {}
        try:
            self._poses = {name: self._pose(now, frame, name, of) for of, name in frames.items()}
        except TransformUnavailable:
            self._poses = {}
            raise
        finally:  # a layer in another frame may have come to put it right
            if not self._worker.busy and (self._is_outdated or self._has_changed(state)):
                self._submit(now, self._given, frame, state)

    def _submit(self, now: float, given: Destination, frame: str, state: Array) -> None:
        followed = self._guide.destination
        is_followed = followed is not None and followed.geometry == given.geometry
        self._pending = Request(
            given,
            frame,
            dict(self._layers),
            self._poses,
            self._config,
            state,
            copy.copy(self._guide.progress) if is_followed else None,
            _REACTION + self._latency,
        )
        self._is_outdated = False
        self._worker.submit(partial(self._planner.plan, self._pending), now)

    def _collect(self, now: float) -> Destination | None:
        done = self._worker.poll(now)
        if done is None or self._pending is None:
            return None
        request = self._pending
        self._latency = min(done.latency, _LATENCY_MAX)
        result: CorridorResult = done.value or CorridorResult(
            request, {}, f'internal error: {done.error!r}'
        )
        self._newest, before = result, self._in_use
        if result.clear is None:
            return None
        self._in_use = result
        followed, route = self._guide.destination, result.clear.route
        if before and followed and followed.route is route and not _is_blocked(before, result):
            return None
        return request.destination._replace(route=route)

    def _has_changed(self, state: Array) -> bool:
        """Whether the car or a frame has moved so far that the last corridor no longer holds."""
        newest, progress, body = self._newest, self._guide.progress, self._body
        if newest is None or newest.problem:
            return False
        used = newest.request.poses
        for frame, pose in self._poses.items():
            if frame not in used or _drift(state[:2], used[frame], pose) > _DRIFT * body.width:
                return True
        if progress is None or not newest.walls:
            return False
        was = newest.request.progress
        moved = math.dist(state[:2], newest.request.state[:2])
        driven = abs(progress.travelled - (was.travelled if was else 0.0))
        if progress.leg.closed and driven > progress.leg.length / 2 and moved > body.length:
            return True  # the line behind the car was held for it, and is ahead of it again
        if was is not None and was.leg_index != progress.leg_index:
            return True
        return moved > body.length and self._needs_second_look(progress, abs(state.item(SPEED)))

    def _needs_second_look(self, progress: Progress, speed: float) -> bool:
        """Whether the car may have left its line, or may now be slow enough to swerve."""
        blockage, braking = self._blockage(), speed**2 / (2 * progress.leg.limits.decel)
        is_braking = blockage is not None and blockage[0] < braking + self._body.length
        return is_braking or progress.distance > self._body.width

    def _why_unknown(self, now: float, state: Array) -> Decision | None:
        timeout = self._config.obstacles.timeout
        if self._newest is not None and self._newest.problem:
            return Decision(Mode.STOPPING, Cause.MAP_INVALID, self._newest.problem)
        if timeout and now - self._grid_came_at > timeout:
            if self._grid_came_at == -math.inf:
                return Decision(Mode.WAITING, Cause.NO_MAP, 'no map yet', is_fault=False)
            return _MAP_IS_OLD._replace(detail='older than obstacles.timeout')
        if self._in_use is None or self._waits_for_layer(self._in_use, state):
            text = 'the path is being checked for walls'
            return Decision(Mode.WAITING, Cause.STARTING, text, is_fault=False)
        driven = 0.0 if self._grid_came_near is None else math.dist(state[:2], self._grid_came_near)
        reach = self._in_use.sight
        if reach < math.inf and driven > _SIGHT_USED_MAX * min(reach, self._sensor_range):
            return _MAP_IS_OLD._replace(detail='the costmap no longer moves with the car')
        return None

    def _waits_for_layer(self, result: CorridorResult, state: Array) -> bool:
        """A car at rest does not set off while a first map, which may be large, is being read."""
        is_unread = not self._layers.keys() <= result.request.layers.keys()
        return is_unread and abs(state.item(SPEED)) < AT_REST

    def _pose(self, now: float, path_frame: str, frame: str, of: str) -> Pose:
        """Return the pose of a frame in the path's, or raise TransformUnavailable."""
        path_frame, frame = path_frame.lstrip('/'), frame.lstrip('/')
        if path_frame == frame or not (path_frame and frame):
            return _ORIGIN
        try:
            found = checked_transform(self._lookup, (path_frame, frame), now, self._config)
        except TransformUnavailable as error:
            raise TransformUnavailable(
                f'the path is in {path_frame!r} and the {of} in {frame!r}, but {error}'
            ) from error
        return found.x, found.y, found.yaw


def _is_blocked(*results: CorridorResult) -> bool:
    return any(lane.blockages for result in results if result.clear for lane in result.clear.lanes)


def _placed(point: Array, frame: Pose) -> Array:
    return np.asarray(rotation(frame[2]) @ point + frame[:2])


def _drift(point: Array, old: Pose, new: Pose) -> float:
    """Return how far a change of a frame's pose moves what lies at `point`."""
    return math.dist(point, _placed((point - old[:2]) @ rotation(old[2]), new))
