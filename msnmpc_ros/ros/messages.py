"""Between ROS messages and the core's plain data."""

import importlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped, Transform, Twist
from nav_msgs import msg as nav
from std_msgs.msg import Header
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from msnmpc_ros.arrays import Array
from msnmpc_ros.control.signals import Odometry
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.waypoints import Waypoints
from msnmpc_ros.ros.rotations import set_yaw
from msnmpc_ros.scalars import bicycle_angle

BODY_FRAME = 'base_link'


def message_type(name: str, user: str, way_out: str = '') -> Any:
    """Return the class of a type such as std_msgs/msg/Bool, or raise InputError."""
    package, _, kind = name.split('/')
    try:
        return getattr(importlib.import_module(f'{package}.msg'), kind)
    except ImportError as error:
        debian = f'ros-$ROS_DISTRO-{package.replace("_", "-")}'
        raise InputError(
            f'{user} needs the package {package}: install {debian}, or source a workspace that '
            f'has it{way_out}'
        ) from error


def seconds(stamp: Any) -> float:
    """Return a Time or a Duration in seconds."""
    return float(stamp.sec + 1e-9 * stamp.nanosec)


def time_message(time: float, kind: Any = Time) -> Any:
    """Return seconds as a Time, or as the Duration class that `kind` names."""
    whole = math.floor(time)
    carry, nanosec = divmod(round((time - whole) * 1e9), 10**9)
    return kind(sec=whole + carry, nanosec=nanosec)


def odometry_message(odometry: Odometry) -> Any:
    header = Header(stamp=time_message(odometry.stamp), frame_id=odometry.frame)
    message = nav.Odometry(header=header, child_frame_id=BODY_FRAME)
    _place(message.pose.pose, odometry.x, odometry.y, odometry.yaw)
    twist = message.twist.twist
    twist.linear.x, twist.linear.y = float(odometry.speed), float(odometry.lateral_speed)
    twist.angular.z = float(odometry.yaw_rate)
    return message


def steering_from_joints(message: Any, joints: Sequence[str]) -> float | None:
    """Return the bicycle's angle from a JointState, or None where it lacks one of `joints`."""
    positions = dict(zip(message.name, message.position, strict=False))
    if not all(joint in positions for joint in joints):
        return None
    return bicycle_angle(float(positions[joints[0]]), float(positions[joints[-1]]))


def path_message(header: Any, xy: Array, headings: Array | None) -> Any:
    poses = [PoseStamped(header=header) for _ in xy]
    for stamped, (x, y), yaw in zip(poses, xy.tolist(), _yaws(xy, headings), strict=True):
        _place(stamped.pose, x, y, yaw)
    return nav.Path(header=header, poses=poses)


def trajectory_message(header: Any, waypoints: Waypoints) -> Any:
    """Return waypoints with their speeds, as velocities in the body frame, and their times."""
    message = MultiDOFJointTrajectory(header=header, joint_names=[BODY_FRAME])
    xy, speeds, times = waypoints.xy, waypoints.speeds, waypoints.times
    if times is not None and not (np.abs(times - times[0]) < 2**31 - 1).all():
        times = None  # not finite, or more than a Duration holds: no schedule in any case
    for index, yaw in enumerate(_yaws(xy, waypoints.headings)):
        transform = Transform()
        transform.translation.x, transform.translation.y = map(float, xy[index])
        set_yaw(transform.rotation, yaw)
        point = MultiDOFJointTrajectoryPoint(transforms=[transform])
        if speeds is not None:
            point.velocities = [Twist()]
            point.velocities[0].linear.x = float(speeds[index])
        if times is not None:
            duration = type(point.time_from_start)
            point.time_from_start = time_message(float(times[index] - times[0]), duration)
        message.points.append(point)
    return message


def _yaws(xy: Array, headings: Array | None) -> list[float]:
    """Where there are no headings, leave the identity, as planners do."""
    known = headings is not None and np.isfinite(headings).all()
    return list(map(float, headings)) if known and headings is not None else [0.0] * len(xy)


def _place(pose: Any, x: float, y: float, yaw: float) -> None:
    pose.position.x, pose.position.y = float(x), float(y)
    set_yaw(pose.orientation, yaw)
