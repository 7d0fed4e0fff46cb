"""The three values of odom.source. Each gives Odometry; a speed of zero means that it has none."""

from collections import deque
from typing import Any

from nav_msgs import msg as nav

from msnmpc_ros.control.signals import Odometry, TransformLookup, TransformUnavailable
from msnmpc_ros.quaternions import yaw_of
from msnmpc_ros.reference.formats.cdr import STAMP_BYTES, Cdr, aligned
from msnmpc_ros.ros.controller.inbox import Inbox
from msnmpc_ros.ros.controller.raw_odometry import decode_odometry
from msnmpc_ros.ros.controller.typed_inbox import TypedInbox

_POSE_TYPES = ('geometry_msgs/msg/PoseStamped', 'geometry_msgs/msg/PoseWithCovarianceStamped')
_POSES_JUDGED = 10  # so that one dropout does not make a source count as sparse

# Each measurement, oldest first, with the seconds that it has waited.
Arrivals = list[tuple[Odometry, float]]


class OdometryInput:
    """nav_msgs/Odometry."""

    problem = ''

    def __init__(self, node: Any, topic: str) -> None:
        self._inbox = Inbox(node, nav.Odometry, topic, depth=10)

    def match_publishers(self) -> None:
        """Do nothing, because this topic has only one type."""

    def take(self) -> Arrivals:
        return [(decode_odometry(data), age) for data, age in self._inbox.take()]


class PoseInput:
    """PoseStamped or PoseWithCovarianceStamped on `pose`."""

    def __init__(self, node: Any) -> None:
        self._node, self._inbox = node, TypedInbox(node, 'pose', _POSE_TYPES)
        self._times: deque[float] = deque(maxlen=_POSES_JUDGED)

    def match_publishers(self) -> None:
        self._inbox.match_publishers()
        if self._inbox.type and not self._times:  # a source that says nothing is sparse too
            self._times.append(self._node.now())

    def take(self) -> Arrivals:
        arrivals = [(_decode_pose(data), age) for data, age in self._inbox.take()]
        self._times.extend([self._node.now()] * len(arrivals))
        return arrivals

    @property
    def problem(self) -> str:
        """Why the topic gives nothing to steer by, or ''."""
        allowed = _POSES_JUDGED * self._node.config.odom.timeout
        if not self._times or self._node.now() - self._times[0] <= allowed:
            return self._inbox.problem
        return (
            f'{self._inbox.name} is too sparse to steer by: its poses are further apart than '
            'odom.timeout. With AMCL or slam_toolbox, leave out pose_topic and give the wheel '
            'odometry as odom_topic, or set odom.source to tf: their corrections come through tf'
        )


class TfInput:
    """The newest transform from odom.tf_child_frame to odom.tf_frame."""

    def __init__(self, node: Any, lookup: TransformLookup) -> None:
        self._lookup = lookup
        self._frames = node.config.odom.tf_frame, node.config.odom.tf_child_frame
        self._stamp: float | None = None
        self.problem = ''

    def match_publishers(self) -> None:
        """Do nothing, because tf2 makes its own subscriptions."""

    def take(self) -> Arrivals:
        frame, child = self._frames
        try:
            pose = self._lookup(frame, child)
            if pose.stamp is None:
                raise TransformUnavailable('the transform is static, so it cannot follow the car')
        except TransformUnavailable as error:
            self.problem = f'tf gives no pose of {child!r} in {frame!r}: {error}'
            return []
        is_new, self._stamp, self.problem = pose.stamp != self._stamp, pose.stamp, ''
        odometry = Odometry(pose.stamp, pose.x, pose.y, pose.yaw, 0.0, 0.0, 0.0, frame, child)
        return [(odometry, 0.0)] if is_new else []


def odometry_input(
    node: Any, topic: str, lookup: TransformLookup
) -> OdometryInput | PoseInput | TfInput:
    """Return the input that odom.source names."""
    if node.config.odom.source == 'tf':
        return TfInput(node, lookup)
    return PoseInput(node) if node.config.odom.source == 'pose' else OdometryInput(node, topic)


def _decode_pose(data: bytes) -> Odometry:
    """Both types start with a Header and a Pose."""
    body = Cdr(data)
    frame, offset = body.text(STAMP_BYTES)
    x, y, _, *quaternion = body.unpack('7d', aligned(offset, 8))
    return Odometry(body.stamp / 1e9, x, y, yaw_of(*quaternion), 0.0, frame=frame)
