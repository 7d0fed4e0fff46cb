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
