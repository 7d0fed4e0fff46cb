"""What shadow mode reports of a car that is not fit to be taken over."""

import math
from dataclasses import replace

import pytest
from rigs.flawed import straight

from msnmpc_ros import Controller, Waypoints, load_config
from msnmpc_ros.ros.controller.shadow import REASON, Shadow
from msnmpc_ros.sim.car import Car


def weave(duration, steer_sign=1, report=lambda odometry: odometry):
    """Somebody weaves along. Return the status and the keys that the diagnostics show."""
    config = load_config('f1tenth', {'sim.flaws': 'typical', 'sim.odom_rate': 50})
    car, controller = Car(config), Controller(config)
    shadow = Shadow(controller)
    controller.set_path(Waypoints(straight(100)))
    controller.set_enabled(False, REASON)
    for tick in range(1, round(50 * duration)):
        now, steer = tick / 50, 0.2 * math.cos(tick / 20)
        car.send_speed_angle(2.0, steer_sign * steer)
        car.advance(0.02)
        controller.on_applied(now, speed=2.0, steer=steer)
        if odometry := report(car.odometry(now)):
            controller.on_odometry(odometry, now)
            shadow.on_odometry(odometry, now)
        controller.tick(now)
        shadow.watch(now, config.odom.timeout)
    return shadow.shown(controller.status, has_inputs=True)


def test_mirrored_steering_is_named():
    status, keys = weave(5, steer_sign=-1)
    assert status.cause == 'steering_mirrored' and keys['shadow'] == 'not ready'
    assert 'wrong way' in keys['would_have_stopped']


def test_odometry_from_another_clock_is_named():
    status, keys = weave(1, report=lambda odometry: replace(odometry, stamp=odometry.stamp + 100))
    assert 'another clock' in status.reason and keys['shadow'] == 'not ready'


@pytest.mark.parametrize(('gap', 'is_named'), [(0.1, False), (0.5, True)])
def test_a_gap_in_the_odometry_is_remembered(gap, is_named):
    _, keys = weave(2, report=lambda odometry: None if 0 < odometry.stamp - 1 < gap else odometry)
    assert ('stale' in keys['would_have_stopped']) == is_named
