"""Rounds the corners of a speed profile, so that it asks for a limited jerk.

A moving average over `span` seconds turns each step in the acceleration into a ramp of that length,
and keeps the distance that is driven. It would also cut into each slow stretch from both ends, so
those are widened by half of the span first.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from msnmpc_ros.arrays import Array
from msnmpc_ros.reference.geometry import polyline
from msnmpc_ros.reference.geometry.curve import Curve
from msnmpc_ros.reference.speeds.motion import Motion

_SAMPLES = 31  # in one span
_SAMPLES_MAX = 1_000_000  # in all


def widened(squares: Array, curve: Curve, span: float) -> Array:
    """Return the least of the squared speeds within half of `span` seconds of each row."""
    s, speeds, width = _sampled(squares, curve, span)
    least = _windows(speeds, width, curve.closed).min(axis=1)
    return np.minimum(np.interp(curve.s, s, least**2), squares)


def averaged(squares: Array, curve: Curve, span: float) -> Array:
    """Return the squared speeds of the motion that is averaged over `span` seconds."""
    _, speeds, width = _sampled(squares, curve, span)
    if not curve.closed:  # The stop at the end takes half of the span longer.
        speeds = np.append(speeds[:-1], np.zeros(1 + width // 2))
    mean = _windows(speeds, width, curve.closed).mean(axis=1)
    s = polyline.running_sum(np.maximum(mean[1:] + mean[:-1], 1e-12))
    return np.interp(curve.s, s * (curve.length / s[-1]), mean**2)


def _windows(speeds: Array, width: int, closed: bool) -> Array:
    """Return the samples around each sample. A lap's last sample is its first again."""
    half = width // 2
    padded = (
        np.pad(speeds[:-1], (half, half + 1), 'wrap') if closed else np.pad(speeds, half, 'edge')
    )
    return sliding_window_view(padded, width)


def _sampled(squares: Array, curve: Curve, span: float) -> tuple[Array, Array, int]:
    """Return arc lengths and speeds at even times, and the odd number of them in one span."""
    motion = Motion(curve.s, squares)
    count = int(np.clip(_SAMPLES * motion.duration / span, _SAMPLES, _SAMPLES_MAX))
    width = int(min(span / motion.duration, _SAMPLES) * count) | 1
    return *motion.at(np.linspace(0, motion.duration, count + 1)), width
