"""Arithmetic on single numbers, for which numpy is too slow in a tick."""

from typing import TypeVar

_Number = TypeVar('_Number', int, float)


def clamp(value: _Number, low: _Number, high: _Number) -> _Number:
    """Keep a number within two others."""
    return low if value < low else high if value > high else value
