"""Finds the points of a log that go backwards although its speeds say that the car did not."""

from itertools import pairwise

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.reference.geometry import polyline
from msnmpc_ros.units import GRAVITY

_DRIFT_SPEED = 0.1  # m/s; what a satellite receiver reports at rest
_DRIFT_SHARE = 0.05  # of the top speed, for a slow drive
_DRIFT_MAX = 2.0  # m; a longer stretch with zero speeds comes from a planner, and is kept
_DRIFT_TURN = 1.0  # rad; a car that creeps does not turn so much at one point
_GOAL_POINTS_MAX = 4  # up to this many points at rest are a planner's goal; a logger writes more
_SETTLING_POINTS = 10
_LATE_SAMPLES_MAX = 3
_LATENESS_MAX = 0.5  # s
_PLACES_MAX = 5000  # past this many, it is no log of a drive
_SEARCH = 500  # points


def drifting(xy: Array, speeds: Array, wheelbase: float) -> Array:
    """Mark the points that are only the drift of a standing car's position.

    One point of each stop is kept. Points that the drift has left behind are marked too.
    """
    pace, marked = np.abs(speeds), np.zeros(len(xy), bool)
    rest = min(_DRIFT_SPEED, _DRIFT_SHARE * pace.max())
    is_kink = np.abs(polyline.turns(xy)) > _DRIFT_TURN
    station = polyline.stations(xy)
    # Noise may lift a speed or two over the threshold in the middle of a stop.
    slow = np.flatnonzero(np.diff(pace <= 2 * rest, prepend=False, append=False)).reshape(-1, 2)
    for low, high in slow[:_PLACES_MAX]:
        resting = low + np.flatnonzero(pace[low:high] <= rest)
        if not len(resting) or not is_kink[max(resting[0] - 1, 0) : resting[-1] + 2].any():
            continue
        first, last = resting[[0, -1]]
        if np.ptp(xy[first : last + 1], axis=0).max() > _DRIFT_MAX:
            continue
        if len(resting) > _GOAL_POINTS_MAX:
            # A filter that has drifted finds its place again as the car pulls away.
            away = slice(last + 1, min(high + _SETTLING_POINTS, len(xy) - 2))
            is_near = polyline.norm(xy[away] - xy[last]) < _DRIFT_MAX
            is_rolling = pace[away] > 2 * rest
            last += max(np.flatnonzero(is_kink[away] & is_near & is_rolling) + 1, default=0)
        marked[first : last + 1] = True
        if low == 0:
            _start_at(xy, marked, last, last + 1, wheelbase)
        elif high == len(xy):
            kept = first if len(resting) > _GOAL_POINTS_MAX else last
            _start_at(xy[::-1], marked[::-1], len(xy) - 1 - kept, len(xy) - first, wheelbase)
        if low == 0 or high == len(xy):
            continue
        before = xy[first - 1] - xy[_index(station, first - 1, -wheelbase)]
        after = xy[_index(station, last + 1, wheelbase)] - xy[last + 1]
        if polyline.dot(before, after) <= 0:  # a true cusp
            marked[first + np.argmax(polyline.dot(xy[first : last + 1], before))] = False
            continue
        is_ahead = polyline.dot(xy[first] - xy[first - 1], before) > 0
        marked[first] = not is_ahead
        front = xy[first if is_ahead else first - 1]
        marked[last + 1 : _first_past(xy, last + 1, front, before)] = True
    return marked


def late(xy: Array, speeds: Array, cusps: list[int]) -> Array:
    """Mark the late samples after each cusp at which the car was too fast to turn back."""
    marked = np.zeros(len(xy), bool)
    bounds = [0, *cusps[:_PLACES_MAX], len(xy) - 1]

    def is_false(low: int, high: int) -> bool:
        around = speeds[max(low - 1, 0) : high + 2]
        if high - low > _LATE_SAMPLES_MAX or around.min() * around.max() <= 0:
            return False
        speed = np.abs(around).min()
        return bool(
            polyline.norm(xy[high] - xy[low]) <= speed * max(_LATENESS_MAX, speed / GRAVITY)
        )

    resume = 0
    if is_false(*bounds[:2]) and not is_false(*bounds[1:3]):
        marked[: bounds[1]], resume = True, bounds[1] + 1
    for low, high in pairwise(bounds[1:]):
        if low >= resume and is_false(low, high):
            resume = _first_past(xy, high, xy[low], xy[low] - xy[high])
            if resume == len(xy):  # the last sample is the late one: end there
                ahead = _first_past(xy[::-1], len(xy) - 1 - low, xy[-1], xy[high] - xy[low])
                marked[max(len(xy) - ahead, 1) : -1] = True
            elif resume > high:
                marked[low + 1 : resume] = True
    return marked


def _start_at(xy: Array, marked: Array, kept: int, moving: int, wheelbase: float) -> None:
    """Keep one point of a stop at the start, and mark the moving ones that lie behind it."""
    marked[kept] = False
    if moving < len(xy) - 1:
        near = xy[moving : moving + _SEARCH]
        forwards = near[_index(polyline.stations(near), 0, wheelbase)] - near[0]
        marked[moving : min(_first_past(xy, moving, xy[kept], forwards), len(xy) - 1)] = True


def _index(station: Array, start: int, distance: float) -> int:
    found = np.searchsorted(station, station[start] + distance) - (distance < 0)
    return int(np.clip(found, 0, len(station) - 1))


def _first_past(xy: Array, start: int, front: Array, forwards: Array) -> int:
    """Return the first point from `start` on that lies ahead of `front`; `start` if none does."""
    is_past = polyline.dot(xy[start : start + _SEARCH] - front, forwards) > 0
    if not is_past.any() and len(is_past) <= _LATE_SAMPLES_MAX:
        return len(xy)
    return start + int(np.argmax(is_past))
