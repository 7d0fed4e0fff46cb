"""Autoware's Trajectory, in and out, as arrays. Imports no ROS."""

import math
from typing import NamedTuple

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.control.signals import Odometry
from msnmpc_ros.quaternions import yaw_of
from msnmpc_ros.reference.formats.cdr import STAMP_BYTES, Cdr, aligned
from msnmpc_ros.reference.waypoints import Waypoints

_POSE_BYTES, _FLOAT_BYTES = 56, 24
_STOP_SPEED = 1e-3  # m/s: Autoware takes anything slower for zero
_SPACING_MIN = 0.05  # m: Autoware's geometry fails on points that nearly coincide
_POINTS = 10


class Trajectory(NamedTuple):
    frame: str
    xyz: Array
    headings: Array
    speeds: Array  # negative in reverse


def decode(data: bytes) -> Trajectory:
    """Read a serialised autoware_planning_msgs/Trajectory. Raises InputError."""
    body = Cdr(data)
    frame, offset = body.text(STAMP_BYTES)

    def read_point(start: int) -> tuple[int, ...]:
        pose = aligned(start + STAMP_BYTES, 8)
        return pose, pose + _POSE_BYTES + _FLOAT_BYTES

    (poses,) = body.records(offset, read_point, counts=0, fields=1).T
    speeds = body.words(poses + _POSE_BYTES).astype(np.uint32).view(np.float32).astype(float)
    return Trajectory(frame, body.doubles(poses, 3), yaw_of(*body.doubles(poses + 24, 4).T), speeds)


def up_to_stop(trajectory: Trajectory) -> Waypoints | None:
    """Return the points up to the first stop point, or None where that is the first of all.

    In Autoware the car must not pass a zero speed, whatever follows it. Only a single zero at
    the very start is no stop point: there the speeds begin from rest.
    """
    frame, xyz, headings, speeds = trajectory
    stops = 1 + np.flatnonzero(np.abs(speeds[1:]) < _STOP_SPEED)
    end = stops[0] + 1 if stops.size else len(speeds)
    if (np.abs(speeds[:end]) < _STOP_SPEED).all():
        return None
    known = headings[:end] if np.isfinite(headings[:end]).all() else None
    return Waypoints(xyz[:end, :2], speeds[:end], headings=known, frame=frame)


def spaced(states: Array, step: float) -> Array:
    """Return rows of time, x, y, yaw, speed and angle for a plan, without its repeated places."""
    kept = [0]
    for index in range(1, len(states)):
        if math.dist(states[index, :2], states[kept[-1], :2]) >= _SPACING_MIN:
            kept.append(index)
    return np.column_stack([step * np.array(kept), states[kept, :5]])


def arc(pose: Odometry, steer: float, wheelbase: float, length: float) -> Array:
    """Return the same rows for a car that keeps its speed and angle over a signed length."""
    s = np.linspace(0, length, _POINTS)
    turn = s * math.tan(steer) / wheelbase
    chord, bearing = s * np.sinc(turn / math.tau), pose.yaw + turn / 2
    x, y = pose.x + chord * np.cos(bearing), pose.y + chord * np.sin(bearing)
    times = np.abs(s) / max(abs(pose.speed), 1.0)  # a standing car would never get there
    constant = np.tile([pose.speed, steer], (_POINTS, 1))
    return np.column_stack([times, x, y, pose.yaw + turn, constant])
