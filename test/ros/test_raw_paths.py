"""The numpy decoder against rclpy's own serialisation."""

import math
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.formats.cdr import Cdr
from msnmpc_ros.reference.formats.path_messages import decode_path, decode_trajectory

pytest.importorskip('rclpy', reason='ROS 2 is not installed')

from geometry_msgs.msg import PoseStamped, Transform, Twist
from nav_msgs.msg import Path
from rclpy.serialization import deserialize_message, serialize_message
from std_msgs.msg import Header
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from msnmpc_ros.reference.waypoints import Waypoints
from msnmpc_ros.ros.messages import path_message, trajectory_message

quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)
frames = st.text('abcé_', max_size=13)
seeds = st.integers(0, 2**32 - 1)


def fill(random, position, orientation, stamp):
    position.x, position.y, position.z = random.normal(0, 1e6, 3).tolist()
    orientation.x, orientation.y, orientation.z, orientation.w = random.normal(size=4).tolist()
    stamp.sec, stamp.nanosec = int(random.integers(-(2**31), 2**31)), int(random.integers(10**9))


def assert_agrees(waypoints, rows):
    """`rows` holds rclpy's position, orientation and stamp for each point."""
    assert waypoints.xy.shape == (len(rows), 2)
    assert waypoints.xy.tolist() == [[position.x, position.y] for position, _, _ in rows]
    yaws = [Rotation.from_quat([q.x, q.y, q.z, q.w]).as_euler('xyz')[2] for _, q, _ in rows]
    np.testing.assert_allclose(waypoints.headings, yaws, atol=1e-9)
    stamps = [stamp.sec * 10**9 + stamp.nanosec for _, _, stamp in rows]
    np.testing.assert_allclose(waypoints.times, [(stamp - stamps[0]) / 1e9 for stamp in stamps])


@quick
@given(frames, st.lists(st.sampled_from(['', '{}', '/{}']), max_size=8), st.booleans(), seeds)
def test_a_path_agrees_with_rclpy(frame, spellings, uniform, seed):
    random = np.random.default_rng(seed)
    message = Path(header=Header(frame_id=frame))
    message.header.stamp.sec, message.header.stamp.nanosec = 12, 34
    for spelling in spellings:
        pose = PoseStamped()
        pose.header.frame_id = (spellings[0] if uniform else spelling).format(frame)
        fill(random, pose.pose.position, pose.pose.orientation, pose.header.stamp)
        message.poses.append(pose)
    data = serialize_message(message)
    waypoints, poses = decode_path(data), deserialize_message(data, Path).poses
    assert_agrees(waypoints, [(p.pose.position, p.pose.orientation, p.header.stamp) for p in poses])
    assert waypoints.frame == frame
    assert Cdr(data).stamp == 12_000_000_034


shapes = st.tuples(st.integers(1, 2), st.integers(1, 2), st.integers(0, 2))


@quick
@given(frames, st.lists(frames, max_size=3), st.lists(shapes, max_size=7), st.integers(0, 2), seeds)
def test_a_trajectory_agrees_with_rclpy(frame, joints, counts, variant, seed):
    random = np.random.default_rng(seed)
    message = MultiDOFJointTrajectory(header=Header(frame_id=frame), joint_names=joints)
    for shape in counts:
        transforms, velocities, accelerations = counts[0] if variant else shape
        point = MultiDOFJointTrajectoryPoint(
            transforms=[Transform() for _ in range(transforms)],
            velocities=[Twist() for _ in range(velocities if variant < 2 else 0)],
            accelerations=[Twist() for _ in range(accelerations)],
        )
        for transform in point.transforms:
            fill(random, transform.translation, transform.rotation, point.time_from_start)
        for twist in [*point.velocities, *point.accelerations]:
            twist.linear.x, twist.linear.y = random.normal(size=2).tolist()
        message.points.append(point)
    data = serialize_message(message)
    waypoints = decode_trajectory(data)
    points = deserialize_message(data, MultiDOFJointTrajectory).points
    assert_agrees(
        waypoints,
        [
            (p.transforms[0].translation, p.transforms[0].rotation, p.time_from_start)
            for p in points
        ],
    )
    assert waypoints.frame == frame
    if variant == 2 or not points:
        assert waypoints.speeds is None
    else:
        linears = [point.velocities[0].linear for point in points]
        np.testing.assert_allclose(waypoints.speeds, [math.hypot(v.x, v.y) for v in linears])


def test_a_big_endian_path_is_read():
    data = b'\0\0\0\0' + struct.pack('>iII4sI', 1, 2, 4, b'map', 1)
    data += struct.pack('>iII8x7d', 5, 0, 1, 1.5, -2.5, 0, 0, 0, 1, 0)
    waypoints = decode_path(data)
    assert deserialize_message(data, Path).poses[0].pose.position.y == -2.5
    assert (waypoints.xy.tolist(), waypoints.frame) == ([[1.5, -2.5]], 'map')
    assert waypoints.headings == pytest.approx([math.pi])
    assert Cdr(data).stamp == 1_000_000_002


def path_in_frames(frame, pose_frames):
    poses = [PoseStamped(header=Header(frame_id=name)) for name in pose_frames]
    return serialize_message(Path(header=Header(frame_id=frame), poses=poses))


def test_poses_give_the_frame_that_the_header_lacks():
    assert decode_path(path_in_frames('', ['odom'] * 4)).frame == 'odom'


@pytest.mark.parametrize('odd', ['odom', 'mop'])
def test_a_pose_in_another_frame_is_refused(odd):
    with pytest.raises(InputError, match=f"different frames.*'{odd}'"):
        decode_path(path_in_frames('map', ['map', 'map', 'map', odd, 'map']))


def test_a_message_cut_short_is_refused():
    data = path_in_frames('map', ['map'] * 4)
    for size in range(len(data) - 8):
        with pytest.raises(InputError):
            decode_path(data[:size])


def test_zero_quaternions_give_no_headings():
    message = path_message(Header(), np.eye(2), None)
    message.poses[1].pose.orientation.w = 0.0
    assert decode_path(serialize_message(message)).headings is None


def test_signed_speeds_and_times_survive_a_trajectory():
    sent = Waypoints(
        np.array([[0.0, 0.0], [1.0, 1.0], [0.5, 0.0]]),
        speeds=np.array([0.0, 2.0, -1.0]),
        times=np.array([7.0, 7.5, 9.25]),
        headings=np.array([0.1, -3.0, 2.0]),
    )
    received = decode_trajectory(serialize_message(trajectory_message(Header(), sent)))
    assert received.speeds.tolist() == [0.0, 2.0, -1.0]
    np.testing.assert_allclose(received.times, [0.0, 0.5, 2.25])
    np.testing.assert_allclose(received.headings, sent.headings)


def test_a_velocity_along_the_negative_x_axis_is_not_reverse():
    sent = Waypoints(np.array([[0.0, 1.0], [-5.0, 1.0]]), speeds=np.array([-2.0, -2.0]))
    received = decode_trajectory(serialize_message(trajectory_message(Header(), sent)))
    assert received.speeds.tolist() == [2.0, 2.0]


@pytest.mark.parametrize(('field', 'cause'), [('transforms', 'transform'), ('velocities', 'veloc')])
def test_a_trajectory_with_a_hole_is_refused(field, cause):
    message = trajectory_message(Header(), Waypoints(np.eye(4, 2), speeds=np.ones(4)))
    setattr(message.points[2], field, [])
    with pytest.raises(InputError, match=f'point 2 .* no {cause}'):
        decode_trajectory(serialize_message(message))
