"""The walls that the car must keep clear of, and the outline of its body."""

from dataclasses import dataclass

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.reference.walls.bounds import Bound, edges_from_widths
from msnmpc_ros.reference.walls.grid import Grid, WallCells, wall_cells
from msnmpc_ros.reference.waypoints import Waypoints

_SHIFT_MAX = 6.0  # widths, unless obstacles.shift_max says otherwise
_ALLOWANCE_MAX = 0.2  # wheelbases: more than a tracking car's error
_POINTS_AT_ONCE = 200
_BOUND_SPACING = 0.2  # widths


@dataclass(frozen=True)
class Body:
    """The car as a rectangle, and the gaps that it keeps. Lengths count from the rear axle."""

    back: float  # negative
    front: float
    width: float
    margin: float
    allowance: float  # the line keeps this beyond the margin where it can, for tracking errors
    shift_max: float

    @classmethod
    def of(cls, config: Config) -> 'Body':
        behind, ahead, half_width = config.vehicle.body
        margin, width = config.obstacles.margin, 2 * half_width
        return cls(
            back=-behind,
            front=ahead,
            width=width,
            margin=margin,
            allowance=min(margin, _ALLOWANCE_MAX * config.vehicle.wheelbase),
            shift_max=config.obstacles.shift_max or _SHIFT_MAX * width,
        )

    @property
    def length(self) -> float:
        return self.front - self.back

    @property
    def bound_spacing(self) -> float:
        """How closely a bound is sampled for this body."""
        return _BOUND_SPACING * self.width

    def ends(self, direction: int) -> tuple[float, float, float]:
        """Return the trailing end, the middle and the leading end, in the direction of travel."""
        trailing, leading = (self.back, self.front) if direction > 0 else (-self.front, -self.back)
        return trailing, (trailing + leading) / 2, leading


@dataclass(frozen=True)
class Walls:
    """Grids and bounds, all in the path's frame. It is false where there are none."""

    grids: tuple[WallCells, ...] = ()
    bounds: tuple[Bound, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.grids or self.bounds)

    def cells_along(self, line: Array, reach: float) -> Array:
        """Return the centres of the wall cells near a line, for drawing."""
        parts = np.array_split(line, len(line) // _POINTS_AT_ONCE + 1)
        found = [cells.near(part, reach) for cells in self.grids for part in parts if len(part)]
        return np.unique(np.vstack([np.empty((0, 2)), *found]).round(6), axis=0)


NO_WALLS = Walls()


def walls_of_track(waypoints: Waypoints, closed: bool, grid: Grid | None, config: Config) -> Walls:
    """Return the walls of a path's widths and of a map, or none without obstacles.enabled."""
    if not config.obstacles.enabled:
        return NO_WALLS
    edges = {} if waypoints.widths is None else edges_from_widths(waypoints, closed)
    spacing = Body.of(config).bound_spacing
    bounds = tuple(Bound(xy, side, spacing) for side, xy in edges.items())
    return Walls(() if grid is None else (wall_cells(grid, config),), bounds)
