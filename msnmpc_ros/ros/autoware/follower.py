"""Between the controller and Autoware's conventions for a trajectory follower. Imports no ROS."""

import math
from typing import NamedTuple

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.causes import Cause
from msnmpc_ros.control.controller import Controller
from msnmpc_ros.control.sensing.motion import AT_REST
from msnmpc_ros.control.signals import Command, Mode, Odometry
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.waypoints import Waypoints
from msnmpc_ros.ros.autoware.trajectory import Trajectory, arc, spaced, up_to_stop
from msnmpc_ros.ros.controller.interlocks import Interlocks
from msnmpc_ros.scalars import clamp

# These three are the stock follower's figures.
TRAJECTORY_TIMEOUT = 0.9  # s
_HOLDING = -3.4  # m/s^2
_STEER_CONVERGED = 0.1  # rad
_GEAR_SPEED = 0.02  # m/s: the shift decider changes gear for a velocity beyond 0.01
_ROLLING_BACK = 0.5  # m/s against the gear, which the control validator does not allow
# vehicle_cmd_gate allows 5 m/s^2, 5 m/s^3 (80 at rest) and 1 rad/s. It times the commands by
# their arrival, so these leave room for jitter.
_ACCEL_MAX, _JERK_MAX, _JERK_MAX_AT_REST, _STEER_RATE_MAX = 4.5, 4.5, 40.0, 0.9
_STOP_AT_ONCE = 'the trajectory says to stop at once'
# Passing a stop point is for Autoware's control validator to judge.
_ORDINARY_STOPS = (Cause.DISABLED, Cause.END_OF_PATH, Cause.GOAL_MISSED, Cause.BLOCKED)


class Control(NamedTuple):
    """The numbers of an autoware_control_msgs/Control."""

    velocity: float  # negative in reverse
    acceleration: float  # along the gear's direction, so that negative brakes in either gear
    steer: float
    steer_rate: float


class Follower:
    """Takes Autoware's inputs to the controller, and makes a Control of each Command."""

    def __init__(self, controller: Controller, config: Config, interlocks: Interlocks) -> None:
        self._controller, self._config, self._interlocks = controller, config, interlocks
        self._odometry: Odometry | None = None
        self._steer: float | None = None
        self._trajectory: Trajectory | None = None  # the last one with points
        self._received_at: float | None = None
        self._direction = 1  # of the trajectory
        self._reported_gear = 0  # 0 where the car does not say
        self._asked_gear = 1  # what the shift decider makes of the commands
        self._is_engaged, self._is_held = False, True
        self._last: tuple[float, Control] | None = None
        self._problem = ''  # of the newest trajectory
        self.set_engaged(False)
        self.review(0.0)

    def on_odometry(self, odometry: Odometry) -> None:
        if math.isfinite(odometry.x + odometry.y + odometry.yaw + odometry.speed):
            self._odometry = odometry
            if abs(odometry.speed) > _ROLLING_BACK:
                self._note_gear(odometry.speed)

    def on_steering(self, angle: float, now: float) -> None:
        if abs(angle) < math.pi / 2:
            self._steer = angle
            self._controller.on_steering(angle, now)

    def on_gear(self, gear: int) -> None:
        """Take the car's own report: 1 for forwards, -1 for reverse, and 0 for any other."""
        self._reported_gear = gear

    def on_trajectory(self, trajectory: Trajectory, now: float) -> None:
        self._received_at = now
        if len(trajectory.speeds) == 0:
            self._refuse('the trajectory is empty')
            return
        self._trajectory, waypoints = trajectory, up_to_stop(trajectory)
        if waypoints is None and abs(self._speed) >= AT_REST:
            self._refuse(_STOP_AT_ONCE)  # withdrawing the path would brake only gently
            return
        if waypoints is not None:
            self._direction = -1 if trajectory.speeds[:2].sum() < 0 else 1
        self._problem = ''
        self._controller.set_path(waypoints)

    def set_engaged(self, is_engaged: bool) -> None:
        """Say whether Autoware passes our commands on to a car that obeys them."""
        if is_engaged and not self._is_engaged and abs(self._speed) >= AT_REST:
            self._last = None  # the car has not been braking as our commands have
        self._is_engaged = is_engaged
        self._interlocks.set('mode', '' if is_engaged else 'Autoware is not in autonomous mode')

    def review(self, now: float) -> None:
        """Stop the car if the trajectory is stale. Call this before each tick."""
        self._interlocks.set('inputs', self._missing and f'no {self._missing} from Autoware yet')
        if self._received_at is not None and abs(now - self._received_at) > TRAJECTORY_TIMEOUT:
            self._received_at = None
            self._refuse(f'the trajectory is stale: none has come for {TRAJECTORY_TIMEOUT:g} s')

    @property
    def error(self) -> str:
        """The fault that keeps Autoware out of the autonomous mode, or ''."""
        status = self._controller.status
        if self._problem not in ('', _STOP_AT_ONCE):
            return self._problem
        is_ordered = status.cause is Cause.PATH_INVALID and _STOP_AT_ONCE in status.reason
        is_fault = status.mode is Mode.STOPPING and status.cause not in _ORDINARY_STOPS
        return status.reason if is_fault and not is_ordered else ''

    def applied(self, control: Control) -> dict[str, float]:
        """Return the gate's output as the keyword arguments of Controller.on_applied."""
        self._note_gear(control.velocity)
        # The brakes of a standing car accelerate it in neither direction.
        is_standing = abs(self._speed) < AT_REST and abs(control.velocity) < 2 * _GEAR_SPEED
        along = max(control.acceleration, 0.0) if is_standing else control.acceleration
        return {'speed': control.velocity, 'accel': self._gear * along, 'steer': control.steer}

    def control(self, command: Command, now: float, is_last: bool = False) -> Control | None:
        """Return what to publish. As the stock follower does, say nothing until all inputs came."""
        if self._missing:
            return None
        assert self._steer is not None
        before, last = self._last or (now, Control(self._speed, 0.0, self._steer, 0.0))
        control = self._wanted(command, self._steer, last, is_last)
        if not is_last:
            period = 1 / self._config.control_rate
            control = self._within_gate(control, last, clamp(now - before or period, 0.0, period))
        self._last = now, control
        self._note_gear(control.velocity)
        return control

    def prediction(self) -> tuple[str, Array, float] | None:
        """Return the frame, rows of time, x, y, yaw, speed and angle, and the road's height.

        Autoware cannot be engaged without a prediction, so there is one even without a plan.
        """
        pose, trajectory, config = self._odometry, self._trajectory, self._config
        if pose is None or trajectory is None or self._steer is None:
            return None
        distances = np.hypot(*(trajectory.xyz[:, :2] - (pose.x, pose.y)).T)
        height = float(trajectory.xyz[np.argmin(distances), 2])
        plan = self._controller.prediction
        if plan is not None and len(rows := spaced(plan[1], config.horizon.step)) > 2:
            return plan[0], rows, height
        wheelbase = config.vehicle.wheelbase
        duration = config.horizon.intervals * config.horizon.step
        length = self._gear * max(abs(pose.speed) * duration, wheelbase / 2)
        return pose.frame or trajectory.frame, arc(pose, self._steer, wheelbase, length), height

    @property
    def _missing(self) -> str:
        names = 'odometry', 'steering report', 'trajectory'
        values = self._odometry, self._steer, self._trajectory
        return ' or '.join(name for name, value in zip(names, values, strict=True) if value is None)

    @property
    def _speed(self) -> float:
        return self._odometry.speed if self._odometry else 0.0

    @property
    def _gear(self) -> int:
        return self._reported_gear or self._asked_gear

    def _refuse(self, problem: str) -> None:
        def refuse() -> Waypoints:
            raise InputError(problem)

        self._problem = problem
        self._controller.set_path(refuse)

    def _note_gear(self, velocity: float) -> None:
        if abs(velocity) > _GEAR_SPEED / 2:
            self._asked_gear = 1 if velocity > 0 else -1

    def _wanted(self, command: Command, steer: float, last: Control, is_last: bool) -> Control:
        status = self._controller.status
        is_at_rest = abs(self._speed) < AT_REST
        steering = command.steer_target, command.steer_rate
        takes_speed = self._config.actuator.drive_input == 'speed'
        velocity = command.speed_target if takes_speed else command.speed
        if status.mode is not Mode.TRACKING or is_last:
            # The estimate looks ahead over the delay, and goes on when the odometry does not.
            self._is_held = is_at_rest or self._gear * status.speed < AT_REST
            if self._is_held:
                return Control(0.0, _HOLDING, last.steer if self._is_engaged else steer, 0.0)
            speed = self._gear * max(self._gear * velocity, 0.0)
            # The controller eases off once enough braking is under way, lest the car reverse. Here
            # the brakes cannot reverse it, and the limit on jerk has withheld some of that braking.
            kept = 0.0 if Cause.SLIDING in status.warning_causes else last.acceleration
            return Control(speed + 0.0, min(-abs(command.accel), kept), *steering)
        is_turning = (
            abs(command.steer_target - steer) > _STEER_CONVERGED
            or abs(command.steer_rate) > self._config.limits.steer_rate_max / 2
        )
        self._is_held = self._is_held and is_at_rest and is_turning
        if self._is_held:
            return Control(0.0, _HOLDING, *steering)
        direction = self._direction if is_at_rest else self._gear
        if is_at_rest and direction != self._gear:  # the car would move off the wrong way
            return Control(direction * _GEAR_SPEED, _HOLDING, *steering)
        speed = direction * max(direction * velocity, _GEAR_SPEED)
        return Control(speed, direction * command.accel, *steering)

    def _within_gate(self, control: Control, last: Control, elapsed: float) -> Control:
        def towards(wanted: float, before: float, rate: float) -> float:
            return clamp(wanted, before - rate * elapsed, before + rate * elapsed)

        jerk = _JERK_MAX_AT_REST if abs(self._speed) < AT_REST else _JERK_MAX
        return control._replace(
            velocity=towards(control.velocity, last.velocity, _ACCEL_MAX),
            acceleration=towards(control.acceleration, last.acceleration, jerk),
            steer=towards(control.steer, last.steer, _STEER_RATE_MAX),
        )
