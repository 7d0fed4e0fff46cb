"""Keeps the long sides of a polygon straight, where a spline through its corners would bulge."""

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.reference.geometry import polyline

_CORNER_ANGLE = np.radians(50)
_BULGE_MAX = 1.0  # m; points 10 m apart on a 15 m radius still make a curve
_FILL_MAX = 200  # points on one side
_MARGIN = 5  # points that a side's neighbours reach


def with_straights(
    points: Array, closed: bool, wheelbase: float, turning_radius: float, tolerance: float
) -> Array:
    """Add points along the sides that are meant to be straight, and around their corners."""
    chain = polyline.wrapped_around(points, _MARGIN) if closed else points
    side = polyline.norm(polyline.steps(chain))
    signed_turn = polyline.turns(chain)
    turn = np.abs(signed_turn)
    is_long = side > 2 * wheelbase
    sharper = np.maximum(turn[:-1], turn[1:])
    straight = (sharper > _CORNER_ANGLE) | (side * sharper / 8 > _BULGE_MAX)
    # A side next to a polygon's side belongs to the polygon too, if it has a similar length.
    polygon_side = np.concatenate(([np.inf], np.where(straight & is_long, side, np.inf), [np.inf]))
    straight |= side > np.minimum(polygon_side[:-2], polygon_side[2:]) / 2
    straight |= _leaves_bend(side, turn) & _leaves_bend(side[::-1], turn[::-1])[::-1]
    straight &= is_long
    if not straight.any():
        return points
    room, crest, swing = _corners(side, straight, turn, turning_radius, tolerance)
    room = np.maximum(room, wheelbase / 2)
    swing *= -np.sign(signed_turn)
    span = side - room[:-1] - room[1:]

    # Each added point is a side, a distance along it, and a distance to its left.
    every = np.arange(len(side))
    filled = every[straight & (span > 0.1 * wheelbase)]
    gaps = np.clip(np.round(span[filled] / wheelbase), 1, _FILL_MAX).astype(int)
    which, share = polyline.subdivide(gaps)
    which, share = np.append(filled[which], filled), np.append(share, np.ones(len(filled)))
    leaving, entering = every[crest[:-1] > 0], every[crest[1:] > 0]
    index, along, left = (
        np.concatenate(parts)
        for parts in zip(
            (every, 0 * side, 0 * side),
            (which, room[which] + share * span[which], 0 * share),
            (leaving, crest[leaving], swing[leaving]),
            (entering, side[entering] - crest[entering + 1], swing[entering + 1]),
            strict=True,
        )
    )
    order = np.lexsort((along, index))
    index, along, left = index[order], along[order], left[order]
    direction = (chain[index + 1] - chain[index]) / side[index, None]
    result = chain[index] + direction * along[:, None]
    result[:, :2] += direction[:, 1::-1] * (-1, 1) * left[:, None]
    if closed:
        return result[(index >= _MARGIN) & (index < _MARGIN + len(points))]
    return np.vstack((result, points[-1:]))


def _corners(
    side: Array, straight: Array, turn: Array, turning_radius: float, tolerance: float
) -> tuple[Array, Array, Array]:
    """Return how much of its sides each corner takes, and where and how far the line swings out.

    Between two straight sides the line leaves one in an S, passes through the corner on an arc,
    and joins the other in an S. Where that does not fit, the spline is left to find its way.
    """
    half = np.maximum(turn, 1e-6) / 2
    swing_per_radius = 1 - np.cos(half)
    room_per_radius = np.sin(half) + np.sqrt(8 * swing_per_radius)
    usable = side * straight
    largest = 0.45 * np.minimum(np.append(usable, 0), np.append(0, usable)) / room_per_radius
    least = 1.5 * turning_radius
    radius = np.minimum(np.maximum(least, 2 * tolerance / swing_per_radius), largest)
    fits = (largest >= least) & (turn > 0.01)
    # A cubic that takes half the turn within this distance can just be steered.
    half = np.minimum(half, 1.0)
    free_room = 4.8 * turning_radius * np.sin(half) / np.cos(half) ** 2
    room = np.where(fits, radius * room_per_radius, free_room)
    return room, fits * radius * np.sin(turn / 2), radius * swing_per_radius


def _leaves_bend(side: Array, turn: Array) -> Array:
    """Mark the sides that start along the tangent of a closely sampled bend, or with no turn."""
    sides_before = np.concatenate(([np.inf, np.inf], side))
    is_long = side > 3 * np.maximum(sides_before[:-2], sides_before[1:-1])
    turn_before = np.append(0, turn[:-2])
    return (is_long & (turn[:-1] < 0.75 * turn_before)) | (turn[:-1] < 1e-6)
