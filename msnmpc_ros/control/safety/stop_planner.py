"""Drives on the optimiser's plans, and plans the stop when the controller decides on one."""

import copy
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.causes import Cause
from msnmpc_ros.control.guidance.windows import Window, untimed_window
from msnmpc_ros.control.limits import Limits
from msnmpc_ros.control.nmpc.scheduler import Scheduler
from msnmpc_ros.control.safety.braking import BrakingSteer
from msnmpc_ros.control.safety.traction import Traction
from msnmpc_ros.control.sensing.motion import Motion
from msnmpc_ros.control.signals import TRACKING, Command, Controls, Decision, Mode
from msnmpc_ros.ocp.models.model import SPEED, STEER, YAW_RATE
from msnmpc_ros.reference.progress import Progress
from msnmpc_ros.reference.speeds.grip import BRAKING_SHARE_MIN, Grip
from msnmpc_ros.reference.speeds.pace import STOP
from msnmpc_ros.scalars import clamp

_PREVIEW = 0.5  # s that brakes take to let go
_UNPLANNED = 0.1  # s of hard braking: so near to rest, a stop needs no more plans


class StopPlanner:
    """A stop keeps to the path that was being tracked, even where a new one is its cause.

    It is planned inside the friction ellipse. With no plan, or a pose that has jumped, the car
    brakes inside the same ellipse and steers along its last plan.
    """

    def __init__(
        self, scheduler: Scheduler, config: Config, warn: Callable[[Cause, str], None]
    ) -> None:
        self._warn, self._traction = warn, Traction(config)
        self.configure(config)
        self._scheduler, self._steering = scheduler, BrakingSteer()
        self._course: Progress | None = None  # None where a stop cannot be planned
        self._is_stopping = True

    def configure(self, config: Config) -> None:
        """Take the declared limits and friction. The learnt friction may be too high for a stop."""
        self._config, self._limits = config, Limits(config)
        self._traction.configure(config)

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
    ) -> tuple[Decision, Controls]:
        """Track the windows, or brake for as long as the solver gives no plan."""
        if self._is_stopping:
            self._is_stopping = False
            self._traction.release()
            self._scheduler.replan()
        control = self._scheduler.control(now, state, config, window)
        if control is None:
            return self._no_plan(), self.brake(now, state)
        self._course = copy.copy(progress)
        self._steering.remember(now, self._scheduler.current, self._course)
        return TRACKING, Controls(*control, stopping=0.0)

    def stop(
        self, now: float, state: Array | None, config: Config, seen: Motion | None, is_urgent: bool
    ) -> Controls:
        """Come to rest and stay there. `seen` is None without fresh odometry."""
        if not self._is_stopping:
            self._is_stopping = True
            self._scheduler.drop()
        course = None if state is None else self._course_to_stop_on(state)
        most = math.inf if is_urgent else self._config.reference.decel_max
        if state is None or course is None:
            self._scheduler.drop()
            return self.brake(now, state, most)
        is_steady, leg = not config.vehicle.has_slip, course.leg
        hardest = min(_braking_left(state, self._config, is_steady), most)
        gentlest = min(BRAKING_SHARE_MIN * leg.limits.grip.braking, hardest)
        if seen is not None:
            hardest = self._traction.limit(now, seen, _bend_ahead(course, seen), gentlest, hardest)
        if self._traction.has_slid:
            self._warn(Cause.SLIDING, 'the car began to slide in a stop, so it brakes less hard')
        pace = STOP._replace(is_steady=is_steady, decel_max=hardest)
        control = self._scheduler.control(
            now, state, config, partial(untimed_window, course, state.item(SPEED), config, pace)
        )
        if control is None:
            return self.brake(now, state, hardest)
        self._steering.remember(now, self._scheduler.current, course)
        decel = clamp(-leg.direction * control[0], gentlest, hardest)
        return Controls(-leg.direction * decel, control[1], decel, self._traction.is_sliding)

    def brake(self, now: float, state: Array | None, most: float = math.inf) -> Controls:
        """Stop without the solver, at no more than `most`."""
        if state is None:
            return Controls()
        steer_rate = self._steering.steer_rate(now, state)
        decel = min(_braking_left(state, self._config, True, self._steering.curvature), most)
        settling = self._limits.braking(state.item(SPEED))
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

    def _no_plan(self) -> Decision:
        if self._scheduler.trouble:
            return Decision(Mode.STOPPING, Cause.SOLVER_FAILED, self._scheduler.trouble)
        if self._scheduler.ran_out:
            text = 'the solver is overrunning: the last plan has run out'
            return Decision(Mode.STOPPING, Cause.SOLVER_LATE, text)
        text = 'the solver is making its first plan'
        return Decision(Mode.WAITING, Cause.STARTING, text, is_fault=False)


def _bend_ahead(course: Progress, seen: Motion) -> float:
    """The curvature of the path beside the car, or where it soon will be if that is tighter."""
    steer = course.leg.sample(course.s + np.array([0.0, _PREVIEW * abs(seen.speed)]))[:, 3]
    return math.tan(np.abs(steer).max()) / course.leg.limits.wheelbase


def _braking_left(state: Array, config: Config, is_steady: bool, curvature: float = 0.0) -> float:
    """Return the braking that the grip leaves in the car's bend, or in `curvature` if tighter."""
    speed = state.item(SPEED)
    turning = math.tan(state.item(STEER)) / config.vehicle.wheelbase
    if len(state) > YAW_RATE:
        turning = state.item(YAW_RATE) / (abs(speed) + 1e-9)
    grip = Grip.of(config, 1 if speed >= 0 else -1)
    return grip.decel(speed, max(abs(turning), curvature), is_steady)


def emergency_stop(last: Command, speed: float, config: Config) -> Command:
    """The next command of a stop that has no estimate: the wheels stay, and the car brakes."""
    curvature = math.tan(abs(last.steer_target)) / config.vehicle.wheelbase
    decel = Grip.of(config, 1 if speed >= 0 else -1).decel(speed, curvature, is_steady=True)
    step = decel / config.control_rate
    target = last.speed_target - clamp(last.speed_target, -step, step)
    accel = clamp(-speed * config.control_rate, -decel, decel)
    return Command(accel, 0.0, target, last.steer, target, last.steer_target)
