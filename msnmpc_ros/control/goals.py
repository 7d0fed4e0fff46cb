"""Paths as goals that succeed or fail, as Nav2's FollowPath has them. Imports no ROS."""

import math
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

from msnmpc_ros.config import Config
from msnmpc_ros.control.causes import Cause
from msnmpc_ros.control.controller import Controller
from msnmpc_ros.control.guidance.route_builder import PathSource
from msnmpc_ros.control.signals import Command, Mode, Status

_PATIENCE = 2.0  # s: long enough for a replan, or for a new listener to hear /tf
_PROGRESS_PATIENCE = 10.0  # s to move by a wheelbase, or by _PROGRESS_MAX
_PROGRESS_MAX = 0.5  # m
_SETTLING = 0.2  # s in which the last of the speed is taken off
_LAST_WORDS = 0.15  # s for which stop commands are repeated, in case one is lost
# After this many s at rest, a speed target that is left must be holding the car on a slope.
_HOLDING = 2.0


class Code(IntEnum):
    """The error codes of nav2_msgs/FollowPath, from Jazzy on."""

    NONE = 0
    UNKNOWN = 100
    TF_ERROR = 102
    INVALID_PATH = 103
    FAILED_TO_MAKE_PROGRESS = 105
    NO_VALID_CONTROL = 106
    CONTROLLER_TIMED_OUT = 107


_CODES = {
    Cause.NO_TRANSFORM: Code.TF_ERROR,
    Cause.BLOCKED: Code.NO_VALID_CONTROL,
    Cause.NO_MAP: Code.CONTROLLER_TIMED_OUT,
    Cause.MAP_STALE: Code.CONTROLLER_TIMED_OUT,
}


class Outcome(NamedTuple):
    code: Code
    message: str = ''


class Goals:
    """Has the controller follow one goal at a time, and decides when its commands are sent."""

    def __init__(self, controller: Controller, config: Config) -> None:
        self._controller = controller
        self._headway = min(config.vehicle.wheelbase, _PROGRESS_MAX)
        self._is_active = False
        self._rested_at: float | None = -math.inf
        self._last_place: list[float] | None = None
        self._moved_at = self._driven_at = self._trouble_since = 0.0
        self._trouble: Code | None = None

    def begin(self, source: PathSource, now: float) -> None:
        """Follow a path.

        A replan takes over on the move, and does not restart the progress check.
        """
        if not self._is_active:
            self._moved_at, self._last_place, self._trouble = now, None, None
        self._is_active, self._rested_at = True, None
        self._controller.set_path(source)

    def end(self) -> None:
        """Stop the car, and forget the path."""
        self._is_active = False
        self._controller.set_path(None)

    def review(self, now: float) -> Outcome | None:
        """Return the outcome of the goal once it has one, and end it then."""
        outcome = self._outcome(now, self._controller.status) if self._is_active else None
        if outcome is not None:
            self.end()
        return outcome

    def to_send(self, command: Command, now: float) -> Command | None:
        """Return the command to send, or None: between goals, a stopped car is left to others."""
        if self._rested_at is None:
            is_tracking = self._controller.status.mode is Mode.TRACKING
            if self._is_active or is_tracking or not self._controller.is_at_rest:
                self._driven_at = now
                return command
            if command.speed_target and 0 <= now - self._driven_at < _HOLDING:
                return command
            self._rested_at = now
        resting = now - self._rested_at
        if not 0 <= resting <= _SETTLING + _LAST_WORDS:
            self._rested_at = -math.inf
            return None
        # A car with no time-out would keep a last acceleration for ever.
        return command if resting < _SETTLING else replace(command, accel=0.0, steer_rate=0.0)

    def _outcome(self, now: float, status: Status) -> Outcome | None:
        view = self._controller.path_view
        if not view.is_pending and view.problem:
            return Outcome(Code.INVALID_PATH, view.problem)
        if not view.is_pending and status.mode is Mode.ARRIVED:
            return Outcome(Code.NONE)
        trouble = _CODES.get(status.cause)
        if trouble is not self._trouble or now < self._trouble_since:
            self._trouble, self._trouble_since = trouble, now
        if trouble is not None and now - self._trouble_since >= _PATIENCE:
            return Outcome(trouble, status.reason)
        place = view.odometry_xy
        self._last_place = self._last_place or place
        has_moved = (
            place and self._last_place and math.dist(place, self._last_place) > self._headway
        )
        is_compiling = status.cause is Cause.STARTING and not status.counters.solves
        if has_moved or is_compiling or now < self._moved_at:
            self._last_place, self._moved_at = place, now
        if now - self._moved_at < _PROGRESS_PATIENCE:
            return None
        cause = status.reason or '; '.join(status.warnings)
        text = f'the car has not moved {self._headway:.2g} m in {_PROGRESS_PATIENCE:g} s'
        return Outcome(Code.FAILED_TO_MAKE_PROGRESS, text + (cause and f': {cause}'))


def speed_limit(value: float, is_percentage: bool, config: Config) -> float:
    """Return a nav2_msgs/SpeedLimit in m/s. Zero lifts the limit, and nonsense stops the car."""
    if value == 0:
        return math.inf
    if not value > 0:
        return 0.0
    top = min(config.reference.speed_max, config.limits.speed_max)
    return top * value / 100 if is_percentage else value
