"""Takes a path in a frame that moves with the car, and fixes it to the ground as of its stamp."""

import cmath
import math
from bisect import bisect_left
from collections import ChainMap, deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from msnmpc_ros.config import Config
from msnmpc_ros.control.guidance.route_builder import PathSource
from msnmpc_ros.control.sensing.frames import checked_transform
from msnmpc_ros.control.signals import Odometry, TransformLookup, TransformUnavailable
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.waypoints import Waypoints

# REP 105's names. Any other frame is judged by whether the car moves in it.
_ON_GROUND = ('', 'map', 'odom', 'world', 'earth')
_ON_CAR = ('base_link', 'base_footprint')
_MEMORY, _AHEAD_MAX = 30.0, 1.0  # s by which a stamp may lie behind or ahead of the odometry
_POSES_MAX = 3000
_LAYERS_MAX = 8  # grids and bounds, each of which may have a frame of its own
_SPACING = _MEMORY / _POSES_MAX  # s
_TREND = 0.1  # s of poses from which a later stamp is extrapolated


class _Pose(NamedTuple):
    place: complex = 0j
    yaw: float = 0.0

    def carry(self, other: '_Pose') -> '_Pose':
        """Compose this pose with `other`, which is given relative to it."""
        return _Pose(self.place + cmath.rect(1, self.yaw) * other.place, self.yaw + other.yaw)

    @property
    def inverse(self) -> '_Pose':
        return _Pose(-self.place * cmath.rect(1, -self.yaw), -self.yaw)


_Trail = Sequence[tuple[float, _Pose]]


class FixedFrameTransform:
    """Keeps the odometry's recent poses, and finds out which frames move with the car."""

    def __init__(self, lookup: TransformLookup | None) -> None:
        self._lookup = lookup
        self._trail: deque[tuple[float, _Pose]] = deque(maxlen=_POSES_MAX)
        self._odom_frame = self._child_frame = ''
        self._mounts: dict[str, _Pose] = {}  # the odometry's point in each frame on the car
        self._compared: dict[str, tuple[_Pose, _Pose]] = {}  # by frame: the car, and its mount
        self._source: PathSource | None = None
        self._trail_then: _Trail = ()
        self._carried_then: set[str] = set()
        # Written on the workers.
        self._path_frame = ''
        self._layer_frames: deque[str] = deque(maxlen=_LAYERS_MAX)
        self._last_fix: tuple[float, _Pose] | None = None

    def on_odometry(self, odometry: Odometry, now: float) -> None:
        stamp, trail = odometry.stamp or now, self._trail
        if not math.isfinite(stamp + odometry.x + odometry.y + odometry.yaw):
            return
        if odometry.frame != self._odom_frame or (trail and stamp < trail[-1][0] - _AHEAD_MAX):
            trail.clear()
        self._odom_frame, self._child_frame = odometry.frame, odometry.child_frame
        if self._child_frame and self._child_frame != self._odom_frame:
            self._mounts[self._child_frame] = _Pose()
        if not trail or stamp >= trail[-1][0] + _SPACING:
            trail.append((stamp, _Pose(complex(odometry.x, odometry.y), odometry.yaw)))

    def take(self, source: PathSource | None) -> PathSource | None:
        """Note a new path, and return what its route is to be built from."""
        self._source, self._trail_then = source, tuple(self._trail)
        return self.path()

    def path(self) -> PathSource | None:
        """Return the newest path, placed by what is now known of its frame."""
        if self._source is None:
            return None
        self._carried_then = set(self._mounts)
        return partial(self._fix, self._source, self._trail_then, dict(self._mounts), True)

    def fixed(self, source: PathSource) -> PathSource:
        """Fix a line that comes with the paths, such as a lane's edge, in the same way.

        Its frame may only later be found to move with the car, so a later call can give another
        result.
        """
        mounts = ChainMap(dict(self._mounts), self._mounts)
        return partial(self._fix, source, tuple(self._trail), mounts, False)

    def review(self, now: float, config: Config) -> bool:
        """Watch the frames in use. Return whether the path's route must be built again."""
        frame, self._trail_then = self._path_frame, self._trail_then or tuple(self._trail)
        known = {self._odom_frame.lstrip('/'), self._child_frame}
        for name in {frame, *self._layer_frames} - known:
            if self._trail and name.rpartition('/')[2] not in _ON_GROUND:
                self._judge(name, now, config)
        has_changed = (frame in self._mounts) != (frame in self._carried_then)
        return has_changed and self._source is not None

    def _judge(self, frame: str, now: float, config: Config) -> None:
        try:
            odom = checked_transform(
                self._lookup, (frame, self._odom_frame.lstrip('/')), now, config
            )
        except TransformUnavailable:
            return
        car = _pose_at(self._trail, odom.stamp)
        mount = _Pose(complex(odom.x, odom.y), odom.yaw).carry(car)
        wheelbase = config.vehicle.wheelbase
        if abs(mount.place) > 1 + 2 * wheelbase:  # further off than any part of a car
            self._mounts.pop(frame, None)
            self._compared.pop(frame, None)
        elif frame in self._mounts or frame.rpartition('/')[2] in _ON_CAR:
            self._mounts[frame] = mount
        elif frame not in self._compared:
            self._compared[frame] = car, mount
        elif (moved := abs(car.place - self._compared[frame][0].place)) > 0.15 + 0.2 * wheelbase:
            if abs(mount.place - self._compared[frame][1].place) < moved / 2:
                self._mounts[frame] = mount
            self._compared.pop(frame, None)

    def _fix(
        self, source: PathSource, trail: _Trail, mounts: Mapping[str, _Pose], is_path: bool
    ) -> Waypoints:
        given = source() if callable(source) else source
        frame, stamp = given.frame.lstrip('/'), given.stamp
        if is_path:
            self._path_frame = frame
        elif frame not in self._layer_frames:
            self._layer_frames.append(frame)
        mount = mounts.get(frame)
        if mount is None or not trail or np.ndim(given.xy) != 2 or not len(given.xy):
            return given
        if stamp and self._last_fix and self._last_fix[0] == stamp:
            car = self._last_fix[1]
        elif stamp and not -_MEMORY <= stamp - trail[-1][0] <= _AHEAD_MAX:
            raise InputError(
                f'its frame {frame!r} moves with the car, and its stamp is too old, or on another '
                "clock than the odometry's, to tell where the car was"
            )
        else:
            car = _pose_at(trail, stamp)
        if stamp and is_path:
            self._last_fix = stamp, car
        origin = car.carry(mount.inverse)
        cos, sin = math.cos(origin.yaw), math.sin(origin.yaw)
        xy = given.xy @ np.array([[cos, sin], [-sin, cos]]) + (origin.place.real, origin.place.imag)
        headings = given.headings
        headings = headings + origin.yaw if headings is not None and headings.any() else None
        return replace(given, xy=xy, headings=headings, frame=self._odom_frame)


def _pose_at(trail: _Trail, stamp: float | None) -> _Pose:
    """Return the car's pose at a stamp: the newest for none, and the oldest for one before it."""
    newest = trail[-1][0]
    if not stamp or len(trail) == 1:
        return trail[-1][1]
    after = bisect_left(trail, min(stamp, newest), key=lambda entry: entry[0])
    before = after - 1
    if stamp > newest:
        before = min(bisect_left(trail, newest - _TREND, key=lambda entry: entry[0]), before)
    if before < 0:
        return trail[0][1]
    (start, first), (end, second) = trail[before], trail[after]
    share = (min(stamp, newest + _AHEAD_MAX) - start) / (end - start)
    turn = math.remainder(second.yaw - first.yaw, math.tau)
    # The pose is taken along the arc between the two, because extrapolating the chord would miss
    # it.
    chord = share * (second.place - first.place) * cmath.rect(1, (share - 1) * turn / 2)
    return _Pose(first.place + chord, first.yaw + share * turn)
