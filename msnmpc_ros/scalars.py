"""Arithmetic on single numbers, for which numpy is too slow in a tick."""

import math
from typing import TypeVar

_Number = TypeVar('_Number', int, float)


def clamp(value: _Number, low: _Number, high: _Number) -> _Number:
    """Keep a number within two others."""
    return low if value < low else high if value > high else value


def smoothing(elapsed: float, time_constant: float) -> float:
    """Return the share of a step that a first-order lag follows in this time."""
    return -math.expm1(-elapsed / time_constant)


def bicycle_angle(left: float, right: float) -> float:
    """Return the one steering angle that two front wheels stand for, or NaN."""
    if not math.isfinite(left + right):
        return math.nan
    if left * right <= 0:  # straight ahead, with some toe or noise: the cotangents would cancel
        return (left + right) / 2
    # With Ackermann steering, the bicycle's cotangent is the mean of the two wheels'.
    return math.atan(2 / (1 / math.tan(left) + 1 / math.tan(right)))


def ramp(value: float, low: float, high: float) -> float:
    """Return 0 up to `low`, 1 from `high` on, and a straight line between them."""
    return clamp((value - low) / (high - low), 0.0, 1.0)
