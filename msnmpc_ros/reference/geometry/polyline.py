"""Measurements on a chain of points. The first two columns are x and y; any others are kept."""

import numpy as np

from msnmpc_ros.arrays import Array


def steps(points: Array) -> Array:
    """Return the vector from each point to the next."""
    return points[1:, :2] - points[:-1, :2]


def norm(vectors: Array) -> Array:
    return np.sqrt(dot(vectors, vectors))


def dot(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1]


def cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def angle_between(a: Array, b: Array) -> Array:
    """Return the turn from direction `a` to direction `b`, positive to the left."""
    return np.arctan2(cross(a, b), dot(a, b))


def running_sum(values: Array) -> Array:
    """Return the sums of the first 0, 1, ..., n values."""
    return np.concatenate(([0.0], np.cumsum(values)))


def stations(points: Array) -> Array:
    """Return the distance along the chain to each point."""
    return running_sum(norm(steps(points)))


def turns(points: Array) -> Array:
    """Return the turn at each point, zero at the two ends."""
    step = steps(points)
    return np.concatenate(([0.0], angle_between(step[:-1], step[1:]), [0.0]))


def tangents(points: Array) -> Array:
    """Return a vector along the chain at each point, of any length."""
    step = steps(points)
    return np.vstack((step[:1], step[:-1] + step[1:], step[-1:]))


def sideways(offsets: Array, tangent: Array) -> Array:
    """Return the size of each offset's part across its tangent."""
    return np.abs(cross(tangent, offsets)) / (norm(tangent) + 1e-12)


def interpolated(points: Array, station: Array, where: Array) -> Array:
    """Return the points of the chain at the distances `where`."""
    return np.column_stack([np.interp(where, station, column) for column in points.T])


def wrapped_around(points: Array, count: int) -> Array:
    """Continue a loop by `count` points at each end, so that it can be treated as a line."""
    return points[np.arange(-count, len(points) + count) % len(points)]


def subdivide(counts: Array) -> tuple[Array, Array]:
    """Cut interval i into counts[i] parts. Return each part's interval and its start, 0..1."""
    interval = np.repeat(np.arange(len(counts)), counts)
    part = np.arange(len(interval)) - (np.cumsum(counts) - counts)[interval]
    return interval, part / counts[interval]


def nearby_max(values: Array, position: Array, reach: float) -> Array:
    """Return the largest value near each position. The positions must rise.

    The neighbourhood extends at least `reach` to each side, and at most twice as far.
    """
    bins = (position / reach).astype(int)
    is_first = np.concatenate(([True], bins[1:] != bins[:-1]))
    largest = np.maximum.reduceat(values, np.flatnonzero(is_first))
    touching = np.diff(bins[is_first]) == 1
    widened = largest.copy()
    widened[1:] = np.maximum(widened[1:], largest[:-1] * touching)
    widened[:-1] = np.maximum(widened[:-1], largest[1:] * touching)
    return widened[np.cumsum(is_first) - 1]


def distance_to_marked(position: Array, marked: Array) -> Array:
    """Return the distance from each rising position to the nearest marked one."""
    behind = np.maximum.accumulate(np.where(marked, position, -np.inf))
    ahead = np.minimum.accumulate(np.where(marked, position, np.inf)[::-1])[::-1]
    return np.minimum(position - behind, ahead - position)


def limit_slope(ceiling: Array, rise: Array, fall: Array, closed: bool = False) -> Array:
    """Return the largest values under `ceiling` whose steps keep within `rise` and `fall`.

    With `closed`, the last value is the first one again.
    """
    values = ceiling
    for budget in (running_sum(rise), running_sum(fall[::-1])):
        values = np.minimum(budget + np.minimum.accumulate(values - budget), values)
        if closed:
            values = np.minimum(values, values[-1] + budget)
            values[-1] = values[0]
        values = values[::-1]
    return values
