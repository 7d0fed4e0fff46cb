"""The stand-in for Autoware's trajectory follower, as far as it needs no ROS."""

import math

import numpy as np
import pytest
from rigs.autoware import UNTOLD, Planner, SampleVehicle, Stack
from rigs.flawed import rms
from rigs.path_shapes import arcs

from msnmpc_ros import load_config
from msnmpc_ros.errors import InputError
from msnmpc_ros.ros.autoware.follower import Control
from msnmpc_ros.ros.autoware.trajectory import Trajectory, decode, up_to_stop
from msnmpc_ros.ros.launching.vehicle_info import read_vehicle_info

AHEAD = [(0, 0), (50, 0), (100, 0)]


def trajectory(points, speeds):
    """As in the stock follower's tests, the points have no orientations."""
    xyz = np.array([(x, y, 0.0) for x, y in points]).reshape(-1, 3)
    return Trajectory('map', xyz, np.zeros(len(xyz)), np.broadcast_to(speeds, len(xyz)) * 1.0)


def answer(points, speeds, duration=0.2, **car):
    """Return the command after a moment, which the limits on its change need."""
    stack = Stack(car=SampleVehicle(**car))
    stack.follower.on_trajectory(trajectory(points, speeds), stack.now)
    return stack.run(duration).step()


# The next seven restate the cases of autoware_trajectory_follower_node's tests.
def test_there_is_no_command_without_a_trajectory_or_for_an_empty_one():
    assert Stack().run(0.2).step() is None
    assert answer([], 1.0) is None


def test_a_straight_needs_no_steering():
    control = answer([(-1, 0), (0, 0), (1, 0), (2, 0)], 1.0, duration=0.0, speed=1.0)
    assert control[2:] == pytest.approx((0, 0), abs=1e-3) and control.velocity > 0


@pytest.mark.parametrize('side', [1, -1])
def test_the_angle_and_its_rate_have_the_sign_of_the_bend(side):
    control = answer([(-1, side), (0, 0), (1, side), (2, 2 * side)], 1.0, speed=1.0)
    assert side * control.steer > 0 and side * control.steer_rate > 0


def test_zero_speeds_hold_the_car_and_leave_its_wheels_alone():
    control = answer([(-1, 0), (0, 0), (1, 0), (2, 0)], 0.0, steer=-0.5)
    assert control == (0, -3.4, -0.5, 0)


@pytest.mark.parametrize(('speed', 'wanted'), [(1.0, 1.0), (1.0, 0.5), (0.5, 1.0)])
def test_the_acceleration_leads_to_the_trajectorys_speed(speed, wanted):
    control = answer(AHEAD, wanted, speed=speed)
    assert np.sign(round(control.acceleration, 1)) == np.sign(wanted - speed)
    assert np.sign(round(control.velocity - speed, 2)) == np.sign(wanted - speed)


def test_reversing_has_a_negative_velocity_and_a_positive_acceleration():
    control = answer([(-x, y) for x, y in AHEAD], -1.0, duration=0.6)
    assert control.velocity < -0.01 and control.acceleration > 0


def test_the_car_waits_until_its_wheels_are_turned():
    stack = Stack(Planner(arcs((60, 0)), 1.0), SampleVehicle(steer=-0.5))
    while stack.step().velocity == 0:
        assert stack.ticks < 250
    assert abs(stack.car.steer) < 0.2 and stack.car.x == 0
    assert stack.run(3).car.speed > 0.5


def test_a_reverse_trajectory_that_lies_ahead_is_refused():
    """The stock follower backs away from it."""
    assert answer(AHEAD, -1.0)[:2] == (0, -3.4)


@pytest.mark.parametrize(
    ('road', 'speed', 'duration'),
    [
        (arcs((8, 0), (12, 1 / 15), (12, 0)), 8.0, 16),
        (-arcs((3, 0), (6, 1 / 8), (8, 0)), -1.5, 15),
    ],
    ids=['forwards', 'reverse'],
)
def test_the_sample_vehicle_follows_to_a_stop_point_within_the_gates_limits(road, speed, duration):
    planner = Planner(road, speed)
    planner.stop -= 5
    # The bend in reverse comes before the car can be learnt, so that run keeps the preset's delays.
    stack = Stack(planner, settings=UNTOLD if speed > 0 else {}).run(duration)
    assert rms(stack.errors()) < 0.02
    assert stack.car.speed == 0 and abs(planner.place(stack.car) - planner.stop) < 0.1
    assert min(speed * row[2] for row in stack.trace) == 0  # it never moved the wrong way
    assert not stack.excess


@pytest.mark.parametrize('is_empty', [False, True], ids=['stale', 'empty'])
def test_a_trajectory_that_fails_stops_the_car_until_the_next(is_empty):
    planner = Planner(arcs((100, 0)), 3.0)
    stack = Stack(planner, SampleVehicle(speed=3.0)).run(1)
    stack.planner = None
    if is_empty:
        stack.follower.on_trajectory(trajectory([], 0.0), stack.now)
    else:
        assert stack.run(0.7).controller.status.mode.value == 'tracking'
    stack.run(2.5)
    assert stack.car.speed == 0 and stack.controls[-1][:2] == (0, -3.4)
    assert stack.follower.error and not stack.excess
    stack.planner = planner
    assert stack.run(2).car.speed > 0.5 and not stack.follower.error


def test_zero_speeds_on_the_move_brake_hard_and_are_no_error():
    stack = Stack(Planner(arcs((100, 0)), 8.0), SampleVehicle(speed=8.0)).run(0.5)
    stack.planner.stop = 0
    assert stack.run(1.5).controls[-1].acceleration < -4
    assert stack.car.speed > 1 and not stack.follower.error


def test_a_car_that_is_not_engaged_is_held_and_still_has_a_prediction():
    stack = Stack(Planner(arcs((100, 0)), 3.0), SampleVehicle(steer=0.2))
    stack.follower.set_engaged(False)
    assert stack.run(0.5).step() == Control(0, -3.4, 0.2, 0) and not stack.follower.error
    frame, rows, _ = stack.follower.prediction()
    radius = 2.79 / math.tan(0.2)
    assert frame == 'map' and (np.diff(rows[:, :2], axis=0) > 0.05).all()
    assert np.hypot(rows[:, 1], rows[:, 2] - radius) == pytest.approx(radius)


@pytest.mark.parametrize(
    ('speeds', 'kept'),
    [
        ([1, 1, 1, 1], 4),
        ([1, 1, 0, 1], 3),
        ([0, 1, 1, 0], 4),
        ([-1, 0, 0, 0], 2),
        ([0, 0, 1, 1], 0),
    ],
)
def test_the_first_zero_speed_is_a_stop_point_whatever_follows(speeds, kept):
    waypoints = up_to_stop(trajectory([(x, 0) for x in range(4)], np.array(speeds)))
    assert (0 if waypoints is None else len(waypoints.xy)) == kept


@pytest.mark.parametrize('frame', ['', 'map', 'world'])
@pytest.mark.parametrize('count', [0, 1, 2, 7])
@pytest.mark.parametrize('little_endian', [True, False])
def test_the_decoder_agrees_with_another_serialiser(frame, count, little_endian):
    typesys = pytest.importorskip('rosbags.typesys', reason='rosbags is not installed')
    store = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
    floats = ''.join(f'\nfloat32 {name}' for name in ('speed', 'a', 'b', 'c', 'd', 'e'))
    point = f'builtin_interfaces/Duration time\ngeometry_msgs/Pose pose{floats}'
    store.register(typesys.get_types_from_msg(point, 'aw/msg/Point'))
    store.register(typesys.get_types_from_msg('std_msgs/Header h\naw/Point[] p', 'aw/msg/Line'))

    def make(package, kind, *fields):
        return store.types[f'{package}/msg/{kind}'](*fields)

    def make_point(n):
        turn = make('geometry_msgs', 'Quaternion', 0, 0, math.sin(n / 8), math.cos(n / 8))
        pose = make('geometry_msgs', 'Pose', make('geometry_msgs', 'Point', n, -n, 40 + n), turn)
        return make('aw', 'Point', make('builtin_interfaces', 'Duration', n, 5), pose, -n, *[9] * 5)

    header = make('std_msgs', 'Header', make('builtin_interfaces', 'Time', 1, 2), frame)
    message = make('aw', 'Line', header, [make_point(n) for n in range(count)])
    data = bytes(store.serialize_cdr(message, 'aw/msg/Line', little_endian=little_endian))
    found, n = decode(data), np.arange(count)
    assert found.frame == frame and np.array_equal(found.speeds, -n)
    assert np.array_equal(found.xyz, np.column_stack([n, -n, 40 + n]))
    assert found.headings == pytest.approx(n / 4)
    with pytest.raises(InputError, match='ends before'):
        decode(data[:-3])


VEHICLE_INFO = """
/**:
  ros__parameters:
    wheel_radius: 0.383
    wheel_base: 2.79
    wheel_tread: 1.64
    front_overhang: 1.0
    rear_overhang: 1.1
    left_overhang: 0.1
    right_overhang: 0.128
    max_steer_angle: 0.70
"""


def test_the_sample_vehicles_info_gives_the_preset(tmp_path):
    (file := tmp_path / 'info.yaml').write_text(VEHICLE_INFO)
    values, preset = read_vehicle_info(str(file)), load_config('autoware')
    assert len(values) == 5 and values == pytest.approx({name: preset[name] for name in values})


@pytest.mark.parametrize(
    ('old', 'new', 'cause'),
    [
        ('wheel_base', 'wheelbase', 'lacks wheel_base'),
        ('0.70', '40', 'max_steer_angle must be a number from 0.01 to 1.4 rad'),
        ('2.79', '2,79', 'wheel_base must be a number'),
        ('2.79', '0', 'wheelbase must be'),
    ],
)
def test_a_bad_vehicle_info_is_refused_with_its_cause(tmp_path, old, new, cause):
    (file := tmp_path / 'info.yaml').write_text(VEHICLE_INFO.replace(old, new))
    with pytest.raises(InputError, match=f'info.yaml: .*{cause}'):
        read_vehicle_info(str(file))
