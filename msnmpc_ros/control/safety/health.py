"""Warnings about the car's motion, the solver and the gate. None of them stops the car."""

from collections.abc import Callable

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.causes import Cause
from msnmpc_ros.control.limits import Limits
from msnmpc_ros.control.nmpc.scheduler import Scheduler
from msnmpc_ros.control.nmpc.timed_plan import TimedPlan
from msnmpc_ros.control.sensing.motion import AT_REST, Motion
from msnmpc_ros.control.signals import Command
from msnmpc_ros.ocp.models.model import SPEED, STEER
from msnmpc_ros.scalars import clamp

_HELD_AFTER = 1.0  # s at rest under a plan that drives off
_UNKNOWN_LATENESS = 1.0  # s more, for a drive whose delay, lag and dead band nobody has declared
_OUTSIDE = 0.005  # share of a limit's range that is put down to noise
_MOMENT = 0.7  # s for which the gate may limit the commands without a warning
_NOTICEABLE = 0.01  # share of a command's range by which the gate must change it to count

_GATE_WARNINGS = {
    Cause.GATE_SPEED: 'the safety gate is limiting the drive: the command would have gone past '
    'the allowed speed, or added speed in a stop',
    Cause.GATE_STEERING: 'the safety gate is limiting the steering to limits.lateral_accel_max '
    'and limits.lateral_jerk_max',
}


class HealthWatch:
    """Each method looks over one tick."""

    def __init__(self, config: Config, warn: Callable[[Cause, str], None]) -> None:
        self._warn = warn
        self._free_at = 0.0  # when the car last moved, or was not asked to
        self._limited = dict.fromkeys(_GATE_WARNINGS, 0.0)  # s
        self.is_held = False  # the car does not move though it is told to
        self.configure(config)

    def configure(self, config: Config) -> None:
        self._limits = Limits(config)
        lateness = config.actuator.delay + _UNKNOWN_LATENESS * config.learning.enabled
        if config.actuator.drive_input == 'pedals':
            lateness += config.pedals.shift_time
        self._patience = _HELD_AFTER + lateness

    def watch_limits(self, state: Array, motion: Motion) -> None:
        limits = self._limits
        # The predicted speed of a car that brakes to rest may well lie below zero.
        speed, margin = motion.speed, AT_REST + _OUTSIDE * limits.speed_max
        # Until the car has gone the right way, a slope or miswired odometry is the likelier cause.
        is_below = speed < limits.speed_min - margin and motion.is_direction_proven
        if is_below or speed > limits.speed_max + margin:
            text = 'the speed is outside limits.speed_min and limits.speed_max'
            self._warn(Cause.OUTSIDE_LIMITS, text)
        if abs(state.item(STEER)) > (1 + 4 * _OUTSIDE) * limits.steer_max:
            self._warn(Cause.OUTSIDE_LIMITS, 'the steering angle is beyond limits.steer_max')

    def watch_plan(self, now: float, scheduler: Scheduler, motion: Motion) -> None:
        plan = scheduler.current
        if plan is not None and scheduler.trouble:
            self._warn(Cause.SOLVER_FAILED, f'{scheduler.trouble}; going on with the last plan')
        if scheduler.is_late(now):
            self._warn(Cause.SOLVER_LATE, 'the solver is late; going on with the last plan')
        is_idle = plan is None or abs(plan.states.item(-1, SPEED)) < 2 * AT_REST
        if is_idle or abs(motion.speed) > AT_REST or (plan and _creeps(plan) and not self.is_held):
            self._free_at = now
        self.is_held = now - self._free_at > self._patience
        if self.is_held:
            self._warn(Cause.NOT_MOVING, 'the car does not move though it is told to')

    def watch_gate(self, wanted: Command, sent: Command, takes: tuple[bool, bool]) -> None:
        """`takes` says whether the car obeys the acceleration, and the steering rate."""
        limits = self._limits
        takes_accel, takes_rate = takes
        # Each change is taken as a share of a range that suits its command.
        drive = (wanted.speed_target - sent.speed_target) / (25 + abs(sent.speed_target))
        if takes_accel:
            drive = (wanted.accel - sent.accel) / (10 * limits.accel_min)
        steering = (wanted.steer_target - sent.steer_target) / limits.steer_max
        if takes_rate:
            steering = (wanted.steer_rate - sent.steer_rate) / (4 * limits.steer_rate_max)
        for (cause, text), change in zip(_GATE_WARNINGS.items(), (drive, steering), strict=True):
            step = limits.period if abs(change) > _NOTICEABLE else -limits.period
            self._limited[cause] = clamp(self._limited[cause] + step, 0.0, _MOMENT)
            if self._limited[cause] == _MOMENT:
                self._warn(cause, text)


def _creeps(plan: TimedPlan) -> bool:
    """Whether a plan only creeps for now, until the wheels are turned."""
    speeds = abs(plan.x_ref[1:3, SPEED])
    return bool(len(speeds) == 2 and speeds[1] <= speeds[0] <= AT_REST)
