"""The simulator node: commands into the simulated car, and its odometry out."""

import math
from collections import deque
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float32, Float64MultiArray, Header, Int8
from trajectory_msgs.msg import JointTrajectory

from msnmpc_ros.config import Config
from msnmpc_ros.config.settings import SIM_PARAMETERS
from msnmpc_ros.control import signals
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.route import build_route
from msnmpc_ros.reference.track_file import default_track, read_track
from msnmpc_ros.reference.walls.clearance import starting_pose
from msnmpc_ros.reference.walls.map_file import read_map
from msnmpc_ros.reference.walls.walls import walls_of_track
from msnmpc_ros.ros import qos
from msnmpc_ros.ros.controller.outputs import ackermann_type, twist_type
from msnmpc_ros.ros.controller.pedal_outputs import full_steering
from msnmpc_ros.ros.messages import BODY_FRAME, odometry_message, time_message
from msnmpc_ros.ros.node import ConfiguredNode
from msnmpc_ros.ros.node_options import NO_TRACK, OPTIONS, TRACK_OPTIONS
from msnmpc_ros.ros.tf_output import FramePublisher
from msnmpc_ros.sim.car import Car

TRUTH_TOPIC = '_truth'  # hidden: t, x, y, yaw, speed and steer without noise, for `msnmpc track`
_STEP_MAX = 1.0  # s; a longer gap is a jump of the clock, not time that the car drove
_CLOCK_RATE_MIN = 100.0  # Hz
_LATE_PERIOD = 0.005  # s: how finely late odometry is timed


class SimulatorNode(ConfiguredNode):
    """Keeps to the ROS clock, or with `publish_clock` is that clock."""

    def __init__(self, **node_arguments: Any) -> None:
        rows = (*(OPTIONS[name] for name in (*TRACK_OPTIONS, 'map_file')), *SIM_PARAMETERS)
        super().__init__('msnmpc_simulator', rows, **node_arguments)
        self._car = Car(self.config)
        self._car.reset(
            *_start_pose(self.options['track_file'], self.options['map_file'], self.config)
        )
        self._odometry = self.create_publisher(Odometry, 'odom', 10)
        if self.config.odom.source == 'pose':
            self._pose = self.create_publisher(PoseStamped, 'pose', 10)
        # /tf is shared between namespaces, so each car's frame is named after its own.
        self._body = FramePublisher(self, f'{self.get_namespace()}/{BODY_FRAME}'.lstrip('/'))
        self._truth = self.create_publisher(Float64MultiArray, f'~/{TRUTH_TOPIC}', 100)
        if self.config.odom.steering_joints:
            self._joints = self.create_publisher(JointState, 'joint_states', 10)
        self._subscribe_to_commands()

        self._time = 0.0  # the ROS time of the car's state
        # When each late measurement is due, its odometry and its steering angle.
        self._under_way: deque[tuple[float, signals.Odometry, float | None]] = deque()
        if self._car.flaws.odom_latency or self._car.flaws.jitter:
            self.create_timer(_LATE_PERIOD, self._publish_late, clock=self.steady_clock)
        period = self._car.odom_period
        if self.options['publish_clock']:
            # The controller's timer can only fire when the clock moves.
            rate = max(_CLOCK_RATE_MIN, self.config.control_rate)
            self._steps_per_odometry = math.ceil(period * rate - 1e-9)
            self._step, self._steps = period / self._steps_per_odometry, 0
            self._clock_publisher = self.create_publisher(Clock, '/clock', 10)
            self.create_timer(self._step, self._step_clock, clock=self.steady_clock)
        else:
            self.create_timer(period, self._measure)

    def _subscribe_to_commands(self) -> None:
        if self._car.kind == 'acceleration':
            kind, topic, callback = JointTrajectory, 'cmd', self._on_cmd
        elif self._car.kind == 'speed_angle':
            kind, topic, callback = ackermann_type(), 'drive', self._on_drive
        elif self._car.kind == 'twist':
            kind, topic, callback = twist_type(self.config), 'cmd_vel', self._on_twist
        elif self._car.kind == 'pedals':
            self._pedals = {'throttle': 0.0, 'brake': 0.0, 'gear': 1}
            for name in self._pedals:
                store = partial(self._on_pedal, name)
                self.create_subscription(
                    Int8 if name == 'gear' else Float32, name, store, qos.BEST_EFFORT
                )
            kind, topic, callback = Float32, 'steering', self._on_steering
        else:
            raise InputError(f'the simulator node has no topic for sim.command={self._car.kind}')
        self.create_subscription(kind, topic, callback, qos.BEST_EFFORT)

    def _on_cmd(self, message: Any) -> None:
        try:
            point = message.points[0]
            controls = point.accelerations[0], point.velocities[1]
        except IndexError:
            controls = math.nan, math.nan
        self._send(self._car.send_acceleration, *controls)

    def _on_drive(self, message: Any) -> None:
        self._send(self._car.send_speed_angle, message.drive.speed, message.drive.steering_angle)

    def _on_twist(self, message: Any) -> None:
        twist = getattr(message, 'twist', message)
        self._send(self._car.send_twist, twist.linear.x, twist.angular.z)

    def _on_pedal(self, name: str, message: Any) -> None:
        self._pedals[name] = message.data

    def _on_steering(self, message: Any) -> None:
        """The steering is published last, so it completes a command."""
        throttle, brake, gear = self._pedals.values()
        if not self.config.pedals.has_brake:
            throttle, brake = max(throttle, 0.0), max(-throttle, 0.0)

        def send(_: float, steer: float) -> None:
            self._car.send_pedals(throttle, brake, int(gear), steer)

        self._send(send, throttle + brake, message.data * full_steering(self.config))

    def _send(self, send: Any, first: float, second: float) -> None:
        if not math.isfinite(first + second):
            self.get_logger().warning('ignoring commands that lack finite values', once=True)
            return
        self._catch_up()
        send(first, second)

    def _catch_up(self) -> None:
        if not self.options['publish_clock']:
            now = self.now()
            if 0 < now - self._time <= _STEP_MAX + self._car.odom_period:
                self._car.advance(now - self._time)
            self._time = now

    def _step_clock(self) -> None:
        self._car.advance(self._step)
        self._steps += 1
        self._time = self._steps * self._step
        self._clock_publisher.publish(Clock(clock=time_message(self._time)))
        if self._steps % self._steps_per_odometry == 0:
            self._measure()

    def _measure(self) -> None:
        self._catch_up()
        odometry = self._car.odometry(self._time, self.options['frame'])
        if lateness := self._car.odometry_lateness():
            self._under_way.append((self._car.time + lateness, odometry, self._car.steering()))
        else:
            self._publish(odometry, self._car.steering())
        if self._truth.get_subscription_count():
            self._truth.publish(Float64MultiArray(data=[self._time, *map(float, self._car.state)]))

    def _publish_late(self) -> None:
        self._catch_up()
        while self._under_way and self._under_way[0][0] <= self._car.time:
            self._publish(*self._under_way.popleft()[1:])

    def _publish(self, odometry: signals.Odometry, angle: float | None) -> None:
        message = odometry_message(odometry)
        self._odometry.publish(message)
        if self.config.odom.source == 'pose':
            self._pose.publish(PoseStamped(header=message.header, pose=message.pose.pose))
        self._body.publish(message.header, odometry.x, odometry.y, odometry.yaw)
        names = list(self.config.odom.steering_joints)
        if names and angle is not None:
            header = Header(stamp=time_message(odometry.stamp))
            positions = [float(angle)] * len(names)
            self._joints.publish(JointState(header=header, name=names, position=positions))


def _start_pose(track: str, map_file: str, config: Config) -> list[float]:
    if track == NO_TRACK:
        return [0.0, 0.0, 0.0]
    waypoints = read_track(track or default_track(config), config).waypoints
    route, grid = build_route(waypoints, config), read_map(map_file) if map_file else None
    return starting_pose(route, walls_of_track(waypoints, route.closed, grid, config), config)
