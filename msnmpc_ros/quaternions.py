"""What a quaternion says about a pose in the plane. It need not be normalised."""

import math
from typing import Any

import numpy as np

# A squared length outside these bounds is a field that was left at zero, or damaged.
_SQUARE_MIN, _SQUARE_MAX = 1e-6, 1e6


def yaw_of(x: Any, y: Any, z: Any, w: Any) -> Any:
    """Return the yaw, or NaN where there is no rotation. Takes four floats or four arrays."""
    with np.errstate(all='ignore'):
        square = x * x + y * y + z * z + w * w
        yaw = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    if isinstance(yaw, np.ndarray):
        return np.where((square > _SQUARE_MIN) & (square < _SQUARE_MAX), yaw, np.nan)
    return float(yaw) if _SQUARE_MIN < square < _SQUARE_MAX else math.nan


def tilt_of(x: float, y: float, z: float, w: float) -> float:
    """Return the angle by which the rotation tips the z axis, from 0 to pi."""
    return 2 * math.atan2(math.hypot(x, y), math.hypot(z, w))
