"""Reads serialised Path and MultiDOFJointTrajectory messages (CDR) with numpy, live or in a bag.

rclpy builds several Python objects for each pose and holds the GIL meanwhile: over a second for
50,000 poses, in which no command would leave. This module imports no ROS.
"""

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.errors import InputError
from msnmpc_ros.quaternions import yaw_of
from msnmpc_ros.reference.formats.cdr import STAMP_BYTES, Cdr, aligned
from msnmpc_ros.reference.waypoints import Waypoints

_POSE_BYTES, _TWIST_BYTES = 56, 48


def decode_path(data: bytes) -> Waypoints:
    """Return a nav_msgs/Path's poses and their stamps. Raises InputError."""
    body = Cdr(data)
    frame, offset = body.text(STAMP_BYTES)

    def read_pose(start: int) -> tuple[int, ...]:
        name = start + STAMP_BYTES
        pose = aligned(name + 4 + body.count(name), 8)
        return name, pose, pose + _POSE_BYTES

    names, poses = body.records(offset, read_pose, counts=1, fields=1).T
    frames = ({frame} | body.distinct_texts(names)) - {''}
    if len(frames) > 1:
        listed = ', '.join(repr(name) for name in sorted(frames)[:3])
        raise InputError(f'the path and its poses name different frames ({listed})')
    return Waypoints(
        body.doubles(poses, 2),
        times=body.seconds(names - STAMP_BYTES),
        headings=_headings(body.doubles(poses + 24, 4)),
        frame=frames.pop() if frames else '',
        stamp=body.stamp * 1e-9 or None,
    )


def decode_trajectory(data: bytes, zeros_count: bool = False) -> Waypoints:
    """Return the first joint of a MultiDOFJointTrajectory. Raises InputError.

    Velocities that are all zero are taken for none, or with `zeros_count` for an order to stand.
    """
    body = Cdr(data)
    frame, offset = body.text(STAMP_BYTES)
    joints, offset = body.count(offset), offset + 4
    for _ in range(joints):
        offset = body.text(offset)[1]

    def read_point(start: int) -> tuple[int, ...]:
        velocities = body.after_sequence(start, _POSE_BYTES)
        accelerations = body.after_sequence(velocities, _TWIST_BYTES)
        time = body.after_sequence(accelerations, _TWIST_BYTES)
        return start, velocities, accelerations, time, time + STAMP_BYTES

    transforms, velocities, _, times = body.records(offset, read_point, counts=3, fields=1).T
    without_pose = np.flatnonzero(body.words(transforms) == 0)
    if without_pose.size:
        raise InputError(f'point {without_pose[0]} of the trajectory has no transform')
    poses = (transforms + 11) // 8 * 8
    xy = body.doubles(poses, 2)
    has_velocity = body.words(velocities) > 0
    linear = np.zeros_like(xy)
    linear[has_velocity] = body.doubles((velocities[has_velocity] + 11) // 8 * 8, 2)
    # A sender may leave the velocity out where the car rests, at the two ends.
    without_velocity = np.flatnonzero(~has_velocity[1:-1])
    if linear.any() and without_velocity.size:
        raise InputError(f'point {without_velocity[0] + 1} of the trajectory has no velocity')
    if zeros_count and has_velocity.any() and not linear.any():
        raise InputError('every speed is zero, so the car waits for the next trajectory')
    return Waypoints(
        xy,
        speeds=_speeds(xy, linear),
        times=body.seconds(times),
        headings=_headings(body.doubles(poses + 24, 4)),
        frame=frame,
        stamp=body.stamp * 1e-9 or None,
    )


def _speeds(xy: Array, linear: Array) -> Array | None:
    """Return the speeds, whether the velocities are in the body's frame or in the trajectory's.

    The message does not say which of the two it uses.
    """
    if not linear.any():
        return None
    # Only a velocity in the body frame has no y while y changes, and only its sign means reverse.
    in_body_frame = not linear[:, 1].any() and np.ptp(xy[:, 1]) > 1e-6
    return linear[:, 0].copy() if in_body_frame else np.hypot(linear[:, 0], linear[:, 1])


def _headings(quaternions: Array) -> Array | None:
    yaws: Array = yaw_of(*quaternions.T)
    return yaws if np.isfinite(yaws).all() else None
