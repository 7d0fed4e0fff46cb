"""Disturbances, late messages and overrides against their closed forms."""

import dataclasses
import math
from types import SimpleNamespace

import numpy as np
import pytest
from rigs.motorway import MotorwayPlant, motorway

from msnmpc_ros import Command, load_config
from msnmpc_ros.errors import InputError
from msnmpc_ros.sim.car import Car
from msnmpc_ros.sim.flaws import Flaws
from msnmpc_ros.sim.loop import ClosedLoop
from msnmpc_ros.sim.processes import SlowNoise
from msnmpc_ros.sim.road import Road


def config_with(command='speed_angle', **sim):
    settings = {f'sim.{name}': value for name, value in sim.items()}
    return load_config('car', {'sim.command': command, 'sim.command_timeout': 0, **settings})


def rolling(speed, **sim):
    car = Car(config_with(**sim))
    car.reset(0, 0, 0, speed)
    return car


def watch(car, read, seconds, period=0.02):
    values = []
    for _ in range(round(seconds / period)):
        car.advance(period)
        values.append(read())
    return np.array(values)


def assert_slow_noise(values, rms, steps):
    """`steps` samples make one correlation time."""
    power = np.mean(np.square(values))
    assert math.sqrt(power) == pytest.approx(rms, rel=0.1)
    assert np.mean(values[steps:] * values[:-steps]) / power == pytest.approx(1 / math.e, abs=0.08)


def test_slow_noise_has_its_rms_and_correlation_time_however_often_it_is_read():
    often, seldom = SlowNoise('a'), SlowNoise('a')
    values = np.array([often.at(0.1 * n, 0.7) for n in range(20000)])
    assert_slow_noise(values, 1.0, 7)
    assert [seldom.at(0.1 * n, 0.7) for n in (50, 900)] == [values[50], values[900]]


def test_the_roads_gusts_and_wander():
    road, rows = Road(2.7, 0), []
    flaws = Flaws(side_gusts=0.3, forward_gusts=0.2, steer_wander=0.01)
    for _ in range(10000):
        road.advance(flaws, (0, 0, 0, 5, 0), 0.1)
        rows.append((road.side_force, road.forward_force, road.wander))
    for values, rms, steps in zip(np.array(rows).T, (0.3, 0.2, 0.01), (10, 5, 7), strict=True):
        assert_slow_noise(values, rms, steps)


def test_a_wave_along_the_car_moves_its_speed_but_not_a_car_that_stands():
    car = rolling(27, forward_wave=0.4, speed_lag=0.2)
    assert np.ptp(watch(car, lambda: car.state[3], 26)) == pytest.approx(2 * 0.4 * 0.2, rel=0.05)
    car.send_speed_angle(0, 0)
    assert watch(car, lambda: car.state[3], 10)[-1] == pytest.approx(0, abs=1e-6)


def test_the_wheels_wander_where_the_servo_cannot_see_it():
    car = rolling(0, steer_wander=0.01, steer_lag=0.2, steer_asymmetry=0.2, reports_steering=True)
    wheels, servo = watch(car, lambda: (car.state[4], car.steering()), 10).T
    assert wheels.std() > 0.005 and np.abs(servo).max() < 1e-9


@pytest.mark.parametrize(
    ('flaw', 'yaw', 'force'),
    [
        ({'side_force': 1.7}, 0, 1.7),
        ({'side_slope': 0.176}, 0, -1.7),
        ({'side_slope': 0.176}, math.pi, 1.7),
    ],
)
def test_a_side_force_makes_the_car_crab(flaw, yaw, force):
    car = rolling(0, stiffness=2.9, **flaw)
    front, rear = (math.atanh(force / 9.81) / stiffness for stiffness in (2.9, 1.15 * 2.9))
    car.reset(0, 0, yaw, 2.5, rear - front)
    car.advance(3)
    assert math.atan(car.odometry(0).lateral_speed / 2.5) == pytest.approx(rear, rel=0.01)
    assert abs(math.degrees(rear)) == pytest.approx(3, abs=0.05)
    assert car.odometry(0).yaw_rate == pytest.approx(0, abs=1e-4)


def test_braking_and_cornering_share_a_friction_that_can_change():
    def side_grip(accel, friction):
        """Push harder than the tyres can hold, and see how much they take of it."""
        car = rolling(30, command='acceleration', stiffness=50, side_force=10)
        car.flaws = dataclasses.replace(car.flaws, friction=friction)
        car.send_acceleration(accel, 0)
        sideways = watch(car, lambda: car.odometry(0).lateral_speed, 1, 0.1)
        turning = car.state[3] * car.odometry(0).yaw_rate
        return 10 - (sideways[-1] - sideways[-2]) / 0.1 - turning, car.state[3] - 30

    assert side_grip(0, 0.5) == pytest.approx((4.905, 0), abs=0.03)
    assert side_grip(-3, 0.5) == pytest.approx((math.sqrt(4.905**2 - 9), -3), abs=0.03)
    assert side_grip(-6, 0.5) == pytest.approx((0, -4.905), abs=0.03)


@pytest.mark.parametrize('damping', [0.4, 0.7, 1.0])
def test_a_second_order_servo_overshoots_and_keeps_its_mean_lag(damping):
    car = rolling(0, steer_lag=0.2, steer_damping=damping)
    car.send_speed_angle(0, 0.02)
    response = watch(car, lambda: car.state[4] / 0.02, 5, 0.01)
    overshoot = math.exp(-math.pi * damping / math.sqrt(1 - damping**2)) if damping < 1 else 0
    assert response.max() == pytest.approx(1 + overshoot, abs=1e-3)
    assert 0.01 * (0.5 + np.sum(1 - response)) == pytest.approx(0.2, abs=1e-3)


def test_a_car_steers_more_to_one_side():
    car = rolling(0, steer_asymmetry=0.2, steer_offset=0.01)
    for steer, wheels in ((0.1, 0.13), (-0.1, -0.07)):
        car.send_speed_angle(0, steer)
        car.advance(1)
        assert car.state[4] == pytest.approx(wheels)


@pytest.mark.parametrize(
    ('kind', 'speed', 'steer'), [('acceleration_angle', 2.0, 0.05), ('speed_rate', 3.0, 0.2)]
)
def test_the_mixed_kinds_of_command(kind, speed, steer):
    car = rolling(0, command=kind)
    car.send(Command(1.0, 0.1, math.nan, math.nan, 3.0, 0.05))
    car.advance(2)
    assert car.state[3:] == pytest.approx((speed, steer))


def test_jitter_delays_commands_and_keeps_their_order():
    car, speeds = rolling(0, delay=0.1, jitter=0.06), []
    for n in range(300):
        car.send_speed_angle(0.001 * n, 0)
        speeds += list(watch(car, lambda: car.state[3], 0.02, 0.01))
    assert np.diff(speeds).min() > -1e-12
    ages = 0.01 * np.arange(1, 601) - 20 * np.array(speeds)
    assert 0.1 < ages[30:].min() < 0.12 and 0.16 < ages[30:].max() < 0.19


def test_late_odometry_keeps_its_stamps_and_its_order():
    seen = []
    driver = SimpleNamespace(
        on_odometry=lambda odometry, now: seen.append((odometry.stamp, odometry.x, now)),
        tick=lambda now: Command(0, 0, 2, 0, 2, 0),
    )
    car = rolling(2, odom_latency=0.04, jitter=0.05)
    ClosedLoop(config_with(), driver, car).run(6)
    stamps, places, arrivals = np.array(seen).T
    assert np.diff(stamps) == pytest.approx(0.02) and places == pytest.approx(2 * stamps, abs=1e-6)
    assert np.diff(arrivals).min() >= 0 and stamps[0] != 0
    assert 0.04 <= min(arrivals - stamps) < 0.045 and 0.085 < max(arrivals - stamps) <= 0.09


def test_the_localisers_drift():
    car = rolling(0, position_drift=0.03, heading_drift=0.01, drift_time=0.05)
    poses = watch(car, lambda: dataclasses.astuple(car.odometry(0))[1:4], 50, 0.01)
    for values, rms in zip(poses.T, (0.03, 0.03, 0.01), strict=True):
        assert_slow_noise(values, rms, 5)


def test_jumps_come_now_and_then_and_fade():
    car = rolling(0, jump_size=0.15)
    errors = watch(car, lambda: complex(*car.localiser_error[:2]), 160, 0.1)
    news = np.abs(errors[1:] - errors[:-1] * math.exp(-0.1))
    jumps = news[news > 1e-9]
    assert 17 <= len(jumps) <= 23
    assert 0.15 * math.exp(-0.1) <= jumps.min() <= jumps.max() <= 0.15


def test_a_creeping_heading_and_a_speed_that_reads_zero():
    car = rolling(0.04, heading_drift_rate=0.02, speed_threshold=0.05)
    car.advance(5)
    assert (car.odometry(0).yaw, car.odometry(0).speed) == pytest.approx((0.1, 0))
    car.push(dspeed=0.02)
    assert car.odometry(0).speed == pytest.approx(0.06)


def test_the_antenna_leans_out_of_a_bend_and_rings():
    car = rolling(0, sway=0.012)
    car.reset(0, 0, 0, 10, math.atan(2.7 * 2 / 100))

    def to_the_left():
        seen, (x, y, yaw, *_) = car.odometry(0), car.state
        return (seen.y - y) * math.cos(yaw) - (seen.x - x) * math.sin(yaw)

    sway = watch(car, to_the_left, 5, 0.01)
    assert sway[-1] == pytest.approx(-0.012 * 2, rel=1e-3)
    assert 0.01 * (sway.argmin() + 1) == pytest.approx(0.5 / 1.2 / math.sqrt(0.91), abs=0.01)


@pytest.mark.parametrize('kind', ['speed_angle', 'acceleration'])
def test_an_override_holds_the_car_aside_and_hands_it_back(kind):
    override = {'override_at': 1.0, 'override_duration': 4.0, 'override_offset': 0.7}
    car = rolling(12, command=kind, stiffness=15, **override)
    car.advance(1)
    assert car.state[1] == 0 and car.override_command is None
    car.send(Command(-1, 0, 0, 0, 0, 0))
    car.advance(4)
    assert car.state[1:4] == pytest.approx((0.7, 0, 12), abs=0.03)
    assert car.override_command[0] == 12
    car.advance(1)
    assert car.state[3] < 11.01 and car.override_command is None


@pytest.mark.parametrize('wheelbase', [0.33, 1.7, 2.7])
def test_a_rough_car_is_the_random_one_with_troubles_on_top(wheelbase):
    sides = set()
    for seed in range(10):
        calm, rough = (
            vars(Flaws.of(config_with(flaws=flaws, seed=seed, wheelbase=wheelbase)))
            for flaws in ('random', 'rough')
        )
        assert all(rough[name] == value for name, value in calm.items() if value)
        assert 0.2 <= rough['forward_wave'] <= 0.4 <= rough['steer_damping'] <= 0.75
        assert (rough['sway'] > 0) == (wheelbase > 1)
        sides.add(rough['steer_asymmetry'] > 0)
    assert len(sides) == 2


@pytest.mark.parametrize(
    ('sim', 'cause'),
    [
        ({'side_slope': 0.1}, 'tyres that slip'),
        ({'friction': 0.5}, 'tyres that slip'),
        ({'flaws': 'rough', 'plant': 'commonroad'}, 'does not apply'),
        ({'steer_damping': 0.5}, 'needs sim.steer_lag'),
        ({'override_offset': 0.5}, 'need sim.override_duration'),
    ],
)
def test_a_trouble_that_would_do_nothing_is_refused(sim, cause):
    with pytest.raises(InputError, match=cause):
        Car(config_with(**sim))


def test_the_motorway_car_turns_at_a_bounded_jerk_and_saturates():
    def accels(speed, steer):
        plant, values = MotorwayPlant(2.7, 0), []
        plant.reset(0, 0, 0, speed, steer)
        for _ in range(30):
            plant.step(0, 0, 0.1)
            values.append(speed * plant.yaw_rate)
        return np.array(values)

    hard = accels(25, 0.2) - accels(25, 0)
    assert (hard[3], hard[-1]) == pytest.approx((5 * 0.4, 3.5), abs=0.01)
    gentle = accels(6, 0.005) - accels(6, 0)
    assert gentle[-1] == pytest.approx(36 * 0.005 / 2.7, rel=0.01)
    headings = np.unwrap(np.arctan2(*np.diff(motorway(0), axis=0).T[::-1]))
    assert np.abs(np.diff(headings)).max() / 2 == pytest.approx(1 / 400, rel=0.01)
