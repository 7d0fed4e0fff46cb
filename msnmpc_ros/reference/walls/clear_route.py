"""A route moved clear of the walls."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.reference.geometry import polyline
from msnmpc_ros.reference.geometry.curve import Curve
from msnmpc_ros.reference.geometry.locator import Locator
from msnmpc_ros.reference.leg import Leg
from msnmpc_ros.reference.progress import Progress
from msnmpc_ros.reference.route import Route
from msnmpc_ros.reference.walls.lane import CarPlace, Lane, LaneFit
from msnmpc_ros.reference.walls.sections import Sections
from msnmpc_ros.reference.walls.walls import Body, Walls

_SQUEEZE_SPEED = 0.4  # share of the path's speed, where the gap is the margin and no more
_NO_CEILING = 1e3  # m/s
_UNMOVED = 1e-3  # widths


class Car(NamedTuple):
    """The car for which a route is cleared."""

    progress: Progress  # on the route as given
    speed: float
    steer: float
    reaction: float  # s until it can follow the result


@dataclass(frozen=True, eq=False)
class ClearRoute:
    """The moved `route` has the same rows as `given`, so their places correspond."""

    given: Route
    route: Route
    lanes: tuple[Lane, ...]  # one for each leg
    direction: int  # in which the first leg is driven

    def given_s(self, leg: int, s: float) -> float:
        """Return the given path's arc length beside the moved one's, within one lap."""
        moved = self.route.legs[leg].curve
        s = s % moved.length if moved.closed else s
        return float(np.interp(s, moved.s, self.given.legs[leg].curve.s))

    def next_blockage(self, leg: int, s: float) -> tuple[float, Array] | None:
        """Return how far the car can drive from `s` on the moved leg, and where its nose gets."""
        before = -s
        for index in range(leg, len(self.lanes)):
            lane, given, moved = self.lanes[index], self.given.legs[index], self.route.legs[index]
            here, found = self.given_s(leg, s) if index == leg else 0.0, []
            for first, last, dead_end in lane.blockages:
                laps = math.ceil((here - last) / given.length) if given.closed else 0
                if given.closed or here <= last:
                    found.append((first + laps * given.length, dead_end))
            if found:
                first, dead_end = min(found)
                lap, first = divmod(first, given.length) if given.closed else (0.0, first)
                along = float(np.interp(first, given.curve.s, moved.curve.s))
                lap += s // moved.length if given.closed else 0
                nose = given.sample(np.array([dead_end + lane.sections.ends[-1]]))[0, :2]
                return before + along + lap * moved.length, nose
            before += moved.length
        return None


def clear_route(
    route: Route,
    walls: Walls,
    config: Config,
    before: ClearRoute | None = None,
    car: Car | None = None,
) -> ClearRoute:
    """Move `route` aside where the walls ask for it.

    `before` is the last result for the same path.
    """
    body, progress = Body.of(config), car.progress if car else None
    is_opposite = progress is not None and progress.leg in route.opposite_legs
    legs = route.opposite_legs if is_opposite else route.legs
    if before is not None and before.direction != legs[0].direction:
        before = None
    lanes: list[Lane] = []
    for index, leg in enumerate(legs):
        old = before.lanes[index] if before else None
        sections = old.sections if old and old.sections.body == body else Sections(leg, body)
        place = _place(car) if car and car.progress.leg_index == index else None
        # After a cusp the car goes the other way, so left and right change places.
        start = -lanes[-1].offsets(np.array([legs[index - 1].length])).item() if lanes else None
        lanes.append(LaneFit(leg, sections, walls, config, old, place).fit(start))

    curves = tuple(_moved(leg.curve, lane) for leg, lane in zip(legs, lanes, strict=True))
    speeds = tuple(map(_speeds, legs, lanes, route.shape.speeds))
    same_parts = zip(curves + speeds, route.shape.curves + route.shape.speeds, strict=True)
    moved = route
    if any(new is not old for new, old in same_parts):
        shape = replace(route.shape, curves=curves, speeds=speeds)
        locator = Locator(curves, config.vehicle.wheelbase)
        moved = Route(shape, locator, route.frame, config, bool(route.opposite_legs))
    return ClearRoute(route, moved, tuple(lanes), legs[0].direction)


def _place(car: Car) -> CarPlace:
    progress, speed, steer, reaction = car
    leg = progress.leg
    s = progress.s % leg.length if leg.closed else progress.s
    own = math.tan(leg.sample(np.array([s])).item(3))
    return CarPlace(
        s,
        offset=leg.direction * progress.lateral_error,
        slope=math.tan(min(max(progress.heading_error, -1.0), 1.0)),
        bend=leg.direction * (math.tan(steer) - own) / leg.limits.wheelbase,
        speed=abs(speed),
        committed=reaction * abs(speed),
    )


def _moved(curve: Curve, lane: Lane) -> Curve:
    if np.abs(lane.coefficients).max() < _UNMOVED * lane.sections.body.width:
        return curve
    offset, slope, bend = (lane.offsets(curve.s, order) for order in range(3))
    normals = np.column_stack((-np.sin(curve.heading), np.cos(curve.heading)))
    xy = curve.xy + offset[:, None] * normals
    along = np.maximum(1 - curve.curvature * offset, 0.1)
    shrinking = curve.curvature * slope + np.gradient(curve.curvature, curve.s) * offset
    turning = (along * bend + slope * shrinking) / (along**2 + slope**2)
    return Curve(
        polyline.running_sum(np.maximum(polyline.norm(polyline.steps(xy)), 1e-9)),
        xy,
        curve.heading + np.arctan2(slope, along),
        (curve.curvature + turning) / np.hypot(along, slope),
        curve.closed,
    )


def _speeds(leg: Leg, lane: Lane, given: Array | None) -> Array | None:
    """Lower the given speeds where the walls leave no room for tracking errors."""
    (right, left), sections = lane.limits.whole(), lane.sections
    spare = np.clip((left - right + 1e-9) / (2 * sections.body.allowance + 1e-9), 0, 1)
    if spare.min() == 1:
        return given
    spare = np.interp(leg.curve.s, sections.s, spare)
    slowed = (_SQUEEZE_SPEED + (1 - _SQUEEZE_SPEED) * spare) * leg.limits.speed
    ceiling = np.where(spare < 1, slowed, _NO_CEILING)
    return ceiling if given is None else np.minimum(ceiling, given)
