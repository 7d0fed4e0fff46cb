"""Drives on the optimiser's plans while nothing speaks against it, and otherwise stops the car."""

import copy
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.guidance.windows import untimed_window
from msnmpc_ros.control.nmpc.scheduler import Scheduler
from msnmpc_ros.control.nmpc.solve_job import Window
from msnmpc_ros.control.safety.braking import BrakingSteer
from msnmpc_ros.control.safety.supervisor import TRACKING, Verdict
from msnmpc_ros.control.signals import Mode
from msnmpc_ros.ocp.models.dynamic import YAW_RATE
from msnmpc_ros.ocp.models.model import SPEED, STEER
from msnmpc_ros.reference.progress import Progress
from msnmpc_ros.reference.speeds.grip import BRAKING_SHARE_MIN, Grip
from msnmpc_ros.reference.speeds.pace import STOP
from msnmpc_ros.scalars import clamp

_SETTLE = 0.08  # s: the last of the speed is taken off gently, or noise would rock the car
_UNPLANNED = 0.1  # s of hard braking: so near to rest, a stop needs no more plans


class Controls(NamedTuple):
    """What the output stage is to do."""

    accel: float = 0.0
    steer_rate: float = 0.0
    stopping: float = math.inf  # m/s^2 at which a speed target runs down to zero; 0 while driving


class StopPlanner:
    """A stop keeps to the path that was being tracked, even where a new one is its cause.

    It is planned inside the friction ellipse. With no plan, or a pose that has jumped, the car
    brakes inside the same ellipse and steers along its last plan.
    """

    def __init__(self, scheduler: Scheduler, config: Config) -> None:
        self._config = config
        self._scheduler, self._steering = scheduler, BrakingSteer()
        self._course: Progress | None = None  # None where a stop cannot be planned
        self._is_stopping = True

    def configure(self, config: Config) -> None:
        """Take the user's limits and friction; what is learnt of the friction may flatter it."""
        self._config = config

    def distrust_pose(self) -> None:
        """The pose no longer belongs to the path that was being tracked."""
        self._steering.pose_is_trusted, self._course = False, None

    def drive(
        self,
        now: float,
        state: Array,
        config: Config,
        progress: Progress | None,
        window: Callable[[], Window],
    ) -> tuple[Verdict, Controls]:
        """Track the windows, or brake for as long as the solver gives no plan."""
        if self._is_stopping:
            self._is_stopping = False
            self._scheduler.replan()
        control = self._scheduler.control(now, state, config, window)
        if control is None:
            return self._no_plan(), self.brake(now, state)
        self._course = copy.copy(progress)
        self._steering.remember(now, self._scheduler.current, self._course)
        return TRACKING, Controls(*control, stopping=0.0)

    def stop(self, now: float, state: Array | None, config: Config) -> Controls:
        """Come to rest and stay there."""
        if not self._is_stopping:
            self._is_stopping = True
            self._scheduler.drop()
        course = None if state is None else self._course_to_stop_on(state)
        if state is None or course is None:
            self._scheduler.drop()
            return self.brake(now, state)
        is_steady = config.vehicle.model == 'kinematic'
        window = partial(untimed_window, course, config, STOP._replace(is_steady=is_steady))
        control = self._scheduler.control(now, state, config, window)
        if control is None:
            return self.brake(now, state)
        self._steering.remember(now, self._scheduler.current, course)
        direction = course.leg.direction
        hardest = _braking_left(state, self._config, is_steady)
        gentlest = min(BRAKING_SHARE_MIN * course.leg.limits.grip.braking, hardest)
        decel = clamp(-direction * control[0], gentlest, hardest)
        return Controls(-direction * decel, control[1], decel)

    def brake(self, now: float, state: Array | None) -> Controls:
        """Stop without the solver."""
        if state is None:
            return Controls()
        steer_rate = self._steering.steer_rate(now, state)
        decel = _braking_left(state, self._config, True, self._steering.curvature)
        settling = -state.item(SPEED) / max(_SETTLE, 1 / self._config.control_rate)
        return Controls(clamp(settling, -decel, decel) + 0.0, steer_rate, decel)

    def _course_to_stop_on(self, state: Array) -> Progress | None:
        course = self._course
        if course is not None:
            course.update(*state[:3].tolist())
            leg = course.leg
            is_slow = leg.direction * state.item(SPEED) < _UNPLANNED * leg.limits.decel_hard
            if is_slow or course.remaining <= 0:
                self._course = None
        return self._course

    def _no_plan(self) -> Verdict:
        if self._scheduler.trouble:
            return Verdict(Mode.STOPPING, self._scheduler.trouble)
        if self._scheduler.ran_out:
            return Verdict(Mode.STOPPING, 'the solver is overrunning: the last plan has run out')
        return Verdict(Mode.WAITING, 'the solver is making its first plan', is_fault=False)


def _braking_left(state: Array, config: Config, is_steady: bool, curvature: float = 0.0) -> float:
    """In the bend that the car is turning, or in one of `curvature` if that is tighter."""
    speed = state.item(SPEED)
    turning = math.tan(state.item(STEER)) / config.vehicle.wheelbase
    if len(state) > YAW_RATE:
        turning = state.item(YAW_RATE) / (abs(speed) + 1e-9)
    grip = Grip.of(config, 1 if speed >= 0 else -1)
    return grip.decel(speed, max(abs(turning), curvature), is_steady)
