"""The real node on Autoware's topics, wherever Autoware's messages are installed."""

import math
import signal

import numpy as np
import pytest

pytest.importorskip('rclpy', reason='ROS 2 is not installed')
pytest.importorskip('autoware_adapi_v1_msgs', reason="Autoware's messages are not installed")
pytest.importorskip('autoware_control_msgs', reason="Autoware's messages are not installed")
pytest.importorskip('autoware_planning_msgs', reason="Autoware's messages are not installed")
pytest.importorskip('autoware_vehicle_msgs', reason="Autoware's messages are not installed")

from autoware_adapi_v1_msgs.msg import OperationModeState
from autoware_control_msgs import msg as control
from autoware_planning_msgs.msg import Trajectory, TrajectoryPoint
from autoware_vehicle_msgs.msg import GearReport, SteeringReport
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import Odometry
from rigs.autoware import PERIOD, Planner, SampleVehicle
from rigs.path_shapes import arcs, distances
from rigs.ros_rig import LATCHED, Rig
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Header
from trajectory_msgs.msg import JointTrajectory

from msnmpc_ros.config import preset_path
from msnmpc_ros.ros.autoware.follower import Control
from msnmpc_ros.ros.messages import odometry_message, seconds, time_message

FOLLOWER = '/control/trajectory_follower'


def trajectory_message(trajectory, stamp):
    message = Trajectory(header=Header(stamp=stamp, frame_id=trajectory.frame))
    for (x, y, _), yaw, speed in zip(*(part.tolist() for part in trajectory[1:]), strict=True):
        point = TrajectoryPoint(longitudinal_velocity_mps=speed)
        point.pose.position.x, point.pose.position.y, point.pose.position.z = x, y, 40.0
        point.pose.orientation.z, point.pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
        message.points.append(point)
    return message


class Autoware(Rig):
    """The planner, a gate that passes everything on, and the vehicle, on a stepped clock."""

    def __init__(self):
        super().__init__()
        self.car, self.planner, self.ticks, self.state = SampleVehicle(), None, 0, None
        self.controls = self.listen(control.Control, f'{FOLLOWER}/control_cmd', LATCHED)
        self.predictions = self.listen(Trajectory, f'{FOLLOWER}/lateral/predicted_trajectory')
        self._ticked = self.listen(JointTrajectory, 'cmd')
        self.node.create_subscription(DiagnosticArray, '/diagnostics', self._on_state, 10)
        topics = {
            Clock: 'clock',
            Odometry: '/localization/kinematic_state',
            Trajectory: '/planning/trajectory',
            SteeringReport: '/vehicle/status/steering_status',
            GearReport: '/vehicle/status/gear_status',
            control.Control: '/control/command/control_cmd',
            OperationModeState: '/system/operation_mode/state',
        }
        self._publishers = {
            kind: self.node.create_publisher(
                kind, topic, LATCHED if kind in list(topics)[5:] else 1
            )
            for kind, topic in topics.items()
        }
        told = {'autoware': True, 'use_sim_time': True, 'odom.timeout': 5}
        self.controller = self.start(
            'controller', told, ['--params-file', str(preset_path('autoware'))]
        )

    def _on_state(self, message):
        for entry in message.status:
            if entry.name == 'controller_node_exe: control_state':
                self.state = entry

    def publish(self, message):
        self._publishers[type(message)].publish(message)

    def step(self):
        car = self.car
        if self.controls:
            self.publish(self.controls[-1])
            along, angle = self.controls[-1].longitudinal, self.controls[-1].lateral
            car.shift(along.velocity)
            car.step(Control(along.velocity, along.acceleration, angle.steering_tire_angle, 0))
        self.ticks += 1
        now = self.ticks * PERIOD
        stamp = time_message(now)
        if self.planner and self.ticks % 5 == 0:
            self.publish(trajectory_message(self.planner.trajectory(car), stamp))
        self.publish(SteeringReport(steering_tire_angle=car.steer))
        self.publish(GearReport(report=GearReport.DRIVE if car.gear > 0 else GearReport.REVERSE))
        self.publish(odometry_message(car.odometry(now)))

        def move_clock():
            self.publish(Clock(clock=stamp))

        def has_ticked():
            heard = self.controls or self._ticked
            return heard and seconds(getattr(heard[-1], 'header', heard[-1]).stamp) > now - 1e-6

        move_clock()
        self.wait(has_ticked, move_clock)

    def drive_until(self, condition):
        limit = self.ticks + 5000
        while not condition():
            assert self.ticks < limit, self.statuses
            self.step()


@pytest.mark.parametrize('direction', [1, -1])
def test_the_node_stands_in_for_the_follower(direction):
    road = direction * arcs((4, 0), (10, 1 / 12), (40, 0))
    with Autoware() as stack:
        stack.drive_until(lambda: stack.state and 'no trajectory' in stack.state.message)
        assert not stack.controls

        stack.planner = Planner(road, direction * 2.0, stop=18)
        stack.drive_until(lambda: len(stack.controls) > 20 and stack.predictions)
        assert stack.car.speed == 0 and stack.controls[-1].longitudinal.acceleration < -3
        assert stack.state.level == DiagnosticStatus.OK  # or Autoware could not be engaged

        mode = OperationModeState.AUTONOMOUS
        stack.publish(OperationModeState(mode=mode, is_autoware_control_enabled=True))
        stack.drive_until(lambda: abs(stack.car.x) > 8)
        points = stack.predictions[-1].points
        assert (
            points[0].pose.position.z == 40 and direction * points[-1].longitudinal_velocity_mps > 1
        )
        places = [(point.pose.position.x, point.pose.position.y) for point in points]
        assert distances(np.array(places), road).max() < 0.1
        stack.drive_until(lambda: stack.car.speed == 0)
        assert stack.planner.place(stack.car) == pytest.approx(18, abs=0.1)

        stack.planner.stop = 50
        stack.drive_until(lambda: abs(stack.car.speed) > 1)
        stack.planner = None
        stack.drive_until(lambda: stack.car.speed == 0 and stack.state.level == stack.state.ERROR)
        assert 'stale' in stack.state.message

        stack.controller.popen.send_signal(signal.SIGINT)
        stack.wait(lambda: stack.controller.popen.poll() is not None)
        assert stack.controller.popen.returncode == 0
