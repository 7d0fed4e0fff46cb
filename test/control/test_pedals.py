"""The whole controller drives cars with pedals, and is told nothing about them."""

import numpy as np
import pytest
from rigs.pedal_car import Bench, PedalTrip

from msnmpc_ros.sim.powertrain import Powertrain


def test_it_parks_in_reverse_and_changes_gear_at_rest():
    trip = PedalTrip([0, 12, 4], {'reference.speed_max': 3}).arrive()
    (change,) = np.flatnonzero(np.diff(trip.sent('gear')))
    assert abs(trip.car.state[0] - 4) < 0.3 and trip.rolled_back < 0.01
    assert np.abs(trip.speeds[change : change + 25]).max() < 0.02
    assert trip.sent('brake')[change : change + 25].min() >= 0.3


def test_a_hobby_esc_takes_one_signed_throttle():
    settings = {'pedals.has_brake': False, 'reference.speed_max': 2}
    trip = PedalTrip([0, 8, 5], settings, 'f1tenth').arrive()
    signed = trip.sent('signed_throttle')
    assert abs(trip.car.state[0] - 5) < 0.15 and signed.min() < -0.05 and signed.max() > 0.1
    assert not signed[-25:].any() and abs(trip.car.state[3]) < 1e-9


@pytest.mark.parametrize('slope', [0.1, -0.1])
def test_it_starts_and_stops_on_a_hill(slope):
    trip = PedalTrip([0, 15], {'reference.speed_max': 3}, slope=slope).arrive()
    assert abs(trip.car.state[0] - 15) < 0.3 and trip.rolled_back < 0.1
    assert abs(trip.speeds[-1]) < 1e-9 and trip.commands[-1].brake >= 0.4


UNKNOWN_CARS = {
    'strong': Powertrain(throttle=13, brake=16, throttle_lag=0.15, shift_speeds=()),
    'weak': Powertrain(throttle=2.5, brake=5, shift_speeds=()),
    'slow engine': Powertrain(throttle_lag=0.8, creep=0, shift_speeds=()),
    'free travel': Powertrain(free_travel=0.15, creep=0.8, shift_speeds=()),
}


@pytest.mark.parametrize('name', UNKNOWN_CARS)
def test_any_car_comes_to_follow_the_acceleration(name):
    bench = Bench(powertrain=UNKNOWN_CARS[name])
    for accel, duration in [(1.5, 5), (-1.5, 3), (1.0, 3), (-2.0, 2.5)]:
        ticks = bench.drive(20, duration, accel)
        speeds = bench.speeds[ticks]
        assert speeds[-1] - speeds[-51] == pytest.approx(accel, abs=0.25)


def test_a_strong_car_that_has_rolled_back_does_not_leap_once_it_is_caught():
    trip = PedalTrip([0, 100], powertrain=UNKNOWN_CARS['strong'], slope=0.15, delay=0.3)
    trip.run(3)
    assert trip.speeds.min() < -0.1 and trip.speeds[-1] > 1 and trip.rolled_back < 0.1
    assert np.diff(trip.speeds.clip(0)).max() / trip.period < 6


@pytest.mark.parametrize('slope', [0.0, -0.03])
def test_it_does_not_hunt_between_the_pedals_where_coasting_nearly_does(slope):
    bench = Bench(slope=slope, speed_noise=0.05)
    bench.drive(8, 9)
    cruise = bench.drive(8, 10)
    foot = np.sign(bench.sent('throttle') - bench.sent('brake'))[cruise]
    assert np.count_nonzero(np.diff(foot[foot != 0])) <= 2
    assert np.abs(bench.speeds[cruise] - 8).max() < 0.2


def test_a_car_that_was_blocked_for_a_while_does_not_leap_when_it_is_enabled_again():
    bench = Bench()
    bench.car.held = True
    bench.drive(3, 3, accel=1.0)
    bench.drive(0, 1)
    bench.car.held = False
    start = bench.drive(3, 2, accel=1.0)
    assert 0.5 < np.diff(bench.speeds[start]).max() / bench.period < 1.8


def test_a_downhill_slope_that_is_not_there_does_not_keep_the_brake_on():
    bench = Bench(powertrain=Powertrain(creep=0))
    bench.driver.pedals._model.state[1] = 1.5  # the slope
    bench.drive(3, 4, accel=0.3)
    assert bench.speeds[-1] > 0.2


@pytest.mark.parametrize('speed', [0.3, 5.0])
def test_a_car_that_is_rolling_at_the_first_command_is_not_taken_to_have_weak_brakes(speed):
    bench = Bench()
    bench.car.reset(0, 0, 0, speed)
    bench.car._servos.pedal_drive._brake = 0.0
    bench.drive(speed, 1)
    assert bench.driver.pedals._model.brake_for(3.0, speed) == pytest.approx(0.25, abs=0.05)


def test_a_start_with_a_late_engine_teaches_nothing_of_the_brakes():
    bench = Bench(powertrain=UNKNOWN_CARS['slow engine'], slope=0.1)
    bench.drive(20, 4, accel=1.5)
    assert bench.driver.pedals._model.brake_for(3.0, 3) == pytest.approx(0.25, abs=0.005)


def drive_by_hand(loop):
    loop.car.send = lambda command: loop.car.send_pedals(0.15, 0, 1, 0)


def test_a_stop_that_the_car_ignored_teaches_nothing_of_the_brakes():
    bench = Bench()
    bench.drive(6, 5)
    drive_by_hand(bench)
    bench.drive(0, 3)
    del bench.car.send
    takeover = bench.drive(6, 2)
    assert bench.commands[takeover.start - 1].brake > 0.9 and bench.speeds[takeover].min() > 5
    assert bench.driver.pedals._model.brake_for(3.0, 6) == pytest.approx(0.25, abs=0.05)


def test_the_brake_that_was_ignored_is_not_applied_when_the_controller_is_enabled():
    trip = PedalTrip([0, 100], {'limits.accel_min': -3})
    trip.car.reset(0, 0, 0, 6.0)
    trip.driver.set_path(None)
    trip.driver.set_enabled(False)
    drive_by_hand(trip)
    trip.run(4)
    assert trip.commands[-1].brake > 0.9
    trip.driver.set_enabled(True)
    assert trip.step().brake < 0.4
