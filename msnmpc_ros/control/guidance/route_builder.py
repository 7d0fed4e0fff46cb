"""Turns the newest path into a Route, off the timer."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.worker import Worker
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.route import SHAPE_PARAMETERS, Route, build_route
from msnmpc_ros.reference.waypoints import Waypoints

PathSource = Waypoints | Callable[[], Waypoints]

_SHAPES_SPEEDS = ('limits.', 'reference.', 'actuator.speed_lag')


class Destination(NamedTuple):
    """The result of building a path: a route, a single spot, or the reason why it is neither."""

    route: Route | None = None
    spot: Array | None = None
    problem: str = ''
    frame: str = ''
    geometry: int = 0  # equal for routes that differ in their speeds alone
    waypoints: Waypoints | None = None  # that the route was built from

    @property
    def is_somewhere(self) -> bool:
        """Whether there is a route or a spot to drive to."""
        return self.route is not None or self.spot is not None


NOWHERE = Destination()  # no path, and no fault


class RouteBuilder:
    """Each job holds the newest path and configuration, so dropping an older one loses nothing."""

    def __init__(self, worker: Worker, config: Config) -> None:
        self._worker, self._config = worker, config
        self._builder = _Builder()
        self._source: PathSource | None = None
        self._speed_lag: float | None = None

    @property
    def is_busy(self) -> bool:
        """Whether a path has been set whose result has yet to be polled."""
        return self._worker.busy

    def set_path(self, source: PathSource | None) -> None:
        """Have a new path built. None withdraws the last."""
        self._source = source
        config = self._config
        if self._speed_lag is not None:
            config = config.updated({'actuator.speed_lag': self._speed_lag})
        self._worker.submit(partial(self._builder.build, source, config), -math.inf)

    def allow_for(self, speed_lag: float | None, route: Route | None) -> None:
        """Brake for the ends of `route` by the drive's learnt lag. A lap has none."""
        is_new, self._speed_lag = speed_lag != self._speed_lag, speed_lag
        if is_new and route is not None and not route.closed:
            self.configure(self._config)

    def configure(self, config: Config) -> None:
        """Have the path built again where `config` bears on it."""
        self._config = config
        if self._source is not None:
            self.set_path(self._source)

    def poll(self, now: float) -> Destination | None:
        """The newest result; the very same object where nothing has changed."""
        done = self._worker.poll(now)
        if done is None:
            return None
        if done.error is None:
            destination: Destination = done.value
            return destination
        kind = '' if isinstance(done.error, InputError) else f'{type(done.error).__name__}: '
        return Destination(problem=f'the path was refused: {kind}{done.error}')


class _Builder:
    """The worker's side. It remembers its last result, to tell a repeat from a new path."""

    def __init__(self) -> None:
        self._last: tuple[Waypoints, Config, Destination] | None = None
        self._geometries = 0

    def build(self, source: PathSource | None, config: Config) -> Destination:
        if source is None:
            return NOWHERE
        waypoints = source() if callable(source) else source
        destination = self._reused(waypoints, config) or self._built(waypoints, config)
        self._last = waypoints, config, destination
        return destination

    def _reused(self, waypoints: Waypoints, config: Config) -> Destination | None:
        if self._last is None or not _same_path(self._last[0], waypoints):
            return None
        _, before, destination = self._last
        changed = [name for name in config if config[name] != before[name]]
        if not any(name.startswith(_SHAPES_SPEEDS) for name in changed):
            return destination
        if destination.route is None or any(name in SHAPE_PARAMETERS for name in changed):
            return None
        return destination._replace(route=destination.route.with_config(config))

    def _built(self, waypoints: Waypoints, config: Config) -> Destination:
        xy, frame = waypoints.xy, waypoints.frame
        if len(xy) == 0:
            return Destination(problem='the path is empty')
        if (
            np.isfinite(xy).all()
            and np.hypot(*np.ptp(xy, axis=0)) < config.reference.goal_tolerance
        ):
            return Destination(spot=xy[-1], frame=frame, waypoints=waypoints)
        self._geometries += 1
        route = build_route(waypoints, config)
        return Destination(route, frame=frame, geometry=self._geometries, waypoints=waypoints)


def _same_path(old: Waypoints, new: Waypoints) -> bool:
    def same(a: Array | None, b: Array | None) -> bool:
        return a is b if a is None or b is None else np.array_equal(a, b)

    if not (old.frame == new.frame and same(old.xy, new.xy) and same(old.speeds, new.speeds)):
        return False
    if old.times is None or new.times is None or len(new.times) == 0:
        same_times = old.times is new.times or len(new.xy) == 0
    else:  # a path that is sent again is usually stamped again
        drift = (old.times - old.times[0]) - (new.times - new.times[0])
        same_times = bool(np.abs(drift).max() < 0.05 + 1e-4 * len(drift))
    return same_times and same(old.headings, new.headings) and same(old.widths, new.widths)
