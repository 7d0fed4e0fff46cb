"""The edge of a lane as a line: from a track file's widths, or as it was sent."""

import copy
from collections.abc import Iterator

import numpy as np
from scipy.spatial import cKDTree

from msnmpc_ros.arrays import Array
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.geometry import polyline
from msnmpc_ros.reference.geometry.shape import LENGTH_MAX, POINTS_MAX
from msnmpc_ros.reference.walls.grid import Pose, rotation
from msnmpc_ros.reference.waypoints import Waypoints

LEFT, RIGHT = 1, -1
_SAME_PLACE = 1e-6  # m
# An edge point lies in a fold if it is nearer to another part of the line by this share of the
# width.
_FOLD = 0.02
_FOLD_NEIGHBOURS = 40  # points to each side in which a fold is looked for
_CLOSING_GAP = 1.5  # times the longest step
_HEADING_WEIGHT = 4.0  # half widths of the lane that one radian counts as
_SAMPLES_MAX = 4_000_000
_PAIRS_AT_ONCE = 100_000  # about a millisecond of work


def edges_from_widths(waypoints: Waypoints, closed: bool) -> dict[int, Array]:
    """Return the left and the right edge of a path with widths.

    On a lap, each edge ends with its first point.
    """
    widths, xy = np.asarray(waypoints.widths, float), np.asarray(waypoints.xy, float)
    if widths.shape != xy.shape or not np.isfinite(widths).all():
        raise InputError(f'the path has {len(xy)} points, and needs two finite widths for each')
    kept = np.append(polyline.norm(polyline.steps(xy)) > _SAME_PLACE, True)
    kept[-1] = not closed or polyline.norm(xy[-1] - xy[0]) > _SAME_PLACE
    xy, widths = xy[kept], widths[kept]
    step = polyline.steps(polyline.wrapped_around(xy, 1) if closed else xy)
    step /= polyline.norm(step)[:, None] + 1e-12
    step = step if closed else np.vstack((step[:1], step, step[-1:]))
    normal = (step[:-1] + step[1:])[:, ::-1] * (-1, 1)
    # Lengthened at a corner, so that the edge runs beside both steps at the full width.
    normal *= 2 / np.maximum(polyline.dot(normal, normal), 1.0)[:, None]
    edges = {}
    for side, width in zip((LEFT, RIGHT), widths.T, strict=True):
        edge = xy + side * width[:, None] * normal
        edge = edge[~_folded(edge, xy, width, closed)]
        edges[side] = np.vstack((edge, edge[:1])) if closed else edge
    return edges


def _folded(edge: Array, xy: Array, width: Array, closed: bool) -> Array:
    """Mark the loop that an edge makes inside a bend whose radius is less than the width."""
    folded, index = np.zeros(len(xy), bool), np.arange(len(xy))
    for shift in range(-_FOLD_NEIGHBOURS, _FOLD_NEIGHBOURS + 1):
        other = (index + shift) % len(xy) if closed else np.clip(index + shift, 0, len(xy) - 1)
        folded |= polyline.norm(edge - xy[other]) < (1 - _FOLD) * np.minimum(width, width[other])
    return folded & ~folded.all()


class Bound:
    """One edge of a lane.

    Each place on the path is compared only with its own stretch of the edge, so a lap may cross
    itself.
    """

    def __init__(self, xy: Array, side: int, spacing: float) -> None:
        """Resample the line every `spacing` metres. Raises InputError."""
        xy = np.asarray(xy, float)
        if xy.ndim != 2 or xy.shape[1] != 2 or not 2 <= len(xy) <= POINTS_MAX:
            raise InputError(f'it needs from 2 to {POINTS_MAX:,} points, each an x and a y')
        if not np.isfinite(xy).all():
            raise InputError(f'point {np.argmin(np.isfinite(xy).all(axis=1)) + 1} is not finite')
        self.side, self._closed = side, _is_loop(xy)
        xy = np.vstack((xy, xy[:1])) if self._closed else xy
        station = polyline.stations(xy)
        length = station[-1]
        if not _SAME_PLACE < length <= LENGTH_MAX:
            raise InputError(f'it is {length:g} m long, and must be up to {LENGTH_MAX / 1000:g} km')
        count = min(int(length / spacing) + 2, _SAMPLES_MAX)
        where, self._spacing = np.linspace(0, length, count, not self._closed, retstep=True)
        self.xy = polyline.interpolated(xy, station, where)

    def placed(self, frame: Pose) -> 'Bound':
        """Return the same edge in the frame in which its own has this pose."""
        moved = copy.copy(self)
        moved.xy = self.xy @ rotation(frame[2]).T + frame[:2]
        return moved

    def beside(self, xy: Array, tangents: Array, reach: float) -> Iterator[tuple[slice, Array]]:
        """Yield some of the places, and for each a row of the edge's points that lie beside it.

        A row covers `reach` before and after its place.
        """
        distance = cKDTree(self.xy).query(xy[:: len(xy) // 200 + 1])[0]
        scale = max(float(np.median(distance)), reach)
        span = int(2 * scale / self._spacing) + 1
        ahead, behind = (self._at(np.arange(len(self.xy)) + way * span) for way in (1, -1))
        heading = (ahead - behind) / (polyline.norm(ahead - behind)[:, None] + 1e-12)
        weight = _HEADING_WEIGHT * scale
        tree = cKDTree(np.hstack((self.xy, weight * heading)))
        # The edge may have been drawn in either direction.
        sample = slice(None, None, len(xy) // 200 + 1)
        misfit = {
            way: tree.query(np.hstack((xy[sample], way * weight * tangents[sample])))[0].sum()
            for way in (1, -1)
        }
        way = 1 if misfit[1] <= misfit[-1] else -1
        nearest = tree.query(np.hstack((xy, way * weight * tangents)))[1]
        span = int((reach + 2 * scale) / self._spacing) + 1
        around = np.arange(-span, span + 1)
        for first in range(0, len(xy), size := _PAIRS_AT_ONCE // len(around) + 1):
            part = slice(first, first + size)
            yield part, self._at(nearest[part, None] + around)

    def _at(self, index: Array) -> Array:
        return self.xy.take(index, axis=0, mode='wrap' if self._closed else 'clip')


def _is_loop(xy: Array) -> bool:
    step, gap = polyline.steps(xy), xy[0] - xy[-1]
    if len(xy) < 4 or polyline.norm(gap) > _CLOSING_GAP * polyline.norm(step).max():
        return False
    goes_on = polyline.dot(gap, step[0]) > 0 < polyline.dot(gap, step[-1])
    return bool(goes_on or polyline.norm(gap) <= _SAME_PLACE)
