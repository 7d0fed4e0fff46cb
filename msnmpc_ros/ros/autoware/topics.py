"""The topics of Autoware's trajectory follower. What they mean is decided in follower.py."""

from typing import Any

from builtin_interfaces.msg import Duration
from diagnostic_msgs.msg import DiagnosticStatus
from std_msgs.msg import Header

from msnmpc_ros.config import Config
from msnmpc_ros.control.controller import Controller
from msnmpc_ros.control.signals import Command
from msnmpc_ros.ros import qos
from msnmpc_ros.ros.autoware import names, trajectory
from msnmpc_ros.ros.autoware.follower import Control, Follower
from msnmpc_ros.ros.controller.applied_input import Applied
from msnmpc_ros.ros.controller.inbox import Inbox
from msnmpc_ros.ros.controller.interlocks import Interlocks
from msnmpc_ros.ros.controller.outputs import Outputs
from msnmpc_ros.ros.controller.state_topic import StateTopic
from msnmpc_ros.ros.messages import message_type, seconds, time_message
from msnmpc_ros.ros.rotations import set_yaw

CONTROL_TYPE = 'autoware_control_msgs/msg/Control'
_DIAGNOSTIC = 'controller_node_exe: control_state'  # a condition of the autonomous mode


def _type(name: str) -> Any:
    package, kind = name.split('/')
    return message_type(f'autoware_{package}_msgs/msg/{kind}', 'autoware')


class AutowareTopics:
    """Raises InputError where Autoware's message packages are missing."""

    def __init__(
        self, node: Any, controller: Controller, interlocks: Interlocks, outputs: Outputs
    ) -> None:
        self._node, self._controller = node, controller
        self.follower = Follower(controller, node.config, interlocks)
        self.is_last_command = False
        self._is_autonomous, self._car_obeys = False, True
        self._control = _type('control/Control')()
        self._trajectory_type = _type('planning/Trajectory')
        self._point_type = _type('planning/TrajectoryPoint')
        node.create_subscription(
            self._trajectory_type,
            names.TRAJECTORY,
            lambda data: self.follower.on_trajectory(trajectory.decode(data), node.now()),
            qos.RELIABLE,
            event_callbacks=qos.no_subscription_events(),
            raw=True,
        )
        self._steering = Inbox(node, _type('vehicle/SteeringReport'), names.STEERING, depth=1)
        self._gears = Inbox(node, _type('vehicle/GearReport'), names.GEAR, depth=1)
        self._modes = Inbox(node, _type('vehicle/ControlModeReport'), names.CONTROL_MODE, depth=1)
        state = _type('adapi_v1/OperationModeState')
        self._state = StateTopic(node, state, names.OPERATION_MODE, self._on_operation_mode)
        outputs.add(type(self._control), names.CONTROL, self._control_message, qos.LATCHED)
        self._prediction = node.create_publisher(self._trajectory_type, names.PREDICTION, 1)

    def match_publishers(self) -> None:
        self._state.match_publishers()

    def read(self, now: float) -> None:
        """Hand on what has come since the last tick."""
        follower = self.follower
        if (angle := self._steering.take_newest(lambda m: m.steering_tire_angle)) is not None:
            follower.on_steering(angle, now)
        if (gear := self._gears.take_newest(_gear)) is not None:
            follower.on_gear(gear)
        if (obeys := self._modes.take_newest(lambda m: m.mode == m.AUTONOMOUS)) is not None:
            self._car_obeys = obeys
        is_shadow = self._node.options['shadow']
        follower.set_engaged(self._is_autonomous and self._car_obeys and not is_shadow)
        follower.review(now)

    def applied(self, message: Any, config: Config) -> Applied:
        """Read the gate's output. It goes on while a person drives, but does not reach the car."""
        along, across = message.longitudinal, message.lateral
        control = Control(along.velocity, along.acceleration, across.steering_tire_angle, 0.0)
        return self.follower.applied(control) if self._car_obeys else {}

    def report(self, stamp: Any) -> Any:
        """Publish the predicted trajectory, and return the entry for /diagnostics."""
        prediction = self.follower.prediction()
        if prediction is not None:
            frame, rows, height = prediction
            points = [self._point(height, *row) for row in rows.tolist()]
            header = Header(stamp=stamp, frame_id=frame)
            self._prediction.publish(self._trajectory_type(header=header, points=points))
        error = self.follower.error
        level = DiagnosticStatus.ERROR if error else DiagnosticStatus.OK
        text = error or self._controller.status.reason or 'OK'
        return DiagnosticStatus(level=level, name=_DIAGNOSTIC, hardware_id='msnmpc', message=text)

    def _on_operation_mode(self, state: Any) -> None:
        self._is_autonomous = state.mode == state.AUTONOMOUS and state.is_autoware_control_enabled

    def _control_message(self, header: Any, command: Command) -> Any:
        control = self.follower.control(command, seconds(header.stamp), self.is_last_command)
        if control is None:
            return None
        message = self._control
        along, across = message.longitudinal, message.lateral
        message.stamp = along.stamp = across.stamp = header.stamp
        along.velocity, along.acceleration = float(control.velocity), float(control.acceleration)
        across.steering_tire_angle = float(control.steer)
        across.steering_tire_rotation_rate = float(control.steer_rate)
        along.is_defined_acceleration = across.is_defined_steering_tire_rotation_rate = True
        return message

    def _point(
        self, z: float, time: float, x: float, y: float, yaw: float, speed: float, steer: float
    ) -> Any:
        point = self._point_type(longitudinal_velocity_mps=speed, front_wheel_angle_rad=steer)
        point.time_from_start = time_message(time, Duration)
        point.pose.position.x, point.pose.position.y, point.pose.position.z = x, y, z
        set_yaw(point.pose.orientation, yaw)
        return point


def _gear(message: Any) -> int:
    if message.report in (message.REVERSE, message.REVERSE_2):
        return -1
    return int(message.report not in (message.NONE, message.NEUTRAL, message.PARK))
