"""What shadow mode reports of a car that is not fit to be taken over."""

import math
from dataclasses import replace
from itertools import count

import pytest
from rigs.flawed import straight

from msnmpc_ros import Controller, Waypoints, load_config
from msnmpc_ros.control.signals import Transform, TransformUnavailable
from msnmpc_ros.ros.controller.shadow import REASON, Shadow
from msnmpc_ros.sim.car import Car


def weave(duration, steer_sign=1, report=lambda odometry: odometry, lookup=None, wait=0):
    """Somebody waits and then weaves along. Return the status and the keys of the diagnostics."""
    config = load_config('f1tenth', {'sim.flaws': 'typical', 'sim.odom_rate': 50})
    car, controller = Car(config), Controller(config, lookup_transform=lookup)
    shadow = Shadow(controller)
    controller.set_path(Waypoints(straight(100), frame='map'))
    controller.set_enabled(False, REASON)
    for tick in range(1, round(50 * duration)):
        now, steer = tick / 50, 0.2 * math.cos(tick / 20)
        speed = 2.0 * (now > wait)
        car.send_speed_angle(speed, steer_sign * steer)
        car.advance(0.02)
        controller.on_applied(now, speed=speed, steer=steer)
        if odometry := report(replace(car.odometry(now), frame='odom' if lookup else 'map')):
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


def transforms(missing):
    """Return a lookup that has no transform in these ticks."""
    ticks = count()

    def lookup(*frames):
        if next(ticks) in missing:
            raise TransformUnavailable('no transform joins them')
        return Transform(0.0, 0.0, 0.0)

    return lookup


@pytest.mark.parametrize('wait', [0, math.inf])
def test_a_missing_transform_is_named(wait):
    status, keys = weave(0.5, lookup=transforms(range(1000)), wait=wait)
    assert status.cause == 'no_transform' and keys['shadow'] == 'not ready'
    assert 'no transform joins them' in keys['would_have_stopped']


@pytest.mark.parametrize(('wait', 'is_named'), [(0, True), (math.inf, False)])
def test_a_transform_that_came_late_is_remembered_only_if_the_car_was_moving(wait, is_named):
    status, keys = weave(1, lookup=transforms(range(30)), wait=wait)
    assert status.cause == 'disabled'
    assert ('no transform' in keys['would_have_stopped']) == is_named


def test_a_car_that_is_driven_far_from_the_path_is_not_at_fault():
    status, keys = weave(0.5, report=lambda odometry: replace(odometry, y=odometry.y + 50))
    assert status.cause == 'disabled' and not keys['would_have_stopped']
