"""Maps and bounds on their topics, and the FollowPath server where nav2_msgs is installed."""

import math
import re
import time
from array import array

import numpy as np
import pytest

pytest.importorskip('rclpy')

from action_msgs.msg import GoalStatus
from geometry_msgs.msg import Twist
from nav_msgs.msg import OccupancyGrid, Path
from rclpy.action import ActionClient
from rclpy.serialization import serialize_message
from rigs.ros_rig import LATCHED, Drive, Rig, bare_path, line
from rigs.wall_scenes import grid_of
from visualization_msgs.msg import MarkerArray

from msnmpc_ros.errors import InputError
from msnmpc_ros.ros.controller.raw_grids import decode_grid

QUICK = {'learning.enabled': False}


def grid_message(boxes, frame='map', origin=(-5.0, -20.0, 0.0)):
    grid, message = grid_of(boxes, origin, (60, 40), 0.25), OccupancyGrid()
    info, pose = message.info, message.info.origin
    info.resolution, (info.height, info.width) = grid.resolution, grid.values.shape
    pose.position.x, pose.position.y, yaw = origin
    pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    message.header.frame_id, message.data = frame, array('b', grid.values.tobytes())
    return message


@pytest.mark.parametrize('frame', ['', 'map', 'odom', 'car/odom'])
def test_a_grid_is_decoded_as_rclpy_encodes_it(frame):
    message = grid_message([(3, 9, -2, 4)], frame, (-5.0, -20.0, 0.3))
    message.header.stamp.sec, message.header.stamp.nanosec = 7, 500_000_000
    grid = decode_grid(serialize_message(message))
    assert (grid.frame, grid.resolution, grid.values.shape) == (frame, 0.25, (160, 240))
    assert (*grid.origin, grid.stamp) == pytest.approx((-5, -20, 0.3, 7.5))
    assert grid.values.any() and grid.values.ravel().tolist() == list(message.data)


def test_a_grid_that_contradicts_itself_is_refused():
    short, upside_down = grid_message([]), grid_message([])
    short.info.width += 1
    upside_down.info.origin.orientation.x, upside_down.info.origin.orientation.w = 1.0, 0.0
    for message, cause in ((short, 'holds 38,400 values'), (upside_down, 'upside down')):
        with pytest.raises(InputError, match=cause):
            decode_grid(serialize_message(message))


def test_the_node_stops_for_a_map_and_then_keeps_within_a_bound():
    bound = bare_path(line(0.8)[1:])
    # With a time-out the car waits for its first map, however long discovery takes.
    with Drive(QUICK | {'obstacles.enabled': True, 'obstacles.timeout': 600}) as drive:
        markers = drive.listen(MarkerArray, 'msnmpc/corridor')
        maps = drive.send(grid_message([(4.5, 6, -20, 20)]), 'map')
        bounds = drive.send(bound, 'left_bound')
        drive.send(bare_path(line()))
        drive.drive_until(lambda: drive.status['reason'].startswith('the way is blocked'))
        assert drive.x + 1.35 * 2.7 < 4.5
        drive.drive_until(bounds.get_subscription_count)
        bounds.publish(bound)  # the latched one may still be on its way
        assert bounds.wait_for_all_acked()
        maps.publish(grid_message([]))
        drive.drive_until(lambda: drive.x > 12)
        assert -1.1 < drive.y < 0.8 - 0.945 - 0.3
        drive.drive_until(lambda: markers and len(markers[-1].markers) == 4)
        assert [marker.ns for marker in markers[-1].markers[1:]] == [
            'line',
            'corridor',
            'least gap',
        ]


TELLS_ITS_THREADS = """
import sys, threading
from msnmpc_ros import Controller
from msnmpc_ros.ros.controller import node
from msnmpc_ros.ros.main import run_node

def tell(what):
    return lambda first, *_: print(f'<{what} {threading.get_ident()} {first is True}>', flush=True)

node.warm_heap, Controller.set_map, Controller.set_path = tell('warm'), tell('took'), tell('took')
sys.exit(run_node('controller'))
"""


@pytest.mark.parametrize('topic', ['map', 'path'])
def test_memory_is_made_ready_first_and_on_the_thread_that_takes_large_messages(topic):
    has_maps = topic == 'map'
    with Rig() as rig:
        rig.send(grid_message([]) if has_maps else bare_path(line()), topic)
        parameters = {'obstacles.enabled': has_maps}
        process = rig.start('controller', parameters, (), ['-c', TELLS_ITS_THREADS])
        rig.wait(lambda: '<took' in process.output)
        first, (_, taker, _), *_ = re.findall(r'<(warm|took) (\d+) (\w+)>', process.output)
        assert first == ('warm', taker, str(has_maps))


def test_the_path_publisher_sends_a_files_widths_as_bounds(tmp_path):
    track = tmp_path / 'lane.csv'
    track.write_text('# x_m,y_m,w_tr_right_m,w_tr_left_m\n0,0,2,3\n10,0,2,3\n20,0,2,3\n')
    with Rig() as rig:
        bounds = [rig.listen(Path, topic, LATCHED) for topic in ('left_bound', 'right_bound')]
        rig.start('path_publisher', {'track_file': track})
        rig.wait(lambda: all(bounds))
        sides = [[pose.pose.position.y for pose in heard[0].poses] for heard in bounds]
        assert np.allclose(sides, [[3] * 3, [-2] * 3])


class OftenSilentDrive(Drive):
    """A car at rest waits only briefly for each command, as none comes between goals."""

    def step(self):
        self._give_up = time.monotonic() + 0.03 if abs(self.speed) < 0.1 else math.inf
        super().step()

    def _answered(self):
        return super()._answered() or time.monotonic() > self._give_up


def test_follow_path_is_served():
    action = pytest.importorskip('nav2_msgs.action').FollowPath
    limit = pytest.importorskip('nav2_msgs.msg').SpeedLimit

    with OftenSilentDrive({'nav2': True, 'output.twist': 'twist', 'actuator.delay': 0.02}) as drive:
        client, feedback = ActionClient(drive.node, action, 'msnmpc/follow_path'), []
        twists = drive.listen(Twist, 'cmd_vel')
        drive.drive_until(lambda: client.server_is_ready() and drive.status['mode'])

        def finished(future):
            drive.drive_until(future.done)
            return future.result()

        def begin(xy):
            sent = client.send_goal_async(action.Goal(path=bare_path(xy)), feedback.append)
            handle = finished(sent)
            return handle, handle.get_result_async()

        assert not twists
        _, first = begin(line())
        drive.drive_until(lambda: drive.speed > 2 and feedback)
        second, result = begin(line(0.5))
        assert finished(first).status == GoalStatus.STATUS_ABORTED
        drive.send(limit(speed_limit=1.0), 'speed_limit')
        drive.drive_until(lambda: abs(drive.speed - 1) < 0.05)
        finished(second.cancel_goal_async())
        assert finished(result).status == GoalStatus.STATUS_CANCELED
        drive.drive_until(lambda: abs(drive.speed) < 0.05)
        drive.drive(1.0)
        heard = len(twists)
        drive.drive(0.3)
        assert len(twists) == heard and twists[-1].linear.x == 0
        (old, old_result), (_, new_result) = begin(line(0.5)), begin(line(0.5))
        finished(old.cancel_goal_async())  # as a tree does that has not heard of the new one yet
        assert finished(old_result).status == GoalStatus.STATUS_CANCELED
        assert finished(new_result).status == GoalStatus.STATUS_ABORTED
        drive.drive_until(lambda: drive.status['mode'] != 'tracking' and abs(drive.speed) < 0.05)
        refused = finished(begin(np.empty((0, 2)))[1])
        assert refused.status == GoalStatus.STATUS_ABORTED
        assert getattr(refused.result, 'error_code', 103) == 103
        goal = drive.x + 3, drive.y
        arrived = finished(begin(np.linspace((drive.x, drive.y), goal, 20))[1])
        assert arrived.status == GoalStatus.STATUS_SUCCEEDED
        assert math.dist((drive.x, drive.y), goal) < 0.3


KEEPS_NO_HOUSE = """
import sys
from msnmpc_ros.ros import node
from msnmpc_ros.ros.controller import node as controller
from msnmpc_ros.ros.main import run_node

node._HOUSEKEEPING_PERIOD = 1e3
controller._RESULT_TIME = 2  # for a loaded machine
sys.exit(run_node('controller'))
"""


def test_a_goal_gets_its_result_on_a_signal_though_nothing_else_wakes_the_executor():
    action = pytest.importorskip('nav2_msgs.action').FollowPath

    with Rig() as rig:
        client = ActionClient(rig.node, action, 'msnmpc/follow_path')
        parameters = {'nav2': True, 'output.twist': 'twist'}
        process = rig.start('controller', parameters, (), ['-c', KEEPS_NO_HOUSE])
        rig.wait(client.server_is_ready)
        rig.set_parameters({})  # by its answer, the node has discovered us
        sent = client.send_goal_async(action.Goal(path=bare_path(line())))
        rig.wait(sent.done)
        result = sent.result().get_result_async()
        rig.set_parameters({})  # and by this one, it has had the request for the result
        process.popen.terminate()
        rig.wait(result.done)
        assert result.result().status == GoalStatus.STATUS_ABORTED
