import math
import shutil
import subprocess
from functools import partial
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml

from msnmpc_ros.config import load_config
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.track_file import load_track
from msnmpc_ros.ros.launching.gazebo import car_parameters
from msnmpc_ros.share import share_directory
from msnmpc_ros.sim.drive import drive
from msnmpc_ros.sim.plants import dart
from msnmpc_ros.sim.plants.dart import DartCar
from msnmpc_ros.sim.plants.gazebo_steering import AckermannSteering

WORLD = share_directory() / 'gazebo' / 'world.sdf'
SDF = ElementTree.parse(WORLD).getroot()
CAR = SDF.find("world/model[@name='car']")
PLUGIN = AckermannSteering.from_sdf(SDF)
PRESET = load_config('gazebo')


def plugin(name):
    return CAR.find(f"plugin[@name='gz::sim::systems::{name}']")


def joint(name):
    return CAR.find(f"joint[@name='{name}']")


def child_of(joint_name):
    return CAR.find(f"link[@name='{joint(joint_name).findtext('child')}']")


def place_of(joint_name):
    return [float(value) for value in child_of(joint_name).findtext('pose').split()]


@pytest.fixture
def car():
    pytest.importorskip('dartpy', reason='needs the dart extra')
    return DartCar(PRESET)


def test_sdformat_accepts_the_world():
    tool = shutil.which('gz') or shutil.which('ign')
    if (
        not tool
        or 'sdf' not in subprocess.run([tool, '--commands'], capture_output=True, text=True).stdout
    ):
        pytest.skip("needs sdformat's command line, gz sdf or ign sdf")
    check = subprocess.run([tool, 'sdf', '-k', str(WORLD)], capture_output=True, text=True)
    assert check.stdout.strip() == 'Valid.', check.stderr
    assert 'Warning' not in check.stderr
    assert SDF.find('.//uri') is None


def test_the_plugin_and_the_preset_have_the_dimensions_of_the_links():
    radius, half_track = PLUGIN.wheel_radius, PLUGIN.wheel_separation / 2
    for side, wheel, steering in zip(
        (1, -1), PLUGIN.wheel_joints, PLUGIN.steering_joints, strict=True
    ):
        assert place_of(wheel) == [
            -PRESET['odom.rear_axle_offset'],
            side * half_track,
            radius,
            0,
            0,
            0,
        ]
        assert place_of(steering)[:2] == [PLUGIN.wheel_base, side * PLUGIN.kingpin_width / 2]
        assert float(child_of(wheel).findtext('collision/geometry/sphere/radius')) == radius
        assert joint(wheel).findtext('axis/xyz') == '0 1 0'
        assert joint(steering).findtext('axis/xyz') == '0 0 1'
    assert PRESET['vehicle.wheelbase'] == PLUGIN.wheel_base


def test_the_car_can_do_all_that_the_preset_allows():
    steer_max, rate_max = PRESET['limits.steer_max'], PRESET['limits.steer_rate_max']
    assert PLUGIN.steering_limit == pytest.approx(math.asin(math.tan(steer_max)), abs=1e-4)
    assert PRESET['actuator.steer_lag'] == pytest.approx(1 / PLUGIN.steer_p_gain)
    inner, nearly = (
        PLUGIN.wheel_angles(math.tan(steer) / PLUGIN.wheel_base)[0]
        for steer in (steer_max, steer_max - 0.01 * rate_max)
    )
    for name in PLUGIN.steering_joints:
        limit = {item.tag: float(item.text) for item in joint(name).find('axis/limit')}
        assert limit['upper'] == -limit['lower'] > inner
        assert limit['velocity'] > (inner - nearly) / 0.01
    mass = sum(float(item.text) for item in CAR.iter('mass'))
    torque = sum(float(joint(name).findtext('axis/limit/effort')) for name in PLUGIN.wheel_joints)
    hardest = max(PRESET['limits.accel_max'], -PRESET['limits.accel_min'])
    assert torque / PLUGIN.wheel_radius / mass > 1.1 * hardest


def test_the_bridge_joins_the_plugins_to_the_controller():
    rows = yaml.safe_load(WORLD.with_name('bridge.yaml').read_text())
    bridged = {row['ros_topic_name']: (row['gz_topic_name'], row['direction']) for row in rows}
    steering, odometry, joints = map(
        plugin, ('AckermannSteering', 'OdometryPublisher', 'JointStatePublisher')
    )
    assert bridged == {
        '/clock': ('/clock', 'GZ_TO_ROS'),
        'cmd_vel': (steering.findtext('topic'), 'ROS_TO_GZ'),
        'odom': (odometry.findtext('odom_topic'), 'GZ_TO_ROS'),
        'joint_states': (joints.findtext('topic'), 'GZ_TO_ROS'),
        '/tf': (odometry.findtext('tf_topic'), 'GZ_TO_ROS'),
    }
    for tag in ('odom_topic', 'tf_topic'):  # or dead reckoning would mix with the true pose
        assert steering.findtext(tag) not in (None, odometry.findtext(tag))
    types = {row['ros_topic_name']: row['ros_type_name'] for row in rows}
    assert (PRESET['output.twist'], types['cmd_vel']) == ('twist', 'geometry_msgs/msg/Twist')
    published = tuple(name.text for name in joints.iter('joint_name'))
    assert PRESET['odom.steering_joints'] == published == PLUGIN.steering_joints


@pytest.mark.parametrize(
    ('linear_x', 'angular_z', 'steer'),
    [
        (5.0, 0.5, math.atan(0.27)),
        (-5.0, 0.5, -math.atan(0.27)),
        (1.0, -3.0, -0.6),
        (0.0, 0.001, 0.6),
        (0.005, 0.0009, 0.0),
    ],
)
def test_the_wheels_turn_as_gazebo_would_turn_them(car, linear_x, angular_z, steer):
    car.drive(linear_x, angular_z, 2.5)
    assert car.state[3:] == pytest.approx((linear_x, steer), abs=2e-3)
    assert car.yaw_rate == pytest.approx(linear_x * math.tan(steer) / 2.7, abs=2e-3)


def test_the_node_reads_the_same_angle_from_the_two_joints(car):
    pytest.importorskip('rclpy')
    from sensor_msgs.msg import JointState

    from msnmpc_ros.ros.messages import steering_from_joints

    car.drive(2.0, 0.4, 1.5)
    message = JointState(name=list(PLUGIN.steering_joints), position=car.steering_angles)
    measured = steering_from_joints(message, PRESET['odom.steering_joints'])
    assert measured == pytest.approx(math.atan(2.7 * 0.4 / 2.0), abs=1e-4)


def test_the_steering_lags_as_the_preset_says(car):
    car.reset(0, 0, 0, 5.0, 0)
    car.drive(5.0, 5.0 * math.tan(0.05) / 2.7, PRESET['actuator.steer_lag'])
    assert car.state[4] == pytest.approx(0.05 * (1 - math.exp(-1)), rel=0.03)


@pytest.mark.parametrize('turn', [0.2, -0.2])
@pytest.mark.parametrize('fortress', [False, True])
def test_only_harmonic_reports_an_outlying_yaw_rate_at_minus_120_degrees(car, fortress, turn):
    car = DartCar(PRESET, fortress)
    car.reset(0, 0, math.radians(-120) - turn * 0.505, 5.0, math.atan(2.7 * turn / 5.0))
    errors = []
    for _ in range(50):
        car.drive(5.0, turn, 0.02)
        errors.append(car.yaw_rate - turn)
    outliers = [] if fortress else [-math.copysign(157.1, turn)] * 2
    assert [error for error in errors if abs(error) > 0.05] == pytest.approx(outliers, abs=0.1)


def test_fortress_steers_as_slowly_as_the_launch_file_says(car):
    car = DartCar(PRESET, fortress=True)
    car.reset(0, 0, 0, 5.0, 0)
    car.drive(5.0, 5.0 * math.tan(0.05) / 2.7, car_parameters(6)['actuator.steer_lag'])
    assert car.state[4] == pytest.approx(0.05 * (1 - math.exp(-1)), rel=0.03)


def test_a_placed_car_drives_its_circle_anywhere_in_steps_of_any_length(car):
    east, north, yaw, radius = 5e5, 5e6, 7.0, 80.0
    car.reset(east, north, yaw, 15.0, math.atan(2.7 / radius))
    for _ in range(1111):
        car.drive(15.0, 15.0 / radius, 0.009)
    end = yaw + 1111 * 0.009 * 15.0 / radius
    x = east + radius * (math.sin(end) - math.sin(yaw))
    y = north - radius * (math.cos(end) - math.cos(yaw))
    assert car.state[:2] == pytest.approx((x, y), abs=0.2)
    assert car.state[2] == pytest.approx(end, abs=2e-3)


@pytest.mark.parametrize('preset', ['car', 'f1tenth'])
def test_another_preset_is_told_which_to_use(car, preset):
    with pytest.raises(InputError, match='use --preset gazebo'):
        DartCar(load_config(preset))


@pytest.mark.parametrize('track', ['circuit', 'figure_eight'])
def test_the_bundled_road_tracks_start_where_the_car_stands(track):
    points = load_track(track, PRESET).xy
    x, y, _, _, _, yaw = map(float, CAR.findtext('pose').split())
    assert points[0] == pytest.approx((x, y), abs=0.01)
    assert math.atan2(*(points[1] - points[0])[::-1]) == pytest.approx(yaw, abs=0.02)
    width = float(SDF.findtext("world/model[@name='ground']//collision//size").split()[0])
    assert np.abs(points).max() < width / 2


@pytest.mark.parametrize(('version', 'ends'), [(8, 'closed'), (8, 'open'), (6, 'closed')])
def test_the_controller_drives_the_car_round_the_figure_of_eight(version, ends, monkeypatch):
    pytest.importorskip('dartpy', reason='needs the dart extra')
    monkeypatch.setattr(dart, 'DartCar', partial(DartCar, fortress=version == 6))
    config = PRESET.updated({'sim.plant': 'dart', 'reference.ends': ends} | car_parameters(version))
    waypoints = load_track('figure_eight', config)
    run = drive(config, waypoints)
    assert run.completed
    assert run.summary()['lateral_error_rms'] < 0.013
    assert run.summary()['lateral_error_max'] < 0.03
    if ends == 'open':
        assert math.dist(run.states[-1, :2], waypoints.xy[-1]) < 0.1


def test_the_first_fast_bend_is_tracked_well(car):
    config = PRESET.updated({'sim.plant': 'dart'})
    run = drive(config, load_track('circuit', config), duration=12)
    assert run.states[:, 3].max() > 11.5 and run.summary()['lateral_error_max'] < 0.03
