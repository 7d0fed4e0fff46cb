"""The transform from the odometry's frame to the path's, from tf2."""

import math
from typing import Any

from rclpy.clock import JumpThreshold
from rclpy.duration import Duration
from rclpy.time import Time

from msnmpc_ros.control.signals import Transform, TransformUnavailable
from msnmpc_ros.quaternions import tilt_of, yaw_of
from msnmpc_ros.ros.messages import seconds

try:
    import tf2_ros
except ImportError:
    tf2_ros = None

_TILT_MAX = 0.35  # rad; a 3D localiser tilts the odometry's frame by a slope at most


def planar_transform(stamped: Any) -> Transform:
    """Return a TransformStamped in the plane, or raise TransformUnavailable."""
    shift, q = stamped.transform.translation, stamped.transform.rotation
    yaw = yaw_of(q.x, q.y, q.z, q.w)
    if not (tilt_of(q.x, q.y, q.z, q.w) < _TILT_MAX and math.isfinite(shift.x + shift.y + yaw)):
        raise TransformUnavailable(
            f'the transform from {stamped.child_frame_id!r} to {stamped.header.frame_id!r} '
            'is not finite, or the two frames are not both level with z up'
        )
    # tf2 gives a chain of static transforms the time zero.
    return Transform(shift.x, shift.y, yaw, seconds(stamped.header.stamp) or None)


class TransformSource:
    """A TransformLookup. It listens to /tf only once it is asked: that stream is costly."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._buffer: Any = None

    def __call__(self, path_frame: str, odometry_frame: str) -> Transform:
        if tf2_ros is None:
            raise TransformUnavailable(
                'the package tf2_ros is not installed; install it, or send the path in the '
                "odometry's frame"
            )
        if self._buffer is None:
            self._listen()
        try:
            stamped = self._buffer.lookup_transform_core(path_frame, odometry_frame, Time())
        except tf2_ros.TransformException as error:
            raise TransformUnavailable(' '.join(str(error).split())) from error
        return planar_transform(stamped)

    def _listen(self) -> None:
        self._buffer = buffer = tf2_ros.Buffer()
        self._listener = tf2_ros.TransformListener(buffer, self._node)
        # After a reset of the clock, tf2 would keep the old transforms and drop the new as stale.
        backwards = JumpThreshold(
            min_forward=None, min_backward=Duration(nanoseconds=-1), on_clock_change=True
        )
        self._on_jump = self._node.get_clock().create_jump_callback(
            backwards, post_callback=lambda _: buffer.clear()
        )
