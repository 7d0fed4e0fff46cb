"""What a quaternion says about a pose in the plane. It need not be normalised."""

import math
from typing import Any

import numpy as np

# A squared length outside these bounds is a field that was left at zero, or damaged.
_SQUARE_MIN, _SQUARE_MAX = 1e-6, 1e6


def yaw_of(x: Any, y: Any, z: Any, w: Any) -> Any:
    """Return the yaw, or NaN where there is no rotation. Takes four floats or four arrays."""
    if type(w) is float:  # as on every tick, where numpy would cost many times as much
        square, sine, cosine = _terms(x, y, z, w)
        return math.atan2(sine, cosine) if _SQUARE_MIN < square < _SQUARE_MAX else math.nan
    with np.errstate(all='ignore'):
        square, sine, cosine = _terms(x, y, z, w)
        is_rotation = (square > _SQUARE_MIN) & (square < _SQUARE_MAX)
        return np.where(is_rotation, np.arctan2(sine, cosine), np.nan)[()]


def _terms(x: Any, y: Any, z: Any, w: Any) -> tuple[Any, Any, Any]:
    """Return the squared length, and the yaw's sine and cosine times a common factor."""
    return x * x + y * y + z * z + w * w, 2 * (w * z + x * y), w * w + x * x - y * y - z * z


def tilt_of(x: float, y: float, z: float, w: float) -> float:
    """Return the angle by which the rotation tips the z axis, from 0 to pi."""
    return 2 * math.atan2(math.hypot(x, y), math.hypot(z, w))
