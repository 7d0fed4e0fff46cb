"""One leg among walls: its corridor, the line through it, and the places where it is blocked."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.reference.geometry import polyline
from msnmpc_ros.reference.leg import Leg
from msnmpc_ros.reference.speeds.motion import Profile
from msnmpc_ros.reference.walls.passage import find_passage
from msnmpc_ros.reference.walls.sections import SECTIONS_PER_KNOT, Limits, Room, Sections
from msnmpc_ros.reference.walls.spline import Rows, Spline
from msnmpc_ros.reference.walls.walls import Walls
from msnmpc_ros.units import GRAVITY

_SWERVE = 2.5  # widths: a bump of about this size in the line costs all the sideways acceleration
_SMOOTHING_MIN = 1.2  # turning radii
_SWING = 3.0  # turning radii that a detour takes beyond its own width
_EASING = 5.0  # turning radii over which a car that is too near a wall moves away from it
_TRAIL = 2.0  # s of line behind the car that stay as they are, so that its speeds do too
_STEERING_SHARE = 0.9  # of the tightest bend; the rest is for corrections
_SWERVE_GRIP = 1.3  # of reference.lateral_accel_max, for an obstacle that is seen late
_SWERVE_BRAKING = 0.7  # of the hardest braking, which that leaves
_BEND_PRIORITY = 10.0  # the line gives way to a wall sooner than it asks for an impossible bend
_SLOWING_COST = 5.0  # of a bend for which the car must slow down, over one for which it need not
_MARGIN_KEPT = 0.5  # a line that cannot keep this share of the margin is no way through
_MISS_MIN = 0.03  # widths: the least miss of a limit that counts
_WALK_BACK = 2.0  # body lengths before a dead end in which the same wall may push the line aside
_SLOPE_MAX = 1.0
_PROJECTIONS = 3
_ROUNDS = 3  # of finding dead ends, each of which frees the line before it

_Stretch = tuple[int, int, int]  # a Blockage in sections, counted from the car


class CarPlace(NamedTuple):
    """The car against the path of its leg."""

    s: float
    offset: float
    slope: float  # of the offset
    bend: float  # the offset's second derivative
    speed: float  # m/s, unsigned
    committed: float  # m that it will drive before it can follow another line


class Blockage(NamedTuple):
    """The body fits as far as the arc length `first`, and again from `last`."""

    first: float
    last: float
    dead_end: float  # where it can get no further; a wall beside the path may begin before that


@dataclass(frozen=True, eq=False)
class Lane:
    """Arc lengths are those of the path as it was given."""

    sections: Sections
    limits: Limits  # with the margin; open where the way is blocked
    spline: Spline
    coefficients: Array
    blockages: tuple[Blockage, ...]  # in the order of driving, from the car on

    def offsets(self, s: Array, order: int = 0) -> Array:
        """Return how far the line lies to the left of the path, or a derivative of that."""
        return self.spline.at(self.coefficients, s, order)

    def line(self, index: Array) -> Array:
        """Return the line's point in each of these sections."""
        sections = self.sections
        return (
            sections.xy[index] + self.offsets(sections.s[index])[:, None] * sections.normals[index]
        )

    def edges(self, index: Array) -> tuple[Array, Array]:
        """Return how far right and left the body may reach there; NaN where no wall limits it."""
        sections, half = self.sections, self.sections.body.width / 2
        right, left = Limits(self.limits.right[index], self.limits.left[index]).whole()
        offsets = np.array((right - half, left + half))
        offsets[np.isinf(offsets)] = np.nan
        edges = sections.xy[index] + offsets[..., None] * sections.normals[index]
        return edges[0], edges[1]

    def sections_beside(self, xy: Array, s: float) -> Array:
        """Return the section beside each point of a drive that begins near the arc length `s`."""
        sections = self.sections
        index = np.rint((s + polyline.stations(xy)) / sections.step).astype(int)
        for _ in range(_PROJECTIONS):
            index = sections.existing(index)
            offset = xy - sections.xy[index]
            along = polyline.dot(offset, sections.tangents[index])
            # Outside a bend the sections fan out, so a step by `along` would overshoot. The arc to
            # the point's own radius is exact, and on the inside `along` is the safer of the two.
            bend = np.copysign(np.abs(sections.curvature[index]) + 1e-9, sections.curvature[index])
            aside = polyline.dot(offset, sections.normals[index])
            arc = np.arctan2(bend * along, 1 - bend * aside) / bend
            index += np.rint(np.clip(arc, -abs(along), abs(along)) / sections.step).astype(int)
        return sections.existing(index)


class LaneFit:
    """Fits a lane. Near the car, the line goes on from `before`, or else from the car itself."""

    def __init__(
        self,
        leg: Leg,
        sections: Sections,
        walls: Walls,
        config: Config,
        before: Lane | None = None,
        car: CarPlace | None = None,
    ) -> None:
        self._leg, self._sections, self._walls, self._config = leg, sections, walls, config
        self._body = body = sections.body
        self._car, self._is_new = car, before is None
        self._spline = Spline(leg.length, sections.knots, leg.closed)
        self._old = np.zeros(self._spline.size) if before is None else before.coefficients
        self._line = self._spline.at(self._old, sections.s)
        aside = min(abs(car.offset), body.shift_max + config.reference.distance_max) if car else 0.0
        self._room = Room(sections, walls, max(body.shift_max, aside))
        self._radius = 1 / leg.limits.curvature
        self._swing = self._count(body.shift_max + _SWING * self._radius)
        assert isinstance(leg.profile, Profile)
        self._speeds = np.sqrt(leg.profile.squares_at(sections.s))
        swerve_time = math.sqrt(_SWERVE * body.width / leg.limits.lateral)
        self._lengths = np.maximum(swerve_time * self._speeds, _SMOOTHING_MIN * self._radius)
        self._ahead = self._order_of_driving()

    def fit(self, start_offset: float | None = None) -> Lane:
        """Return the lane. A leg after a cusp begins at the `start_offset` where the last ended."""
        sections, ahead, car = self._sections, self._ahead, self._car
        from_car = car is not None and self._starts_from_car(car)
        start = car.offset if car and from_car else None
        way, dead_ends = find_passage(sections, self._room, ahead, self._line, start, self._swing)
        of_grids = self._room.around(way)
        limits = of_grids & self._room.bounded
        pins = self._pins(from_car, start_offset)
        is_void = np.ones(sections.count, bool)
        is_void[ahead] = False
        shut: list[_Stretch] = []
        for _ in range(_ROUNDS):
            shut += self._shut(dead_ends, limits, is_void)
            open_limits = _voided(limits, is_void)
            goal = None if sections.closed or is_void[-1] else self._goal(limits)
            coefficients = self._line_through(self._wanted(open_limits, start), way, pins, goal)
            dead_ends = self._misses(coefficients, way, open_limits, of_grids, is_void, goal)
            if not dead_ends:
                break
        shut += self._shut(dead_ends, limits, is_void)
        s, step = sections.s[ahead], sections.step
        blockages = tuple(
            Blockage(s[first] - step, s[first] + (last - first + 1) * step, s[end] - step)
            for first, last, end in sorted(shut)
        )
        for first, last, _ in shut:
            limits.right[ahead[first : last + 1]] = -np.inf
            limits.left[ahead[first : last + 1]] = np.inf
        return Lane(sections, limits, self._spline, coefficients, blockages)

    def _count(self, distance: float) -> int:
        return math.ceil(distance / self._sections.step)

    def _order_of_driving(self) -> Array:
        """Return the sections from the car on. A lap is cut behind the car, or in the clear."""
        sections, car = self._sections, self._car
        first = min(round(car.s / sections.step), sections.count - 1) if car else 0
        if not sections.closed:
            return np.arange(first, sections.count)
        if car:
            return (first + np.arange(sections.count - self._count(self._trail))) % sections.count
        right, left = (self._room.around(self._line) & self._room.bounded).whole()
        shut = np.flatnonzero(right > left)
        if len(shut):
            clear = np.diff(shut, append=shut[0] + sections.count)
            first = shut[clear.argmax()] + clear.max() // 2
        return (first + np.arange(sections.count)) % sections.count

    @property
    def _trail(self) -> float:
        speed = self._car.speed if self._car else 0.0
        return min(_TRAIL * speed + 2 * self._body.length, self._leg.length / 4)

    def _starts_from_car(self, car: CarPlace) -> bool:
        """Whether the car is off its line, with a wall where it would drive to get back."""
        here = self._ahead[0]
        away = abs(car.offset - self._line[here])
        if away > self._config.reference.distance_max:  # it is lost, and must not seem found
            return False
        if not self._is_new and away < self._body.width / 2:
            return False
        near = self._ahead[: max(self._swing, self._count(3 * self._lengths[here]))]
        right, left = (limit[near] for limit in self._room.around(self._line).whole())
        low, high = (pick(self._line[near], car.offset) for pick in (np.minimum, np.maximum))
        return bool(((low < right) | (high > left)).any())

    def _pins(self, from_car: bool, start_offset: float | None) -> Array:
        spline, car = self._spline, self._car
        pins = np.full(spline.size, np.nan)
        if car is None:
            pins[:3] = np.nan if start_offset is None else start_offset
        elif from_car:
            index = round(car.s / spline.spacing) + np.arange(3)
            along = (index - 1) * spline.spacing - car.s
            bent = car.bend * (along**2 / 2 - spline.spacing**2 / 6)
            slope = np.clip(car.slope, -_SLOPE_MAX, _SLOPE_MAX)
            pins[index % spline.size] = car.offset + slope * along + bent
        else:
            first = math.floor((car.s - self._trail) / spline.spacing) * self._sections.closed
            last = min(car.s + car.committed, self._leg.length)
            index = np.arange(first, round(last / spline.spacing) + 3) % spline.size
            pins[index] = self._old[index]
        return pins

    def _goal(self, limits: Limits) -> float:
        """Return the offset at the end: none, or as much of the margin as a wall there asks for."""
        right, left = (float(limit[-1]) for limit in limits.whole())
        wanted = min(max(0.0, right), left) if right < left else (right + left) / 2
        return float(np.clip(wanted, -self._body.margin, self._body.margin))

    def _line_through(self, wanted: Limits, way: Array, pins: Array, goal: float | None) -> Array:
        sections, spline = self._sections, self._spline
        if not (np.nan_to_num(pins).any() or (wanted.right > 0).any() or (wanted.left < 0).any()):
            return np.zeros(spline.size)
        span, value = spline.basis(sections.s)
        slope = spline.basis(sections.s, 1)[1] * self._stretch(way)[:, None]
        trailing, middle, leading = sections.ends
        right, left = wanted.whole()
        lowest, highest = (_where_near(limit, self._room.reach) for limit in sections.unfolded())
        rows = [
            Rows(span, value + trailing * slope, wanted.right[:, 0], wanted.left[:, 0]),
            Rows(span, value + middle * slope, right, left),
            Rows(span, value + leading * slope, wanted.right[:, 1], wanted.left[:, 1]),
            Rows(span, value, lowest, highest),
            *self._bend_rows(span, value),
        ]
        if goal is not None:
            at_end = _BEND_PRIORITY**0.5 * (value[-1] + np.outer((0, leading), slope[-1]))
            target = np.full(2, _BEND_PRIORITY**0.5 * goal)
            rows.append(Rows(span[[-1, -1]], at_end, target, target))
        return spline.smoothest(self._lengths[::SECTIONS_PER_KNOT], rows, pins)

    def _stretch(self, way: Array) -> Array:
        """Return the body's angle to the path for an offset of slope one.

        It is larger inside a bend.
        """
        return 1 / np.clip(1 - self._sections.curvature * way, 0.3, 3.0)

    def _wanted(self, limits: Limits, start: float | None) -> Limits:
        """Return the line's limits. A car that is inside its margin regains it gradually."""
        wanted, ahead, body = self._with_allowance(limits), self._ahead, self._body
        if self._car is not None:
            offset = self._line[ahead[0]] if start is None else start
            lacking = wanted.right[ahead[0]].max() - offset, offset - wanted.left[ahead[0]].min()
            right, left = np.clip(lacking, 0, body.allowance + (1 - _MARGIN_KEPT) * body.margin)
            near = ahead[: self._count(_EASING * self._radius)]
            fading = np.linspace(1, 0, len(near))[:, None]
            wanted.right[near] -= right * fading
            wanted.left[near] += left * fading
        return wanted

    def _with_allowance(self, limits: Limits) -> Limits:
        """Narrow the limits for tracking errors, and for a nose that points into a fast bend."""
        vehicle, sections = self._config.vehicle, self._sections
        rear_mass = vehicle.mass * (1 - vehicle.front_weight_share)
        sideways = np.clip(self._speeds**2 * sections.curvature, -GRAVITY, GRAVITY)
        slip = sideways * rear_mass / vehicle.cornering_stiffness_rear
        swung = np.outer(slip, sections.ends[::2])
        right, left = (self._body.allowance + np.maximum(way * swung, 0) for way in (-1, 1))
        spare = np.maximum(np.subtract(*limits.whole()[::-1]), 0)
        share = np.minimum(spare / (right.max(axis=1) + left.max(axis=1) + 1e-9), 1)[:, None]
        return Limits(limits.right + share * right, limits.left - share * left)

    def _bend_rows(self, span: Array, value: Array) -> tuple[Rows, Rows]:
        """Keep bends within the steering and a braking car's grip, and wish to keep the speed."""
        sections, limits, car = self._sections, self._leg.limits, self._car
        tightest = np.full(sections.count, _STEERING_SHARE * limits.curvature)
        if car is not None:
            braked = sections.step * np.arange(len(self._ahead))
            braked = np.maximum(braked - car.committed, 0)
            squares = car.speed**2 - 2 * _SWERVE_BRAKING * limits.decel_hard * braked
            by_grip = _SWERVE_GRIP * limits.lateral / np.maximum(squares, 1e-9)
            tightest[self._ahead] = np.minimum(tightest[self._ahead], by_grip)
        own = np.clip(sections.curvature, -limits.curvature, limits.curvature)
        second = self._spline.basis(sections.s, 2)[1]
        weights = second + own[:, None] ** 2 * value
        # A bend that the path or the old line already has is allowed, as it makes nothing worse.
        old = self._spline.at(self._old, sections.s, 2) + own**2 * self._line
        low = np.minimum(-tightest - own, np.minimum(old, 0))
        high = np.maximum(tightest - own, np.maximum(old, 0))
        scale = _BEND_PRIORITY * self._radius**2
        possible = Rows(span, scale * weights, scale * low, scale * high)
        unslowed = np.maximum(limits.lateral / np.maximum(self._speeds**2, 1e-9), np.abs(own))
        squares = self._lengths**2
        low, high = (squares * (side * unslowed - own) for side in (-1, 1))
        return possible, Rows(span, squares[:, None] * weights, low, high, _SLOWING_COST)

    def _misses(
        self,
        coefficients: Array,
        way: Array,
        limits: Limits,
        of_grids: Limits,
        is_void: Array,
        goal: float | None,
    ) -> list[int]:
        """Return where, counted from the car, the line begins to come too near a wall."""
        sections, body, ahead = self._sections, self._body, self._ahead
        offset, slope = (self._spline.at(coefficients, sections.s, order) for order in (0, 1))
        probes = offset[:, None] + np.outer(slope * self._stretch(way), sections.ends)

        def misses(limits: Limits) -> Array:
            near, far = probes[:, :2], probes[:, 1:]
            low, high = np.minimum(near, far), np.maximum(near, far)
            return np.maximum(np.maximum(limits.right - low, high - limits.left), 0)[ahead]

        least = _MISS_MIN * body.width
        is_missed = misses(limits).max(axis=1) > max((1 - _MARGIN_KEPT) * body.margin, least)
        if self._car is not None:
            # The car's present place cannot be changed, so it may start on the wrong side of a
            # bound, or next to a wall.
            near = slice(0, self._swing + self._count(self._car.committed))
            missed = misses(_voided(of_grids, is_void))
            is_missed[near] = missed[near].max(axis=1) > max(body.margin, missed[0, 0]) + least
        on_line = (sections.xy + offset[:, None] * sections.normals)[ahead]
        for cells in self._walls.grids:
            is_missed |= cells.is_solid(on_line) & ~is_void[ahead]
        if goal is not None:
            off_goal = max(4 * self._config.reference.goal_tolerance, least)
            is_missed[-1] |= abs(offset[-1] - goal) > off_goal
        return list(np.flatnonzero(np.diff(is_missed.astype(int), prepend=0) > 0))

    def _shut(self, dead_ends: list[int], limits: Limits, is_void: Array) -> list[_Stretch]:
        """Mark as void, and return, each dead end's stretch with walls on the path."""
        ahead, stretches = self._ahead, []
        right, left = (limit[ahead] for limit in limits.whole())
        is_clear = (right <= 0) & (left >= 0)
        for end in dead_ends:
            if is_void[ahead[end]]:
                continue
            before = is_clear[max(end - self._count(_WALK_BACK * self._body.length), 0) : end]
            first = end - int(np.argmax(np.append(before[::-1], True)))
            last = end + int(np.argmax(np.append(is_clear[end + 1 :], True)))
            is_void[ahead[first : last + 1]] = True
            stretches.append((first, last, end))
        return stretches


def _voided(limits: Limits, is_void: Array) -> Limits:
    rows = is_void[:, None]
    return Limits(np.where(rows, -np.inf, limits.right), np.where(rows, np.inf, limits.left))


def _where_near(limit: Array, reach: float) -> Array:
    return np.where(np.abs(limit) < 2 * reach, limit, np.copysign(np.inf, limit))
