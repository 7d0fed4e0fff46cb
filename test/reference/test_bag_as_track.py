import numpy as np
import pytest
from rigs.recordings import Bag, pose, twist

from msnmpc_ros import load_config, read_track
from msnmpc_ros.errors import InputError
from msnmpc_ros.recording.bag import read_bag
from msnmpc_ros.reference.route import build_route

T = np.arange(0, 10, 0.05)
YAW = 0.4 * T
XY = 5 * np.column_stack([np.sin(YAW), 1 - np.cos(YAW)])


def driven(reported_speed=2.0, ahead=0.0):
    bag = Bag()
    for t, (x, y), yaw in zip(T, XY, YAW, strict=True):
        x, y = x + ahead * np.cos(yaw), y + ahead * np.sin(yaw)
        bag.odometry(t, x, y, yaw, reported_speed, 0.4)
    return bag


@pytest.mark.parametrize('reported_speed', [2.0, 0.0, -2.0])
def test_the_odometry_becomes_the_rear_axles_path_at_the_poses_speed(tmp_path, reported_speed):
    config = load_config('f1tenth', {'odom.rear_axle_offset': 0.27})
    track = read_track(driven(reported_speed, 0.27).write(tmp_path / 'bag'), config)
    np.testing.assert_allclose(track.waypoints.xy, XY, atol=1e-9)
    np.testing.assert_allclose(track.waypoints.speeds, 2.0, rtol=1e-3)
    assert bool(track.warnings) == (reported_speed != 2)
    assert "frame 'odom'" in track.notes[0]
    assert build_route(track.waypoints, config).drivable


def test_the_localisers_transform_places_it_in_the_map_unless_another_line_is_asked_for(tmp_path):
    bag = driven()
    bag.transform(0.5, 'map', 'odom', 10.0, 20.0, np.pi / 2)
    bag.path(0, XY[:5], 'map', 'plan')
    folder = bag.write(tmp_path / 'bag', 'SQLITE3')
    track = read_track(next(folder.glob('*.db3')), load_config('f1tenth'))
    np.testing.assert_allclose(track.waypoints.xy, XY @ [[0, 1], [-1, 0]] + (10, 20), atol=1e-9)
    assert "3 lines, and '/odom in map' is taken" in track.warnings[0]
    for line, expected in (('odom', XY), ('/plan', XY[:5])):
        other = read_track(folder, load_config('f1tenth', {'track.line': line}))
        np.testing.assert_allclose(other.waypoints.xy, expected, atol=1e-9)


def test_a_bag_with_no_way_in_it_is_refused(tmp_path):
    bag = Bag()
    bag.drive(0, 1.0, 0.0)
    with pytest.raises(InputError, match='no nav_msgs/Odometry or Path'):
        read_track(bag.write(tmp_path / 'bag'), load_config('f1tenth'))


def test_a_recorded_trajectory_keeps_its_reversing(tmp_path):
    bag, keys = driven(), ('translation', 'rotation')
    points = [{'transforms': [pose(x, y, keys=keys)], 'velocities': [twist(-1, 0)]} for x, y in XY]
    bag.add('trajectory', 1.0, 'trajectory_msgs/MultiDOFJointTrajectory', 'odom', points=points)
    [(_, waypoints)] = read_bag(bag.write(tmp_path / 'bag'), load_config('f1tenth')).paths
    assert waypoints.speeds.tolist() == [-1] * len(XY)


def test_a_path_that_the_node_would_refuse_is_reported_and_ends_nothing(tmp_path):
    bag, mixed = driven(), [{'header': {'frame_id': 'odom'}, 'pose': pose(*xy)} for xy in XY[:3]]
    bag.add('plan', 1.0, 'nav_msgs/Path', 'map', poses=mixed)
    track = read_track(bag.write(tmp_path / 'bag'), load_config('f1tenth'))
    assert len(track.waypoints.xy) == len(XY) and 'different frames' in track.warnings[0]
