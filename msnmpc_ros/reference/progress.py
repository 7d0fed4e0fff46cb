"""Follows a car along a route."""

import copy
import math

import numpy as np

from msnmpc_ros.reference.geometry.locator import Place, misfits
from msnmpc_ros.reference.leg import Leg
from msnmpc_ros.reference.route import Route
from msnmpc_ros.scalars import clamp

_WALK_MAX = 2000  # rows in one update
_FACING_AWAY = 2.0  # rad; a car that is merely across the path drives forwards
_START_ZONE = 3.0  # wheelbases
_STAY_RANGE, _STAY_PREFERENCE = 10.0, 1.0  # wheelbases


class Progress:
    """The car's place on a route. It moves along the line, so it cannot skip at a crossing."""

    s: float  # on the leg, counting on over laps
    lateral_error: float  # positive to the left of the line, as the car's body sees it
    heading_error: float
    distance: float  # to the nearest point of the leg, its ends included
    before_start: float  # how far the car has yet to go to s = 0; the errors are from the run-in
    run_in: float  # the curvature of the arc that leads there

    def __init__(self, route: Route, x: float, y: float, yaw: float) -> None:
        """Find the car anywhere on the route; of equally good places, at the earliest."""
        self.route = route
        self._wheelbase = route.locator.wheelbase
        self._legs, self._lap = route.legs, 0
        self._search(x, y, yaw, (0, 0.0))
        zone = _START_ZONE * self._wheelbase
        if self.is_last_leg and self.remaining < zone < route.length / 3:
            start_x, start_y, start_yaw, _ = self._legs[0].sample(np.zeros(1))[0]
            if math.hypot(x - start_x, y - start_y) < zone and math.cos(yaw - start_yaw) > -0.1:
                # A car just short of the start of a round trip is about to set off, and has not
                # arrived.
                self._enter(0, 0, x, y, yaw)

    @property
    def leg(self) -> Leg:
        return self._legs[self.leg_index]

    @property
    def is_last_leg(self) -> bool:
        return self.leg_index == len(self._legs) - 1

    @property
    def travelled(self) -> float:
        """The arc length from the start of the route."""
        return self._before + self.s

    @property
    def remaining(self) -> float:
        """The arc length to the end of the leg; infinite on a lap."""
        return math.inf if self.leg.closed else self.leg.length - self.s

    def update(self, x: float, y: float, yaw: float) -> None:
        """Move along the leg to the point beside the car."""
        self._pose = (x, y, yaw)
        self._walk(x, y, yaw)
        if self.distance * self.leg.curvature_max > 0.5 and self.distance > 0.02 * self._wheelbase:
            # Inside a sharp corner the nearest point skips across the corner, where walking along
            # the rows would not reach it.
            self._move_to_best(0.0, min(3 * self.distance, _STAY_RANGE * self._wheelbase))

    def relocate(self, x: float, y: float, yaw: float) -> None:
        """Find the car after a pose jump, near its old place if that fits about as well."""
        old = copy.copy(self)
        moved = math.hypot(x - self._pose[0], y - self._pose[1])
        span = min(2 * moved + self._wheelbase, _STAY_RANGE * self._wheelbase)
        self._pose = (x, y, yaw)
        self._move_to_best(-span, span)
        self._walk(x, y, yaw)
        nearby, misfit = copy.copy(self), self._misfit()
        place = self._search(x, y, yaw, (old.leg_index, old.s - old._lap * old.leg.length))
        if misfit <= place.misfit + _STAY_PREFERENCE * self._wheelbase:
            vars(self).update(vars(nearby))
        elif self.leg.closed:
            self._lap += round((old.s - self.s) / self.leg.length)
            self._walk(x, y, yaw)

    def next_leg(self) -> None:
        """Go on to the leg after the cusp."""
        if not self.is_last_leg:
            self._enter(self.leg_index + 1, 0, *self._pose)

    def rebased(self, route: Route) -> 'Progress':
        """Return the same place on `self.route.with_config(...)`."""
        moved = copy.copy(self)
        moved.route = route
        moved._legs = route.legs if self._legs is self.route.legs else route.opposite_legs
        return moved

    def _search(self, x: float, y: float, yaw: float, preferred: tuple[int, float]) -> Place:
        route = self.route
        place = route.locator.find(x, y, _travel(yaw, route.legs[0]), preferred)
        self._legs = route.legs
        self._enter(place.leg, place.row, x, y, yaw)
        if not route.opposite_legs:
            return place
        other = route.locator.find(x, y, _travel(yaw, route.opposite_legs[0]), preferred)
        faces_away = abs(self.heading_error) > _FACING_AWAY
        # A car that stands on the line facing backwards is placed there, rather than on a more
        # distant part that it faces along.
        if faces_away or other.misfit + 0.1 * self._wheelbase < self.distance:
            self._legs = route.opposite_legs
            self._enter(other.leg, other.row, x, y, yaw)
            return other
        return place

    def _enter(self, leg_index: int, row: int, x: float, y: float, yaw: float) -> None:
        self.leg_index = leg_index
        self._before = sum(leg.length for leg in self._legs[:leg_index])
        self._row = min(row, len(self.leg.curve.s) - 2)
        self.update(x, y, yaw)

    def _misfit(self) -> float:
        x, y, yaw = self._pose
        pose = (x, y, _travel(yaw, self.leg))
        return float(misfits(self.leg.curve, self._row + np.arange(2), pose, self._wheelbase).min())

    def _move_to_best(self, behind: float, ahead: float) -> None:
        """Go to the row that fits best between two arc lengths, counted from the present one."""
        x, y, yaw = self._pose
        leg = self.leg
        station, cells = leg.curve.s, len(leg.curve.s) - 1
        ends = station[self._row] + np.clip((behind, ahead), -leg.length / 2, leg.length / 2)
        laps = np.floor(ends / leg.length).astype(int) * leg.closed
        low, high = station[1:-1].searchsorted(ends - laps * leg.length, 'right') + laps * cells
        lap, rows = np.divmod(np.arange(low, high + 1), cells)
        misfit = misfits(leg.curve, rows, (x, y, _travel(yaw, leg)), self._wheelbase)
        best = np.argmin(misfit)
        self._row, self._lap = int(rows[best]), self._lap + int(lap[best])
        self._walk(x, y, yaw)

    def _walk(self, x: float, y: float, yaw: float) -> None:
        """Find the two rows whose normals enclose the car, and measure the errors between them."""
        leg = self.leg
        xy, heading, station = leg.curve.xy.item, leg.curve.heading.item, leg.curve.s.item
        row, last = self._row, len(leg.curve.s) - 2

        def past(at: int) -> float:
            angle = heading(at)
            return float((x - xy(at, 0)) * math.cos(angle) + (y - xy(at, 1)) * math.sin(angle))

        past_this, past_next = past(row), past(row + 1)
        for _ in range(_WALK_MAX):
            if past_next > 0 and (row < last or leg.closed):
                lap, row = divmod(row + 1, last + 1)
                past_this, past_next = past_next, past(row + 1)
            elif past_this < 0 and past_next <= 0 and (row > 0 or leg.closed):
                lap, row = divmod(row - 1, last + 1)
                past_this, past_next = past(row), past_this
            else:
                break
            self._lap += lap
        share = 1.0 if past_next > 0 else max(past_this, 0.0) / max(past_this - past_next, 1e-15)
        rest = 1 - share
        dx = x - xy(row, 0) - share * (xy(row + 1, 0) - xy(row, 0))
        dy = y - xy(row, 1) - share * (xy(row + 1, 1) - xy(row, 1))
        angle = rest * heading(row) + share * heading(row + 1)
        self._row = row
        self.s = self._lap * leg.length + rest * station(row) + share * station(row + 1)
        self.lateral_error = leg.direction * (dy * math.cos(angle) - dx * math.sin(angle))
        self.heading_error = math.remainder(_travel(yaw, leg) - angle, math.tau)
        self.distance = math.hypot(dx, dy)
        self.before_start = self.run_in = 0.0
        if row == 0 and past_this < 0 and not leg.closed:
            self._measure_run_in(-past_this)

    def _measure_run_in(self, behind: float) -> None:
        """Choose the arc that leads to the start and passes nearest to the car.

        Its curvature lies between zero and the path's own at the start.
        """
        leg = self.leg
        left, steerable = leg.direction * self.lateral_error, leg.limits.curvature
        at_start = clamp(leg.curve.curvature.item(0), -steerable, steerable)
        through_car = 2 * left / (behind**2 + left**2 + 1e-18)
        bend = self.run_in = sorted((0.0, through_car, at_start))[1]
        self.before_start = behind
        if abs(bend) > 1e-9:
            turn = math.atan2(bend * behind, 1 - bend * left)
            self.before_start = turn / bend
            left = (1 - math.hypot(bend * behind, 1 - bend * left)) / bend
            self.lateral_error = leg.direction * left
            self.heading_error = math.remainder(self.heading_error + turn, math.tau)


def _travel(yaw: float, leg: Leg) -> float:
    """Return the direction in which a car with this yaw moves on the leg."""
    return yaw if leg.direction > 0 else yaw + math.pi
