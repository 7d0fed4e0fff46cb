"""Finds a lane's raceline in rounds, each of which solves near the result of the last."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.errors import InputError
from msnmpc_ros.raceline.lane import PARTS, Lane, place
from msnmpc_ros.raceline.lap_time import lap_time, speeds_at
from msnmpc_ros.raceline.problem import LapProblem
from msnmpc_ros.reference.geometry import polyline
from msnmpc_ros.reference.geometry.curve import spline_curve
from msnmpc_ros.reference.leg import Leg
from msnmpc_ros.reference.route import Route, build_route
from msnmpc_ros.reference.walls.gaps import body_gaps
from msnmpc_ros.reference.walls.walls import Body
from msnmpc_ros.reference.waypoints import Waypoints

DECIMALS = 5  # of a metre, in the file; coarser points would put noise into the curvature
_NODES = (100, 1500)  # the least and the most nodes; otherwise they are a wheelbase apart
_POSES_PER_STEP = 5  # at which the room is measured, because the corners sweep between the nodes
_ROUNDS_MAX = 8
# After this many rounds, a line that can fit at all is only millimetres from fitting.
_ROUNDS_TO_FIT = 3
_HOPELESS = 10.0  # times the spare room; a line that still lacks this much is given up
_GAIN_MIN = 1e-3  # of the lap time; a round that gains less is the last
_SPARE = 0.01  # wheelbases added to the margin, because the reference's smoothing moves the line


@dataclass(frozen=True, eq=False)
class Raceline:
    """A line, measured on the reference that the controller builds from its points."""

    waypoints: Waypoints  # with speeds and widths
    route: Route
    gap: float  # m, the least from the body to a wall
    gap_at: Array  # x and y of the rear axle
    warnings: tuple[str, ...] = ()


def fastest_line(
    lane: Lane, config: Config, on_progress: Callable[[float], None] = lambda share: None
) -> Raceline:
    """Return the line, which starts where the lane does. Raises InputError, with the place."""
    search = _Search(lane, config.updated({'reference.ends': 'closed'}), on_progress)
    line = search.improved(search.middle, lane)
    if not len(lane.specks):
        return line
    poses = search.poses(line.route.legs[0])
    room = replace(lane, outline=lane.specks).room(poses, search.body, search.reach)[0]
    hit = poses[room.min(axis=(1, 2)) < 0]
    if not len(hit):
        return line
    speck = lane.specks[polyline.norm(lane.specks - hit[0, :2]).argmin()]
    try:  # A speck may be the leg of a table, so it is ignored only as a last resort.
        outline = np.vstack((lane.outline, lane.specks))
        around = search.improved(
            _past(line, lane.specks, search.body), replace(lane, outline=outline)
        )
        cost = max(lap_time(around.route) - lap_time(line.route), 0)
        line, outcome = around, f'the line goes round them, which costs {cost:.2f} s a lap'
    except InputError:
        outcome = 'no way round them all was found, so THE LINE AND ITS LEAST GAP IGNORE SPECKS'
    warning = (
        f'the map has specks on the fastest line, the first at {place(speck)}: {outcome}. '
        'Erase those that are noise, and paint the others larger'
    )
    return replace(line, warnings=(warning,))


def _past(line: Raceline, specks: Array, body: Body) -> Array:
    """Bend the line past each speck, because the solver cannot choose a side of one."""
    xy, count = line.waypoints.xy, len(line.waypoints.xy)
    along = polyline.tangents(polyline.wrapped_around(xy, 1))[1:-1]
    normals = along[:, ::-1] * (-1, 1) / polyline.norm(along)[:, None]
    widths, shifts = np.asarray(line.waypoints.widths), np.zeros(count)
    for speck, node in zip(specks, cKDTree(xy).query(specks)[1], strict=True):
        left = (speck - xy[node]) @ normals[node]
        if abs(left - shifts[node]) < body.width / 2:
            beside = widths[node] + (-left, left)
            has_room = beside > body.width + 3 * body.margin
            goes_left = left < shifts[node] if has_room.all() else beside[0] > beside[1]
            shift = left + (body.width if goes_left else -body.width) / 2 - shifts[node]
            distance = np.abs((np.arange(count) - node + count // 2) % count - count // 2)
            distance = distance * line.route.length / count
            shifts += shift * np.exp(-((distance / (2 * body.length)) ** 2))
    return xy + shifts[:, None] * normals


class _Search:
    """The rounds of solving for one lane, which share a solver and a measure of progress."""

    def __init__(self, lane: Lane, config: Config, on_progress: Callable[[float], None]) -> None:
        self._config, self._on_progress, self._done = config, on_progress, 0.0
        self.body, self.reach = Body.of(config), 1.5 * float(np.median(lane.half_widths))
        loop = np.vstack((lane.middle, lane.middle[:1]))
        station = polyline.stations(loop)
        self._count = int(np.clip(station[-1] / config.vehicle.wheelbase, *_NODES))
        where, step = np.linspace(0, station[-1], self._count, endpoint=False, retstep=True)
        blur = lane.half_widths.min() / step  # this much keeps the middle inside the lane
        rough = polyline.interpolated(loop, station, where)
        self.middle = ndimage.gaussian_filter1d(rough, blur, axis=0, mode='wrap')
        leg = self._leg(self.middle)
        speed = float(speeds_at(leg, where).mean())
        self._problem = LapProblem(self._count, leg.limits, step / speed, speed)

    def improved(self, xy: Array, lane: Lane) -> Raceline:
        """Return the fastest line that keeps the margin, of those that the rounds come to."""
        body, fitting, before = self.body, [], np.inf
        spare = _SPARE * self._config.vehicle.wheelbase
        for done in range(1, _ROUNDS_MAX + 1):
            xy = self._solved(xy, lane, replace(body, margin=body.margin + spare))
            line = self._measured(xy, lane)
            self._done += (1 - self._done) / 3  # how many rounds it takes is not known
            self._on_progress(self._done)
            time, fits = lap_time(line.route), line.gap > body.margin and line.route.drivable
            fitting += [line] * fits
            has_settled, before = time > (1 - _GAIN_MIN) * before, time
            is_hopeless = done >= _ROUNDS_TO_FIT and body.margin - line.gap > _HOPELESS * spare
            if has_settled if fitting else is_hopeless:
                break
            if has_settled:
                spare += min(max(body.margin - line.gap, 0), spare)
        if fitting:
            return min(fitting, key=lambda line: lap_time(line.route))
        curve = line.route.legs[0].curve
        where = line.gap_at if line.route.drivable else curve.xy[np.abs(curve.curvature).argmax()]
        raise InputError(
            f'the lane is too tight at {place(where)}: no line was found there that keeps '
            f'obstacles.margin ({body.margin:g} m) with a turning radius of '
            f'{1 / line.route.legs[0].limits.curvature:.2f} m'
        )

    def poses(self, leg: Leg) -> Array:
        """Return poses round the lap, in groups that each have a node in their middle."""
        index = np.arange(self._count * _POSES_PER_STEP) - _POSES_PER_STEP // 2
        return leg.sample(index * leg.length / len(index))

    def _leg(self, xy: Array) -> Leg:
        curve = spline_curve(xy - xy[0], True, self._config.vehicle.wheelbase, xy[0])[0]
        return Leg(curve, None, 1, self._config)

    def _solved(self, xy: Array, lane: Lane, body: Body) -> Array:
        leg = self._leg(xy)
        s, step = np.linspace(0, leg.length, self._count, endpoint=False, retstep=True)
        shape = (self._count, _POSES_PER_STEP, 2, PARTS)
        room, lever = (v.reshape(shape) for v in lane.room(self.poses(leg), body, self.reach))
        from_node = (np.arange(_POSES_PER_STEP) - _POSES_PER_STEP // 2) * step / _POSES_PER_STEP
        lever = lever + from_node[:, None, None]
        lever = np.take_along_axis(lever, room.argmin(axis=1)[:, None], axis=1)
        speeds = speeds_at(leg, s)
        return self._problem.solve(leg.sample(s), speeds, room.min(axis=1), lever).round(DECIMALS)

    def _measured(self, xy: Array, lane: Lane) -> Raceline:
        bare = build_route(Waypoints(xy), self._config).legs[0]
        station = polyline.stations(np.vstack((xy, xy[:1])))
        s = station[:-1] * bare.length / station[-1]
        speeds = speeds_at(bare, s)
        widths = lane.widths(bare.sample(s))
        waypoints = Waypoints(xy, speeds.round(DECIMALS), widths=widths.round(DECIMALS))
        route = build_route(waypoints, self._config)
        poses = self.poses(route.legs[0])
        gaps = body_gaps(poses, self.body, lane.walls)
        # The outline also has the bridges over gaps and the specks, which `walls` does not.
        if len(lane.outline):
            gaps = np.minimum(gaps, lane.outline_gaps(poses, self.body))
        return Raceline(waypoints, route, float(gaps.min()), poses[gaps.argmin(), :2])
