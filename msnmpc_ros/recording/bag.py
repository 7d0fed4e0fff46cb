"""Reads the messages of a rosbag2 recording, with no ROS installed."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from msnmpc_ros.config import Config
from msnmpc_ros.errors import InputError
from msnmpc_ros.recording.assembly import assemble
from msnmpc_ros.recording.series import Recording
from msnmpc_ros.recording.topics import choose_topics
from msnmpc_ros.reference.formats.bag_files import Bag, Message


def read_bag(path: Path, config: Config, topics: Sequence[str] = ()) -> Recording:
    """Read a bag's folder, or one .db3 or .mcap file. Raises InputError."""
    messages: dict[str, list[Message]] = defaultdict(list)
    warnings: list[str] = []
    try:
        with ExitStack() as stack:
            bag = Bag(path, stack)
            roles, warnings = choose_topics(bag.types, topics), bag.warnings
            for topic, message in bag.messages(roles):
                read = _CONTENTS.get(roles[topic])
                content = read(message.content) if read else message.content
                if content is not None:
                    messages[topic].append(message._replace(content=content))
        name = bag.path.resolve().name if bag.path.is_dir() else bag.path.stem
        return assemble(name, messages, roles, config, warnings)
    except InputError as error:
        raise InputError(' '.join([f'{path}: {error}', *warnings[:1]])) from error


def _cmd(message: Any) -> Any:
    if list(message.joint_names) != ['drive', 'steering'] or not message.points:
        return None
    point = message.points[0]
    speed, steer_rate = [*point.velocities, math.nan, math.nan][:2]
    steer = point.positions[1] if len(point.positions) > 1 else math.nan
    return (
        speed,
        steer,
        point.accelerations[0] if len(point.accelerations) else math.nan,
        steer_rate,
    )


def _drive(message: Any) -> Any:
    drive = getattr(message, 'drive', message)
    return (
        drive.speed,
        drive.steering_angle,
        drive.acceleration if math.isfinite(drive.acceleration) else 0,
    )


def _twist(message: Any) -> Any:
    twist = getattr(message, 'twist', message)
    return twist.linear.x, twist.angular.z


def _diagnostics(message: Any) -> Any:
    entries = {s.name: {pair.key: pair.value for pair in s.values} for s in message.status}
    return {name: values for name, values in entries.items() if 'late_plans' in values} or None


_CONTENTS: dict[str, Callable[[Any], Any]] = {
    'cmd': _cmd,
    'drive': _drive,
    'cmd_vel': _twist,
    'joint_states': lambda message: dict(zip(message.name, message.position, strict=False)),
    'diagnostics': _diagnostics,
}
