"""The whole controller drives cars with pedals, and is told nothing about them."""

import numpy as np
from rigs.pedal_car import PedalTrip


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
