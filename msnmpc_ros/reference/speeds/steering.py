"""The heading and steering along a curve, also where it bends more than the car can."""

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.reference.geometry import polyline
from msnmpc_ros.reference.geometry.curve import Curve
from msnmpc_ros.reference.speeds.limits import Limits

# The turn of a corner is spread at this multiple of the tightest steerable curvature.
_SPREAD_SLOPE = 2.0
_RAMP = 0.35  # turning radii, to each side


def too_tight(curve: Curve, limits: Limits) -> Array:
    """Mark the rows that bend more than the car can steer."""
    return np.abs(curve.curvature) > 1.001 * limits.curvature


def heading_and_steering(curve: Curve, limits: Limits) -> tuple[Array, Array]:
    """Return the direction of travel and the steering angle for driving forwards, at each row."""
    heading, curvature, tight = curve.heading, curve.curvature, too_tight(curve, limits)
    if tight.any():
        heading, curvature = _spread_corners(curve, tight, limits.curvature)
    steerable = np.clip(curvature, -limits.curvature, limits.curvature)
    return heading, np.arctan(limits.wheelbase * steerable)


def _spread_corners(curve: Curve, tight: Array, steerable: float) -> tuple[Array, Array]:
    """Begin the turn before a corner and finish it after, which keeps the car nearest the line."""
    s, heading, own = curve.s, curve.heading, slice(None)
    if curve.closed:
        own = slice(len(s) - 1, 2 * len(s) - 1)
        s, heading = (
            np.concatenate((v[:-1] - v[-1] + v[0], v, v[1:] + v[-1] - v[0])) for v in (s, heading)
        )
        tight = np.concatenate((tight[:-1], tight, tight[1:]))
    step = _SPREAD_SLOPE * steerable * np.diff(s)
    early = -polyline.limit_slope(-heading, step, step)
    late = polyline.limit_slope(heading, step, step)
    heading = (early + late) / 2

    reach = _RAMP / steerable
    behind, ahead = np.maximum(s - reach, s[0]), np.minimum(s + reach, s[-1])
    averaged = (np.interp(ahead, s, heading) - np.interp(behind, s, heading)) / (ahead - behind)
    share = np.clip(3 - steerable * polyline.distance_to_marked(s, tight)[own], 0, 1)
    return heading[own], curve.curvature + share * (averaged[own] - curve.curvature)
