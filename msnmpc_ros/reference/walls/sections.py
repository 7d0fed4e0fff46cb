"""Cross-sections of a leg, and how far the walls let the body move to the side in each.

An offset is a distance to the left of the path, facing the way that it is driven. The body is
taken in two halves, trailing and leading, so that it may stand at an angle to the path.
"""

from typing import NamedTuple

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.reference.leg import Leg
from msnmpc_ros.reference.walls.bounds import LEFT, Bound
from msnmpc_ros.reference.walls.grid import WallCells
from msnmpc_ros.reference.walls.walls import Body, Walls

SECTIONS_PER_KNOT = 3  # the moved line has a knot for each width of the body
_BLOCK = 24  # sections that look at the grid together
_INSIDE_MAX = 0.7  # share of a bend's radius; a line moved further towards the centre would fold


class Limits(NamedTuple):
    """The lowest and highest offset of the body's centre line: (sections, 2 halves) each."""

    right: Array
    left: Array

    @classmethod
    def open(cls, count: int) -> 'Limits':
        return cls(np.full((count, 2), -np.inf), np.full((count, 2), np.inf))

    def __and__(self, other: 'Limits') -> 'Limits':
        return Limits(np.maximum(self.right, other.right), np.minimum(self.left, other.left))

    def whole(self) -> tuple[Array, Array]:
        """Return the limits for a body that is parallel to the path."""
        return np.maximum(*self.right.T), np.minimum(*self.left.T)


class _Obstacles(NamedTuple):
    """A row for each wall cell beside each section, in the order of the sections."""

    section: Array
    offset: Array
    keep: Array  # how far from it the centre line must stay
    halves: Array  # (rows, 2): which of them it lies beside


class Sections:
    """Evenly spaced places on a leg. A lap does not repeat its first."""

    def __init__(self, leg: Leg, body: Body) -> None:
        curve = leg.curve
        self.closed, self.body, self.ends = leg.closed, body, body.ends(leg.direction)
        self.knots = max(int(np.ceil(leg.length / body.width)), 8 if leg.closed else 1)
        self.step = leg.length / (self.knots * SECTIONS_PER_KNOT)
        self.count = self.knots * SECTIONS_PER_KNOT + (not leg.closed)
        self.s = self.step * np.arange(self.count)
        x, y, heading, self.curvature = (
            np.interp(self.s, curve.s, column)
            for column in (*curve.xy.T, curve.heading, curve.curvature)
        )
        self.xy = np.column_stack((x, y))
        self.tangents = np.column_stack((np.cos(heading), np.sin(heading)))
        self.normals = self.tangents[:, ::-1] * (-1, 1)

    def existing(self, index: Array) -> Array:
        """Take indices round a lap, or hold them at the ends."""
        return index % self.count if self.closed else index.clip(0, self.count - 1)

    def unfolded(self) -> tuple[Array, Array]:
        """Return the lowest and highest offset at which a line still runs the path's way."""
        inside = _INSIDE_MAX / np.maximum(np.abs(self.curvature), 1e-9)
        is_left = self.curvature > 0
        return np.where(is_left, -np.inf, -inside), np.where(is_left, inside, np.inf)


class Room:
    """The free space in each section, as far as `reach` to each side."""

    def __init__(self, sections: Sections, walls: Walls, reach: float) -> None:
        self._sections, self.reach = sections, reach
        self.bounded = Limits.open(sections.count)
        for bound in walls.bounds:
            self._add_bound(bound)
        found = [part for cells in walls.grids for part in self._look_at(cells)]
        empty = _Obstacles(np.empty(0, int), np.empty(0), np.empty(0), np.empty((0, 2), bool))
        obstacles = _Obstacles(*map(np.concatenate, zip(empty, *found, strict=True)))
        if len(walls.grids) > 1:
            order = np.argsort(obstacles.section, kind='stable')
            obstacles = _Obstacles(*(column[order] for column in obstacles))
        self._obstacles = obstacles
        self._first = obstacles.section.searchsorted(np.arange(sections.count + 1))

    def around(self, line: Array) -> Limits:
        """Return the grids' limits for a car that passes each cell on the side that `line` does."""
        limits, (section, offset, keep, halves) = Limits.open(len(line)), self._obstacles
        occupied = np.flatnonzero(np.diff(self._first))
        if len(occupied):
            is_left, starts = offset > line[section], self._first[occupied]
            for half, is_beside in enumerate(halves.T):
                left = np.where(is_beside & is_left, offset - keep, np.inf)
                right = np.where(is_beside & ~is_left, offset + keep, -np.inf)
                limits.left[occupied, half] = np.minimum.reduceat(left, starts)
                limits.right[occupied, half] = np.maximum.reduceat(right, starts)
        return limits

    def taken(self, section: int) -> tuple[Array, Array]:
        """Return the lowest and the highest offset that each cell beside a section rules out."""
        part = slice(self._first[section], self._first[section + 1])
        offset, keep = self._obstacles.offset[part], self._obstacles.keep[part]
        return offset - keep, offset + keep

    def _look_at(self, cells: WallCells) -> list[_Obstacles]:
        sections, body, found = self._sections, self._sections.body, []
        sideways = self.reach + body.width + body.margin + body.allowance + cells.resolution
        reach = np.hypot(sideways, body.length + body.margin)
        for block in np.unique(np.flatnonzero(cells.covers(sections.xy, reach)) // _BLOCK):
            part = slice(block * _BLOCK, (block + 1) * _BLOCK)
            xy, tangents = sections.xy[part], sections.tangents[part]
            centres, places = cells.near(xy, reach) - xy[0], xy - xy[0]
            along = tangents @ centres.T - (tangents * places).sum(axis=1)[:, None]
            # A cell is a square, turned as its grid is.
            turn = np.arctan2(tangents[:, 1], tangents[:, 0]) - cells.origin[2]
            extent = cells.resolution / 2 * (np.abs(np.cos(turn)) + np.abs(np.sin(turn)))
            row, cell = np.nonzero(self._is_beside(along, extent[:, None]))
            offset = ((centres[cell] - places[row]) * sections.normals[part][row]).sum(axis=1)
            is_near = np.abs(offset) < sideways
            row, cell, offset = row[is_near], cell[is_near], offset[is_near]
            keep, halves = self._keep(along[row, cell], extent[row])
            found.append(_Obstacles(row + part.start, offset, keep, halves))
        return found

    def _add_bound(self, bound: Bound) -> None:
        sections, body = self._sections, self._sections.body
        limit = self.bounded.left if bound.side == LEFT else self.bounded.right
        for part, points in bound.beside(sections.xy, sections.tangents, body.length + body.margin):
            dx, dy = np.moveaxis(points - sections.xy[part, None], -1, 0)
            cos, sin = sections.tangents[part].T[:, :, None]
            along = dx * cos + dy * sin
            keep, halves = self._keep(along, 0.0)
            room = bound.side * (dy * cos - dx * sin) - keep
            room[~self._is_beside(along, 0.0)] = np.inf
            for half in range(2):
                least = np.where(halves[..., half], room, np.inf).min(axis=1)
                limit[part, half] = bound.side * np.minimum(least, bound.side * limit[part, half])

    def _is_beside(self, along: Array, extent: Array | float) -> Array:
        """Mark what the body passes between this section and its neighbours."""
        (trailing, _, leading), slack = self._sections.ends, extent + self._sections.step / 2
        return (along > trailing - slack) & (along < leading + self._sections.body.margin + slack)

    def _keep(self, along: Array, extent: Array | float) -> tuple[Array, Array]:
        """Return the distance to keep from something, and the halves that it lies beside."""
        (_, middle, leading), body = self._sections.ends, self._sections.body
        slack = extent + self._sections.step / 2
        ahead = np.clip(along - leading - slack, 0, body.margin)
        keep = body.width / 2 + extent + np.sqrt(body.margin**2 - ahead**2)
        return keep, np.stack((along < middle + slack, along > middle - slack), axis=-1)
