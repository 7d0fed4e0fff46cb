"""A command as the messages that cars take: `cmd`, `drive` and `cmd_vel`."""

from collections.abc import Callable
from typing import Any

from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Twist, TwistStamped
from rclpy.duration import Duration as Timeout
from std_msgs.msg import Header
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from msnmpc_ros.config import Config
from msnmpc_ros.control.actuation.twist import twist_from_command
from msnmpc_ros.control.signals import Command
from msnmpc_ros.ros.controller.drive_relay import DriveRelay, drive_relay
from msnmpc_ros.ros.messages import BODY_FRAME, message_type, time_message

JOINTS = ['drive', 'steering']
_DEPTH = 10
_LAST_WORD_PATIENCE = 0.2  # s

Maker = Callable[[Any, Command], Any]


def ackermann_type() -> Any:
    """Return the class AckermannDriveStamped, or raise InputError."""
    way_out = ', or set output.ackermann to false'
    return message_type('ackermann_msgs/msg/AckermannDriveStamped', 'the drive topic', way_out)


def twist_type(config: Config) -> Any:
    """Return the class of the messages on `cmd_vel`."""
    return TwistStamped if config.output.twist == 'stamped' else Twist


def drive_fields(command: Command, signed: bool) -> dict[str, float]:
    """Return the fields of an AckermannDrive.

    Its acceleration and steering_angle_velocity are unsigned limits, where zero means as fast as
    possible. The targets already move within our limits, so no further one is set.
    """
    return {
        'speed': float(command.speed_target),
        'steering_angle': float(command.steer_target),
        'acceleration': float(command.accel) if signed else 0.0,
        'steering_angle_velocity': float(command.steer_rate) if signed else 0.0,
    }


class Outputs:
    """Publishes each command on every topic that the configuration asks for."""

    def __init__(self, node: Any, config: Config, is_under_nav2: bool = False) -> None:
        self._node, self._config = node, config
        # Filled in anew for each command, which is quicker than making one.
        point = JointTrajectoryPoint(
            positions=[0.0, 0.0],
            velocities=[0.0, 0.0],
            accelerations=[0.0, 0.0],
            time_from_start=time_message(1 / config.control_rate, Duration),
        )
        self._trajectory = JointTrajectory(joint_names=JOINTS, points=[point])
        self._header = Header(frame_id=BODY_FRAME)
        self._outputs: list[tuple[Any, Maker]] = []
        self.add(JointTrajectory, 'cmd', self._joint_trajectory)
        self._relay: DriveRelay | None = None
        if config.output.ackermann:
            self._drive_type = ackermann_type()
            self._relay = drive_relay(node, config, twist_type(config)) if is_under_nav2 else None
            self.add(self._drive_type, 'drive', self._drive)
        if config.output.twist != 'none':
            self.add(twist_type(config), 'cmd_vel', self._twist)

    def add(self, kind: Any, topic: str, make: Maker, profile: Any = _DEPTH) -> None:
        """Publish `make(header, command)` on this topic too, unless it is None."""
        self._outputs.append((self._node.create_publisher(kind, topic, profile), make))

    @property
    def main_topic(self) -> str:
        """The output that the car most likely takes."""
        if self._config.output.ackermann:
            return 'drive'
        return 'cmd' if self._config.output.twist == 'none' else 'cmd_vel'

    def publish(self, command: Command | None, nanoseconds: int, is_disabled: bool = False) -> None:
        """With no command, only what Nav2's recoveries ask for goes out, on `drive`."""
        header = self._header
        header.stamp.sec, header.stamp.nanosec = divmod(nanoseconds, 10**9)
        relayed = command
        if self._relay:
            relayed = self._relay.command(command, nanoseconds * 1e-9, is_disabled)
        for publisher, make in self._outputs:
            given = relayed if make == self._drive else command
            if given is not None and (message := make(header, given)) is not None:
                publisher.publish(message)

    @property
    def is_heard(self) -> bool:
        """Whether anything subscribes to a command."""
        return any(publisher.get_subscription_count() for publisher, _ in self._outputs)

    def flush(self) -> None:
        """Give the last command time to arrive: a car with no time-out keeps it for ever."""
        for publisher, _ in self._outputs:
            publisher.wait_for_all_acked(Timeout(seconds=_LAST_WORD_PATIENCE))

    def _joint_trajectory(self, header: Any, command: Command) -> Any:
        message, point = self._trajectory, self._trajectory.points[0]
        message.header = header
        point.positions[1], point.accelerations[0] = command.steer, command.accel
        point.velocities[0], point.velocities[1] = command.speed, command.steer_rate
        return message

    def _drive(self, header: Any, command: Command) -> Any:
        message = self._drive_type(header=header)
        for name, value in drive_fields(command, self._config.output.ackermann_signed).items():
            setattr(message.drive, name, value)
        return message

    def _twist(self, header: Any, command: Command) -> Any:
        twist = Twist()
        linear, angular = twist_from_command(command, self._config.vehicle.wheelbase)
        twist.linear.x, twist.angular.z = float(linear), float(angular)
        is_stamped = self._config.output.twist == 'stamped'
        return TwistStamped(header=header, twist=twist) if is_stamped else twist
