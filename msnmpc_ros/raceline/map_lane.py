"""Finds the closed lane in an occupancy grid, such as a SLAM map.

The lap is the widest way from one side of a start line round to the other. A gap in a wall that is
narrower than the lane is therefore no short cut. Places here count in cells, as (row, column).
"""

import bisect
import math
from dataclasses import replace

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import Delaunay, cKDTree

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.errors import InputError
from msnmpc_ros.raceline.lane import Lane, place, refuse_narrow
from msnmpc_ros.reference.geometry import polyline
from msnmpc_ros.reference.walls.grid import OCCUPIED, UNKNOWN, Grid, Pose, rotation, wall_cells
from msnmpc_ros.reference.walls.walls import Body, Walls

_SPECK_CELLS = 4  # a stray lidar return marks no more than two cells by two
_OBSTACLE_SIZE = 4.0  # turning radii; a smaller island stands in the lane and is not its infield
# A shorter way is preferred if it has at least this share of the widest way's width.
_WIDTH_SHARE = 0.9
_NARROW_SHARE = 0.5  # of the lane's usual width; a narrower opening may be a gap in a wall
_DIAGONALS_TOO = np.ones((3, 3))


def lane_of_map(grid: Grid, start: Pose, config: Config) -> Lane:
    """Return the lane that leads from `start` round to it again. Raises InputError."""
    body, cells = Body.of(config), wall_cells(grid, config)
    size, turn, origin = cells.resolution, rotation(cells.origin[2]), cells.origin[:2]

    def in_metres(places: Array) -> Array:
        return (places[..., ::-1] - 0.5) * size @ turn.T + origin

    # Everything that follows has a solid rim of one cell, so that no lap leaves the map.
    solid, specks = _solid_and_specks(cells.solid, grid.values == UNKNOWN, body.width / size)
    here = (np.subtract(start[:2], origin) @ turn / size + 0.5)[::-1]
    if not cells.covers(np.array([start[:2]]))[0]:
        corners = in_metres(np.array([(0.5, 0.5), np.subtract(solid.shape, 1.5)]))
        span = ' to '.join(map(place, corners))
        raise InputError(f'the start {place(start)} is off the map, which spans {span}')
    if solid[tuple(np.rint(here).astype(int))]:
        raise InputError(f'the start {place(start)} is in a wall or in unknown cells')
    clearance = (ndimage.distance_transform_edt(~solid) - 0.5).astype(np.float32)
    needed = (body.width / 2 + body.margin) / size
    yaw = start[2] - cells.origin[2]
    radius = config.vehicle.wheelbase / math.tan(config.limits.steer_max) / size
    for ends in (solid & ~_islands(clearance < needed, _OBSTACLE_SIZE * radius), solid):
        line = _start_line(ends, here, np.array((math.sin(yaw), math.cos(yaw))))
        if line is None:
            raise InputError(f'the start {place(start)} does not lie between two walls')
        opened, ahead, behind = _cut(clearance, line)
        widest = _widest(opened, ahead, behind, needed / 2)
        if widest:
            break
    else:
        end = _way(opened, min(needed, opened[ahead]), ahead)[-1]
        raise InputError(
            f'there is no closed lane: from the start, the way ends at {place(in_metres(end))}, '
            'at a wall or at unknown cells'
        )
    least = max(_WIDTH_SHARE * widest, min(needed, widest))
    way = _way(opened, least, ahead, behind)
    middle, half_widths = in_metres(way), size * clearance[tuple(way.T)].astype(float)
    refuse_narrow(middle, half_widths, body)
    warnings = []
    if half_widths.min() < _NARROW_SHARE * np.median(half_widths):
        warnings.append(
            f'the lap passes an opening of only {2 * half_widths.min():.2f} m at '
            f'{place(middle[half_widths.argmin()])}: if that is a gap in a wall, paint it shut'
        )

    walls = wall_cells(replace(grid, values=solid[1:-1, 1:-1] * np.int8(OCCUPIED)), Config())
    outline = _corners(solid & ndimage.binary_dilation(~solid))
    reach = 3 * float(half_widths.max()) / size
    outline = outline[np.isfinite(cKDTree(way).query(outline, distance_upper_bound=reach)[0])]
    bridges = _bridges(outline, 2 * least - 1)
    outline = np.vstack((outline, bridges[~walls.is_solid(in_metres(bridges))]))
    outline, specks = in_metres(outline), in_metres(_corners(specks))
    return Lane(middle, half_widths, Walls((walls,)), outline, specks, tuple(warnings))


def _solid_and_specks(occupied: Array, unknown: Array, width: float) -> tuple[Array, Array]:
    """Unknown cells are solid where they could hide something of this width."""
    side = 2 * math.ceil(width / 2) + 1
    hidden = ndimage.maximum_filter(ndimage.minimum_filter(unknown, side), side)
    solid = np.pad(occupied | hidden, 1, constant_values=True)
    # Cells that are close together count as one, so that the pieces of a dotted wall are not taken
    # for specks.
    labels = ndimage.label(ndimage.maximum_filter(solid, 3), _DIAGONALS_TOO)[0]
    specks = np.zeros_like(solid)
    specks[solid] = np.bincount(labels[solid])[labels[solid]] <= _SPECK_CELLS
    return solid & ~specks, specks


def _islands(marked: Array, size_max: float) -> Array:
    labels = ndimage.label(marked, _DIAGONALS_TOO)[0]
    sizes = [max(side.stop - side.start for side in box) for box in ndimage.find_objects(labels)]
    return (np.array([np.inf, *sizes]) < size_max)[labels]


def _start_line(solid: Array, here: Array, forwards: Array) -> Array | None:
    """Return points along the shortest line through `here` from wall to wall, left to right."""
    lines, steps = [], np.arange(0, math.hypot(*solid.shape), 0.5)[:, None]
    last = np.subtract(solid.shape, 1)
    for angle in np.radians(np.arange(-90, 90, 5)):
        right, rays = rotation(angle + math.pi / 2) @ forwards, []
        for direction in (-right, right):
            ray = np.rint(here + steps * direction).astype(int).clip(0, last)
            rays.append(ray[: np.argmax(solid[tuple(ray.T)]) + 1])
        if all(ray[-1].min() > 0 and (ray[-1] < last).all() for ray in rays):
            lines.append(np.vstack((rays[0][::-1], rays[1])))
    return min(lines, key=len, default=None)


def _cut(clearance: Array, line: Array) -> tuple[Array, tuple[int, ...], tuple[int, ...]]:
    """Close the start line, and return a cell just ahead of it and one just behind it."""
    opened = clearance.copy()
    for shift in ((0, 0), (0, 1), (1, 0)):  # this thick, it cannot be crossed diagonally either
        opened[tuple((line + shift).T)] = 0
    across = line[-1] - line[0]
    step = 3 * np.array((across[1], -across[0])) / polyline.norm(across)
    middle, last = line[np.argmax(clearance[tuple(line.T)])], np.subtract(opened.shape, 1)
    ahead, behind = (tuple(np.rint(middle + v).astype(int).clip(0, last)) for v in (step, -step))
    return opened, ahead, behind


def _widest(clearance: Array, first: tuple[int, ...], last: tuple[int, ...], least: float) -> float:
    """Return the most clearance that a way between two cells can keep, or 0 if under `least`."""

    def is_shut(level: float) -> bool:
        labels = ndimage.label(clearance >= level)[0]
        return bool(not labels[first] or labels[first] != labels[last])

    levels = np.arange(max(least, 1.0), clearance[first] + 0.25, 0.25).tolist()
    count = bisect.bisect(levels, False, key=is_shut)
    return levels[count - 1] if count else 0.0


def _way(
    clearance: Array, least: float, first: tuple[int, ...], last: tuple[int, ...] | None = None
) -> Array:
    """Return the cells of a way that keeps to the middle, to `last` or else as far as it leads."""
    labels = ndimage.label(clearance >= least)[0]
    cells = np.argwhere(labels == labels[first]) if least > 0 else np.array([first])
    number = np.full(np.add(clearance.shape, 1), -1, np.int32)
    number[tuple(cells.T)] = np.arange(len(cells))
    cost = clearance[tuple(cells.T)].clip(0.5) ** (-2.0 if last else 0.0)
    graph = sparse.csr_matrix((len(cells), len(cells)))
    for step in ((0, 1), (1, 0), (1, 1), (1, -1)):
        other = number[tuple((cells + step).T)]
        own = np.flatnonzero(other >= 0)
        graph += sparse.csr_matrix((math.hypot(*step) * cost[own], (own, other[own])), graph.shape)
    distance, before = dijkstra(graph, False, number[first], return_predecessors=True)
    way = [number[last] if last else np.argmax(distance)]
    while before[way[-1]] >= 0:
        way.append(before[way[-1]])
    return cells[way[::-1]]


def _corners(marked: Array) -> Array:
    corners = np.argwhere(marked)[:, None] + np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
    return np.unique(corners.reshape(-1, 2), axis=0) - 0.5


def _bridges(outline: Array, length_max: float) -> Array:
    """Return points across the gaps in the walls, so that the line does not bulge into them.

    A gap lies between two wall points that are nearer to their midpoint than any other is.
    """
    triangles = Delaunay(outline).simplices
    first, second = outline[triangles.ravel()], outline[np.roll(triangles, 1, axis=1).ravel()]
    length = polyline.norm(second - first)
    is_gap = (length >= 2) & (length < length_max)
    is_gap[is_gap] = cKDTree(outline).query((first + second)[is_gap] / 2)[0] > 0.49 * length[is_gap]
    gap, share = polyline.subdivide(np.ceil(length[is_gap]).astype(int))
    return first[is_gap][gap] + share[:, None] * (second - first)[is_gap][gap]
