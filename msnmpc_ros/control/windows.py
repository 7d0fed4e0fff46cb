"""The stretch of reference for one solve. It is cut on the worker."""

import copy
import math

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.approach import approach_window
from msnmpc_ros.ocp.dynamic import LATERAL_SPEED
from msnmpc_ros.ocp.model import SPEED
from msnmpc_ros.reference.leg import Schedule
from msnmpc_ros.reference.progress import Progress


class Place:
    """Where the car was on its leg when a solve was asked for."""

    def __init__(self, progress: Progress, config: Config) -> None:
        self._progress, self._leg, self._config = copy.copy(progress), progress.leg, config
        self._horizon = config['horizon.step'], config['horizon.intervals']
        self._schedule: tuple[float, Schedule] | None = None

    def nearest(self, start: float, state: Array) -> tuple[Array, Array]:
        """The reference from the point beside the car."""
        return self._leg.window(self._arc_length(state), _ground_speed(state), *self._horizon)

    def approach(self, start: float, state: Array) -> tuple[Array, Array]:
        """The reference from the car itself, onto the path."""
        return approach_window(self._leg, self._arc_length(state), state, self._config)

    def timed(self, start: float, state: Array) -> tuple[Array, Array]:
        """The reference on a schedule that began here, with the first solve that asked for it."""
        if self._schedule is None:
            self._schedule = (
                start,
                self._leg.schedule(self._arc_length(state), _ground_speed(state)),
            )
        began, schedule = self._schedule
        return schedule.window(max(start - began, 0.0), *self._horizon)

    def _arc_length(self, state: Array) -> float:
        """Carry the progress on to a predicted state."""
        self._progress.update(*state[:3].tolist())
        return self._progress.s


def _ground_speed(state: Array) -> float:
    sideways = state.item(LATERAL_SPEED) if len(state) > LATERAL_SPEED else 0.0
    return math.copysign(math.hypot(state.item(SPEED), sideways), state.item(SPEED))
