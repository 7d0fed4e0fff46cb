"""What a drive in shadow mode has shown so far. Imports no ROS."""

import math
from dataclasses import replace

from msnmpc_ros.control.causes import Cause
from msnmpc_ros.control.controller import Controller
from msnmpc_ros.control.signals import Mode, Odometry, Status

REASON = 'in shadow mode'
_STALE = 'the odometry is stale, or stamped by another clock: none is within odom.timeout of now'
# These stops depend on where the car is, which is up to its driver, or on a path that is to come.
_NOT_JUDGED = (
    Cause.NO_PATH,
    Cause.STARTING,
    Cause.END_OF_PATH,
    Cause.ARRIVED,
    Cause.GOAL_MISSED,
    Cause.OFF_PATH,
    Cause.BLOCKED,
)
_PHASES = {
    'learning': 'learning the car; drive through some bends, at several speeds',
    'blind': 'the odometry shows nothing of how the car responds',
}


class Shadow:
    """Collects the faults that would have stopped the car, had the controller been driving."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._stamp: float | None = None  # of the newest odometry with a pose
        self._fault: tuple[Cause, str] | None = None
        self._stops: dict[Cause, str] = {}  # the newest reason for each cause

    def on_odometry(self, odometry: Odometry, now: float) -> None:
        if math.isfinite(odometry.x + odometry.y + odometry.yaw + odometry.speed):
            self._stamp = odometry.stamp or now

    def watch(self, now: float, timeout: float) -> None:
        """Look at one tick. The cause `disabled` hides stale odometry and the path's faults."""
        status, self._fault = self._controller.status, None
        on_path = self._controller.path_view.stop
        if status.mode is Mode.STOPPING and status.cause is not Cause.DISABLED:
            self._fault = status.cause, status.reason
        elif self._stamp is not None and abs(now - self._stamp) > timeout:
            self._fault = Cause.ODOMETRY_STALE, _STALE
        elif on_path and on_path.cause not in _NOT_JUDGED:
            self._fault = on_path.cause, on_path.reason
            if self._controller.is_at_rest:
                return  # A transform or a map often comes after the odometry, and stops nothing.
        if self._fault:
            self._stops[self._fault[0]] = self._fault[1]

    def shown(self, status: Status, has_inputs: bool) -> tuple[Status, dict[str, str]]:
        """Return the status as the diagnostics are to show it, and their additional keys."""
        stops = self._stops | dict([self._fault] if self._fault else [])
        keys = {'shadow': 'not ready', 'would_have_stopped': '\n'.join(stops.values())}
        if self._fault:
            cause, reason = self._fault
            return replace(status, mode=Mode.STOPPING, cause=cause, reason=reason), keys
        lacking = _PHASES.get(status.learnt.phase, '')
        if self._stamp is None:
            lacking = 'no usable odometry yet'
        elif not has_inputs:
            lacking = 'an input is missing'
        if not lacking:
            keys['shadow'] = 'ready'
        reason = f'{REASON}: {lacking or "ready to take over"}'
        return replace(status, mode=Mode.WAITING, reason=reason), keys
