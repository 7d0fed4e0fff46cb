"""What a message's stamp and its zero speeds mean."""

import numpy as np
import pytest

pytest.importorskip('rclpy', reason='ROS 2 is not installed')

from rclpy.serialization import serialize_message
from rigs.ros_rig import Rig
from std_msgs.msg import Header
from trajectory_msgs.msg import MultiDOFJointTrajectory

from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.formats.path_messages import decode_path, decode_trajectory
from msnmpc_ros.reference.waypoints import Waypoints
from msnmpc_ros.ros.controller.reference_input import ReferenceInput
from msnmpc_ros.ros.messages import path_message, time_message, trajectory_message

XY = np.array([[0.0, 0.0], [5.0, 0.0], [10.0, 0.0]])


@pytest.mark.parametrize(('sent', 'read'), [(12.5, 12.5), (0.0, None)])
def test_the_stamp_comes_with_the_points(sent, read):
    header = Header(stamp=time_message(sent), frame_id='base_link')
    path, trajectory = path_message(header, XY, None), trajectory_message(header, Waypoints(XY))
    assert decode_path(serialize_message(path)).stamp == read
    assert decode_trajectory(serialize_message(trajectory)).stamp == read


def test_zero_speeds_mean_stand_once_the_planner_has_given_speeds():
    with Rig() as rig:
        heard = []
        ReferenceInput(rig.node, heard.append)
        publisher = rig.node.create_publisher(MultiDOFJointTrajectory, 'trajectory', 5)
        rig.wait(publisher.get_subscription_count)
        for count, speed in enumerate((0.0, 2.0, 0.0), start=1):
            publisher.publish(trajectory_message(Header(), Waypoints(XY, np.full(3, speed))))
            rig.wait(lambda count=count: len(heard) == count)
    assert heard[0]().speeds is None and heard[1]().speeds.tolist() == [2, 2, 2]
    with pytest.raises(InputError, match='every speed is zero'):
        heard[2]()
