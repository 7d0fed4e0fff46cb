"""Turns raw waypoints into smooth curves: the part of a route that live limits do not change."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.geometry import false_cusps, manoeuvre, polyline
from msnmpc_ros.reference.geometry.closing import closed_lap
from msnmpc_ros.reference.geometry.curve import Curve, spline_curve
from msnmpc_ros.reference.geometry.smoothing import smoothed
from msnmpc_ros.reference.geometry.straights import with_straights
from msnmpc_ros.reference.geometry.thinning import (
    Groups,
    find_cusps,
    group_points,
    local_scatter,
    starts_astray,
)
from msnmpc_ros.reference.geometry.turnabout import is_turnabout
from msnmpc_ros.reference.speeds import given_motion
from msnmpc_ros.reference.waypoints import Waypoints

POINTS_MAX = 1_000_000
LENGTH_MAX = 100_000.0  # m
CUSPS_MAX = 200
_COORDINATE_MAX = 1e8  # m
_SAME_PLACE = 1e-6  # m
_SCATTER_POINTS = 8  # points that a leg needs for its noise to be measured
_SPEED, _SCATTER, _SPREAD = 2, 3, 4  # the columns after x and y


@dataclass(frozen=True, eq=False)
class Shape:
    """The curves between a path's cusps."""

    curves: tuple[Curve, ...]
    speeds: tuple[Array | None, ...]  # as given, at each curve's rows
    first_direction: int  # 0 where the path does not say
    warnings: tuple[str, ...]
    goal_heading: float | None = None  # of the body, where the path gives one


def build_shape(waypoints: Waypoints, config: Config) -> Shape:
    """Check, thin, split, close and smooth the points. Raises InputError."""
    wheelbase = config.vehicle.wheelbase
    given = _usable(waypoints, wheelbase)
    if given.speeds is not None and given.speeds.any():
        given = _without(given, false_cusps.drifting(given.xy, given.speeds, wheelbase))
    if given.speeds is not None and given.speeds.any() and config.reference.ends != 'closed':
        given = _without(given, given_motion.beyond_stop_line(given.speeds))
    points, scatter, groups, cusps = _grouped(given, wheelbase)
    warnings = []
    if cusps and given.speeds is not None:
        late = false_cusps.late(given.xy, given.speeds, cusps)
        if late.any():
            x, y = given.xy[np.argmax(late)]
            warnings.append(
                f'{late.sum()} of the points lie behind earlier ones though the speed stays up, '
                f'and are left out; the first is at ({x:.2f}, {y:.2f})'
            )
            given = _without(given, late)
            points, scatter, groups, cusps = _grouped(given, wheelbase)
    origin, xy = given.xy[0], points[:, :2]
    pace, is_timed = _pace(given)
    posed_cusps = manoeuvre.posed_cusps(given, wheelbase)
    if posed_cusps is not None and (posed_cusps or not cusps):
        cusps, scatter = posed_cusps, np.zeros(len(xy))
    if len(cusps) > CUSPS_MAX:
        raise InputError(
            f'the path turns back on itself {len(cusps)} times, and the limit is {CUSPS_MAX}: '
            'are its points in order?'
        )
    if cusps and config.reference.ends == 'closed':
        x, y = given.xy[cusps[0]]
        raise InputError(f'reference.ends is closed, but the path reverses at ({x:.2f}, {y:.2f})')

    curves, speeds = [], []
    for low, high in pairwise([0, *cusps, len(xy) - 1]):
        part = slice(low, high + 1)
        if cusps and high - low > _SCATTER_POINTS:  # a cusp itself looks like a zigzag
            scatter[part] = np.minimum(scatter[part], local_scatter(xy[part], wheelbase))
        if cusps or posed_cusps is not None:
            groups = group_points(points[part], scatter[part], wheelbase)
        nodes = _nodes(points[part], scatter[part], groups, is_timed)
        lap, apart = (None if cusps else _lap(nodes, pace is not None, config)) or (None, 0.0)
        if apart > max(config.reference.smoothing, 0.001):
            warnings.append(
                f'the two ends of the lap lie {apart:.2g} m apart, more than reference.smoothing: '
                'the reference passes gradually from one to the other'
            )
        if posed_cusps is not None and given.headings is not None:
            turn = math.remainder(given.headings[high] - given.headings[low], math.tau)
            nodes = manoeuvre.bent(nodes, turn, wheelbase)
        is_posed = lap is None and (bool(cusps) or posed_cusps is not None)
        kept_ends = ([0, -1] if low else [-1]) if is_posed else []
        line = nodes if lap is None else lap
        curve, speed, notes = _fit(line, lap is not None, kept_ends, origin, config)
        curves.append(curve)
        speeds.append(None if pace is None else speed)
        warnings += notes
        if pace is not None:
            warnings += _standstill_warnings(nodes, origin, wheelbase)
    direction = given_motion.first_direction(xy, cusps, given.speeds, given.headings)
    heading = manoeuvre.goal_heading(given)
    return Shape(tuple(curves), tuple(speeds), direction, tuple(warnings), heading)


def _usable(waypoints: Waypoints, wheelbase: float) -> Waypoints:
    """Check the waypoints, and drop repeats and a stray first point."""
    xy = np.asarray(waypoints.xy, dtype=float)
    if len(xy) > POINTS_MAX:
        raise InputError(f'the path has {len(xy):,} points; the limit is {POINTS_MAX:,}')
    if xy.size and (xy.ndim != 2 or xy.shape[1] != 2):
        raise InputError(f'a path needs one x and one y for each point, not the shape {xy.shape}')
    xy = xy.reshape(-1, 2)
    unusable = np.flatnonzero(~(np.abs(xy) <= _COORDINATE_MAX))
    if len(unusable):
        value = xy.flat[unusable[0]]
        fault = 'is too far away' if np.isfinite(value) else 'is NaN or infinite'
        raise InputError(f'point {unusable[0] // 2 + 1} of the path {fault} ({value:g})')
    step = polyline.norm(polyline.steps(xy))
    if step.sum() > LENGTH_MAX:
        raise InputError(
            f'the path is {step.sum() / 1000:,.1f} km long; the limit is {LENGTH_MAX / 1000:g} km'
        )
    kept = np.flatnonzero(np.append(step > _SAME_PLACE, True))
    if len(kept) < 2:
        raise InputError('the path has fewer than two distinct points')
    if starts_astray(xy[kept[:6]], wheelbase):
        kept = kept[1:]

    def column(name: str) -> Array | None:
        values = getattr(waypoints, name)
        if values is None:
            return None
        if np.shape(values) != (len(xy),):
            raise InputError(f'the path has {len(xy)} points but {np.size(values)} {name}')
        if name == 'speeds' and not np.isfinite(values).all():
            number = np.argmin(np.isfinite(values)) + 1
            raise InputError(f'the speed at point {number} of the path is NaN or infinite')
        return np.asarray(values, dtype=float)[kept]

    return Waypoints(xy[kept], column('speeds'), column('times'), column('headings'))


def _without(given: Waypoints, marked: Array) -> Waypoints:
    kept = np.flatnonzero(~marked)
    kept = kept[np.append(polyline.norm(polyline.steps(given.xy[kept])) > _SAME_PLACE, True)]
    if len(kept) < 2:
        return given
    columns = (given.xy, given.speeds, given.times, given.headings)
    xy, speeds, times, headings = (None if c is None else c[kept] for c in columns)
    return Waypoints(np.asarray(xy), speeds, times, headings)


def _grouped(given: Waypoints, wheelbase: float) -> tuple[Array, Array, Groups, list[int]]:
    """Return the rows of x, y and pace, with their scatter, their groups and their cusps.

    x and y count from the first point.
    """
    xy, pace = given.xy - given.xy[0], _pace(given)[0]
    points = np.column_stack((xy, np.zeros(len(xy)) if pace is None else pace))
    scatter = local_scatter(xy, wheelbase)
    groups = group_points(points, scatter, wheelbase)
    return points, scatter, groups, find_cusps(points, groups)


def _pace(given: Waypoints) -> tuple[Array | None, bool]:
    """Return the speeds or else the times that set the pace, and whether they are times."""
    if given.speeds is not None and given.speeds.any():
        return np.minimum(np.abs(given.speeds), 1e3), False
    if given.times is not None and given_motion.is_schedule(given.xy, given.times):
        return given.times - given.times[0], True
    if given.speeds is not None:
        raise InputError('every speed of the path is zero: give speeds to drive at, or none')
    return None, False


def _nodes(points: Array, scatter: Array, groups: Groups, is_timed: bool) -> Array:
    """Return one row a group: x, y, speed, scatter, and how far its points lie to the side."""
    centres = groups.centres.copy()
    if polyline.norm(polyline.steps(centres)).min() <= _SAME_PLACE:
        raise InputError('the points of the path only scatter around one place')
    if is_timed:
        centres[:, _SPEED] = given_motion.speeds_from_times(centres, centres[:, _SPEED])
    member = groups.membership(len(points))
    sideways = polyline.sideways(points - centres[member], polyline.tangents(centres)[member])
    return np.column_stack((centres, groups.largest(scatter), groups.largest(sideways)))


def _lap(nodes: Array, has_speeds: bool, config: Config) -> tuple[Array, float] | None:
    ends = config.reference.ends
    if ends == 'open' or (
        ends == 'auto' and has_speeds and given_motion.ends_at_rest(nodes[:, _SPEED])
    ):
        return None
    scatter = nodes[[0, -1], _SCATTER].max()
    radius = config.vehicle.wheelbase / np.tan(config.limits.steer_max)
    # A planner that turns the car round gives no speeds, or speeds that end at rest.
    if ends == 'auto' and not has_speeds and is_turnabout(nodes, radius, scatter):
        return None
    lap = closed_lap(nodes, config.vehicle.wheelbase, scatter, insist=ends == 'closed')
    if ends == 'closed' and (
        lap is None or np.abs(polyline.turns(polyline.wrapped_around(lap[0], 1))).max() > 3.0
    ):
        raise InputError('reference.ends is closed, but the path does not go round anything')
    return lap


def _fit(
    nodes: Array, closed: bool, kept_ends: list[int], origin: Array, config: Config
) -> tuple[Curve, Array, list[str]]:
    """Return the smooth curve, the given speeds at its rows, and a warning if it strays."""
    wheelbase = config.vehicle.wheelbase
    tolerance = max(config.reference.smoothing, 0.001)
    radius = wheelbase / np.tan(config.limits.steer_max)
    nodes = nodes.copy()
    nodes[:, _SPEED] = given_motion.without_standstills(nodes[:, _SPEED], wheelbase) ** 2
    nodes = with_straights(nodes, closed, wheelbase, radius, tolerance)
    xy, scatter, spread = nodes[:, :2], nodes[:, _SCATTER], nodes[:, _SPREAD]
    move_max = np.maximum(0.98 * tolerance - spread, 0.1 * tolerance)
    is_manoeuvre = bool(kept_ends) and manoeuvre.is_steerable(xy, radius)
    if is_manoeuvre:
        move_max = np.minimum(move_max, manoeuvre.room_near_ends(xy, kept_ends, wheelbase))
    line = smoothed(xy, closed, scatter, np.maximum(move_max, 2 * scatter), wheelbase)
    curve, station = spline_curve(line, closed, wheelbase, origin)
    if is_manoeuvre:  # a spline overshoots each step in curvature, briefly
        curve = replace(curve, curvature=curve.curvature.clip(-1 / radius, 1 / radius))

    squares = np.append(nodes[:, _SPEED], nodes[0, _SPEED]) if closed else nodes[:, _SPEED]
    speeds = np.sqrt(np.interp(curve.s, station, squares))
    strays = polyline.sideways(xy - line, polyline.tangents(line)) + spread
    worst = int(np.argmax(strays))
    if strays[worst] <= tolerance:
        return curve, speeds, []
    x, y = xy[worst] + origin
    warning = (
        f'the path is rougher than reference.smoothing ({config.reference.smoothing:g} m): '
        f'the reference passes up to about {strays[worst]:.2g} m from its points, '
        f'near ({x:.2f}, {y:.2f})'
    )
    return curve, speeds, [warning]


def _standstill_warnings(nodes: Array, origin: Array, wheelbase: float) -> list[str]:
    """Warn where the car will drive on although the path asks it to stand."""
    standing = given_motion.is_standstill(nodes[:, _SPEED])
    station = polyline.stations(nodes)
    standing &= (station > wheelbase) & (station < station[-1] - wheelbase)
    if not standing.any():
        return []
    x, y = nodes[np.argmax(standing), :2] + origin
    return [f'the speed is zero at ({x:.2f}, {y:.2f}), before the end: the car creeps through']
