"""The promises of docs/safety.md about pedals hold when all that is learnt of them is garbage."""

import dataclasses
import math
import random

import numpy as np
import pytest
from rigs.pedal_car import Bench, PedalTrip

from msnmpc_ros import Cause
from msnmpc_ros.control.safety.pedal_gate import PedalGate

TOP = 5.0  # m/s
ESC = {'pedals.has_brake': False}, 'f1tenth'
# The throttle and the brake that a ruined model might ask for.
GARBAGE = {
    'no brake': lambda draw: (1.0, 0.0),
    'both': lambda draw: (1.0, 0.01),
    'huge': lambda draw: (1e9, -1e9),
    'NaN': lambda draw: (math.inf, math.nan),
    'noise': lambda draw: (draw.gauss(0.5, 1), draw.gauss(-1, 0.7)),
}


def spoil(bench, garbage):
    """Offer the pedal gate garbage in place of the model's pedals, and any gear in a stop."""
    gate, draw = bench.driver.pedals._gate, random.Random(0)
    apply = gate.apply

    def spoilt(now, wanted, seen, allowed):
        throttle, brake = garbage(draw)
        gear = wanted.gear or draw.choice((1, -1, 0, 7))
        wanted = dataclasses.replace(wanted, throttle=throttle, brake=brake, gear=gear)
        return apply(now, wanted, seen, allowed)

    gate.apply = spoilt


def broken_promises(garbage, slope=0.0, is_blind=False):
    bench = Bench(slope=slope)
    bench.drive(TOP, 3)
    spoil(bench, GARBAGE[garbage])
    bench.drive(TOP, 2)
    if is_blind:
        bench.odometry_link = lambda odometry: ()
        bench.drive(TOP, 0.3)
    stop = bench.drive(TOP * is_blind, 11)
    speeds, throttle = np.abs(bench.speeds), bench.sent('throttle')
    promises = {
        'no throttle in a stop': not throttle[stop].any(),
        'no throttle when too fast': not throttle[speeds > 1.15 * TOP + 0.3].any(),
        'held': speeds[-50:].max() < 1e-9 and bench.commands[-1].brake >= 0.4,
        'gear': speeds[1:][np.diff(bench.sent('gear')) != 0].max(initial=0) < 0.1,
    }
    return {name for name, is_kept in promises.items() if not is_kept}


@pytest.mark.parametrize('garbage', GARBAGE)
def test_the_promises_hold_on_garbage_downhill(garbage):
    assert not broken_promises(garbage, slope=-0.1)


def test_they_hold_without_odometry():
    assert not broken_promises('no brake', slope=-0.1, is_blind=True)


def test_without_the_pedal_gate_they_do_not(monkeypatch):
    def wave_through(gate, now, wanted, seen, allowed):
        gate.sent = dataclasses.replace(wanted, gear=-1 if wanted.gear == -1 else 1)
        return gate.sent

    monkeypatch.setattr(PedalGate, 'apply', wave_through)
    assert len(broken_promises('no brake')) == 4


@pytest.mark.parametrize('value', [0.0, -1e3, 1e3])
def test_it_stops_with_garbage_in_the_filter_on_every_tick(value):
    bench = Bench()
    bench.drive(TOP, 3)
    model = bench.driver.pedals._model

    def ruin(*_):
        model.state[:] = value

    model.observe = ruin
    stop = bench.drive(0, 6)
    assert not bench.sent('throttle')[stop].any() and abs(bench.speeds[-1]) < 1e-9


def test_an_error_in_the_model_is_reported_and_stops_the_car_until_it_ends():
    trip = PedalTrip([0, 100])
    trip.run(1.5)
    model = trip.driver._pedals._model
    model.press = lambda *_: 1 / 0
    trip.run(2.5)
    assert trip.driver.status.cause is Cause.INTERNAL_ERROR and abs(trip.speeds[-1]) < 1e-9
    del model.press
    trip.run(2.5)
    assert trip.speeds[-1] > 0.5


def test_the_hold_rises_on_a_slope_that_it_is_too_weak_for():
    bench = Bench({'pedals.brake_hold': 0.05}, slope=0.2)
    bench.drive(0, 4)
    assert bench.speeds.min() < -0.05 and abs(bench.speeds[-1]) < 1e-9 and bench.rolled_back < 0.5


def test_a_car_that_rolls_back_under_throttle_is_braked_and_in_the_end_held():
    bench = Bench({'pedals.throttle_max': 0.1})
    bench.drive(TOP, 3)
    bench.car.flaws = dataclasses.replace(bench.car.flaws, slope=0.2)
    bench.drive(TOP, 7)
    assert bench.sent('throttle').max() == 0.1 and -1.2 < bench.speeds.min() < -0.4
    assert bench.rolled_back < 1.3 and not bench.sent('throttle')[-100:].any()
    assert abs(bench.speeds[-1]) < 1e-9


@pytest.mark.parametrize('garbage', [lambda draw: (1.0, 0.0), lambda draw: (0.0, 1.0)])
def test_a_motor_that_brakes_does_not_drive_the_car_away_backwards(garbage):
    bench = Bench(*ESC)
    bench.drive(2.0, 2)
    spoil(bench, garbage)
    bench.drive(0, 3)
    assert bench.speeds.max() > 1.4 and bench.speeds.min() > -0.3 and abs(bench.speeds[-1]) < 1e-9
    assert not bench.sent('signed_throttle')[-25:].any()


@pytest.mark.parametrize(('arguments', 'brake'), [((), 0.4), (ESC, 0.0)])
def test_the_last_command_leaves_a_brake_on_and_a_motor_off(arguments, brake):
    trip = PedalTrip([0, 100], *arguments)
    trip.run(1)
    last = trip.driver.final_command(trip.now)
    assert trip.commands[-1].throttle and (last.throttle, last.brake, last.gear) == (0, brake, 1)
