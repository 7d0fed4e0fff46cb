"""Poses in place of odometry, the engaged and applied topics, and shadow mode, over real DDS."""

import math

import numpy as np
import pytest

pytest.importorskip('rclpy', reason='ROS 2 is not installed')

from geometry_msgs import msg as geometry
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from rigs.flawed import rms, slalom
from rigs.path_shapes import distances
from rigs.ros_rig import LATCHED, PERIOD, Drive, Rig, bare_path, line
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Bool, Header, String
from std_srvs.srv import SetBool
from trajectory_msgs.msg import JointTrajectory

from msnmpc_ros import Command
from msnmpc_ros.config import load_config, preset_path
from msnmpc_ros.ros.controller.applied_input import READERS, AppliedInput
from msnmpc_ros.ros.controller.outputs import Outputs
from msnmpc_ros.ros.controller.pedal_outputs import add_pedal_outputs
from msnmpc_ros.ros.messages import odometry_message, time_message
from msnmpc_ros.sim.car import Car


class PoseDrive(Drive):
    """Reports its pose alone, as a message of the type `kind`."""

    def __init__(self, kind, parameters):
        super().__init__({'odom.source': 'pose', **parameters}, pose=(0.0, 0.4, 0.0))
        self.sends_odometry, self.sends_poses, self._kind = False, True, kind
        self._poses = self.node.create_publisher(kind, 'pose', 1)

    def _publish(self):
        super()._publish()
        message = self._kind(header=Header(stamp=time_message(self.time), frame_id='map'))
        pose = getattr(message.pose, 'pose', message.pose)
        pose.position.x, pose.position.y = self.x, self.y
        pose.orientation.z, pose.orientation.w = math.sin(self.yaw / 2), math.cos(self.yaw / 2)
        if self.sends_poses:
            self._poses.publish(message)


def test_a_car_with_only_poses_drives_while_its_kit_is_engaged():
    with PoseDrive(geometry.PoseStamped, {'engaged_topic': 'kit'}) as drive:
        drive.send(bare_path(line()))
        drive.drive_until(lambda: 'no Bool has come on kit' in drive.status['reason'])
        answer = drive.call(SetBool, 'msnmpc/enable', data=True)
        assert 'not driving' in answer.message and not drive.drive(0.5)[:, 2].any()
        kit = drive.send(Bool(data=True), 'kit', LATCHED)  # once, before anyone listens
        drive.drive_until(lambda: drive.x > 25)
        assert abs(drive.y) < 0.05 and drive.speed == pytest.approx(5, abs=0.3)
        assert drive.status['warnings'] == ''
        kit.publish(Bool(data=False))
        drive.drive_until(
            lambda: abs(drive.speed) < 0.1 and 'not engaged' in drive.status['reason']
        )


def test_a_sparse_pose_and_an_applied_topic_of_the_wrong_type_are_named():
    with Rig() as rig:
        parameters = {'odom.source': 'pose', 'odom.timeout': 0.02, 'applied_topic': 'mux'}
        rig.start('controller', parameters, ['-r', 'pose:=amcl_pose'])
        rig.send(String(), 'mux')
        poses = rig.send(geometry.PoseWithCovarianceStamped(), 'amcl_pose')

        def warnings():
            return rig.statuses.get('msnmpc', {}).get('warnings', '')

        rig.wait(lambda: 'amcl_pose is too sparse' in warnings() and 'msg/String' in warnings())
        assert 'odom.source to tf' in warnings() and 'TwistStamped' in warnings()
        message = geometry.PoseWithCovarianceStamped()
        message.pose.pose.position.x = math.nan
        rig.wait(
            lambda: 'holds NaN' in rig.statuses['msnmpc']['reason'], lambda: poses.publish(message)
        )


def test_a_transform_is_enough_to_drive_on():
    tf2_ros = pytest.importorskip('tf2_ros', reason='tf2_ros is not installed')

    class TfDrive(Drive):
        def _publish(self):
            super()._publish()
            header = Header(stamp=time_message(self.time), frame_id='map')
            message = geometry.TransformStamped(header=header, child_frame_id=self.child)
            shift, rotation = message.transform.translation, message.transform.rotation
            shift.x, shift.y = self.x, self.y
            rotation.z, rotation.w = math.sin(self.yaw / 2), math.cos(self.yaw / 2)
            self.broadcaster.sendTransform(message)

    parameters = {'odom.source': 'tf', 'odom.tf_child_frame': 'axle'}
    with TfDrive(parameters, ['-r', '/tf:=tf'], pose=(0.0, 0.4, 0.0)) as drive:
        drive.sends_odometry, drive.child = False, 'other'
        drive.broadcaster = tf2_ros.TransformBroadcaster(drive.node)
        kind = drive.broadcaster.pub_tf.msg_type
        drive.broadcaster.pub_tf = drive.node.create_publisher(kind, 'tf', 10)
        drive.drive_until(lambda: "no pose of 'axle'" in drive.status.get('warnings', ''))
        drive.child = 'axle'
        drive.follow(line())
        drive.drive_until(lambda: drive.x > 25)
        assert abs(drive.y) < 0.05 and drive.speed == pytest.approx(5, abs=0.3)


class FirstDrive(Rig):
    """A flawed 1:10 car behind a mux, which prefers our cmd_vel to a pure pursuit's."""

    SPEED, LOOK_AHEAD = 2.0, 1.0

    def __init__(self, file):
        super().__init__()
        told = {'output.ackermann': False, 'output.twist': 'twist', 'reference.speed_max': 2.0}
        self.config = load_config('f1tenth', {**told, 'sim.flaws': 'typical'})
        self.car, self.path, self.ticks, self.trace = Car(self.config), slalom('f1tenth'), 0, []
        self.ours = self.listen(geometry.Twist, 'cmd_vel')
        self.always = self.listen(JointTrajectory, 'cmd')
        self._mux = self.node.create_publisher(geometry.Twist, 'cmd_vel_out', 10)
        self._clock = self.node.create_publisher(Clock, 'clock', 1)
        self._odometry = self.node.create_publisher(Odometry, 'odom', 10)
        self._asking = self.node.create_client(GetParameters, 'msnmpc/get_parameters')
        self.send(bare_path(self.path))
        told |= {'use_sim_time': True, 'odom.timeout': 5, 'learning.file': file}
        told |= {'shadow': True, 'applied_topic': 'cmd_vel_out'}
        preset = ['--params-file', str(preset_path('f1tenth'))]
        words = [word for name, value in told.items() for word in ('-p', f'{name}:={value}')]
        self.controller = self.start('controller', {}, [*preset, *words])
        self.call(GetParameters, 'msnmpc/get_parameters')
        self.wait(lambda: self._mux.get_subscription_count() and 'msnmpc' in self.statuses)

    def step(self):
        self.ticks += 1
        self.car.advance(PERIOD)
        now = self.ticks * PERIOD
        if self.ticks % max(round(self.car.odom_period / PERIOD), 1) == 0:
            self._odometry.publish(odometry_message(self.car.odometry(now, 'map')))
        heard = len(self.ours)
        self._clock.publish(Clock(clock=time_message(now)))
        # With no command to wait for, an answer shows that the node has kept up with the clock.
        answer = self._asking.call_async(GetParameters.Request())
        self.wait(lambda: answer.done() and (not heard or len(self.ours) > heard))
        twist = self.ours[-1] if self.ours else self._pursuit()
        self._mux.publish(twist)
        self.car.send_twist(twist.linear.x, twist.angular.z)
        self.trace.append(self.car.state)

    def _pursuit(self):
        x, y, yaw = self.car.state[:3]
        aim = self.path[np.searchsorted(self.path[:, 0], x + self.LOOK_AHEAD)] - (x, y)
        aside = aim[1] * math.cos(yaw) - aim[0] * math.sin(yaw)
        twist = geometry.Twist()
        twist.linear.x, twist.angular.z = self.SPEED, 2 * self.SPEED * aside / (aim @ aim)
        return twist


def test_a_car_that_was_learnt_in_shadow_is_taken_over_on_the_move(tmp_path):
    file = tmp_path / 'learnt.yaml'
    with FirstDrive(file) as drive:
        assert drive.statuses['msnmpc']['shadow'] == 'not ready'
        while drive.statuses['msnmpc']['shadow'] != 'ready':
            assert drive.ticks * PERIOD < 40, drive.statuses['msnmpc']
            drive.step()
        assert drive.statuses['msnmpc']['would_have_stopped'] == ''
        assert not drive.ours and not drive.always
        before = np.array(drive.trace)[-200:]
        assert drive.set_parameters({'shadow': False}).successful
        for _ in range(300):
            drive.step()
        after = np.array(drive.trace)[-300:]
        assert after[:, 3].min() > 0.98 * before[-1, 3]
        assert rms(distances(after[100:], drive.path)) < rms(distances(before, drive.path)) / 3
        assert drive.statuses['msnmpc']['learning'] == 'understood'
        assert 'Restart' in drive.set_parameters({'shadow': True}).reason
    assert load_config(file).actuator.delay > 0.02


@pytest.mark.parametrize(
    ('topic', 'settings', 'expected'),
    [
        ('cmd', {}, {'speed': -1.0, 'accel': 0.5, 'steer': 0.125}),
        ('cmd_vel', {'output.twist': 'twist'}, {'speed': -1.5, 'steer': 0.25}),
        ('cmd_vel', {'output.twist': 'stamped'}, {'speed': -1.5, 'steer': 0.25}),
        ('drive', {'output.ackermann': True}, {'speed': -1.5, 'steer': 0.25}),
        ('carla', {'output.carla': True}, {'steer': 0.25}),
    ],
)
def test_each_command_that_we_publish_is_read_back_as_applied(topic, settings, expected):
    if package := {'drive': 'ackermann_msgs', 'carla': 'carla_msgs'}.get(topic):
        pytest.importorskip(package, reason=f'{package} is not installed')
    with Rig() as rig:
        rig.node.config = config = load_config('car', settings)
        outputs, applied = Outputs(rig.node, config), AppliedInput(rig.node, topic, READERS)
        add_pedal_outputs(outputs, config)
        heard = []

        def send():
            applied.match_publishers()
            outputs.publish(Command(0.5, 0.0, -1.0, 0.125, -1.5, 0.25), 0)
            heard.extend(filter(None, [applied.take()]))

        rig.wait(lambda: heard, send)
    assert heard[0] == pytest.approx(expected)
