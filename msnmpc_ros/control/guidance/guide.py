"""Keeps the car's place on its route, and reports the route's reasons to stop."""

import math
from typing import NamedTuple

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.causes import Cause
from msnmpc_ros.control.guidance import handover
from msnmpc_ros.control.guidance.approach import needs_approach
from msnmpc_ros.control.guidance.route_builder import Destination
from msnmpc_ros.control.guidance.windows import Place, Window, untimed_window
from msnmpc_ros.control.limits import ROLLING
from msnmpc_ros.control.sensing.motion import AT_REST
from msnmpc_ros.control.signals import TRACKING, Decision, Mode
from msnmpc_ros.ocp.models.model import SPEED
from msnmpc_ros.reference.geometry.manoeuvre import goal_heading
from msnmpc_ros.reference.progress import Progress
from msnmpc_ros.reference.speeds.pace import FULL_PACE, Pace

_BRAKING_TIME = 1.0  # s: a car that is this near to the goal, and still rolls, has not missed it
_APPROACHES = 2  # A car that rolls back from each stop on a climb would otherwise hunt for ever.
_ACROSS = 0.8  # rad
_MERGE_ROOM = 8.0  # turning radii
_ASKEW = math.radians(10)  # A car that arrives this far off the goal's heading gets a warning.
_CANNOT_REVERSE = 'the path goes on in reverse, and limits.speed_min is 0'


class Measured(NamedTuple):
    """The car as its odometry shows it, in the path's frame. Arrival is judged by this."""

    x: float
    y: float
    yaw: float
    speed: float
    is_at_rest: bool


class Guide:
    """Follows the car along its route. All states are in the path's frame."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.destination: Destination | None = None
        self.progress: Progress | None = None
        self._schedule: Place | None = None
        self._replaced: Progress | None = None  # on the last route, until the car is on the new
        self._lead_in: Progress | None = None  # on an earlier route, which the new one repeats
        self._displaced = self._at_end = self._has_arrived = self._is_merging = False
        self._speed = 0.0
        self._approaches = 0  # of the goal, since the car last stood there

    def set_destination(self, destination: Destination) -> None:
        """Take a new route, or the same one with new speeds."""
        before, self.destination = self.destination, destination
        if (
            self.progress
            and destination.route
            and before
            and before.geometry == destination.geometry
        ):
            self.progress, self._schedule = self.progress.rebased(destination.route), None
            self._lead_in = None
        else:
            replaced = self._replaced or self.followed
            self.start_over()
            self._replaced = replaced if before and before.frame == destination.frame else None

    def start_over(self) -> None:
        """Find the car on the route as if for the first time."""
        self.progress, self._schedule, self._at_end = None, None, False
        self._replaced = self._lead_in = None
        self._has_arrived, self._approaches = False, 0

    def on_jump(self) -> None:
        """The pose has jumped, so the car may be anywhere."""
        self._displaced, self._schedule, self._at_end = True, None, False
        self._replaced = self._lead_in = None

    def restart_schedule(self) -> None:
        """Restart the timed reference at the car, so that the car has nothing to catch up."""
        self._schedule = None

    def update(
        self, destination: Destination, state: Array, measured: Measured
    ) -> tuple[Decision | None, bool]:
        """Follow the car. Return the cause to stop, if any, and whether a new leg has begun."""
        x, y, yaw, speed = state[: SPEED + 1].tolist()
        self._speed = speed
        self._locate(destination, x, y, yaw)
        was_led_in = self._lead_in is not None
        if self._lead_in is not None and not self._ends(self._lead_in, speed):
            return self._cannot_reverse(self._lead_in) or self._lost(self._lead_in), False
        progress = self.progress
        if abs(speed) < AT_REST or progress is None:
            self._lead_in = None
        if progress is None:
            assert destination.spot is not None
            heading = goal_heading(destination.waypoints) if destination.waypoints else None
            return self._at_goal(destination.spot, heading, measured, 'is one point'), False
        ends = self._ends(progress, speed)
        turns = ends and not progress.is_last_leg and abs(speed) < AT_REST
        if turns:
            progress.next_leg()
            progress.update(x, y, yaw)
            self._schedule = None
        elif progress.is_last_leg and (ends or (self._at_end and self._stays(progress))):
            self._approaches += not self._at_end
            if self._has_arrived and measured.speed == 0:
                self._approaches = 0
            self._at_end, self._displaced = True, False
            heading = progress.route.shape.goal_heading
            heading = yaw - progress.heading_error if heading is None else heading
            return self._at_goal(progress.leg.curve.xy[-1], heading, measured, 'ends'), False
        self._at_end = self._has_arrived = False
        lost = self._lost(progress)
        self._displaced = lost is not None
        return self._cannot_reverse(progress) or lost, turns or (was_led_in and not self._lead_in)

    @property
    def followed(self) -> Progress | None:
        """The car's place on the leg that it is steered along."""
        return self._lead_in or self.progress

    def window(self, pace: Pace = FULL_PACE) -> Window:
        """The reference for a solve that is asked for now. A slowed car keeps to no schedule."""
        progress, config = self.followed, self.config
        assert progress is not None
        if self.progress is not None and progress is not self.progress:
            shift = progress.travelled - self.progress.travelled
            pace = pace._replace(stop_at=pace.stop_at + shift)
        if config.reference.progress == 'time' and pace == FULL_PACE and not self._merges(progress):
            self._schedule = self._schedule or Place(progress, config, pace)
            return self._schedule.timed
        self._schedule = None
        return untimed_window(progress, self._speed, config, pace)

    def _merges(self, progress: Progress) -> bool:
        """Whether the car must first get onto the path, before it can keep to a schedule.

        A car that chases the schedule from across the path, or near its end, is still swinging
        about when the reference stops, and a standing reference cannot correct it sideways.
        """
        is_across = self._schedule is None and abs(progress.heading_error) > _ACROSS
        is_late = progress.remaining * progress.leg.limits.curvature < _MERGE_ROOM
        is_off = needs_approach(progress, 0.0, self.config)
        self._is_merging = is_off and (self._is_merging or is_across or is_late)
        return self._is_merging

    def _locate(self, destination: Destination, x: float, y: float, yaw: float) -> None:
        old, self._replaced = self._replaced, None
        if destination.route is None:
            assert destination.spot is not None
            if old is not None and handover.ends_at(old, destination.spot):
                self._lead_in = old
        elif self.progress is None:
            self.progress = new = Progress(destination.route, x, y, yaw)
            if old is not None and handover.goes_back_to_cusp(old, new):
                new.next_leg()
            if old is not None and handover.repeats(old, new):
                self._lead_in = old
        elif self._displaced:
            self.progress.relocate(x, y, yaw)
        else:
            self.progress.update(x, y, yaw)
        if self._lead_in is not None:
            self._lead_in.update(x, y, yaw)

    def _ends(self, progress: Progress, speed: float) -> bool:
        tolerance: float = self.config.reference.goal_tolerance
        return progress.remaining <= (tolerance if abs(speed) < AT_REST else 0.0)

    def _stays(self, progress: Progress) -> bool:
        """Whether a car that was at the end is not to drive up to it again."""
        return progress.remaining <= goal_range(self.config) or self._approaches >= _APPROACHES

    def _at_goal(self, goal: Array, heading: float | None, car: Measured, how: str) -> Decision:
        distance = math.dist(car[:2], goal)
        turn = 0.0 if heading is None else abs(math.remainder(car.yaw - heading, math.tau))
        miss = f'{distance:.2f} m' + f' and {math.degrees(turn):.1f} degrees' * (
            heading is not None
        )
        # Noise must not end an arrival, so it takes more speed to leave one than to enter it.
        is_at_rest = car.is_at_rest or (self._has_arrived and abs(car.speed) < 2 * AT_REST)
        self._has_arrived = False
        if distance > goal_range(self.config) + _BRAKING_TIME * abs(car.speed) * self._at_end:
            return Decision(
                Mode.STOPPING, Cause.GOAL_MISSED, f'the path {how} away from the car', miss
            )
        if not is_at_rest and abs(car.speed) < ROLLING:
            return TRACKING  # the last of the braking for the goal is no fault, but it is a stop
        if not is_at_rest:
            text = 'reached the end of the path'
            return Decision(Mode.STOPPING, Cause.END_OF_PATH, text, is_fault=False)
        self._has_arrived, is_askew = True, turn > _ASKEW
        text = "arrived, but far off the goal's heading" if is_askew else 'arrived'
        return Decision(Mode.ARRIVED, Cause.ARRIVED, text, f'{miss} from the goal', is_askew)

    def _cannot_reverse(self, progress: Progress) -> Decision | None:
        if progress.leg.direction > 0 or self.config.limits.speed_min < 0:
            return None
        return Decision(Mode.STOPPING, Cause.PATH_REVERSES, _CANNOT_REVERSE)

    def _lost(self, progress: Progress) -> Decision | None:
        for error, name, cause, unit in (
            (progress.distance, 'distance_max', 'is too far from the path', 'm'),
            (abs(progress.heading_error), 'heading_error_max', 'heading is too far off', 'rad'),
        ):
            limit = self.config[f'reference.{name}']
            if error > limit:
                subject = 'the car' if unit == 'm' else "the car's"
                detail = f'{error:.2f} {unit}; reference.{name} is {limit:g}'
                return Decision(Mode.STOPPING, Cause.OFF_PATH, f'{subject} {cause}', detail)
        return None


def goal_range(config: Config) -> float:
    """Return how far from the goal a car may stand, and still have arrived."""
    return max(4 * config.reference.goal_tolerance, 0.2 * config.vehicle.wheelbase)
