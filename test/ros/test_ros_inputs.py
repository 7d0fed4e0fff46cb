"""Poses in place of odometry, and the engaged topic, over real DDS."""

import math

import pytest

pytest.importorskip('rclpy', reason='ROS 2 is not installed')

from geometry_msgs import msg as geometry
from rigs.ros_rig import LATCHED, Drive, Rig, bare_path, line
from std_msgs.msg import Bool, Header
from std_srvs.srv import SetBool

from msnmpc_ros.ros.messages import time_message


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


def test_a_sparse_pose_is_named():
    with Rig() as rig:
        parameters = {'odom.source': 'pose', 'odom.timeout': 0.02}
        rig.start('controller', parameters, ['-r', 'pose:=amcl_pose'])
        poses = rig.send(geometry.PoseWithCovarianceStamped(), 'amcl_pose')

        def warnings():
            return rig.statuses.get('msnmpc', {}).get('warnings', '')

        rig.wait(lambda: 'amcl_pose is too sparse' in warnings())
        assert 'odom.source to tf' in warnings()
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
