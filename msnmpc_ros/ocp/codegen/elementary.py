"""sin, cos and tanh as plain arithmetic, accurate to a few units in the sixteenth place.

The C library's functions take one number at a time, and a Jetson lacks their vector versions.
Arithmetic without branches runs in any vector register, and overlaps with the code around it. The
arguments are `expressions.Value`s.
"""

import math
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

# Adding this leaves no bits for a fraction, so that the sum is rounded to a whole number.
_ROUNDER = 1.5 * 2**52
_PI_HEAD = round(math.pi * 2**24) / 2**24  # short, so that its multiples are exact
_PI_TAIL = math.pi - _PI_HEAD + math.sin(math.pi)  # sin(math.pi) is the rounding error of math.pi.
_TAYLOR_TERMS = 11  # the next is under 1e-16 at a quarter turn
_TANH_IS_ONE = 20.0
_FRACTION_DEPTH = 19  # of Lambert's continued fraction; enough up to a quarter of _TANH_IS_ONE


def sine_and_cosine(angle: Any) -> tuple[Any, Any]:
    """Taylor's series about the nearest multiple of pi. The error is absolute."""
    half_turns = _nearest(angle * (1 / math.pi))
    rest = angle - half_turns * _PI_HEAD - half_turns * _PI_TAIL
    odd = half_turns - _nearest(half_turns * 0.5) * 2.0
    sign, square = odd * odd * -2.0 + 1.0, rest * rest
    sine, cosine = square.polynomials(_taylor(1), _taylor(0))
    return sine * (rest * sign), cosine * sign


def tanh(value: Any) -> Any:
    """A ratio of polynomials for a quarter of the value, and the doubling formula twice."""
    quarter = value.limited(_TANH_IS_ONE) * 0.25
    above, below = (quarter * quarter).polynomials(*_lambert())
    above = above * quarter
    for _ in range(2):
        above, below = (above + above) * below, above * above + below * below
    return above / below


def _taylor(lowest_power: int) -> list[float]:
    return [(-1) ** i / math.factorial(2 * i + lowest_power) for i in range(_TAYLOR_TERMS)]


def _lambert() -> tuple[list[float], list[float]]:
    """The coefficients, in x^2, of tanh(x) / x = 1 / (1 + x^2 / (3 + x^2 / (5 + ...)))."""
    above, below = [0], [1]
    for odd in range(2 * _FRACTION_DEPTH - 1, 0, -2):
        pairs = zip_longest(below, [0, *above] if any(above) else [], fillvalue=0)
        above, below = below, [odd * b + a for b, a in pairs]
    return [a / below[0] for a in above], [b / below[0] for b in below]


def _nearest(value: Any) -> Any:
    return (value + _ROUNDER) - _ROUNDER


def polynomial(coefficients: Sequence[Any], x: Any) -> Any:
    """Estrin's scheme, whose chain of dependent steps is far shorter than Horner's."""
    while len(coefficients) > 1:
        pairs = zip_longest(coefficients[::2], coefficients[1::2])
        coefficients = [low if high is None else x * high + low for low, high in pairs]
        x = x * x
    return coefficients[0]
