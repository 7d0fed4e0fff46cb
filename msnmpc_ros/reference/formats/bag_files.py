"""Reads a rosbag2 recording, with no ROS installed."""

import math
import re
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from msnmpc_ros.errors import InputError
from msnmpc_ros.quaternions import yaw_of
from msnmpc_ros.reference.formats.path_messages import decode_path, decode_trajectory
from msnmpc_ros.reference.waypoints import Waypoints

ODOMETRY, PATH, TF = 'nav_msgs/msg/Odometry', 'nav_msgs/msg/Path', 'tf2_msgs/msg/TFMessage'
_REFERENCES = {PATH: decode_path, 'trajectory_msgs/msg/MultiDOFJointTrajectory': decode_trajectory}
# Bags from Humble hold no definitions, and rosbags knows only the core's types.
_ACKERMANN_TYPES = {
    'ackermann_msgs/msg/AckermannDrive': (
        'float32 steering_angle\nfloat32 steering_angle_velocity\n'
        'float32 speed\nfloat32 acceleration\nfloat32 jerk'
    ),
    'ackermann_msgs/msg/AckermannDriveStamped': 'std_msgs/Header header\nAckermannDrive drive',
}


def message_types() -> Any:
    """Return a rosbags type store with every type that is read, or raise InputError."""
    try:
        from rosbags.typesys import Stores, get_types_from_msg, get_typestore
    except ImportError as error:
        raise InputError('reading a bag needs the extra "bags": pip install rosbags') from error
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, definition in _ACKERMANN_TYPES.items():
        store.register(get_types_from_msg(definition, name))
    return store


class Message(NamedTuple):
    """One message of a bag, or one transform of a TFMessage.

    The content of an odometry is `frame, (x, y, yaw, speed, yaw rate, lateral speed)`, and that of
    a transform `(parent, child), (x, y, yaw)`. A path or a trajectory is Waypoints, as the node
    reads it. Any other message is as rosbags gives it.
    """

    received: float  # by the recorder's clock
    stamp: float  # zero if the message has no stamp
    content: Any


class Bag:
    """A bag's folder, or one .db3 or .mcap file, open until `stack` closes. Raises InputError."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self._store = message_types()
        self.path = path.parent if path.name == 'metadata.yaml' else path
        self._readers = [_opened(part, stack) for part in _parts(self.path)]
        self.types: dict[str, str] = {
            c.topic: c.msgtype for reader in self._readers for c in reader.connections if c.msgcount
        }
        self.warnings: list[str] = []

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, Message]]:
        """Yield these topics' messages. A damaged bag is read up to the damage, with a warning."""
        count = 0
        try:
            for reader in self._readers:
                wanted = [c for c in reader.connections if c.topic in topics]
                for connection, received, data in reader.messages(wanted) if wanted else ():
                    for stamp, content in self._contents(connection, data):
                        yield connection.topic, Message(received * 1e-9, stamp, content)
                    count += 1
        except Exception as error:  # Each storage format and codec raises its own types.
            self.warnings.append(f'The bag is damaged after {count} messages: {_one_line(error)}')

    def _contents(self, connection: Any, data: bytes) -> list[tuple[float, Any]]:
        if connection.msgtype in _REFERENCES:
            try:
                waypoints = _REFERENCES[connection.msgtype](data)
            except InputError as error:  # the node stops the car then, as for an empty path
                waypoints = Waypoints(np.empty((0, 2)))
                text = f'A message on {connection.topic} is refused: {error}.'
                if text not in self.warnings:
                    self.warnings.append(text)
            return [(waypoints.stamp or 0.0, replace(waypoints, stamp=None))]
        message = self._store.deserialize_cdr(data, connection.msgtype)
        if connection.msgtype == TF:
            return [(_stamp(link), _transform(link)) for link in message.transforms]
        content = _odometry(message) if connection.msgtype == ODOMETRY else message
        return [(_stamp(message), content)]


def _parts(path: Path) -> list[Path]:
    if not path.exists():
        raise InputError('no such file or folder')
    if path.suffix in ('.db3', '.mcap') or (path / 'metadata.yaml').exists():
        return [path]
    # A recorder that lost power leaves its files, but no metadata.yaml.
    files = [*path.glob('*.db3'), *path.glob('*.mcap')]
    if len({re.sub(r'_\d+$', '', file.stem) for file in files}) > 1:
        raise InputError('this folder holds several recordings; name one file')
    if not files:
        hint = '; convert a ROS 1 bag with rosbags-convert' if path.suffix == '.bag' else ''
        raise InputError(f'not a rosbag2 folder, nor a .db3 or .mcap file{hint}')
    return sorted(files, key=lambda file: (len(file.name), file.name))


def _opened(path: Path, stack: ExitStack) -> Any:
    from rosbags.rosbag2 import Reader

    try:
        return stack.enter_context(Reader(path))
    except Exception as error:  # Each storage format and codec raises its own types.
        hint = ' If it was cut off, repair it with mcap recover.' * ('end magic' in str(error))
        raise InputError(f'cannot be opened as a bag: {_one_line(error)}{hint}') from error


def _one_line(error: Exception) -> str:
    return ' '.join(str(error).split()) or type(error).__name__


def _stamp(message: Any) -> float:
    if not hasattr(message, 'header'):
        return 0.0
    return float(message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec)


def _odometry(message: Any) -> Any:
    pose, twist = message.pose.pose, message.twist.twist
    rates = twist.linear.x, twist.angular.z, twist.linear.y if math.isfinite(twist.linear.y) else 0
    return message.header.frame_id.lstrip('/'), (*_planar(pose.position, pose.orientation), *rates)


def _transform(link: Any) -> Any:
    frames = link.header.frame_id.lstrip('/'), link.child_frame_id.lstrip('/')
    return frames, _planar(link.transform.translation, link.transform.rotation)


def _planar(position: Any, q: Any) -> tuple[float, float, float]:
    return position.x, position.y, yaw_of(q.x, q.y, q.z, q.w)
