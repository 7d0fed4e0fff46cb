"""The controller's real process over real DDS, against a car that is not the project's."""

import itertools
import math
import signal

import numpy as np
import pytest

pytest.importorskip('rclpy', reason='ROS 2 is not installed')

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Path
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rigs.ros_rig import LATCHED, PERIOD, WHEELBASE, Drive, Rig, bare_path, line
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Header
from std_srvs.srv import SetBool
from trajectory_msgs.msg import JointTrajectory
from visualization_msgs.msg import MarkerArray

from msnmpc_ros.reference.waypoints import Waypoints
from msnmpc_ros.ros.controller.reference_input import ReferenceInput
from msnmpc_ros.ros.messages import path_message, seconds, time_message, trajectory_message
from msnmpc_ros.ros.tf_output import HAS_TF, TFMessage

RADIUS = 20.0
ANGLES = np.linspace(0, 2 * np.pi, 80, endpoint=False)
CIRCLE = RADIUS * np.column_stack([np.sin(ANGLES), 1 - np.cos(ANGLES)])


def off_circle(trace):
    return np.abs(np.hypot(trace[:, 0], trace[:, 1] - RADIUS) - RADIUS).max()


def assert_no_gap(commands):
    stamps = np.unique([seconds(command.header.stamp) for command in commands])
    assert np.diff(stamps[stamps > 0]).max() < 1.01 * PERIOD


def test_it_tracks_a_bare_path_from_rest_through_every_scheme():
    with Drive() as drive:
        drive.drive_until(lambda: 'path' in drive.status['reason'])
        assert drive.speed == 0
        prediction = drive.listen(Path, 'msnmpc/prediction')
        reference = drive.listen(Path, 'msnmpc/reference')
        drive.follow(CIRCLE)
        assert off_circle(drive.drive(4)) < 0.05
        assert drive.speed == pytest.approx(5, abs=0.1)

        for scheme in ('classic', 'multistep', 'reoptimize'):
            changes = {'scheme': scheme, 'reference.speed_max': 6, 'horizon.control_steps': 2}
            assert drive.set_parameters(changes).successful
            assert off_circle(drive.drive(1.5)) < 0.05
        assert drive.speed == pytest.approx(6, abs=0.1)
        assert_no_gap(drive.commands)

        drive.drive_until(lambda: prediction and reference and drive.status['scheme'] == scheme)
        for shown in (prediction[-1], reference[-1]):
            points = np.array([(p.pose.position.x, p.pose.position.y) for p in shown.poses])
            assert shown.header.frame_id == 'map'
            assert len(points) > 10
            assert off_circle(points) < 0.05
        status, command = drive.status, drive.commands[-1]
        assert (status['mode'], status['solver_failures']) == ('tracking', '0')
        assert float(status['steer']) == pytest.approx(math.atan(WHEELBASE / RADIUS), abs=0.01)
        assert command.joint_names == ['drive', 'steering']
        assert command.points[0].velocities[0] == pytest.approx(6, abs=0.2)
        assert command.points[0].positions[1] == pytest.approx(drive.steer, abs=0.02)


STUCK_SOLVER = """
import os, sys, time
from msnmpc_ros import Planner, load_config
from msnmpc_ros.ros.controller.node import ControllerNode
from msnmpc_ros.ros.main import run_node

gate = sys.argv[1]

class SlowPlanner(Planner):
    def solve(self, *arguments, **keywords):
        while os.path.exists(gate):  # busy, as a solver in Python would be
            sum(range(1000))
        return super().solve(*arguments, **keywords)

sys.exit(run_node('controller', lambda: ControllerNode(SlowPlanner(load_config()))))
"""


def test_commands_keep_coming_while_a_solve_takes_longer_than_the_horizon(tmp_path):
    gate = tmp_path / 'gate'
    with Drive(program=['-c', STUCK_SOLVER, str(gate)]) as drive:
        drive.follow(CIRCLE)
        drive.drive(2)
        gate.touch()
        assert off_circle(drive.drive(1)) < 0.05
        assert drive.speed > 3  # the old plan goes on
        drive.drive(2.5)
        assert abs(drive.speed) < 0.01
        drive.drive_until(lambda: 'solver' in drive.status['reason'])
        gate.unlink()
        drive.drive_until(lambda: drive.speed > 1)
        assert_no_gap(drive.commands)


def test_it_brakes_says_why_and_resumes():
    with Drive({'odom.timeout': 1}) as drive:
        drive.follow(line())
        drive.drive(1)

        assert drive.call(SetBool, 'msnmpc/enable', data=False).success
        drive.drive_until(lambda: abs(drive.speed) < 0.01 and 'enable' in drive.status['reason'])
        # The braking may overshoot rest slightly, by how late each command happens to arrive.
        speeds = np.abs(drive.drive(1)[:, 2])
        assert speeds.max() < 0.1 and speeds[-1] < 0.02
        assert drive.call(SetBool, 'msnmpc/enable', data=True).success
        drive.drive_until(lambda: drive.speed > 2)

        drive.sends_odometry = False
        drive.drive_until(lambda: abs(drive.speed) < 0.01 and 'odom' in drive.status['reason'])
        drive.sends_odometry = True
        drive.drive_until(lambda: drive.speed > 2)

        failed = len(drive.commands)  # nothing moves the clock now, but the car rolls on
        drive.wait(
            lambda: len(drive.commands) > failed + 10 and 'clock' in drive.status['reason'],
            drive.roll_on,
        )
        drive.wait(lambda: drive.commands[-1].points[0].velocities[0] < 0.01)
        drive.drive_until(lambda: drive.status['mode'] == 'tracking' and drive.speed > 2)

        drive.reset_clock()
        drive.drive(3)
        drive.drive_until(lambda: drive.status['mode'] == 'tracking' and drive.speed > 4)

        drive.send(bare_path(np.empty((0, 2))))
        drive.drive_until(lambda: abs(drive.speed) < 0.01 and 'empty' in drive.status['reason'])
        assert abs(drive.y) < 0.05
        assert drive.controller.output.count('~/enable') == 1


def test_a_paused_simulation_finds_its_last_command_on_resuming():
    with Drive({'odom.timeout': 0.3}) as drive:
        drive.follow(CIRCLE)
        drive.drive_until(lambda: drive.speed > 3)
        reports = drive.listen(DiagnosticArray, '/diagnostics')
        logged = len(drive.controller.output)  # a slow start has already spoken of the clock
        drive.wait(lambda: len(reports) > 10)  # a second of the wall clock
        assert seconds(drive.commands[-1].header.stamp) == pytest.approx(drive.time)
        assert drive.commands[-1].points[0].velocities[0] > 3
        trace = drive.drive(0.5)
        assert off_circle(trace) < 0.05 and trace[:, 2].min() > 3
        assert 'clock' not in drive.controller.output[logged:]


def test_a_simulator_that_joins_on_a_standing_clock_gets_a_command_to_step_on():
    with Drive({'odom.timeout': 0.3}) as drive:
        drive.drive_until(lambda: 'path' in drive.status['reason'])
        drive.drive(0.1)
        latecomer = drive.listen(JointTrajectory, 'cmd')
        drive.wait(lambda: len(latecomer) > 5)
        assert seconds(latecomer[-1].header.stamp) == pytest.approx(drive.time)
        assert latecomer[-1].points[0].velocities[0] == 0


def test_the_markers_show_the_car_where_it_is_and_why_it_stands():
    with Drive({'odom.rear_axle_offset': 1.0}, pose=(3.0, 4.0, math.pi / 2)) as drive:
        arrays = drive.listen(MarkerArray, 'msnmpc/markers')
        frames = drive.listen(TFMessage, '/tf') if HAS_TF else None

        def rear_axle():
            if frames is None:
                return arrays[-1].markers[1].pose.position
            frame = arrays[-1].markers[1].header.frame_id
            ours = [t for m in frames for t in m.transforms if t.child_frame_id == frame]
            return ours and ours[-1].transform.translation

        drive.drive_until(lambda: arrays and rear_axle() and rear_axle().x)
        assert (rear_axle().x, rear_axle().y) == pytest.approx((3, 3))
        drive.drive_until(lambda: 'no path yet' in arrays[-1].markers[2].text)
        assert 'waiting' in arrays[-1].markers[2].text


def test_stop_commands_flow_with_no_clock_and_no_odometry():
    with Rig() as rig:
        commands, twists = rig.listen(JointTrajectory, 'cmd'), rig.listen(Twist, 'cmd_vel')
        process = rig.start('controller', {'use_sim_time': True, 'output.twist': 'twist'})
        rig.wait(lambda: len(commands) > 5 and len(twists) > 5 and '/clock' in process.output)
        assert all(command.points[0].velocities[0] == 0 for command in commands)
        assert all(twist == Twist() for twist in twists)


FAULTY_NODE = """
import sys, time
from msnmpc_ros.ros.controller.node import ControllerNode
from msnmpc_ros.ros.main import run_node

class Faulty(ControllerNode):
    is_ticking = False

    def tick(self):
        self.is_ticking = True
        time.sleep(0.03)  # longer than a period
        super().tick()
        self.is_ticking = False

    def keep_house(self):
        assert not self.is_ticking, 'two at once'
        super().keep_house()
        if 'enable' in self.controller.status.reason:
            raise RuntimeError('a callback broke')

sys.exit(run_node('controller', Faulty))
"""


def test_slow_ticks_take_turns_with_callbacks_and_a_broken_callback_ends_the_node():
    with Rig() as rig:
        commands = rig.listen(JointTrajectory, 'cmd')
        process = rig.start('controller', program=['-c', FAULTY_NODE])
        rig.wait(lambda: len(commands) > 20 and rig.statuses)
        client = rig.node.create_client(SetBool, 'msnmpc/enable')
        rig.wait(
            lambda: process.popen.poll() is not None,
            lambda: client.call_async(SetBool.Request(data=False)),
        )
        assert process.popen.returncode == 1
        assert 'RuntimeError: a callback broke' in process.output


CANCELS_ARE_TOLD = """
import sys, threading
from rclpy.timer import Timer
from msnmpc_ros.ros.main import run_node

def cancel(timer, cancel=Timer.cancel):
    if spins := [thread for thread in threading.enumerate() if thread.name == 'msnmpc_executor']:
        place = 'by' if threading.current_thread() in spins else 'behind'
        print(f'cancelled {place} the executor', flush=True)
    cancel(timer)

Timer.cancel = cancel
sys.exit(run_node('controller'))
"""


def test_the_ticks_follow_a_change_of_use_sim_time():
    def is_on_sim_time():
        return commands[-1].header.stamp.sec < 10**6

    with Rig() as rig:
        commands, clock = rig.listen(JointTrajectory, 'cmd'), rig.send(Clock(), 'clock')
        readings = (Clock(clock=time_message(0.1 * k)) for k in itertools.count(1))
        node = rig.start('controller', {'odom.timeout': 60}, program=['-c', CANCELS_ARE_TOLD])
        rig.wait(lambda: commands)
        for wanted in (True, False):
            assert rig.set_parameters({'use_sim_time': wanted}).successful
            rig.wait(
                lambda: is_on_sim_time() == wanted,  # noqa: B023
                lambda: clock.publish(next(readings)),
            )
        heard = len(commands)
        rig.wait(lambda: len(commands) > heard + 10)
        assert not is_on_sim_time()
        rig.wait(lambda: 'cancelled' in node.output)
        # rclpy raises if a timer that it has found ready is cancelled before its turn.
        assert 'behind the executor' not in node.output


@pytest.mark.parametrize('number', [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_in_a_stop_command_and_exit_0(number):
    # This car ignores the Twist, in which learning's probe would leave an offset.
    with Drive({'output.twist': 'stamped', 'learning.enabled': False}) as drive:
        twists = drive.listen(TwistStamped, 'cmd_vel')
        drive.follow(CIRCLE)
        drive.drive_until(lambda: drive.speed > 3 and twists and twists[-1].twist.linear.x > 3)
        first = len(twists)
        drive.drive(4)  # the mean is taken, because single commands include corrections
        bends = [sent.twist.angular.z / sent.twist.linear.x for sent in twists[first:]]
        assert np.mean(bends) == pytest.approx(1 / RADIUS, rel=0.2)
        assert seconds(twists[-1].header.stamp) > 0

        for _ in range(2):  # a terminal and `ros2 launch` each send one
            drive.controller.popen.send_signal(number)
            drive.step()
        while drive.controller.popen.poll() is None:
            drive.step()
        drive.wait(lambda: twists[-1].twist == Twist())
        drive.wait(lambda: drive.commands[-1].points[0].velocities[0] == 0)
        assert drive.controller.popen.returncode == 0
        assert 'Traceback' not in drive.controller.output
        assert number.name in drive.controller.output


def test_every_kind_of_publisher_is_heard_and_the_newest_reference_rules():
    def settles_at(y, speed):
        drive.drive_until(lambda: abs(drive.y - y) < 0.05 and abs(drive.speed - speed) < 0.05)

    def on_line(y):
        return np.column_stack([np.linspace(0, 5000, 501), np.full(501, y)])

    with Drive() as drive:
        volatile = drive.node.create_publisher(Path, 'path', 1)
        drive.drive_until(volatile.get_subscription_count)
        volatile.publish(bare_path(on_line(1.0)))
        settles_at(1.0, 5)

        header = Header(stamp=time_message(drive.time), frame_id='map')
        slow = Waypoints(on_line(0.0), speeds=np.full(501, 3.0))
        drive.send(trajectory_message(header, slow), 'trajectory')
        settles_at(0.0, 3)
        volatile.publish(path_message(header, slow.xy, None))  # the same reference, for RViz
        assert volatile.wait_for_all_acked()
        assert drive.drive(2)[:, 2].max() < 3.1
        volatile.publish(bare_path(slow.xy))
        settles_at(0.0, 5)

        profile = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
        best_effort = drive.node.create_publisher(Path, 'path', profile)
        while drive.y > -0.5:
            best_effort.publish(bare_path(line(-1.0, 5000)))
            drive.drive(0.5)
            assert drive.time < 600


def test_an_old_latched_reference_does_not_override_a_newer_one():
    with Rig() as rig:
        publishers = [rig.node.create_publisher(Path, 'path', LATCHED) for _ in range(4)]
        for y, publisher in zip((1.0, 2.0, 3.0, 4.0), reversed(publishers), strict=True):
            publisher.publish(path_message(Header(stamp=time_message(y)), line(y), None))
        heard = []
        references = ReferenceInput(rig.node, lambda decode: heard.append(decode().xy[0, 1]))
        rig.wait(lambda: 4.0 in heard, references.match_publishers)
        for publisher in publishers:
            assert publisher.wait_for_all_acked()
        rig.spin_until_idle()
        assert heard == sorted(heard)


def test_measured_steering_comes_from_two_joints():
    with Drive({'odom.steering_joints': '[left, right]'}) as drive:
        joints = drive.node.create_publisher(JointState, 'joint_states', 5)
        angle, half_track = 0.4, 0.8
        radius = WHEELBASE / math.tan(angle)
        wheels = [math.atan(WHEELBASE / (radius + side * half_track)) for side in (1, -1)]

        def is_read():
            joints.publish(JointState(name=['lidar'], position=[1.0]))
            joints.publish(JointState(name=['right', 'left', 'hub'], position=[*wheels, 9.0]))
            return abs(float(drive.status.get('steer', 'nan')) - angle) < 1e-3

        drive.drive_until(is_read)


def test_a_path_in_another_frame_is_not_driven_without_its_transform():
    with Drive() as drive:
        drive.frame = 'odom'
        drive.send(bare_path(line(), 'map'))
        drive.drive_until(lambda: 'map' in drive.status['reason'])
        assert 'odom' in drive.status['reason']
        assert np.abs(drive.drive(1)[:, 2]).max() == 0


def test_a_path_in_map_is_driven_on_odometry_in_odom():
    tf2_ros = pytest.importorskip('tf2_ros', reason='tf2_ros is not installed')
    from geometry_msgs.msg import TransformStamped

    # The odometry's origin is at (100, 50) in the map, and its x axis points along the map's y.
    transform = TransformStamped(header=Header(frame_id='map'), child_frame_id='odom')
    shift, rotation = transform.transform.translation, transform.transform.rotation
    shift.x, shift.y, rotation.z, rotation.w = 100.0, 50.0, math.sqrt(0.5), math.sqrt(0.5)

    def localised_until(condition):
        def localise():
            transform.header.stamp = time_message(max(drive.time - 0.3, 0.001))  # late
            broadcaster.sendTransform(transform)
            return condition()

        drive.drive_until(localise)

    with Drive() as drive:
        broadcaster = tf2_ros.TransformBroadcaster(drive.node)
        drive.frame = 'odom'
        drive.send(bare_path(line(length=5000)[:, ::-1] + [99, 50]))
        localised_until(lambda: drive.x > 30)
        assert drive.y == pytest.approx(1, abs=0.05)
        shift.x = 101.0  # the localiser corrects itself
        localised_until(lambda: drive.x > 70)
        assert drive.y == pytest.approx(2, abs=0.05)
        drive.drive_until(lambda: drive.speed < 0.01 and 'transform' in drive.status['reason'])
        drive.reset_clock()
        localised_until(lambda: drive.speed > 2)
        assert drive.time < 10  # tf2 has forgotten the transforms from before the reset


@pytest.mark.parametrize('signed', [False, True])
def test_drive_carries_the_speed_and_the_angle(signed):
    messages = pytest.importorskip('ackermann_msgs.msg', reason='ackermann_msgs is not installed')
    # While the car is being learnt, the targets carry probes.
    told = {'output.ackermann': True, 'output.ackermann_signed': signed, 'learning.enabled': False}
    with Drive(told) as drive:
        received = drive.listen(messages.AckermannDriveStamped, 'drive')
        drive.follow(CIRCLE * [1, -1])
        drive.drive_until(lambda: received and received[-1].drive.speed > 3)
        last = received[-1].drive
        assert last.speed == pytest.approx(drive.speed, abs=0.3)
        assert last.steering_angle == pytest.approx(-math.atan(WHEELBASE / RADIUS), abs=0.02)
        assert (last.acceleration > 0) == signed
        assert any(message.drive.steering_angle_velocity < 0 for message in received) <= signed
