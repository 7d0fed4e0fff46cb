"""An occupancy grid as it arrives, and the cells of it that are walls."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.errors import InputError

CELLS_MAX = 64_000_000  # each takes about five bytes while the grid is read
OCCUPIED, UNKNOWN = 100, -1
_INSCRIBED = 99  # Nav2's value for cells within the robot's inscribed radius of a wall
_LIKELY = 65  # per cent: map_server's usual occupied_thresh
# An inflated costmap has peaks only at its walls, so at most this share of its likely cells are.
_PEAK_SHARE = 0.01
_CELLS_JUDGED = 50_000
_RESOLUTIONS = (1e-3, 100.0)  # m
_COORDINATE_MAX = 1e8  # m

Pose = tuple[float, float, float]  # x, y, yaw


@dataclass(frozen=True, eq=False)
class Grid:
    """The content of a nav_msgs/OccupancyGrid. Nothing about it has been checked yet."""

    values: Array  # (rows, columns): 0 to 100, or -1 for unknown. x grows along a row
    resolution: float  # m
    origin: Pose = (0.0, 0.0, 0.0)  # of the outer corner of the first cell
    frame: str = ''  # empty: the path's
    # The time at which a frame that moves with the car is looked up. None is the time of arrival.
    stamp: float | None = None


@dataclass(frozen=True, eq=False)
class WallCells:
    """The occupied cells of a grid, each a solid square. All beyond the grid is free."""

    solid: Array
    faces: Array  # the solid cells that lie beside a free one
    resolution: float
    origin: Pose

    def near(self, points: Array, reach: float) -> Array:
        """Return the centres of the faces within `reach` of any of `points`, and of some more."""
        cells, span = self._in_cells(points), reach / self.resolution + 1
        left, bottom = np.maximum(cells.min(axis=0) - span, 0).astype(int)
        right, top = np.maximum(cells.max(axis=0) + span + 1, 0).astype(int)
        rows, columns = np.nonzero(self.faces[bottom:top, left:right])
        centres = np.column_stack((columns + (left + 0.5), rows + (bottom + 0.5)))
        return self.resolution * centres @ rotation(self.origin[2]).T + self.origin[:2]

    def covers(self, points: Array, reach: float = 0.0) -> Array:
        """Mark the points that lie on the grid, or within `reach` of its sides."""
        cells, span = self._in_cells(points), reach / self.resolution
        return np.asarray(((cells >= -span) & (cells < np.add(self.size, span))).all(axis=1))

    def is_solid(self, points: Array) -> Array:
        """Mark the points that lie in an occupied cell."""
        marked = self.covers(points)
        columns, rows = np.clip(self._in_cells(points[marked]), 0, None).astype(int).T
        marked[marked] = self.solid[rows, columns]
        return marked

    def placed(self, frame: Pose) -> 'WallCells':
        """Return the same cells in the frame in which their own has this pose."""
        x, y = rotation(frame[2]) @ self.origin[:2] + frame[:2]
        return replace(self, origin=(x, y, self.origin[2] + frame[2]))

    @property
    def size(self) -> tuple[int, int]:
        """The number of cells along the grid's x and y."""
        return self.solid.shape[1], self.solid.shape[0]

    def _in_cells(self, points: Array) -> Array:
        return (points - self.origin[:2]) @ rotation(self.origin[2]) / self.resolution


def rotation(angle: float) -> Array:
    """Return the matrix that turns a column vector to the left by `angle`."""
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin], [sin, cos]])


def check_size(columns: int, rows: int) -> None:
    """Raise InputError for a grid that is empty or too large."""
    if columns * rows > CELLS_MAX:
        raise InputError(f'it has {columns:,} x {rows:,} cells; the limit is {CELLS_MAX:,} in all')
    if not columns * rows:
        raise InputError(f'it has no cells ({columns} x {rows})')


def wall_cells(grid: Grid, config: Config) -> WallCells:
    """Check a grid and find its walls. Raises InputError."""
    values = _checked_values(grid)
    lowest = config.obstacles.occupied_min or (OCCUPIED if _is_inflated(values) else _LIKELY)
    solid = values >= lowest
    if config.obstacles.unknown == 'occupied':
        solid |= values == UNKNOWN
    faces, middle = solid.copy(), slice(1, -1)
    enclosed = solid[:-2, middle] & solid[2:, middle]
    enclosed &= solid[middle, :-2]
    enclosed &= solid[middle, 2:]
    faces[middle, middle] &= ~enclosed
    return WallCells(solid, faces, float(grid.resolution), checked_origin(grid))


def checked_origin(grid: Grid) -> Pose:
    """Return the origin, or raise InputError."""
    if len(grid.origin) != 3 or not (np.abs(grid.origin) <= _COORDINATE_MAX).all():
        raise InputError(f'its origin must be a finite x, y and yaw, not {tuple(grid.origin)}')
    x, y, yaw = map(float, grid.origin)
    return x, y, yaw


def _checked_values(grid: Grid) -> Array:
    values = np.asarray(grid.values)
    if values.ndim != 2 or values.dtype.kind not in 'iuf':
        raise InputError(f'it needs rows and columns of numbers, not {values.dtype} {values.shape}')
    check_size(values.shape[1], values.shape[0])
    finest, coarsest = _RESOLUTIONS
    if not 0.999 * finest <= grid.resolution <= coarsest:
        raise InputError(
            f'its resolution is {grid.resolution:g} m, and must be from {finest:g} to {coarsest:g}'
        )
    for value in (values.min(), values.max()):
        if not UNKNOWN <= value <= OCCUPIED:
            raise InputError(f'a cell holds {value}; cells hold 0 to 100, or -1 for unknown')
    return values


def _is_inflated(values: Array) -> bool:
    """Tell a costmap from a grid of probabilities: its costs only ever rise towards a wall."""
    if values.max() < OCCUPIED or _has_bare_inscribed_patch(values):
        return False
    inner = values[1:-1, 1:-1]
    likely = np.flatnonzero((inner >= _LIKELY) & (inner < _INSCRIBED))
    if not len(likely):
        return True
    rows, columns = np.divmod(likely[:: len(likely) // _CELLS_JUDGED + 1], inner.shape[1])
    around = np.array([values[rows + i, columns + j] for i in range(3) for j in range(3)])
    is_peak = (around.max(axis=0) == inner[rows, columns]) & (around.min(axis=0) != UNKNOWN)
    return bool(is_peak.mean() < _PEAK_SHARE)


def _has_bare_inscribed_patch(values: Array) -> bool:
    """Whether a patch of 99 has no wall in it.

    In a costmap each such patch surrounds a wall, unless that wall lies beyond the grid's rim.
    """
    if not (values == _INSCRIBED).any():
        return False
    patches, count = ndimage.label(values >= _INSCRIBED, np.ones((3, 3)))
    is_explained = np.zeros(count + 1, bool)
    for labels in (patches[values == OCCUPIED], patches[[0, -1]], patches[:, [0, -1]]):
        is_explained[labels] = True
    return not is_explained[1:].all()
