"""Reads a serialised nav_msgs/Odometry (CDR). rclpy takes as long to build one as a tick takes."""

from msnmpc_ros.control.signals import Odometry
from msnmpc_ros.quaternions import yaw_of
from msnmpc_ros.reference.formats.cdr import STAMP_BYTES, Cdr, aligned

_MOTION = '7d288x6d'  # the pose, its covariance to be skipped, and the twist


def decode_odometry(data: bytes) -> Odometry:
    body = Cdr(data)
    sec, nanosec = body.unpack('iI', 0)
    frame, offset = body.text(STAMP_BYTES)
    child_frame, offset = body.text(offset)
    values = body.unpack(_MOTION, aligned(offset, 8))
    x, y, _, qx, qy, qz, qw, speed, lateral_speed, _, _, _, yaw_rate = values
    stamp, yaw = sec + 1e-9 * nanosec, yaw_of(qx, qy, qz, qw)
    return Odometry(stamp, x, y, yaw, speed, yaw_rate, lateral_speed, frame, child_frame)
