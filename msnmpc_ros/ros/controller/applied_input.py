"""`applied_topic`: the command that reaches the car, from a mux or a collision monitor."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from rclpy.serialization import deserialize_message

from msnmpc_ros.config import Config
from msnmpc_ros.control.actuation.twist import targets_from_twist
from msnmpc_ros.ros.controller.pedal_outputs import CARLA_TYPE, full_steering
from msnmpc_ros.ros.controller.typed_inbox import TypedInbox

Applied = dict[str, float]  # the keyword arguments of Controller.on_applied


def _from_drive(message: Any, config: Config) -> Applied:
    drive = message.drive
    applied = {'speed': drive.speed, 'steer': drive.steering_angle}
    return {**applied, 'accel': drive.acceleration} if config.output.ackermann_signed else applied


def _from_twist(message: Any, config: Config) -> Applied:
    twist = getattr(message, 'twist', message)
    speed, steer = targets_from_twist(twist.linear.x, twist.angular.z, config.vehicle.wheelbase)
    # A Twist without a speed centres the wheels, except of a car that takes its angle from drive.
    return (
        {'speed': speed, 'steer': steer} if speed or not config.output.ackermann else {'speed': 0.0}
    )


def _from_joints(message: Any, config: Config) -> Applied:
    point = message.points[0]
    speed, accel, steer = point.velocities[0], point.accelerations[0], point.positions[1]
    return {'speed': speed, 'accel': accel, 'steer': steer}


def _from_carla(message: Any, config: Config) -> Applied:
    """Only the steering: on_applied takes no pedals."""
    return {'steer': -message.steer * abs(full_steering(config))}


READERS: dict[str, Callable[[Any, Config], Applied]] = {
    'ackermann_msgs/msg/AckermannDriveStamped': _from_drive,
    CARLA_TYPE: _from_carla,
    'geometry_msgs/msg/Twist': _from_twist,
    'geometry_msgs/msg/TwistStamped': _from_twist,
    'trajectory_msgs/msg/JointTrajectory': _from_joints,
}


class AppliedInput:
    """Reads a topic of any type in `readers`."""

    def __init__(
        self, node: Any, topic: str, readers: Mapping[str, Callable[[Any, Config], Applied]]
    ) -> None:
        self._node, self._config, self._readers = node, node.config, readers
        self._inbox = TypedInbox(node, topic, readers)
        self._is_damaged = self._has_heard = False

    def match_publishers(self) -> None:
        self._inbox.match_publishers()

    def take(self) -> Applied | None:
        """Return the newest command since the last call. A damaged one has no known value."""
        arrivals = self._inbox.take()
        if not arrivals:
            return None
        self._has_heard = True
        message = deserialize_message(arrivals[-1][0], self._inbox.type)
        try:
            applied = self._readers[self._inbox.type_name](message, self._config)
            self._is_damaged = not math.isfinite(sum(applied.values()))
        except IndexError:
            self._is_damaged = True
        return {} if self._is_damaged else applied

    @property
    def problem(self) -> str:
        """Why the topic tells nothing, or ''."""
        if self._is_damaged:
            return f'the command on {self._inbox.name} has missing values or NaN, and is ignored'
        if self._node.options['shadow'] and not (self._has_heard or self._inbox.problem):
            return f'no command has come on {self._inbox.name} to learn from: check applied_topic'
        return self._inbox.problem
