"""Finds a pose on a route without looking at all of it."""

from dataclasses import dataclass

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.reference.geometry import polyline
from msnmpc_ros.reference.geometry.curve import Curve

_BLOCK = 128  # rows
# Facing the other way counts as twice this many wheelbases of distance.
_HEADING_WEIGHT = 1.0
_EQUAL = 0.15  # wheelbases; places whose fits differ by less are equally good


@dataclass(frozen=True)
class Place:
    leg: int
    row: int
    misfit: float  # m


def misfits(curve: Curve, rows: Array, pose: tuple[float, float, float], wheelbase: float) -> Array:
    """Return how badly a position and a direction of travel fit each row, as a distance."""
    x, y, heading = pose
    offset = np.array((x, y)) - curve.xy[rows]
    tangent = curve.heading[rows]
    cos, sin = np.cos(tangent), np.sin(tangent)
    along = offset[:, 0] * cos + offset[:, 1] * sin
    across = offset[:, 1] * cos - offset[:, 0] * sin
    # A row stands for the line up to halfway to its neighbours.
    half_step = (
        curve.s[np.minimum(rows + 1, len(curve.s) - 1)] - curve.s[np.maximum(rows - 1, 0)]
    ) / 4
    distance = np.hypot(np.maximum(np.abs(along) - half_step, 0), across)
    return distance + _HEADING_WEIGHT * wheelbase * (1 - np.cos(tangent - heading))


class Locator:
    """Keeps a circle around each block of rows, to search only the blocks near the car."""

    def __init__(self, curves: tuple[Curve, ...], wheelbase: float) -> None:
        self._curves, self.wheelbase = curves, wheelbase
        legs, firsts, centres, radii = [], [], [], []
        for index, curve in enumerate(curves):
            first = np.arange(0, len(curve.s), _BLOCK)
            last = np.minimum(first + _BLOCK, len(curve.s) - 1)
            middle = (first + last) // 2
            legs.append(np.full(len(first), index))
            firsts.append(first)
            centres.append(curve.xy[middle])
            radii.append(
                np.maximum(curve.s[last] - curve.s[middle], curve.s[middle] - curve.s[first])
            )
        self._leg, self._first = np.concatenate(legs), np.concatenate(firsts)
        self._centre, self._radius = np.concatenate(centres), np.concatenate(radii)

    def find(
        self, x: float, y: float, heading: float, preferred: tuple[int, float] = (0, 0.0)
    ) -> Place:
        """Return the place that fits best, given the direction of travel on the first leg.

        Of equally good places it takes the one nearest to the `preferred` leg and arc length.
        """
        distance = polyline.norm(self._centre - (x, y))
        bound = distance.min() + (2 * _HEADING_WEIGHT + _EQUAL) * self.wheelbase
        near = distance - self._radius <= bound
        found = []
        for leg in sorted(set(self._leg[near].tolist()), key=lambda i: abs(i - preferred[0])):
            curve = self._curves[leg]
            rows = (self._first[near & (self._leg == leg), None] + np.arange(_BLOCK)).ravel()
            rows = rows[rows < len(curve.s)]
            pose = (x, y, heading + np.pi * leg)
            found.append((leg, rows, misfits(curve, rows, pose, self.wheelbase)))
        good_enough = min(misfit.min() for _, _, misfit in found) + _EQUAL * self.wheelbase
        leg, rows, misfit = next(entry for entry in found if entry[2].min() <= good_enough)
        rows, misfit = rows[misfit <= good_enough], misfit[misfit <= good_enough]
        target = preferred[1] if leg == preferred[0] else 0.0
        best = np.argmin(np.abs(self._curves[leg].s[rows] - target))
        return Place(leg, int(rows[best]), float(misfit.min()))
