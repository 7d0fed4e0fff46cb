"""Rounds the corners of a speed profile, so that it asks for a limited jerk.

A moving average over `span` seconds turns each step in the acceleration into a ramp of that length,
and keeps the distance that is driven. It would also cut into each slow stretch from both ends, so
those are widened by half of the span first.
"""

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.reference.geometry import polyline
from msnmpc_ros.reference.geometry.curve import Curve
from msnmpc_ros.reference.speeds.motion import Motion

_SAMPLES = 31  # in one span, and at least in all
_SAMPLES_MAX = 300_000  # in all, and as many again for the span


def widened(ceiling: Array, curve: Curve, span: float) -> Array:
    """Extend each squared speed to both sides, by the distance that it covers in half of `span`."""
    result, reach = ceiling.copy(), np.sqrt(ceiling) * span / 2
    between = (curve.s[1:] + curve.s[:-1]) / 2
    for share in np.linspace(-1, 1, _SAMPLES):
        places = curve.s + share * reach
        rows = between.searchsorted(places % curve.length if curve.closed else places)
        np.minimum.at(result, rows, ceiling)
    if curve.closed:
        result[0] = result[-1] = min(result[0], result[-1])
    return result


def averaged(squares: Array, curve: Curve, span: float) -> Array:
    """Return the squared speeds of the motion that is averaged over `span` seconds."""
    motion = Motion(curve.s, squares)
    count = int(np.clip(_SAMPLES * motion.duration / span, _SAMPLES, _SAMPLES_MAX))
    step = motion.duration / count
    half = int(min(span / step, _SAMPLES_MAX) / 2)
    speeds = motion.at(np.linspace(0, motion.duration, count + 1))[1]
    if curve.closed:
        speeds = np.pad(speeds[:-1], (half, half + 1), 'wrap')
    else:  # The motion begins half of the span sooner, and comes to rest as much later.
        speeds = np.pad(speeds, 2 * half, 'edge')
    sums = polyline.running_sum(speeds)
    mean = (sums[2 * half + 1 :] - sums[: -2 * half - 1]) / (2 * half + 1)
    s = polyline.running_sum(np.maximum(step * (mean[1:] + mean[:-1]) / 2, 1e-12))
    s = s * (curve.length / s[-1]) if curve.closed else s + (curve.length - s[-1])
    return np.interp(curve.s, s, mean**2)
