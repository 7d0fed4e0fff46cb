"""The speeds follow the grip that is measured: up on a race's laps, and down on any path."""

import math
from dataclasses import replace

import numpy as np
import pytest
from rigs import racer

from msnmpc_ros import Controller, Odometry, Waypoints, load_config
from msnmpc_ros.control.causes import Cause
from msnmpc_ros.control.guidance.grip_meter import GripMeter
from msnmpc_ros.control.sensing.motion import Motion
from msnmpc_ros.control.worker import InlineWorker
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.route import build_route
from msnmpc_ros.reference.speeds.grip import GripMap
from msnmpc_ros.report.run_report import write_run_report
from msnmpc_ros.sim.car import Car
from msnmpc_ros.sim.drive import Session

RACE = {'racing.enabled': True, 'reference.speed_max': 8, 'reference.lateral_accel_max': 4}
ANGLES = np.linspace(0, math.tau, 200, endpoint=False)
OVAL = np.column_stack((7 * np.sin(ANGLES), -4 * np.cos(ANGLES)))  # Its bends' radius is 16/7 m.


class Race(Session):
    def __init__(self, settings, friction, speeds=None, **workers):
        config = load_config('f1tenth', settings | {'sim.flaws': 'typical'})
        waypoints, self.controller = Waypoints(OVAL, speeds), Controller(config, **workers)
        car = Car(config, plant=racer.RacerPlant())
        super().__init__(config, build_route(waypoints, config), self.controller, 99, car=car)
        self.controller.set_path(waypoints)
        self.set_friction(friction)

    def set_friction(self, friction):
        self.loop.car.flaws = replace(self.loop.car.flaws, friction=friction)

    def drive_until(self, is_done):
        while not (is_done() or self.is_over):
            self.advance()
        assert not self.is_over
        return self.controller.status.laps

    def laps(self, count):
        return self.drive_until(lambda: self.controller.status.laps.count >= count)

    def run_for(self, seconds):
        end = self.loop.time + seconds
        return self.drive_until(lambda: self.loop.time >= end)

    @property
    def largest_error(self):
        return np.abs(self.record().lateral_errors).max()


def test_a_race_finds_the_grip_and_gives_way_when_the_floor_loses_it(tmp_path):
    race = Race(RACE, 0.8, np.full(len(OVAL), 2.0), speed_worker=InlineWorker(0.05))
    laps = race.laps(5)
    assert laps.times[:4] == pytest.approx(race.referee.lap_times[:4], abs=0.2)
    assert laps.grip == pytest.approx(0.8 * 9.81, rel=0.1) and laps.times[4] < 0.9 * laps.times[1]
    assert laps.times[3] < 0.97 * laps.times[2] < 0.97**2 * laps.times[1]
    in_use = race.record().lap_grips[:, 1]
    assert in_use[0] == pytest.approx(4) and 0.75 < in_use[-1] / (0.8 * 9.81) < 0.9
    for step in range(1, 21):
        race.set_friction(0.8 - 0.01 * step)
        race.run_for(1)
    assert race.run_for(3).grip_in_use < 0.6 * 9.81 and race.largest_error < 0.3
    write_run_report(race.record(), tmp_path / 'race.html')
    assert 'Laps' in (tmp_path / 'race.html').read_text()


def test_a_race_that_is_held_back_does_not_try_what_it_has_not_come_near():
    race = Race(RACE, 1.0)
    race.controller.limit_speed(2.6)  # That is 3 m/s^2 in the bends.
    assert race.laps(2).grip_in_use < 4.8  # Two free laps would give 6.25.


def test_the_grip_in_use_is_reported_within_the_cars_limits():
    race = Race(RACE | {'limits.lateral_accel_max': 4}, 1.0)
    assert race.run_for(20).grip_in_use == pytest.approx(3)  # A quarter is left for corrections.


def test_without_racing_a_slippery_floor_lowers_the_speeds():
    settings = {'racing.enabled': False, 'vehicle.model': 'dynamic'}
    race = Race(RACE | settings | {'reference.lateral_accel_max': 9}, 0.65 * racer.FRICTION)
    assert race.laps(2).grip_in_use < 6.7 and race.largest_error < 0.3
    assert Cause.LOW_GRIP in race.controller.status.warning_causes


def corner(meter, time, accel, grip):
    """Show the meter a steady bend on Pacejka tyres, with a biased heading."""
    speed, slip = 5.0, 0.02 * accel
    if grip < math.inf:
        slip = 0.02 * 1.5 * grip * math.tan(math.asin(accel / grip) / 1.5)
    sideways = -speed * math.tan(slip + 0.03)
    seen = Odometry(time, 0, 0, 0, speed, accel / speed, sideways)
    motion = Motion(seen, 0, speed, accel / speed, sideways, 0, 0, False, True, False, True, False)
    meter.observe(motion, racer.WHEELBASE * accel / speed**2)


@pytest.mark.parametrize('grip', [5.0, 8.0, math.inf])
def test_the_meter_reads_a_pacejka_curve_before_its_peak(grip):
    meter = GripMeter(load_config('f1tenth'))
    for time in np.arange(0, 30, 0.05):
        corner(meter, time, 0.85 * min(grip, 8.0) * math.sin(0.4 * time), grip)
    assert meter.grip > 10 if math.isinf(grip) else meter.grip == pytest.approx(grip, rel=0.08)


def test_less_grip_is_expected_after_a_long_straight_until_a_bend_measures_it():
    meter, shares = GripMeter(load_config('f1tenth')), {}
    for step in range(801):
        time = step / 20
        is_straight = 5 * math.pi < time < 10 * math.pi
        corner(meter, time, 0.0 if is_straight else 8.5 * math.sin(0.4 * time), 10.3)
        shares[time] = meter.expected / meter.grip
    assert shares[16] > 0.97 and 0.8 < shares[31] < 0.87 and shares[38] > 0.97


def test_a_section_with_less_grip_is_slower_and_the_rest_is_not():
    config = load_config('f1tenth', RACE)
    route, grip = build_route(Waypoints(OVAL), config), np.array([5.0, 5, 5, 5, 9, 9, 9, 9])
    leg = route.with_grip(GripMap(grip, grip / 0.9, 3.0, 3.0)).legs[0]
    speeds = [leg.speed_at(share * leg.length) for share in (0.25, 0.75)]
    assert speeds == pytest.approx(np.sqrt(np.array([5, 9]) * 16 / 7), rel=0.03)


def test_braking_leaves_the_unloaded_rear_axle_its_share_of_the_cornering():
    hard = {'reference.lateral_accel_max': 9.5, 'reference.decel_max': 6.3}
    config = load_config('f1tenth', RACE | hard)
    leg = build_route(Waypoints(OVAL), config).legs[0]
    squares = leg.profile.squares_at(leg.curve.s)
    braking = -np.diff(squares) / np.diff(leg.curve.s) / 2
    load = 1 - braking * racer.HEIGHT / (9.81 * racer.TO_FRONT)
    used = np.hypot((squares * leg.curve.curvature)[1:] / load, braking) / (9.81 * racer.FRICTION)
    assert braking.max() > 2 and 0.9 < used[braking > 0].max() < 0.955


def test_racing_picks_the_dynamic_model_or_says_why_it_cannot():
    assert load_config('car', {'racing.enabled': True}).vehicle.model == 'dynamic'
    with pytest.raises(InputError, match='do not suit a wheelbase'):
        load_config('car', {'racing.enabled': True, 'vehicle.wheelbase': 0.5})
