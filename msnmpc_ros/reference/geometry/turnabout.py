"""Tells a short lap from a plan that turns the car round once, to a goal beside its start.

To reach a goal just behind it, a car that may not reverse drives two half circles and a straight.
The ends of such a plan are as close and as parallel as a lap's, but the curvature does not continue
from one to the other.
"""

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.reference.geometry import polyline

# Lengths, in turning circles of the car. Planners are often given a wider one than the car has.
_TIGHT, _ROUND = 2.5, 6.0
_ROUNDNESS = 1.5  # a round loop is at most this many times as long as its tightest circle
_MISSING_STEPS_MAX = 2.1  # in a tight lap
_BEND_TOLERANCE = 0.15  # share of the curvature
_NEIGHBOURS = 4  # points on each side of the joint
_SAME_PLACE = 0.005  # turning radii
_SAME_LINE = 0.02  # turning radii


def is_turnabout(points: Array, turning_radius: float, scatter: float) -> bool:
    """Whether a path that ends near its start is a manoeuvre, to be ended there."""
    xy, station = points[:, :2], polyline.stations(points)
    circles = station[-1] / (2 * np.pi * turning_radius)
    if circles > _ROUND or len(xy) < 3 * _NEIGHBOURS:
        return False
    if circles > _TIGHT and not _is_round(xy, station):
        return False
    gap, step = xy[0] - xy[-1], np.diff(station)
    if polyline.norm(gap) < _SAME_PLACE * turning_radius + scatter:
        return False
    if polyline.dot(gap, xy[-1] - xy[-2]) <= 0:
        return _distance_to_start(xy, station) > _SAME_LINE * turning_radius + 3 * scatter
    if circles <= _TIGHT and polyline.norm(gap) > _MISSING_STEPS_MAX * step[[0, 1, -2, -1]].max():
        return True
    return not _continues_the_bend(xy, scatter)


def _is_round(xy: Array, station: Array) -> bool:
    where, stride = np.linspace(0, station[-1], 13, retstep=True)
    curvature = np.abs(polyline.turns(polyline.interpolated(xy, station, where))).max() / stride
    return bool(station[-1] * curvature < _ROUNDNESS * 2 * np.pi)


def _distance_to_start(xy: Array, station: Array) -> float:
    """Return how far the last point lies beside the path's beginning, less its chords' sag."""
    head = xy[: max(np.searchsorted(station, station[-1] / 3), 2)]
    side, offset = polyline.steps(head), xy[-1] - head[:-1]
    share = np.clip(polyline.dot(offset, side) / polyline.dot(side, side), 0, 1)
    sag = polyline.norm(side) * np.abs(polyline.turns(head)).max() / 8
    return float((polyline.norm(offset - share[:, None] * side) - sag).min())


def _continues_the_bend(xy: Array, scatter: float) -> bool:
    """Whether the curvature at the two ends of the gap is like that just before and after it."""
    # Against noise, the gap's curvature is best measured with steps as long as the gap.
    count = _NEIGHBOURS + 2
    stride = polyline.norm(xy[0] - xy[-1]) / np.median(polyline.norm(polyline.steps(xy)))
    taken = np.arange(count) * int(np.clip(stride, 1, max(len(xy) / (4 * count), 1)))
    around = np.vstack((xy[-1 - taken[::-1]], xy[taken]))
    step = polyline.norm(polyline.steps(around))
    span = (step[:-1] + step[1:]) / 2
    curvature = polyline.turns(around)[1:-1] / span
    joint = [_NEIGHBOURS, _NEIGHBOURS + 1]
    beside = np.delete(curvature, joint)
    noise = 1.5 * scatter / (span[joint] * step[_NEIGHBOURS : _NEIGHBOURS + 3].min())
    slack = (
        _BEND_TOLERANCE * max(np.abs(beside).max(), 2 * np.pi / polyline.stations(xy)[-1]) + noise
    )
    return bool(
        (
            (curvature[joint] > beside.min() - slack) & (curvature[joint] < beside.max() + slack)
        ).all()
    )
