"""The worker's side of avoiding obstacles: from maps and bounds to a route clear of them."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.guidance.route_builder import Destination, PathSource
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.progress import Progress
from msnmpc_ros.reference.walls.bounds import LEFT, RIGHT, Bound
from msnmpc_ros.reference.walls.clear_route import Car, ClearRoute, clear_route
from msnmpc_ros.reference.walls.grid import Grid, Pose, WallCells, wall_cells
from msnmpc_ros.reference.walls.walls import NO_WALLS, Body, Walls, walls_of_track
from msnmpc_ros.reference.waypoints import Waypoints

GridSource = Grid | Callable[[], Grid]
BOUNDS = {'left bound': LEFT, 'right bound': RIGHT}  # every other layer is a grid
_ROLLING_MOVES = 3  # a grid that has moved this often moves with the car


class Request(NamedTuple):
    """All that the worker needs; it reads nothing that the timer changes."""

    destination: Destination
    frame: str  # the path's, or the odometry's where it names none
    layers: Mapping[str, GridSource | PathSource]
    poses: Mapping[str, Pose]  # of other frames, in the path's
    config: Config
    state: Array  # in the path's frame
    progress: Progress | None  # a copy, where the car follows this path already
    reaction: float  # s


class CorridorResult(NamedTuple):
    """The route that is clear of the walls, as planned for one request.

    `clear` is None where a layer was refused, or where one of `frames` had no pose.
    """

    request: Request
    frames: Mapping[str, str]  # of the layers that are in another frame than the path
    problem: str = ''
    clear: ClearRoute | None = None
    walls: Walls = NO_WALLS
    sight: float = math.inf  # m: how far a grid that moves with the car reaches


class _Layer(NamedTuple):
    source: GridSource | PathSource
    content: WallCells | Bound | None  # None: withdrawn
    frame: str
    moves: int = 0  # how often a grid of the same size has come with another origin


class CorridorPlanner:
    """Reads each layer once, and remembers the last line, from which the next one goes on."""

    def __init__(self) -> None:
        self._layers: dict[str, _Layer] = {}
        self._geometry, self._of_widths = 0, NO_WALLS
        self._last: ClearRoute | None = None

    def plan(self, request: Request) -> CorridorResult:
        try:
            layers = {name: self._read(name, request) for name in request.layers}
            self._take_path(request)
        except InputError as error:
            return CorridorResult(request, {}, str(error))
        own = ('', request.frame.lstrip('/'))
        frames = {name: layer.frame for name, layer in layers.items() if layer.frame not in own}
        if not set(frames.values()) <= set(request.poses):
            return CorridorResult(request, frames)
        placed = [
            layer.content.placed(request.poses[layer.frame]) if name in frames else layer.content
            for name, layer in layers.items()
            if layer.content is not None
        ]
        walls = Walls(
            tuple(part for part in placed if isinstance(part, WallCells)),
            tuple(part for part in placed if isinstance(part, Bound)) + self._of_widths.bounds,
        )
        route = request.destination.route
        assert route is not None
        self._last = clear_route(route, walls, request.config, self._last, _car(request))
        # With a sensor's range declared, the grid is known to be a live one.
        moves = 1 if request.config.obstacles.sensor_range else _ROLLING_MOVES
        sights = [
            min(layer.content.size) * layer.content.resolution / 2
            for layer in layers.values()
            if layer.moves >= moves and isinstance(layer.content, WallCells)
        ]
        return CorridorResult(request, frames, '', self._last, walls, min(sights, default=math.inf))

    def _take_path(self, request: Request) -> None:
        route, geometry = request.destination.route, request.destination.geometry
        if geometry != self._geometry:
            waypoints = request.destination.waypoints
            assert route is not None and waypoints is not None
            try:
                self._of_widths = walls_of_track(waypoints, route.closed, None, request.config)
            except InputError as error:
                raise InputError(f"the path's widths were refused: {error}") from error
            self._geometry, self._last = geometry, None

    def _read(self, name: str, request: Request) -> _Layer:
        source, old = request.layers[name], self._layers.get(name)
        try:
            # A layer in another frame may turn out to move with the car, and is then placed anew.
            if old is None or old.source is not source or old.frame in request.poses:
                given = source() if callable(source) else source
                if old is None or old.source is not source or given.frame.lstrip('/') != old.frame:
                    self._layers[name] = _layer(name, source, given, old, request.config)
        except InputError as error:
            raise InputError(f'the {name} was refused: {error}') from error
        return self._layers[name]


def _layer(
    name: str,
    source: GridSource | PathSource,
    given: Grid | Waypoints,
    old: _Layer | None,
    config: Config,
) -> _Layer:
    frame = given.frame.lstrip('/')
    if isinstance(given, Grid):
        cells, before = wall_cells(given, config), old.content if old else None
        if old is None or not isinstance(before, WallCells) or before.size != cells.size:
            return _Layer(source, cells, frame)
        return _Layer(source, cells, frame, old.moves + (before.origin != cells.origin))
    if len(given.xy) == 0:
        return _Layer(source, None, '')
    return _Layer(source, Bound(given.xy, BOUNDS[name], Body.of(config).bound_spacing), frame)


def _car(request: Request) -> Car:
    route, (x, y, yaw, speed, steer) = request.destination.route, request.state[:5].tolist()
    assert route is not None
    progress = request.progress.rebased(route) if request.progress else Progress(route, x, y, yaw)
    progress.update(x, y, yaw)
    return Car(progress, speed, steer, request.reaction)
