"""Brings the car's state from the odometry's frame into the path's."""

import math

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.sensing.jumps import is_jump
from msnmpc_ros.control.signals import Transform, TransformLookup, TransformUnavailable


class FrameLink:
    """Follows the newest transform between two frames, and notices when it jumps."""

    def __init__(self, lookup: TransformLookup | None) -> None:
        self._lookup = lookup
        self._transform: Transform | None = None
        self._frames = ('', '')
        self.jumps = 0

    def update(
        self, path_frame: str, odom_frame: str, state: Array, now: float, config: Config
    ) -> str:
        """Look the transform up. Return what is wrong with it, or nothing."""
        frames = (path_frame.lstrip('/'), odom_frame.lstrip('/'))
        if frames[0] == frames[1] or not all(frames):
            self._transform, self._frames = None, frames
            return ''
        try:
            transform = checked_transform(self._lookup, frames, now, config)
        except TransformUnavailable as error:
            return f'the path is in {frames[0]!r} and the odometry in {frames[1]!r}, but {error}'
        before = self.to_path_frame(state) if frames == self._frames else None
        self._transform, self._frames = transform, frames
        if before is not None:
            dx, dy, turn = (self.to_path_frame(state) - before)[:3].tolist()
            self.jumps += is_jump(math.hypot(dx, dy), turn, config)
        return ''

    def newest(self) -> Transform | None:
        """Look the transform up again, where one is in use."""
        if self._lookup is None or self._transform is None:
            return None
        try:
            transform = self._lookup(*self._frames)
        except TransformUnavailable:
            return None
        return transform if math.isfinite(transform.x + transform.y + transform.yaw) else None

    def to_path_frame(self, state: Array) -> Array:
        """Apply the last good transform."""
        transform = self._transform
        if transform is None:
            return state
        x, y, yaw = state[:3].tolist()
        cos, sin = math.cos(transform.yaw), math.sin(transform.yaw)
        moved = state.copy()
        moved[:3] = (
            transform.x + cos * x - sin * y,
            transform.y + sin * x + cos * y,
            transform.yaw + yaw,
        )
        return moved


def checked_transform(
    lookup: TransformLookup | None, frames: tuple[str, str], now: float, config: Config
) -> Transform:
    """Return the pose of the second frame in the first, or raise TransformUnavailable."""
    if lookup is None:
        raise TransformUnavailable('there is no source of transforms')
    transform = lookup(*frames)
    if not math.isfinite(transform.x + transform.y + transform.yaw):
        raise TransformUnavailable('the transform holds NaN')
    if transform.stamp and abs(now - transform.stamp) > config.odom.transform_timeout:
        raise TransformUnavailable(
            'the transform is older than odom.transform_timeout, or on another clock'
        )
    return transform
