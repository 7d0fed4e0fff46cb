"""The car drives properly, or it stops within a few metres and names the true cause alone."""

import cmath
import math

import numpy as np
import pytest
from rigs.flawed import WHEELBASE, Outing, both_sizes, circle, straight

from msnmpc_ros import Waypoints
from msnmpc_ros.control.signals import Mode

CLOSE = {'f1tenth': 0.1, 'car': 0.25}  # m
SPEED = {'f1tenth': 2.0, 'car': 8.0}  # m/s


def in_world_frame(seen):
    twist = complex(seen.speed, seen.lateral_speed) * cmath.rect(1, seen.yaw)
    return {'speed': twist.real, 'lateral_speed': twist.imag}


def no_twist(seen):
    return {'speed': 0.0, 'yaw_rate': 0.0, 'lateral_speed': 0.0}


def backwards(seen):
    return {'x': -seen.x, 'yaw': -seen.yaw, 'speed': -seen.speed, 'yaw_rate': -seen.yaw_rate}


TWIST_FAULTS = {
    'twist is empty': no_twist,
    "in the world's frame": in_world_frame,
    'yaw rate has the wrong sign': lambda seen: {'yaw_rate': -seen.yaw_rate},
    'degrees per second': lambda seen: {'yaw_rate': math.degrees(seen.yaw_rate)},
    'speed does not match': lambda seen: {'speed': seen.speed / 3.6},
}


def assert_only_told(outing, words):
    assert len(outing.log) == 1 and words in outing.log[0], outing.log


@both_sizes
@pytest.mark.parametrize('words', TWIST_FAULTS)
def test_a_wrong_twist_is_named_and_the_poses_are_driven_on(preset, words):
    settings = {'reference.speed_max': SPEED[preset], 'sim.odom_rate': 15}
    outing = Outing(preset, circle(10 * WHEELBASE[preset]), settings)
    outing.misreport(TWIST_FAULTS[words]).run(12)
    assert_only_told(outing, words)
    assert outing.driver.status.mode is Mode.TRACKING
    assert outing.errors().max() < 1.5 * CLOSE[preset]
    assert 0.4 * SPEED[preset] < outing.speeds[-1] <= outing.speeds.max() < 1.2 * SPEED[preset]


@both_sizes
@pytest.mark.parametrize(('direction', 'learns'), [(1, True), (-1, True), (1, False)])
def test_with_no_twist_the_speed_limit_holds(preset, direction, learns):
    settings = {'limits.speed_max': 2, 'limits.speed_min': -2, 'reference.speed_max': 2}
    settings |= {'sim.flaws': 'none', 'sim.odom_rate': 10, 'sim.command': 'acceleration'}
    outing = Outing(preset, straight(1), settings | {'learning.enabled': learns})
    outing.driver.set_path(Waypoints(straight(50 * direction), headings=np.zeros(2)))
    speeds = direction * outing.misreport(no_twist).run(6).speeds
    assert 1.0 < speeds[-1] <= speeds.max() < 2.4


@both_sizes
@pytest.mark.parametrize('command', ['speed_angle', 'acceleration'])
def test_steering_that_turns_the_wrong_way_stops_the_car_until_it_is_fixed(preset, command):
    outing = Outing(preset, straight(200), {'sim.command': command}, {'steer_gain': -1.0}).run(10)
    assert 'turns the wrong way' in outing.driver.status.reason and outing.speeds.min() > -0.6
    assert abs(outing.speeds[-1]) < 0.1 and outing.driven < 2 + 5 * WHEELBASE[preset]
    outing.change(steer_gain=1.0)
    outing.car.reset(0, 0, 0)
    for enabled in (False, True):
        outing.driver.set_enabled(enabled)
        outing.run(1)
    assert outing.run(10).driver.status.mode is Mode.TRACKING


@both_sizes
@pytest.mark.parametrize('flaws', ['none', 'typical'])
def test_odometry_that_runs_backwards_stops_the_car(preset, flaws):
    outing = Outing(preset, straight(200), {'sim.flaws': flaws}).misreport(backwards).run(8)
    assert_only_told(outing, 'odometry runs backwards')
    assert abs(outing.speeds[-1]) < 0.03 and outing.driven < 5


@both_sizes
def test_an_undeclared_offset_of_the_odometry_costs_little(preset):
    outing = Outing(preset, settings={'sim.odom_offset_error': WHEELBASE[preset] / 2}).run(16)
    assert outing.driver.status.mode is Mode.TRACKING
    assert outing.errors(since=10).max() < 1.4 * CLOSE[preset]


@pytest.fixture(scope='module')
def undisturbed_offset():
    return Outing('f1tenth').run(6.5).learnt['steer_offset']


@pytest.mark.parametrize('field', ['x', 'yaw', 'speed', 'yaw_rate', 'lateral_speed'])
def test_one_outlying_measurement_upsets_nothing(field, undisturbed_offset):
    outing = Outing('f1tenth').run(5)
    outlier = iter([2.0 if field in ('x', 'yaw') else 157.0])
    outing.misreport(lambda seen: {field: getattr(seen, field) + next(outlier, 0.0)}).run(1.5)
    assert outing.errors(since=5).max() < 0.03 and not outing.log
    assert outing.learnt['steer_offset'] == pytest.approx(undisturbed_offset, abs=0.002)
