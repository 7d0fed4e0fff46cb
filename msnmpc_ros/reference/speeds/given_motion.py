"""What a path's speeds, stamps and headings say about how fast and which way to drive it."""

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.reference.geometry import polyline
from msnmpc_ros.units import GRAVITY

_STAMP_STEP_MIN = 0.002  # s; stamps taken from the clock in a loop are closer than this
_SCHEDULE_SPEEDS = (0.01, 150.0)  # m/s, on average
_GIVEN_SPEED_MIN = 0.05  # m/s; a smaller speed in a path is read as zero
_ZERO = 0.01  # m/s


def is_schedule(xy: Array, times: Array) -> bool:
    """Tell whether the stamps of distinct points clearly are the times to be there."""
    if not np.isfinite(times).all():
        return False
    waits = np.diff(times)
    if waits.min() < 0 or np.mean(waits > 0) < 0.9 or np.mean(waits >= _STAMP_STEP_MIN) < 0.5:
        return False
    slowest, fastest = _SCHEDULE_SPEEDS
    return bool(slowest <= polyline.stations(xy)[-1] / waits.sum() <= fastest)


def speeds_from_times(xy: Array, times: Array) -> Array:
    """Return the speed at each point; exact for steady acceleration."""
    rising = polyline.running_sum(np.maximum(np.diff(times), 1e-6))
    speeds = np.gradient(polyline.stations(xy), rising, edge_order=2 if len(xy) > 2 else 1)
    return np.maximum(speeds, 0)


def ends_at_rest(speeds: Array) -> bool:
    return bool(speeds[-1] <= 0.05 * speeds.max())


def is_standstill(speeds: Array) -> Array:
    return speeds <= min(_GIVEN_SPEED_MIN, 0.1 * speeds.max())


def beyond_stop_line(speeds: Array) -> Array:
    """Mark the points after the one from which the speeds stay zero. Not all may be zero."""
    moving = np.flatnonzero(np.abs(speeds) > min(_ZERO, 0.1 * np.abs(speeds).max()))
    return np.arange(len(speeds)) > moving[-1] + 1


def without_standstills(speeds: Array, wheelbase: float) -> Array:
    """Replace zero speeds by a low speed, because the car would wait at them for ever."""
    creep = 0.1 * np.sqrt(GRAVITY * wheelbase)
    standing = is_standstill(speeds)
    if standing.all():
        return np.full(len(speeds), creep)
    index = np.arange(len(speeds))
    around = np.interp(index, index[~standing], speeds[~standing])
    return np.where(standing, np.minimum(around, creep), speeds)


def first_direction(
    xy: Array, cusps: list[int], speeds: Array | None, headings: Array | None
) -> int:
    """Return +1 or -1 where signed speeds or headings settle the first leg's direction, else 0."""
    step = polyline.steps(xy)
    length = polyline.norm(step)
    alternation = (-1.0) ** np.searchsorted(cusps, np.arange(len(step)), side='right')
    votes = []
    if speeds is not None and speeds.min() < -_GIVEN_SPEED_MIN:
        votes.append(np.sign(speeds[:-1] + speeds[1:]) * length)
    # Planners that have no headings leave them all zero.
    if headings is not None and np.isfinite(headings).all() and headings.any():
        votes.append(step[:, 0] * np.cos(headings[:-1]) + step[:, 1] * np.sin(headings[:-1]))
    for vote in votes:
        # Noise lengthens the steps without adding to the vote, so it can only lower the agreement.
        agreement = np.sum(vote * alternation) / length.sum()
        if abs(agreement) > 0.8:
            return int(np.sign(agreement))
    return 0
