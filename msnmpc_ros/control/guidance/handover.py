"""Tells whether a replan near a cusp or the goal only repeats what the car is already doing.

A replan lacks what came just before its start: the bend that the wheels are still turning for, or
the last stretch to a cusp. Starting on it afresh would spoil the heading at the goal.
"""

import math

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.reference.geometry import polyline
from msnmpc_ros.reference.progress import Progress

# All in wheelbases.
_APPROACH = 8.0  # the length of a leg's final stretch
_NEAR_CUSP = 1.0  # within which the legs on its two sides are hard to tell apart
_SAME_LINE, _SAME_END = 0.04, 0.005
_SAMPLES = 32


def ends_at(old: Progress, place: Array) -> bool:
    """Whether the car is on the final stretch of a leg that ends at `place`."""
    wheelbase = old.leg.limits.wheelbase
    is_near = old.remaining < _APPROACH * wheelbase
    return is_near and math.dist(old.leg.curve.xy[-1], place) < _SAME_END * wheelbase


def repeats(old: Progress, new: Progress) -> bool:
    """Whether the new route is the rest of the old leg, or begins at the cusp that it leads to."""
    wheelbase = old.leg.limits.wheelbase
    if old.leg.direction != new.leg.direction:
        return old.remaining < _NEAR_CUSP * wheelbase and ends_at(old, new.leg.curve.xy[0])
    if new.leg.closed or not ends_at(old, new.leg.curve.xy[-1]) or old.leg.limits != new.leg.limits:
        return False
    to_go = np.linspace(0, new.remaining, _SAMPLES)
    old_s, new_s = old.leg.length - to_go, new.leg.length - to_go
    apart = polyline.norm(old.leg.sample(old_s) - new.leg.sample(new_s))
    same_speeds = np.allclose(_given_speeds(old, old_s), _given_speeds(new, new_s), rtol=0.1)
    return same_speeds and apart.max() < _SAME_LINE * wheelbase


def goes_back_to_cusp(old: Progress, new: Progress) -> bool:
    """Whether the new route still holds the final stretch to a cusp that the car has left."""
    wheelbase = old.leg.limits.wheelbase
    is_opposite = old.leg.direction != new.leg.direction and not new.is_last_leg
    return (
        is_opposite and new.remaining < _NEAR_CUSP * wheelbase and ends_at(new, old.leg.curve.xy[0])
    )


def _given_speeds(progress: Progress, s: Array) -> Array:
    speeds = progress.route.shape.speeds[progress.leg_index]
    return np.zeros(len(s)) if speeds is None else np.interp(s, progress.leg.curve.s, speeds)
