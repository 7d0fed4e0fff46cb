"""Ordinary mishaps that could make a car run away, and stops that must be stops."""

import dataclasses
import math

import numpy as np
import pytest
from rigs.flawed import Outing, circle, straight

from msnmpc_ros import Cause, Mode, Odometry

RATES = {'sim.command': 'acceleration', 'sim.command_timeout': 0}
FLAWLESS = RATES | {'sim.flaws': 'none'}
each_kind = pytest.mark.parametrize('kind', ['speed_angle', 'acceleration'])


def arrive(outing, within=40):
    return outing.run_until(lambda: outing.driver.status.mode == 'arrived', within)


def test_a_pose_corrected_backwards_at_the_start_is_no_wiring_fault():
    outing = Outing('car', straight(300), FLAWLESS | {'reference.speed_max': 8}).run(0.4)
    outing.misreport(lambda seen: {'x': seen.x - 1}).run(8)
    assert outing.driver.status.mode is Mode.TRACKING and outing.speeds.max() < 8.2
    outing.driver.set_enabled(False)
    assert abs(outing.run(3).speeds[-1]) < 0.01


def test_braking_that_makes_the_car_faster_is_dropped():
    outing = Outing('car', straight(300), FLAWLESS | {'reference.speed_max': 5}).run(6)
    outing.misreport(lambda seen: {'yaw': seen.yaw + math.pi, 'speed': -seen.speed}).run(2)
    assert outing.driver.status.mode is Mode.STOPPING
    outing.run(4)
    assert outing.speeds.max() < 6.5 and not outing.samples[-250:, 6].any()


@pytest.mark.parametrize('flaws', ['none', 'typical'])
@pytest.mark.parametrize('since', [0.3, 1.0, 7.0])
def test_without_odometry_braking_takes_off_the_speed_and_ends(flaws, since):
    outing = Outing('car', straight(300), RATES | {'sim.flaws': flaws}).run(since)
    outing.odometry_link = lambda seen: []
    outing.run(7)
    assert abs(outing.speeds[-1]) < 0.05 and not outing.samples[-100:, 6].any()


def test_it_does_not_fight_a_collision_monitor():
    outing = Outing('f1tenth', straight(100), {'output.twist': 'twist'}).run(5)
    send, targets = outing.car.send, []

    def halve(command):
        targets.append(command.speed_target)
        send(dataclasses.replace(command, speed_target=command.speed_target / 2))

    outing.car.send = halve
    outing.run(6).car.send = send
    assert max(targets) <= 1.15 * 3 and outing.run(3).speeds.max() <= 1.15 * 3
    assert outing.log


def test_a_lowered_speed_limit_is_met_in_a_ramp():
    outing = Outing('car', straight(500), {'reference.speed_max': 10}).run(12)
    outing.driver.limit_speed(2)
    targets = [outing.step().speed_target for _ in range(250)]
    assert max(targets[-50:]) <= 2.3 and np.diff(outing.speeds[600:]).min() / outing.period > -4
    assert not outing.run(0.1).log


@each_kind
def test_after_driving_by_hand_the_estimate_is_where_the_odometry_is(kind):
    outing = Outing('car', straight(300), {'sim.command': kind}).run(3)
    outing.driver.set_enabled(False)
    outing.run(3).car.send = lambda _: outing.car.send_speed_angle(4, 0.25 * math.sin(outing.time))
    for _ in range(10):
        pose = outing.run(0.7).driver.path_view.pose
        assert math.dist(pose[:2], outing.car.state[:2]) < 0.5 + 0.6 * outing.speeds[-1]


def test_a_time_out_that_is_raised_live_reaches_the_filter():
    outing = Outing('car', circle(40), {'sim.odom_rate': 3, 'reference.speed_max': 4}).run(1)
    outing.driver.configure(outing.config.updated({'odom.timeout': 1.0}))
    outing.run(20)
    assert outing.speeds[-1] > 3 and outing.errors(since=15).max() < 0.2


@pytest.mark.parametrize(
    ('settings', 'flaws'),
    [
        (RATES, {'speed_lag': 0.3}),
        ({'sim.speed_threshold': 0.5}, {}),
        ({}, {'slope': -0.1}),
        (RATES, {'slope': -0.1}),
    ],
    ids=['lagging brakes', 'no speed below 0.5 m/s', 'descent', 'descent by acceleration'],
)
def test_arrived_means_at_rest_at_the_goal(settings, flaws):
    outing = arrive(Outing('car', straight(110), settings | {'reference.speed_max': 10}, flaws))
    said = float(outing.driver.status.reason.split('(')[1].split()[0])
    assert outing.speeds.max() > 9.5 and abs(outing.speeds[-1]) < 0.15
    assert said == pytest.approx(math.dist(outing.car.state[:2], (110, 0)), abs=0.08)
    assert abs(outing.run(4).car.state[0] - 110) < 0.25


def test_an_arrival_ends_when_the_car_is_rolled_back():
    outing = arrive(Outing('f1tenth', straight(5)))
    outing.driver.set_enabled(False)
    send, outing.car.send = outing.car.send, lambda _: outing.car.send_speed_angle(-0.5, -0.025)
    outing.run(4).car.send = send
    outing.run(2).driver.set_enabled(True)
    assert outing.run(0.2).driver.status.mode is Mode.TRACKING
    assert arrive(outing).car.state[0] == pytest.approx(5, abs=0.08)


def test_a_cancel_brakes_as_the_reference_does_and_a_disable_as_hard_as_it_can():
    braking = []
    for stop in (lambda c: c.set_path(None), lambda c: c.set_enabled(False)):
        outing = Outing('car', straight(300), FLAWLESS | {'reference.speed_max': 10}).run(8)
        stop(outing.driver)
        braking.append(-outing.run(4).samples[400:, 6].min())
    assert braking[0] == pytest.approx(3.0, rel=0.01) and braking[1] > 5.3


@each_kind
def test_a_stop_on_a_wet_bend_eases_off_and_keeps_its_line(kind):
    settings = {'reference.speed_max': 15, 'sim.friction': 0.4, 'sim.command': kind}
    outing = Outing('car', circle(75), settings).run(18)
    outing.driver.set_enabled(False)
    assert outing.speeds[-1] > 14.5 and abs(outing.run(9).speeds[-1]) < 0.1
    assert outing.errors(since=18).max() < 0.6 and any('slide' in text for text in outing.log)


def test_the_kinematic_model_keeps_to_a_declared_friction():
    outing = Outing('car', circle(40), FLAWLESS | {'vehicle.friction': 0.25}).run(14)
    assert 0.14 * 9.81 < outing.speeds.max() ** 2 / 40 < 0.25 * 9.81


def test_a_disabled_cart_stands_still():
    cart = {'vehicle.wheelbase': 1.6, 'reference.speed_max': 4}
    outing = Outing('car', straight(100), cart).run(2)
    outing.driver.set_enabled(False)
    outing.run(8)
    assert not any(outing.step().speed_target for _ in range(500))


BAD_CALLS = {
    'on_odometry': lambda c, now: c.on_odometry(Odometry(now, None, 0, 0, 0), now),
    'on_steering': lambda c, now: c.on_steering('left', now),
    'limit_speed': lambda c, now: c.limit_speed(None),
}


@each_kind
@pytest.mark.parametrize('method', BAD_CALLS)
def test_an_error_in_any_method_ends_in_a_controlled_stop(method, kind):
    outing = Outing('car', circle(40), {'sim.command': kind, 'sim.flaws': 'none'}).run(5)
    if method == 'on_odometry':
        outing.odometry_link = lambda seen: []
    BAD_CALLS[method](outing.driver, outing.now)
    status = outing.run(5).driver.status
    assert status.cause is Cause.INTERNAL_ERROR and method in status.reason
    assert abs(outing.speeds[-1]) < 0.05 and outing.errors(since=5).max() < 0.1


@pytest.mark.parametrize('command', ['speed_angle', 'acceleration'])
def test_a_creeping_car_is_not_stranded_and_arrives_where_it_says(command):
    outing = Outing('car', straight(1.5), {'reference.speed_max': 0.12, 'sim.command': command})
    assert arrive(outing, within=25).car.state[0] == pytest.approx(1.5, abs=0.12)


@pytest.mark.parametrize('command', ['speed_angle', 'acceleration'])
def test_a_car_does_not_hunt_about_a_goal_on_a_climb(command):
    outing = Outing('car', straight(30), {'sim.command': command}, {'slope': 0.1}).run(36)
    assert abs(outing.speeds[-400:]).max() < 0.3 and abs(outing.car.state[0] - 30) < 2
