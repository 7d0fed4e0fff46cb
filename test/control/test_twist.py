import math

import pytest

from msnmpc_ros.control.actuation.twist import targets_from_twist, twist_from_command
from msnmpc_ros.control.signals import Command


def command(speed, steer):
    return Command(0.5, 0.1, 1.0, 0.2, speed_target=speed, steer_target=steer)


@pytest.mark.parametrize(('speed', 'yaw_rate'), [(5.0, 0.5), (-5.0, -0.5)])
def test_left_lock_drives_a_ten_metre_circle_either_way(speed, yaw_rate):
    twist = twist_from_command(command(speed, math.atan2(2.7, 10.0)), 2.7)
    assert twist == pytest.approx((speed, yaw_rate))


@pytest.mark.parametrize(
    ('speed', 'steer'), [(0.0, 0.5), (-0.0, -0.5), (math.nan, 0.1), (3.0, math.inf)]
)
def test_a_stop_never_asks_for_a_turn_on_the_spot(speed, steer):
    assert twist_from_command(command(speed, steer), 2.7) == (0.0, 0.0)


@pytest.mark.parametrize('speed', [-8.0, -1e-6, 1e-9, 0.02, 30.0])
@pytest.mark.parametrize('steer', [-0.6, 0.0, 1e-4, 1.2])
def test_the_receiver_recovers_the_angle_at_any_speed(speed, steer):
    twist = twist_from_command(command(speed, steer), 0.33)
    assert targets_from_twist(*twist, 0.33) == pytest.approx((speed, steer))


def test_the_wheels_centre_at_rest():
    assert targets_from_twist(0.0, 0.0, 2.7) == (0.0, 0.0)
