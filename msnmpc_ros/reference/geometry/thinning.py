"""Tells noise from shape in raw points.

It merges points that are too close together to give a direction, and finds the cusps.
"""

from dataclasses import dataclass

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.reference.geometry import polyline

SPACING_MIN = 0.05  # wheelbases
SPACING_PER_SCATTER = 3.0
_NOISY_STEP_MAX = 1.5  # wheelbases; a zigzag with longer steps is taken to be intended
_SCATTER_REACH = 24  # points
_FOLD_ANGLE = np.radians(120)
_CUSP_ANGLE = np.radians(145)


@dataclass(frozen=True)
class Groups:
    """Runs of consecutive points, each standing for one place."""

    centres: Array  # one row a group, with the points' columns; the two end points are kept
    first: Array  # the index of each group's first point

    def largest(self, values: Array) -> Array:
        """Return the largest of a value per point, for each group."""
        return np.maximum.reduceat(values, self.first)

    def membership(self, count: int) -> Array:
        """Return the group of each of the `count` points."""
        return np.repeat(np.arange(len(self.first)), np.diff(self.first, append=count))


def starts_astray(xy: Array, wheelbase: float) -> bool:
    """Tell whether the first point is no part of the line that the others make.

    Planners often put the car's own position first. To steer from there onto the second point,
    anew with each plan, would make the car weave.
    """
    if len(xy) < 3:
        return False
    step, turn = polyline.norm(polyline.steps(xy[:6])), polyline.turns(xy[:6])[1:-1]
    is_near, beside = step[0] < wheelbase, step[0] * abs(np.sin(turn[0]))
    is_part_step = step[0] < 0.6 * step[1] and (is_near or step[1] < 1.5 * step[2:3].sum())
    if len(xy) < 6:  # too few to know the line's bend
        is_kink = is_part_step and beside < 0.25 * wheelbase and abs(turn[0]) > 1e-3
        return bool(
            is_kink or (is_near and abs(turn[0]) > _FOLD_ANGLE and step[0] < step[1:].sum())
        )
    change = np.abs(np.diff(2 * turn / (step[:-1] + step[1:])))
    offset = change[0] * step[0] * (step[0] + step[1]) / 2
    is_kink = change[0] > 4 * change[1:].max() and offset > 1e-4 * wheelbase
    if is_near:
        return bool(is_kink or abs(turn[0]) > _FOLD_ANGLE)
    # A first point that is further off counts as astray only if it lies beside the line. Otherwise
    # it is a corner.
    return bool(is_kink and is_part_step and beside < wheelbase)


def local_scatter(xy: Array, wheelbase: float) -> Array:
    """Return how far the path zigzags around each point: 1.5 sigma of noise, or half a grid step.

    A bend keeps a point to one side of the line between its neighbours. Noise changes the side.
    """
    if len(xy) < 4:
        return np.zeros(len(xy))
    step = polyline.steps(xy)
    chord = step[:-1] + step[1:]
    side = polyline.cross(step[:-1], chord) / np.maximum(polyline.norm(chord), 1e-12)
    is_short = polyline.norm(step) < _NOISY_STEP_MAX * wheelbase
    is_zigzag = (side[:-1] * side[1:] < 0) & is_short[:-2] & is_short[1:-1] & is_short[2:]
    # A clean S-bend also changes the side, once, but there the offset goes on growing in both
    # directions.
    is_zigzag[1:-1] &= (side[:-3] * side[1:-2] <= side[1:-2] ** 2) | (
        side[3:] * side[2:-1] <= side[2:-1] ** 2
    )
    zigzag = np.minimum(np.abs(side[:-1]), np.abs(side[1:])) * is_zigzag
    padded = np.concatenate(([0.0], zigzag, [0.0, 0.0]))
    scatter = polyline.nearby_max(padded, np.arange(len(xy)), _SCATTER_REACH)
    # A stretch with less noise than the rest is taken to be chance.
    return np.maximum(scatter, np.median(scatter[::_SCATTER_REACH]))


def group_points(points: Array, scatter: Array, wheelbase: float) -> Groups:
    """Merge neighbours, pair by pair, until the steps stand well clear of the scatter."""
    spacing = np.maximum(SPACING_MIN * wheelbase, SPACING_PER_SCATTER * scatter)
    centres, counts, first = points, np.ones(len(points)), np.arange(len(points))
    while len(centres) > 2:
        gap = polyline.norm(polyline.steps(centres))
        wanted = np.maximum(spacing[:-1], spacing[1:])
        close = gap < wanted
        if not close.any():  # what still doubles back over a short way is jitter, not a cusp
            folds = np.abs(polyline.turns(centres)) > _FOLD_ANGLE
            close = (folds[:-1] | folds[1:]) & (gap < 1.5 * wanted)
            if not close.any():
                break
        index = np.arange(len(close))
        place_in_run = index - np.maximum.accumulate(np.where(close, -1, index))
        kept = np.flatnonzero(np.concatenate(([True], place_in_run % 2 == 0)))
        sums = np.add.reduceat(centres * counts[:, None], kept)
        counts, spacing = np.add.reduceat(counts, kept), np.maximum.reduceat(spacing, kept)
        centres, first = sums / counts[:, None], first[kept]
        centres[0], centres[-1] = points[0], points[-1]
    return Groups(centres, first)


def find_cusps(points: Array, groups: Groups) -> list[int]:
    """Return the indices of the points at which the path goes back the way it came."""
    centres = groups.centres[:, :2]
    cusps = []
    for group in np.flatnonzero(np.abs(polyline.turns(centres)) > _CUSP_ANGLE):
        low, high = groups.first[group : group + 2]
        outwards = 2 * centres[group] - centres[group - 1] - centres[group + 1]
        cusps.append(int(low + np.argmax(polyline.dot(points[low:high], outwards))))
    return cusps
