"""Where the body would touch a wall if the car did not get back to its line.

The line is clear of the walls, but a car with weak steering drifts off it in a tight bend.
"""

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.reference.geometry.polyline import running_sum
from msnmpc_ros.reference.progress import Progress
from msnmpc_ros.reference.walls.walls import Body, Walls

_HARMLESS = 0.5  # share of the margin that the line itself always keeps
# Real cars steer up to a quarter less than declared, so this share of the tightest bend counts.
_STEERING_SHARE = 0.75
_STEPS_MAX = 400


def first_contact(
    progress: Progress, reach: float, body: Body, walls: Walls
) -> tuple[float, Array] | None:
    """Return how far along its line, up to `reach`, the car would touch a grid, and the place."""
    aside, turned = progress.lateral_error, progress.heading_error
    if not walls.grids or abs(aside) + abs(turned) * body.length < _HARMLESS * body.margin:
        return None
    reach = min(reach, progress.remaining)
    step = max(min(cells.resolution for cells in walls.grids) / 2, reach / _STEPS_MAX)
    ahead = np.arange(0.0, max(reach, step), step)
    leg, side = progress.leg, np.sign(turned)
    x, y, yaw, _ = leg.sample(progress.s + ahead).T
    # The steering that the line leaves unused reduces the heading error, and a line that is too
    # tight adds to it. While that error lasts, it moves the car sideways.
    spare = _STEERING_SHARE * leg.limits.curvature * step + side * np.diff(yaw)
    turns = side * np.maximum(abs(turned) - running_sum(spare), 0)
    offsets = aside + leg.direction * running_sum(step * np.sin(turns[1:]))
    axle = x + 1j * y + 1j * offsets * np.exp(1j * yaw)
    # The leading corners sweep the outside of a bend, and the rear axle's ends sweep its inside.
    leading = body.front if leg.direction > 0 else body.back
    probes = np.add.outer((leading, 0.0), np.multiply((0.5j, -0.5j), body.width)).ravel()
    places = (axle[:, None] + np.outer(np.exp(1j * (yaw + turns)), probes)).ravel()
    points = np.column_stack((places.real, places.imag))
    is_in = np.any([cells.is_solid(points) for cells in walls.grids], axis=0).reshape(len(x), -1)
    # A corner that is in a wall's cell already must be free to leave it.
    entries = np.flatnonzero(is_in[1:] & ~is_in[:-1])
    if not len(entries):
        return None
    return float(ahead[entries[0] // len(probes)]), points[entries[0] + len(probes)]
