"""Preserves a planner's poses at cusps and at the goal, where the car's heading matters most."""

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.reference.geometry import polyline
from msnmpc_ros.reference.waypoints import Waypoints

_ALONG = 0.95  # cosine of the angle within which a step lies along its headings
_EXACT = 0.0005  # wheelbases by which a planner's step may miss its headings
# This share of the steps must be so exact. A step in which the curvature changes is not.
_EXACT_SHARE = 0.7
_STEP_MAX = 1.0  # wheelbases; points further apart do not sample a bend
_SLOPE = 0.004  # rad by which smoothing may turn the line at an end that is kept
_ROOM = 0.001  # wheelbases of further room at one wheelbase from it, growing with the cube


def goal_heading(given: Waypoints) -> float | None:
    """Return the last point's heading. Planners that have no headings leave them all zero."""
    headings = given.headings
    if headings is None or not np.isfinite(headings).all() or not np.any(headings):
        return None
    return float(headings[-1])


def posed_cusps(given: Waypoints, wheelbase: float) -> list[int] | None:
    """Return the cusps of a path with exact poses, such as a planner's, and otherwise None.

    The headings reveal legs that are too short to be told from jitter by the points alone.
    """
    if given.headings is None or goal_heading(given) is None:
        return None
    step = polyline.steps(given.xy)
    facing = np.column_stack((np.cos(given.headings), np.sin(given.headings)))
    between = facing[:-1] + facing[1:]
    along = polyline.dot(step, between) / (2 * polyline.norm(step))
    is_exact = polyline.sideways(step, between) < _EXACT * wheelbase
    if np.abs(along).min() < _ALONG or is_exact.mean() < _EXACT_SHARE:
        return None
    return [int(step) + 1 for step in np.flatnonzero(np.diff(np.sign(along)))]


def room_near_ends(xy: Array, ends: list[int], wheelbase: float) -> Array:
    """Return how far smoothing may move each point of a leg without turning these ends."""
    station = polyline.stations(xy)
    away: Array = np.abs(station[:, None] - station[ends]).min(axis=1)
    return _SLOPE * away + _ROOM * away**3 / wheelbase**2


def bent(nodes: Array, turn: float, wheelbase: float) -> Array:
    """Add a middle point to a leg of two points, so that it becomes an arc that turns by `turn`."""
    step = polyline.steps(nodes)
    if len(nodes) > 2 or polyline.norm(step)[0] > _STEP_MAX * wheelbase:
        return nodes
    middle = nodes.mean(axis=0)
    middle[:2] += step[0, ::-1] * (1, -1) * np.tan(turn / 4) / 2
    return np.insert(nodes, 1, middle, axis=0)


def is_steerable(xy: Array, turning_radius: float) -> bool:
    """Tell whether the car can steer through the points as they are."""
    step = polyline.norm(polyline.steps(xy))
    room = (step[:-1] + step[1:]) / (2 * turning_radius)
    return bool((np.abs(polyline.turns(xy)[1:-1]) <= 1.01 * room).all())
