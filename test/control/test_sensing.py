"""The checks on the odometry, fed with motions that are known in closed form."""

import math
import random
from dataclasses import replace

import pytest

from msnmpc_ros import Cause, Odometry, load_config
from msnmpc_ros.control.sensing.sensors import Sensors


def straight(time, speed=2.0, **fields):
    return replace(Odometry(time, speed * time, 0.0, 0.0, speed), **fields)


def fed(motion, duration=3.0, asked=0):
    sensors = Sensors(load_config())
    sensors.asked = asked
    times = [1 + 0.05 * n for n in range(round(duration / 0.05))]
    return sensors, [sensors.on_odometry(motion(time), time) for time in times]


def test_one_pose_out_of_place_is_dropped_and_one_that_stays_is_a_jump():
    _, once = fed(lambda t: straight(t, y=2.0 * (abs(t - 2) < 0.01)))
    assert once.count(None) == 1 and all(each.follows for each in once[1:] if each)
    _, stays = fed(lambda t: straight(t, y=2.0 * (t > 2)))
    assert [(each.follows, each.has_leapt) for each in stays if each].count((False, True)) == 1


@pytest.mark.parametrize(('speed', 'reported'), [(0.0, 0.0), (0.3, 0.0), (0.3, 0.3), (-0.3, 0.0)])
def test_rest_is_judged_by_the_poses_too(speed, reported):
    noise = random.Random(0).gauss
    sensors, _ = fed(lambda t: Odometry(t, noise(speed * t, 0.01), 0.0, 0.0, reported))
    assert sensors.motion.is_at_rest == sensors.motion.is_standing == (speed == 0)
    assert sensors.motion.speed == pytest.approx(speed, abs=0.12)


def test_a_speed_with_the_wrong_sign_is_turned_round_and_named():
    sensors, measured = fed(lambda t: replace(straight(t), speed=-2.0))
    assert measured[-1].odometry.speed == 2.0
    assert [alert.cause for alert in sensors.take_warnings(4.0)] == [Cause.ODOMETRY_SPEED]


@pytest.mark.parametrize(('lateral_speed', 'kept'), [(0.02, 0.02), (0.5, 0.0)])
def test_a_lateral_speed_that_the_poses_contradict_is_left_out(lateral_speed, kept):
    _, measured = fed(lambda t: straight(t, lateral_speed=lateral_speed))
    assert measured[-1].odometry.lateral_speed == kept


@pytest.mark.parametrize('way', [1, -1])
def test_the_first_start_proves_or_disproves_the_direction(way):
    sensors, _ = fed(lambda t: Odometry(t, way * (t - 1) ** 2, 0, 0, 2 * way * (t - 1)), asked=1)
    assert sensors.motion.is_direction_proven == (way > 0) == (sensors.fault is None)
    assert sensors.motion.speed > 0


def test_the_odometrys_point_is_moved_to_the_rear_axle():
    sensors = Sensors(load_config('car', {'odom.rear_axle_offset': 1.5}))
    seen = sensors.on_odometry(Odometry(1.0, 0.0, 0.0, math.pi / 2, 0.0), 1.0).odometry
    assert (seen.x, seen.y) == pytest.approx((0.0, -1.5))
