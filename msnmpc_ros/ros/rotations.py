"""Headings and quaternions, through tf_transformations or else the library that it wraps."""

import math
from typing import Any

try:
    from tf_transformations import euler_from_quaternion, quaternion_from_euler
except ImportError:
    from transforms3d.euler import euler2quat, quat2euler

    def euler_from_quaternion(xyzw: Any) -> Any:
        return quat2euler([xyzw[3], *xyzw[:3]])

    def quaternion_from_euler(roll: float, pitch: float, yaw: float) -> Any:
        w, x, y, z = euler2quat(roll, pitch, yaw)
        return x, y, z, w


def euler_angles(quaternion: Any) -> tuple[float, float, float]:
    """Return a Quaternion's roll, pitch and yaw; NaN where it is zero or not finite."""
    xyzw = (quaternion.x, quaternion.y, quaternion.z, quaternion.w)
    # Both libraries would take a zero quaternion for the identity.
    if not 1e-3 < math.hypot(*xyzw) < 1e3:
        return math.nan, math.nan, math.nan
    roll, pitch, yaw = euler_from_quaternion(xyzw)
    return roll, pitch, yaw


def set_yaw(quaternion: Any, yaw: float) -> None:
    """Make a Quaternion the rotation by `yaw` about the vertical."""
    xyzw = quaternion_from_euler(0.0, 0.0, yaw)
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = map(float, xyzw)
