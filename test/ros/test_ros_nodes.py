"""The simulator, the path publisher and `msnmpc track`, as real processes."""

import dataclasses
import json
import math
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip('rclpy', reason='ROS 2 is not installed')

from geometry_msgs.msg import TransformStamped, Twist
from nav_msgs import msg as nav
from rclpy.serialization import serialize_message
from rigs.ros_rig import LATCHED, Rig
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import MultiDOFJointTrajectory

from msnmpc_ros.config import load_config
from msnmpc_ros.control import signals
from msnmpc_ros.control.signals import Command, TransformUnavailable
from msnmpc_ros.ros.controller.outputs import drive_fields
from msnmpc_ros.ros.controller.raw_odometry import decode_odometry
from msnmpc_ros.ros.controller.transforms import planar_transform
from msnmpc_ros.ros.launching.session import wired
from msnmpc_ros.ros.messages import odometry_message, steering_from_joints
from msnmpc_ros.sim.actuators import command_kind


@pytest.fixture
def slow_track(tmp_path):
    """A straight line from (10, 20) along +y, with speeds."""
    path = tmp_path / 'slow track.csv'
    path.write_text('x,y,speed\n' + ''.join(f'10,{20 + y},1.5\n' for y in range(300)))
    return path


def test_two_cars_in_two_namespaces_keep_to_their_own_tracks_and_speeds(slow_track):
    cars = {
        'a': {'track_file': slow_track, 'output.twist': 'stamped', 'odom.steering_joints': '[s]'},
        'b': {'track_file': 'figure_eight', 'reference.speed_max': 2.5},
    }
    with Rig() as rig:
        odometry = {name: rig.listen(nav.Odometry, f'{name}/odom') for name in cars}
        joints = rig.listen(JointState, 'a/joint_states')
        processes = [
            rig.start(kind, {**values, 'use_sim_time': True, 'publish_clock': True}, namespace=name)
            for name, values in cars.items()
            for kind in ('controller', 'simulator', 'path_publisher')
        ]

        def progress(name):
            return float(rig.statuses.get(f'{name}/msnmpc', {}).get('progress', 0))

        def speed(name):
            return odometry[name][-1].twist.twist.linear.x

        rig.wait(lambda: progress('a') > 3 and progress('b') > 5 and all(odometry.values()))
        rig.wait(lambda: abs(speed('a') - 1.5) < 0.05 and abs(speed('b') - 2.5) < 0.05 and joints)
        first = np.array([(m.pose.pose.position.x, m.twist.twist.linear.x) for m in odometry['a']])
        assert np.abs(first[:, 0] - 10).max() < 0.05
        assert first[:, 1].max() < 2  # the file's speed, not the preset's 20 m/s
        assert abs(float(rig.statuses['b/msnmpc']['lateral_error'])) < 0.05

        path = rig.listen(nav.Path, 'a/path', LATCHED)
        trajectory = rig.listen(MultiDOFJointTrajectory, 'a/trajectory', LATCHED)
        rig.wait(lambda: path and trajectory)
        assert len(path[0].poses) == len(trajectory[0].points) == 300

        for process in processes:
            process.popen.send_signal(signal.SIGINT)
        rig.wait(lambda: all(process.popen.poll() is not None for process in processes))
        assert [process.popen.returncode for process in processes] == [0] * 6
        assert not any('Traceback' in process.output for process in processes)


def test_the_simulated_car_turns_as_a_twist_asks():
    with Rig() as rig:
        odometry = rig.listen(nav.Odometry, 'odom')
        publisher = rig.node.create_publisher(Twist, 'cmd_vel', 1)
        rig.start('simulator', {'track_file': 'none', 'sim.command': 'twist'})
        twist = Twist()
        twist.linear.x, twist.angular.z = 2.0, -0.1

        def has_settled():
            measured = decode_odometry(serialize_message(odometry[-1]))
            return abs(measured.speed - 2) < 1e-3 and abs(measured.yaw_rate + 0.1) < 1e-3

        rig.wait(lambda: odometry and has_settled(), lambda: publisher.publish(twist))
        measured = decode_odometry(serialize_message(odometry[-1]))
        assert measured.x > 0 > measured.y
        assert measured.yaw < 0
        assert measured.frame == 'map'


def track(rig, *arguments):
    return rig.run([sys.executable, '-m', 'msnmpc_ros', 'track', *map(str, arguments)])


def nodes_of(process):
    """The running processes whose command line names this run's namespace."""
    found = []
    for entry in Path('/proc').glob('[0-9]*'):
        try:
            words = (entry / 'cmdline').read_bytes().split(b'\0')
        except OSError:
            continue
        if f'__ns:=/track_{process.popen.pid}'.encode() in words:
            found.append(entry.name)
    return found


def test_track_drives_to_the_end_of_a_path_and_reports(tmp_path):
    path, page = tmp_path / 'short.csv', tmp_path / 'run.html'
    path.write_text('x,y\n0,0\n1,0\n2,0.05\n3,0.2\n')
    with Rig() as rig:
        process = track(
            rig, '--preset', 'f1tenth', '--set', 'odom.timeout=5', '--set', 'reference.speed_max=1',
            '--track', path, '--report', page, '--json',
        )  # fmt: skip
        rig.wait(lambda: process.popen.poll() is not None)
        output = process.output
    summary = json.loads(output[output.index('{') :])
    assert process.popen.returncode == 0
    assert summary['completed']
    assert summary['distance'] == pytest.approx(3, abs=0.2)
    assert 0 < summary['lateral_error_rms'] <= summary['lateral_error_max'] < 0.12
    assert summary['solves'] > summary['solver_failures'] == 0
    assert summary['solve_time_median'] > 0
    assert 'short.csv' in page.read_text()
    assert not nodes_of(process)


@pytest.mark.skipif(sys.platform != 'linux', reason='reads /proc')
@pytest.mark.parametrize(
    ('number', 'code'), [(signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGKILL, -9)]
)
def test_track_leaves_no_process_however_it_ends(number, code):
    with Rig() as rig:
        process = track(rig)
        rig.wait(lambda: len(nodes_of(process)) == 3)
        process.popen.send_signal(number)
        rig.wait(lambda: process.popen.poll() is not None and not nodes_of(process))
        assert process.popen.returncode == code
        assert 'Traceback' not in process.output


CTRL_C_INSIDE_RCLPY = """
import runpy, signal
from trajectory_msgs.msg import JointTrajectory

def construct(self, construct=JointTrajectory.__init__):  # rclpy's C code calls it
    JointTrajectory.__init__ = construct
    signal.raise_signal(signal.SIGINT)
    construct(self)

JointTrajectory.__init__ = construct
runpy.run_module('msnmpc_ros', run_name='__main__')
"""


def test_track_takes_ctrl_c_in_the_middle_of_a_message():
    with Rig() as rig:
        process = rig.run([sys.executable, '-c', CTRL_C_INSIDE_RCLPY, 'track'])
        rig.wait(lambda: process.popen.poll() is not None)
        assert (process.popen.returncode, process.output) == (130, 'msnmpc: interrupted\n')
        assert not nodes_of(process)


def test_track_passes_on_what_a_node_refuses():
    with Rig() as rig:
        process = track(rig, '--set', 'control_rate=2')
        rig.wait(lambda: process.popen.poll() is not None)
        assert process.popen.returncode == 2
        assert process.output.startswith('msnmpc: control_rate (2 Hz) must be at least')
        assert process.output.count('\n') == 1


def test_track_turns_on_the_output_that_its_car_needs():
    config, _ = wired(load_config('car', {'sim.speed_lag': 0.2}))
    on = {'speed_angle': config['output.ackermann'], 'twist': config['output.twist'] != 'none'}
    assert on[command_kind(config)]


@pytest.mark.parametrize('angle', [-0.5, -1e-4, 0.0, 0.02, 0.6])
def test_two_ackermann_wheels_give_the_bicycles_angle(angle):
    wheels = [math.atan(math.tan(angle) / (1 + side * 0.3 * math.tan(angle))) for side in (-1, 1)]
    message = JointState(name=['left', 'right'], position=wheels)
    assert steering_from_joints(message, ['left', 'right']) == pytest.approx(angle, abs=1e-12)
    assert steering_from_joints(message, ['left']) == pytest.approx(wheels[0])
    assert steering_from_joints(message, ['left', 'absent']) is None


def test_toe_in_does_not_look_like_full_lock():
    message = JointState(name=['left', 'right'], position=[-0.01, 0.0101])
    assert abs(steering_from_joints(message, ['left', 'right'])) < 1e-3


@pytest.mark.parametrize(
    ('xyzw', 'yaw'),
    [((0, 0, 2, 2), math.pi / 2), ((0, 0, 0, 0), math.nan), ((math.inf, 0, 0, 1), math.nan)],
)
def test_only_a_usable_quaternion_gives_a_heading(xyzw, yaw):
    message = nav.Odometry()
    rotation = message.pose.pose.orientation
    rotation.x, rotation.y, rotation.z, rotation.w = map(float, xyzw)
    assert decode_odometry(serialize_message(message)).yaw == pytest.approx(yaw, nan_ok=True)


def test_a_transform_is_used_only_between_level_frames():
    message = TransformStamped()
    rotation = message.transform.rotation
    message.transform.translation.y, rotation.z, rotation.w = 3.0, math.sin(0.5), math.cos(0.5)
    planar = planar_transform(message)
    assert (planar.x, planar.y, planar.yaw, planar.stamp) == (0, 3, pytest.approx(1), None)
    rotation.x, rotation.z, rotation.w = 1.0, 0.0, 0.0  # z down would mirror the path
    with pytest.raises(TransformUnavailable, match='z up'):
        planar_transform(message)


@pytest.mark.parametrize(('signed', 'controls'), [(False, [0, 0]), (True, [-1.0, -0.2])])
def test_drive_has_signed_controls_only_on_request(signed, controls):
    command = Command(-1.0, -0.2, speed=-2, steer=0.1, speed_target=-2.5, steer_target=0.15)
    fields = drive_fields(command, signed)
    assert (fields['speed'], fields['steering_angle']) == (-2.5, 0.15)
    assert [fields['acceleration'], fields['steering_angle_velocity']] == controls


@pytest.mark.parametrize(
    'frames', [('', ''), ('map', 'a'), ('/odom', 'base_link'), ('ödom1', 'ab')]
)
def test_serialised_odometry_is_read_as_rclpy_wrote_it(frames):
    sent = (1.7e9 + 0.25, 1.0, -2.0, 3.0, 4.0, 0.5, -0.6)
    message = odometry_message(signals.Odometry(*sent))
    message.header.frame_id, message.child_frame_id = frames
    message.pose.covariance = message.twist.covariance = [9.0] * 36
    *numbers, frame, child_frame = dataclasses.astuple(decode_odometry(serialize_message(message)))
    assert numbers == pytest.approx(sent, rel=1e-12)
    assert (frame, child_frame) == (frames[0].lstrip('/'), frames[1])
