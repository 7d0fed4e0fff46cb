"""Measures the gaps between a path or a drive and the walls, for reports."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.reference.progress import Progress
from msnmpc_ros.reference.route import Route
from msnmpc_ros.reference.walls.clear_route import Car, clear_route
from msnmpc_ros.reference.walls.gaps import body_gaps
from msnmpc_ros.reference.walls.walls import Body, Walls

_SAME_PLACE = 3.0  # body lengths: narrow stretches that are nearer together are listed as one


@dataclass(frozen=True, eq=False)
class Clearance:
    """The gaps to the walls during a drive, and the corridor that it had."""

    gaps: Array  # m from the body in each sample; infinite far from any wall, NaN with no pose
    walls: Walls
    corridor: tuple[Array, ...]  # its edges, broken by NaN where it is open
    line: Route  # as it is moved for a car that starts where this one did

    @property
    def least(self) -> float | None:
        """The least gap, where a wall was near at all."""
        near = self.gaps[np.isfinite(self.gaps)]
        return float(near.min()) if len(near) else None


class NarrowPlace(NamedTuple):
    """Where a body that is exactly on the path has less than obstacles.margin."""

    distance: float  # m along the path
    x: float
    y: float
    gap: float  # m; negative for an overlap
    shift: float  # m by which the car moves to the left there
    passable: bool

    def __str__(self) -> str:
        gap = f'a gap of {self.gap:.2f} m' if self.gap > 0 else 'the body touches'
        way = f'the car moves {abs(self.shift):.2f} m {"left" if self.shift > 0 else "right"}'
        return (
            f'{self.distance:.1f} m along, at ({self.x:.2f}, {self.y:.2f}): {gap}; '
            f'{way if self.passable else "NO WAY THROUGH"}'
        )


def clearance_of(poses: Array, route: Route, walls: Walls, config: Config) -> Clearance:
    """Measure a drive, given the rear axle's x, y and yaw in each sample."""
    gaps, is_placed = np.full(len(poses), np.nan), np.isfinite(poses).all(axis=1)
    gaps[is_placed] = body_gaps(poses[is_placed], Body.of(config), walls)
    lanes = clear_route(route, walls, config).lanes
    edges = (edge for lane in lanes for edge in lane.edges(np.arange(lane.sections.count)))
    car = Car(Progress(route, *poses[0].tolist()), speed=0.0, steer=0.0, reaction=0.0)
    return Clearance(gaps, walls, tuple(edges), clear_route(route, walls, config, car=car).route)


def starting_pose(route: Route, walls: Walls, config: Config) -> list[float]:
    """Return where to put a simulated car: at the start, or beside it if a wall is too near."""
    start, body = route.legs[0].sample(np.zeros(1))[:, :3], Body.of(config)
    if body_gaps(start, body, walls).item() < body.margin:
        start = clear_route(route, walls, config).route.legs[0].sample(np.zeros(1))[:, :3]
    return list(start[0].tolist())


def narrow_places(route: Route, walls: Walls, config: Config) -> list[NarrowPlace]:
    """List them in the order of driving."""
    body, places, before = Body.of(config), [], 0.0
    for leg, lane in zip(route.legs, clear_route(route, walls, config).lanes, strict=True):
        s, step = lane.sections.s, lane.sections.step
        poses, offsets = leg.sample(s), lane.offsets(s)
        gaps, is_blocked = body_gaps(poses, body, walls), np.zeros(len(s), bool)
        for first, last, _ in lane.blockages:
            within = np.arange(round(first / step) + 1, round(last / step))
            is_blocked[lane.sections.existing(within)] = True
        narrow = np.flatnonzero((gaps < body.margin) | (gaps <= 0) | is_blocked)
        breaks = np.flatnonzero(np.diff(narrow) * step > _SAME_PLACE * body.length) + 1
        for stretch in np.split(narrow, breaks) if len(narrow) else ():
            at, shifts = stretch[gaps[stretch].argmin()], offsets[stretch]
            figures = before + s[at], *poses[at, :2], gaps[at], shifts[np.abs(shifts).argmax()]
            distance, x, y, gap, shift = map(float, figures)
            places.append(NarrowPlace(distance, x, y, gap, shift, not is_blocked[stretch].any()))
        before += leg.length
    return places
