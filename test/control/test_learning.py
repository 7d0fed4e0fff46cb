"""The controller is told only its preset. The simulated car is separate code, and knows better."""

import dataclasses
import math

import numpy as np
import pytest
from rigs.flawed import (
    WHEELBASE,
    Outing,
    Vesc,
    both_sizes,
    circle,
    fit_gym_actuators,
    rms,
    slalom,
    straight,
)

from msnmpc_ros import Controller, Odometry, load_config
from msnmpc_ros.control.signals import Mode

CLOSE = {'f1tenth': 0.1, 'car': 0.25}  # m
SLOW_CLOCKS = {'control_rate': 20, 'sim.odom_rate': 10}  # for long drives
IDEAL = {'sim.flaws': 'none'}


def side_slip(flaws):
    """The simulated car's rear tyres are 15 % stiffer than its front ones."""
    return 1 / (1.15 * flaws.stiffness * 9.81)


@both_sizes
def test_a_typical_car_is_learnt(preset):
    outing = Outing(preset)
    first, learnt, true = outing.learnt, outing.run(20).learnt, outing.car.flaws
    assert outing.lateness == pytest.approx(true.delay + true.steer_lag, abs=0.025)
    tolerances = {'delay': 0.03, 'speed_lag': 0.04, 'steer_gain': 0.08, 'steer_offset': 0.003}
    tolerances |= {'speed_gain': 0.02, 'heading_bias': 0.003}
    for name, tolerance in tolerances.items():
        truth = pytest.approx(getattr(true, name), abs=tolerance)
        assert learnt[name] == truth and first[name] != truth, name
    # These start near the truth and must stay there. Other tests show that they are learnt.
    assert learnt['pose_age'] == pytest.approx(0, abs=0.01)
    assert learnt['steer_play'] == pytest.approx(true.steer_play, abs=0.005)
    assert learnt['side_slip'] == pytest.approx(side_slip(true), rel=0.2)
    assert outing.errors().max() < CLOSE[preset]
    # This road car steers so weakly that it meets the gate's bound as it enters the fastest bends.
    assert all('gate is limiting the steering' in text for text in outing.log)


@pytest.mark.parametrize(('preset', 'stiffness', 'time'), [('f1tenth', 3.5, 15), ('car', 10, 30)])
def test_soft_tyres_and_steering_play_are_learnt(preset, stiffness, time):
    outing = Outing(preset, flaws={'stiffness': stiffness, 'steer_play': 0.015})
    first, learnt = outing.learnt, outing.run(time).learnt
    for name, truth in (
        ('side_slip', pytest.approx(side_slip(outing.car.flaws), rel=0.2)),
        ('steer_play', pytest.approx(0.015, abs=0.008)),
    ):
        assert learnt[name] == truth and first[name] != truth, name


@pytest.mark.parametrize(
    ('preset', 'model', 'scheme', 'command'),
    [
        ('f1tenth', 'dynamic', 'classic', 'speed_angle'),
        ('f1tenth', 'kinematic', 'multistep', 'acceleration'),
        ('f1tenth', 'dynamic', 'reoptimize', 'twist'),
        ('car', 'dynamic', 'multistep', 'speed_angle'),
        ('car', 'kinematic', 'reoptimize', 'twist'),
        ('car', 'dynamic', 'sensitivity', 'acceleration'),
    ],
)
def test_every_model_scheme_and_kind_of_command_learns(preset, model, scheme, command):
    settings = {'vehicle.model': model, 'scheme': scheme, 'sim.command': command}
    settings |= {'sim.flaws': 'random', 'sim.seed': 7, 'sim.reports_lateral_speed': False}
    settings['output.twist'] = 'twist' if command == 'twist' else 'none'
    outing = Outing(preset, settings=settings).run(13)
    assert outing.phase == 'understood' and outing.errors().max() < 1.5 * CLOSE[preset]
    true = outing.car.flaws
    assert outing.lateness == pytest.approx(true.delay + true.steer_lag, rel=0.25, abs=0.05)


@both_sizes
@pytest.mark.parametrize(
    ('name', 'value'), [('steer_gain', 0.6), ('heading_bias', math.radians(5)), ('pose_age', 0.2)]
)
def test_a_gross_flaw_costs_little(preset, name, value):
    outing = Outing(preset, flaws={name: value}).run(11)
    assert outing.errors().max() < 1.5 * CLOSE[preset]
    assert outing.learnt[name] == pytest.approx(value, rel=0.2)


@both_sizes
@pytest.mark.parametrize('flaws', ['none', 'typical'])
def test_an_unknown_car_starts_gently_and_the_probe_is_slight(preset, flaws):
    no_bias = {'heading_bias': 0, 'steer_offset': 0}
    outing = Outing(preset, straight(500), {'sim.flaws': flaws}, no_bias).run(0.5)
    assert outing.phase == 'learning'
    outing.understand(within=4 if flaws == 'none' else 8)
    assert outing.speeds[: round(6 / outing.period)].max() < 1.15 * 2.2 * math.sqrt(
        WHEELBASE[preset]
    )
    outing.run(3)
    assert outing.speeds[-1] > 2 * math.sqrt(2 * WHEELBASE[preset]) * 1.5
    assert 0.001 < outing.errors().max() < {'f1tenth': 0.02, 'car': 0.07}[preset]


def test_a_declared_car_loses_no_time():
    told = {'actuator.delay': 0.175, 'actuator.steer_lag': 0.2, 'actuator.speed_lag': 0.4}
    learning = Outing('car', straight(500), told).run(6)
    given = Outing('car', straight(500), told | {'learning.enabled': False}).run(6)
    assert learning.driven > 0.97 * given.driven and not learning.log
    assert given.phase == 'off'


def test_a_wrong_declaration_is_named_and_overruled():
    outing = Outing('f1tenth', settings={'actuator.delay': 0.02}).run(12)
    assert len(outing.log) == 1 and 'disagrees with actuator.delay' in outing.log[0]
    assert outing.errors(since=6).max() < 0.03


@both_sizes
def test_a_car_that_changes_is_followed(preset):
    outing = Outing(preset).run(10)
    before, late = outing.car.flaws, outing.lateness
    outing.change(delay=before.delay + 0.12, steer_gain=0.9 * before.steer_gain, steer_offset=0.0)
    outing.run(24)
    assert late + 0.02 < outing.lateness < before.delay + before.steer_lag + 0.12 + 0.035
    assert abs(outing.learnt['steer_offset']) < 0.7 * abs(before.steer_offset)
    assert rms(outing.errors(since=20)) < CLOSE[preset]


@pytest.mark.parametrize(
    ('preset', 'case', 'minutes'),
    [('f1tenth', 'straight', 4), ('car', 'circle', 2), ('car', 'rest', 1), ('f1tenth', 'held', 1)],
)
def test_nothing_drifts_where_nothing_can_be_learnt(preset, case, minutes):
    path = slalom(preset, 3)
    path = np.vstack([path, [(path[-1, 0] + x, 0) for x in (1, 2, 4, 10, 2000)]])
    outing = Outing(preset, circle(40) if case == 'circle' else path, SLOW_CLOCKS).run(20)
    outing.driver.set_enabled(case != 'rest')
    outing.car.held = case == 'held'
    before = outing.run(5).learnt
    assert outing.phase == 'understood'
    after = outing.run(60 * minutes).learnt
    for name in ('delay', 'steer_lag', 'speed_lag', 'steer_gain', 'speed_gain', 'steer_offset'):
        true = getattr(outing.car.flaws, name)
        assert abs(after[name] - true) < abs(before[name] - true) + 0.012, name


@both_sizes
@pytest.mark.parametrize('slope', [0.1, -0.1])
def test_on_a_slope_the_speed_is_right_and_the_car_stays_at_the_goal(preset, slope):
    length, speed = {'f1tenth': (15, 2.5), 'car': (80, 8)}[preset]
    outing = Outing(preset, straight(length), {'reference.speed_max': speed}, {'slope': slope})
    outing.run_until(lambda: outing.driver.status.mode is Mode.ARRIVED, within=25).run(6)
    x = outing.samples[:, 1]
    assert outing.speeds[abs(x / length - 0.6) < 0.1] == pytest.approx(speed, rel=0.03)
    assert abs(x[-1] - length) < max(CLOSE[preset], 0.15) and np.ptp(x[-150:]) < 0.07
    assert not outing.driver.status.warnings


def test_a_slow_drive_that_nobody_declared_stops_at_the_goal():
    outing = Outing('car', straight(60), {'reference.speed_max': 6}, {'speed_lag': 1.0})
    outing.run_until(lambda: outing.driver.status.mode is Mode.ARRIVED, within=30).run(3)
    assert outing.car.state[0] == pytest.approx(60, abs=0.15)


@pytest.mark.parametrize('command', ['speed_angle', 'acceleration'])
def test_shoves_and_gaps_teach_nothing(command):
    outing = Outing('car', circle(40), {'sim.command': command, 'reference.speed_max': 8}).run(10)
    before, link = outing.learnt, outing.odometry_link
    assert outing.phase == 'understood'
    for push in np.random.default_rng(1).normal(0, [0.6, 0.6, 0.03], (4, 3)):
        outing.car.push(*push)
        outing.run(2).odometry_link = lambda seen: []
        outing.run(0.6).odometry_link = link
        outing.run(2)
    true, after = outing.car.flaws, outing.learnt
    for name, slack in {'steer_gain': 0.03, 'steer_offset': 0.004, 'heading_bias': 0.005}.items():
        error = abs(after[name] - getattr(true, name))
        assert error < abs(before[name] - getattr(true, name)) + slack, name


@both_sizes
def test_a_car_that_is_wrongly_declared_to_take_rates_is_still_driven(preset):
    wrong = {'actuator.drive_input': 'acceleration', 'actuator.steer_input': 'rate'}
    outing = Outing(preset, settings=wrong | {'sim.command': 'speed_angle'}).run(16)
    assert outing.errors().max() < 0.8
    assert 2 < outing.speeds.max() < 1.1 * outing.config['reference.speed_max']


def test_a_steering_sensor_that_starts_after_the_odometry_is_used():
    controller = Controller(load_config('car'))
    for now in 1 + 0.02 * np.arange(50):
        if now > 1.3:
            controller.on_steering(0.4, now)
        controller.on_odometry(Odometry(now, 0, 0, 0, 0), now)
        controller.tick(now)
    assert controller.status.steer == pytest.approx(0.4, abs=1e-3)


def test_a_flat_battery_is_no_slope_to_be_held_on():
    outing = Outing('f1tenth', straight(100)).run(6)
    outing.change(speed_gain=0.75)
    outing.run(4).driver.set_enabled(False)
    stopped_at = outing.run(2.5).car.state[0]
    assert outing.run(4).car.state[0] - stopped_at < 0.1 and abs(outing.speeds[-1]) < 0.01


@both_sizes
def test_a_motor_with_a_dead_band_starts(preset):
    outing = Outing(preset, straight(100), {'reference.speed_max': 0.7}, {'dead_band': 0.5})
    assert outing.run(6).speeds[-1] == pytest.approx(0.7, rel=0.1)


def test_open_loop_odometry_teaches_nothing():
    outing = Vesc().outing.run(8)
    assert outing.phase == 'blind' and outing.speeds.max() < 1.5
    assert len(outing.log) == 1 and 'only echoes' in outing.log[0]


def test_behind_open_loop_odometry_the_localiser_teaches():
    outing = Vesc(localises=True).outing.run(14)
    true = outing.car.flaws
    # With no yaw rate, an old pose and a late servo look alike.
    lateness = outing.lateness + outing.learnt['pose_age']
    assert lateness == pytest.approx(true.delay + true.steer_lag, rel=0.25, abs=0.05)
    assert outing.speeds[-1] > 2.5 and outing.errors(since=8).max() < 0.06
    assert len(outing.log) == 1 and "localiser's transform" in outing.log[0]


@both_sizes
def test_learning_recovers_after_somebody_else_drove_the_start(preset):
    wheelbase, outing = WHEELBASE[preset], Outing(preset)
    send, speed = outing.car.send, 1.8 * math.sqrt(wheelbase)

    def by_hand(command):
        x, y, yaw = outing.car.state[:3]
        aim = outing.path[np.searchsorted(outing.path[:, 0], x + 1.2 * speed)] - (x, y)
        angle = 2 * wheelbase * math.sin(math.atan2(*aim[::-1]) - yaw) / math.hypot(*aim)
        angle += 0.04 * math.sin(outing.time)
        send(dataclasses.replace(command, speed_target=speed, steer_target=angle))

    outing.car.send = by_hand
    outing.run(6).car.send = send
    outing.run(30)
    assert outing.phase == 'understood'
    assert rms(outing.errors(since=30)) < 0.02 + 0.05 * wheelbase


def test_the_tyres_are_learnt_through_gyms_chattering_servo():
    pytest.importorskip('vehiclemodels')
    settings = IDEAL | {'vehicle.model': 'dynamic', 'sim.plant': 'commonroad', 'sim.odom_rate': 100}
    settings |= {'reference.speed_max': 8, 'reference.lateral_accel_max': 10}
    settings |= {'sim.reports_lateral_speed': False, 'learning.steer_dither': 0.032}
    # The preset has this car's true tyres, so they are declared 40 % too stiff.
    settings |= {'vehicle.cornering_stiffness_front': 132, 'vehicle.cornering_stiffness_rear': 141}
    outing = Outing('f1tenth', 2.5 * slalom('f1tenth'), settings)
    fit_gym_actuators(outing.car)
    errors = outing.run(15).errors()
    assert outing.speeds.max() > 7.5 and rms(errors) < 0.025 and errors.max() < 0.12
    assert outing.learnt['side_slip'] == pytest.approx(3.74 * 0.481 / 100.9, rel=0.15)
