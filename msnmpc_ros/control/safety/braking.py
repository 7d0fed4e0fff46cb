"""Steering during a stop, which needs neither the solver nor fresh odometry."""

import copy
import math
from bisect import bisect_right

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.control.nmpc.timed_plan import TimedPlan
from msnmpc_ros.ocp.models.model import LATERAL_SPEED, SPEED, STEER, YAW, YAW_RATE, X, Y
from msnmpc_ros.reference.progress import Progress
from msnmpc_ros.scalars import clamp

_RUNOUT_POINTS = 120
_STEER_TIME = 0.05  # s to close a gap in the angle
_REACH_TIME = 0.4  # s of driving over which an error is taken back
_STEERING_SPEED_MIN = 0.05  # m/s; below it the wheels stay as they are
_SLIP_SPEED_MIN = 0.5  # m/s; below it a slip angle means nothing


class BrakingSteer:
    """Follows the rest of the last plan, and the path after it, by distance instead of time."""

    def __init__(self) -> None:
        self.pose_is_trusted = True  # false once the pose has jumped away from the plan's
        self._plan: TimedPlan | None = None
        self._progress: Progress | None = None
        self.curvature = 0.0  # the magnitude of the curvature of the line that is being steered
        self._time = self._s = 0.0
        self._points: list[list[float]] = []
        self._lengths: list[float] = []

    def remember(self, now: float, plan: TimedPlan | None, progress: Progress | None) -> None:
        """Note the plan that is being tracked."""
        self._time, self._plan, self._progress = now, plan, progress
        self._points, self.pose_is_trusted = [], True

    def steer_rate(self, now: float, state: Array) -> float:
        """The steering rate that keeps a braking car on course."""
        x, y, yaw, speed, steer = state[:5].tolist()
        self.curvature = 0.0
        if self._plan is None or abs(speed) < _STEERING_SPEED_MIN:
            return 0.0
        if not self._points:
            self._lay_course(self._plan, speed)
        wheelbase, period = self._plan.config.vehicle.wheelbase, self._plan.period
        self._s += abs(speed) * clamp(now - self._time, 0.0, 5 * period)
        self._time = now
        course_x, course_y, course_yaw, wanted = self._at(self._s)
        on_course = wanted
        turning = (self._at(self._s + abs(speed) * period)[3] - wanted) / period
        cos, sin, direction = math.cos(course_yaw), math.sin(course_yaw), math.copysign(1, speed)
        left = (y - course_y) * cos - (x - course_x) * sin
        along = direction * ((x - course_x) * cos + (y - course_y) * sin)
        slips = len(state) > YAW_RATE and abs(speed) > _SLIP_SPEED_MIN
        slip = math.atan(state.item(LATERAL_SPEED) / speed) if slips else 0.0
        heading = math.remainder(yaw + slip - course_yaw, math.tau)
        reach = max(2 * wheelbase, _REACH_TIME * abs(speed))
        if self.pose_is_trusted and math.hypot(left, along) < reach and abs(heading) < 1:
            self._s += along
            wanted -= wheelbase * (left / reach + 2 * direction * heading) / reach
        self.curvature = math.tan(min(max(abs(wanted), abs(on_course)), 1.5)) / wheelbase
        if slips:  # braking makes the car turn in further than it is steered
            wanted += wanted - math.atan(wheelbase * state.item(YAW_RATE) / speed)
        return float(turning + (wanted - steer) / max(_STEER_TIME, period))

    def _lay_course(self, plan: TimedPlan, speed: float) -> None:
        points, wheelbase = _line_of(plan), plan.config.vehicle.wheelbase
        grid = plan.start + plan.step * np.arange(len(points))
        self._s = float(np.interp(self._time, grid, _arc_lengths(points)))
        if self._progress is not None:
            stopping = speed**2 / plan.config.reference.decel_max + wheelbase
            beyond = copy.copy(self._progress)
            beyond.update(*points[-1, :3].tolist())
            runout = beyond.leg.sample(beyond.s + np.linspace(0, stopping, _RUNOUT_POINTS))
            runout[:, 2] += math.tau * round((points[-1, 2] - runout[0, 2]) / math.tau)
            if beyond.distance < 0.25 * wheelbase:
                points = np.vstack([points[:-1], runout])
        self._points, self._lengths = points.tolist(), _arc_lengths(points).tolist()

    def _at(self, s: float) -> list[float]:
        lengths = self._lengths
        i = clamp(bisect_right(lengths, s) - 1, 0, len(lengths) - 2)
        share = clamp((s - lengths[i]) / (lengths[i + 1] - lengths[i] + 1e-12), 0.0, 1.0)
        return [a + share * (b - a) for a, b in zip(*self._points[i : i + 2], strict=True)]


def _line_of(plan: TimedPlan) -> Array:
    """Return x, y, yaw and steer of a car that drives the plan's line with no slip."""
    states = plan.states
    points = states[:, [X, Y, YAW, STEER]]
    if states.shape[1] > YAW_RATE:
        rolling = np.abs(states[:, SPEED]) > _SLIP_SPEED_MIN
        speed = np.where(rolling, states[:, SPEED], np.inf)
        points[:, 2] += np.arctan(states[:, LATERAL_SPEED] / speed)
        bend = np.gradient(points[:, 2], plan.step) / speed
        points[rolling, 3] = np.arctan(plan.config.vehicle.wheelbase * bend[rolling])
    return points


def _arc_lengths(points: Array) -> Array:
    return np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(points[:, :2], axis=0).T))])
