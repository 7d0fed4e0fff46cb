"""Keeps the long sides of a polygon straight, where a spline through its corners would balloon."""

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.reference import polyline

_CORNER_ANGLE = np.radians(50)
_BULGE_MAX = 1.0  # m; points 10 m apart on a 15 m radius still make a curve
_MARGIN = 3  # points that a side's neighbours reach


def with_straights(
    points: Array, closed: bool, wheelbase: float, turning_radius: float, tolerance: float
) -> Array:
    """Add points along the sides that are meant to be straight, leaving room to turn at each end."""
    chain = polyline.wrapped_around(points, _MARGIN) if closed else points
    side = polyline.norm(polyline.steps(chain))
    turn = np.abs(polyline.turns(chain))
    sharper = np.maximum(turn[:-1], turn[1:])
    straight = (sharper > _CORNER_ANGLE) | (side * sharper / 8 > _BULGE_MAX)
    straight |= _leaves_bend(side, turn) & _leaves_bend(side[::-1], turn[::-1])[::-1]

    # A cubic that takes half the turn within `room` has this peak curvature, and this bulge.
    half = np.minimum(turn, 2.0) / 2
    steerable = 4.8 * turning_radius * np.sin(half) / np.cos(half) ** 2
    gentle = 13 * tolerance / np.maximum(turn, 1e-9)
    shorter_side = np.minimum(np.append(side, 0), np.append(0, side))
    room = np.maximum(np.maximum(steerable, np.minimum(gentle, shorter_side / 3)), wheelbase / 2)
    span = side - room[:-1] - room[1:]
    straight &= span > wheelbase
    if not straight.any():
        return points

    gaps = np.where(straight, np.clip(np.ceil(span / wheelbase), 1, 200), -1).astype(int)
    index, share = polyline.subdivide(gaps + 2)
    added = np.round(share * (gaps + 2)[index]) - 1  # -1 for the side's own first point
    along = np.where(added < 0, 0, room[index] + span[index] * added / np.abs(gaps[index]))
    filled = chain[index] + (chain[index + 1] - chain[index]) * (along / side[index])[:, None]
    if closed:
        return filled[(index >= _MARGIN) & (index < _MARGIN + len(points))]
    return np.vstack((filled, points[-1:]))


def _leaves_bend(side: Array, turn: Array) -> Array:
    """Mark the sides that start along the tangent of a closely sampled bend, or with no turn."""
    sides_before = np.concatenate(([np.inf, np.inf], side))
    is_long = side > 3 * np.maximum(sides_before[:-2], sides_before[1:-1])
    turn_before = np.append(0, turn[:-2])
    return (is_long & (turn[:-1] < 0.75 * turn_before)) | (turn[:-1] < 1e-6)
