"""Margins, overrides and awkward cars: the controller must stay calm where its model is wrong."""

import dataclasses
import math

import numpy as np
import pytest
from rigs import motorway
from rigs.flawed import WHEELBASE, Outing, both_sizes, circle, rms, straight
from rigs.path_shapes import distances

from msnmpc_ros import Cause, Controller, Mode, Waypoints, load_config
from msnmpc_ros.sim.loop import ClosedLoop

FLEETS = {
    'small': ('f1tenth', {}),
    'cart': ('car', {'vehicle.wheelbase': 1.7, 'reference.speed_max': 4}),
    'road': ('car', {'reference.speed_max': 15}),
}


@pytest.mark.parametrize('fleet', FLEETS)
@pytest.mark.parametrize(('gain', 'latency'), [(0.5, 1), (2, 1), (1, 1.5)])
def test_with_learning_frozen_the_loop_has_margins(fleet, gain, latency):
    preset, settings = FLEETS[fleet]
    settings = settings | {'reference.error_tolerance': 10000}
    outing = Outing(preset, straight(1000), settings, {'steer_offset': 0}).understand(20).run(6)
    outing.driver._learner._review_phase = outing.driver._learner._watch_for_override = frozen
    true, push = outing.car.flaws, 0.05 * outing.config.vehicle.wheelbase
    outing.change(
        steer_gain=gain * outing.learnt['steer_gain'],
        delay=latency * true.delay,
        steer_lag=latency * true.steer_lag,
    )
    outing.car.push(dy=push)
    began = outing.time
    # Steering play leaves a limit cycle, so the error does not die away altogether.
    assert outing.run(22 if fleet == 'road' else 16).errors(since=outing.time - 4).max() < 3 * push
    # A late road car swings wider once, until its misfit has made the loop cautious.
    assert outing.errors(since=began).max() < (5 if fleet == 'road' else 3) * push


def frozen(*_):
    """Stands in for the steps of learning."""


@pytest.mark.parametrize(('preset', 'speed', 'offset'), [('car', 12, 0.7), ('f1tenth', 3, 0.3)])
def test_after_an_unannounced_override_it_knows_what_it_knew_and_rejoins(preset, speed, offset):
    settings = {'sim.override_at': 16, 'sim.override_duration': 3, 'sim.override_offset': offset}
    outing = Outing(preset, straight(500), settings | {'reference.speed_max': speed}).run(16)
    before = outing.learnt
    causes = outing.run(3).driver.status.warning_causes
    assert {Cause.OVERRIDDEN, Cause.STEERING_INEFFECTIVE} & set(causes)
    outing.run(5)
    assert outing.learnt['steer_gain'] == pytest.approx(before['steer_gain'], abs=0.08)
    assert outing.samples[950:, 2].min() > -offset / 2 and outing.speeds[-1] > 0.95 * speed


def drive_by_hand(outing, speed):
    """A driver follows the path with a slight weave, and the controller is told the commands."""
    wheelbase, send = outing.config.vehicle.wheelbase, outing.car.send

    def by_hand(command):
        x, y, yaw = outing.car.state[:3]
        aim = outing.path[np.searchsorted(outing.path[:, 0], x + 1.2 * speed)] - (x, y)
        angle = 2 * wheelbase * math.sin(math.atan2(*aim[::-1]) - yaw) / math.hypot(*aim)
        angle += 0.03 * math.sin(3 * outing.time)
        outing.driver.on_applied(outing.now, speed=speed, steer=angle)
        send(dataclasses.replace(command, speed_target=speed, steer_target=angle))

    outing.car.send = by_hand
    return send


@both_sizes
def test_it_learns_from_applied_commands_while_disabled_and_takes_over_at_speed(preset):
    speed = 4 * math.sqrt(WHEELBASE[preset])
    outing = Outing(preset, settings={'reference.speed_max': speed})
    outing.driver.set_enabled(False)
    send, true = drive_by_hand(outing, speed), outing.car.flaws
    assert outing.run(12).phase == 'understood' and not outing.log
    assert outing.lateness == pytest.approx(true.delay + true.steer_lag, rel=0.3)
    outing.car.send = send
    outing.driver.set_enabled(True)
    assert outing.run(5).speeds[600:].min() > 0.85 * speed and not outing.log


def test_our_own_commands_coming_back_change_nothing():
    plain, reported = Outing('f1tenth'), Outing('f1tenth')
    for _ in range(200):
        command = reported.step()
        reported.driver.on_applied(
            reported.now, speed=command.speed_target, steer=command.steer_target
        )
    assert reported.samples == pytest.approx(plain.run(4).samples)


def test_an_undeclared_motorway_car_that_is_enabled_on_the_move_keeps_its_speed_and_lane():
    config = load_config('car', motorway.SETTINGS | {'sim.position_noise': 0.02})
    loop = ClosedLoop(config, Controller(config), motorway.motorway_car(config))
    loop.driver.set_path(Waypoints(road := motorway.motorway(0)))
    loop.car.reset(0, 0, 0, motorway.SPEED)
    loop.run(20)
    assert loop.samples[:, 4].min() > 0.9 * motorway.SPEED
    assert distances(loop.samples[::5, 1:3], road).max() < 0.85


def test_a_soft_cart_holds_a_circle_on_a_side_slope():
    soft = {'vehicle.wheelbase': 1.7, 'reference.speed_max': 2.5, 'sim.stiffness': 2.9}
    outing = Outing('car', circle(12), soft | {'sim.side_slope': 0.176}, {'heading_bias': 0})
    assert rms(outing.run(40).errors(since=15)) < 0.12


def test_a_car_that_starts_rolling_at_full_lock_finds_the_path():
    outing = Outing('car', straight(200), {'reference.speed_max': 5})
    outing.car.reset(0, 0, 0, 1.6, 0.6)
    assert outing.run(16).driver.status.mode is Mode.TRACKING
    assert outing.speeds[-1] > 3 and outing.errors(since=14).max() < 0.2


def test_reversing_with_an_unsigned_speed_reaches_the_goal():
    outing = Outing('car', straight(1), {'limits.speed_min': -2.0})
    outing.driver.set_path(Waypoints(straight(-15), headings=np.zeros(2)))
    outing.misreport(lambda seen: {'speed': abs(seen.speed)})
    outing.run_until(lambda: outing.driver.status.mode is Mode.ARRIVED, within=25)
    assert outing.car.state[0] == pytest.approx(-15, abs=0.25)


def test_mirrored_steering_behind_a_twist_is_named():
    outing = Outing('car', straight(200), {'output.twist': 'twist'}, {'steer_gain': -1.0}).run(7)
    assert outing.driver.status.cause is Cause.STEERING_MIRRORED


def test_a_steering_gain_far_from_the_declared_one_is_named():
    outing = Outing('f1tenth', flaws={'steer_gain': 0.6}).run(10)
    assert len(outing.log) == 1 and 'learning.steer_gain' in outing.log[0]


def test_a_car_that_waits_before_each_pull_away_is_not_learnt_anew():
    outing = Outing('f1tenth')
    for _ in range(2):
        outing.car.held = True
        outing.run(2).car.held = False
        assert outing.run(5).phase == 'understood'
        outing.driver.set_enabled(False)
        outing.run(2).driver.set_enabled(True)
    assert not any('follow' in text or 'disagrees' in text for text in outing.log)


@pytest.mark.parametrize('command', ['acceleration_angle', 'speed_rate'])
def test_a_mixed_wiring_is_found_and_stored(command, tmp_path):
    file = tmp_path / 'car.yaml'
    outing = Outing('car', settings={'sim.command': command, 'learning.file': str(file)})
    outing.understand(20).driver.close()
    stored = load_config(file)
    assert f'{stored.actuator.drive_input}_{stored.actuator.steer_input}' == command
