"""Bad tracking is named, slowed and at last stopped; sound tracking is left alone."""

import math
from dataclasses import replace

import numpy as np
import pytest
from rigs.path_shapes import SCALE, polygon
from rigs.rig import Rig
from rigs.trip import Trip, each_car

from msnmpc_ros import Waypoints, load_config
from msnmpc_ros.control.causes import Cause
from msnmpc_ros.control.safety.symptoms import Sample, Symptom, SymptomWatch
from msnmpc_ros.reference.track_file import load_track
from msnmpc_ros.sim.drive import drive
from msnmpc_ros.sim.run import Run

# With learning off, the car's flaws stay uncorrected.
GIVEN = {'learning.enabled': False, 'output.ackermann': True}
LATE = {'car': {'sim.delay': 0.24, 'sim.steer_lag': 0.24}, 'f1tenth': {'sim.delay': 0.28}}


def warnings_of(notices):
    return [notice.text for notice in notices if notice.is_warning]


def causes_in(texts):
    named = {symptom for symptom in Symptom if any(symptom.value in text for text in texts)}
    return named - {Symptom.BAD_TRACKING}


def spoil(rig, **flaws):
    rig.car.flaws = replace(rig.car.flaws, **flaws)


def causes(rig):
    """The monitor's warnings in the order of the log."""
    ours = {Cause[symptom.name] for symptom in Symptom} | {Cause.SLOWED}
    return [notice.cause for notice in rig.log if notice.is_warning and notice.cause in ours]


def test_a_weave_is_named_and_slowed_until_it_is_gone():
    rig = Rig(GIVEN | LATE['f1tenth'], 'f1tenth')
    rig.run(14)
    assert causes_in(warnings_of(rig.log)) == {Symptom.WEAVING} and Cause.WEAVING in causes(rig)
    assert rig.mode == 'tracking' and rig.errors(since=11).max() < 0.1
    assert Cause.SLOWED in rig.driver.status.warning_causes and 1 < rig.speed < 2.5


def test_a_weave_that_less_speed_does_not_cure_stops_the_car():
    rig = Rig(GIVEN | LATE['car'])
    rig.run(16)
    assert causes(rig)[:2] == [Cause.WEAVING, Cause.SLOWED]
    assert Symptom.WEAVING.value in rig.driver.status.reason and abs(rig.speed) < 0.01
    assert rig.driver.status.cause is Cause.BAD_TRACKING and rig.errors().max() < 4.5


def test_a_huge_tolerance_turns_all_of_it_off():
    rig = Rig(GIVEN | LATE['f1tenth'] | {'reference.error_tolerance': 10000}, 'f1tenth')
    spoil(rig, heading_bias=0.4)
    rig.run(12)
    assert rig.errors().max() > 0.8 and rig.mode == 'tracking' and not causes(rig)


@each_car
def test_a_lasting_error_warns_then_slows_then_stops_until_enabled(preset):
    rig = Rig(GIVEN, preset)
    spoil(rig, heading_bias=-0.2)
    while rig.mode != 'stopping' and rig.time < 25:
        rig.run(0.5)
    assert causes(rig)[:2] == [Cause.CRABBING, Cause.SLOWED]
    assert Symptom.CRABBING.value in rig.driver.status.reason and rig.told('~/enable')
    spoil(rig, heading_bias=0.0)
    rig.run(2)
    assert rig.mode == 'stopping' and abs(rig.speed) < 0.01
    rig.driver.set_enabled(True)
    rig.assert_recovers(6)


def test_a_larger_error_slows_more_and_the_speed_comes_back_once_it_has_gone():
    slowest = []
    for bias in (-0.15, -0.18):
        rig = Rig(GIVEN, 'f1tenth')
        spoil(rig, heading_bias=bias)
        rig.run(4)
        slowest.append(rig.speed)
        spoil(rig, heading_bias=0.0)
        rig.run(3)
        assert rig.speed > 2.9
        rig.run(4)
        assert not rig.driver.status.warnings
    assert slowest[1] + 0.2 < slowest[0] < 2.9


@pytest.mark.parametrize(
    ('flaws', 'symptom'),
    [({'stiffness': 4.0}, Symptom.TYRE_SLIP), ({'heading_drift_rate': 0.02}, Symptom.CRABBING)],
)
def test_soft_tyres_and_a_drifting_heading_are_not_blamed_on_latency(flaws, symptom):
    config = load_config('car', GIVEN | {f'sim.{name}': value for name, value in flaws.items()})
    run = drive(config, load_track('circuit', config), duration=13)
    assert causes_in(run.warnings) == causes_in(run.findings) == {symptom}


@each_car
def test_steering_that_comes_loose_stops_the_car(preset):
    rig = Rig({'output.ackermann': True, 'reference.speed_max': 3}, preset)
    spoil(rig, steer_gain=0.05)
    while rig.mode != 'stopping' and rig.time < 30:
        rig.run(0.2)
    rig.run(2)
    assert 'wheels turn less' in rig.driver.status.reason and abs(rig.speed) < 0.01
    assert causes_in(warnings_of(rig.log)) <= {Symptom.STEERING_INEFFECTIVE, Symptom.UNDERSTEER}
    assert rig.errors().max() < (3.5 if preset == 'car' else 1.5)


def test_a_slide_is_named():
    pytest.importorskip('vehiclemodels')
    too_fast = {'reference.lateral_accel_max': 16, 'reference.speed_max': 8}
    config = load_config('f1tenth', GIVEN | too_fast | {'sim.plant': 'commonroad'})
    run = drive(config, load_track('small_circuit', config), duration=7.5)
    assert causes_in(run.findings) == {Symptom.SLIDING}


@each_car
def test_merges_replans_and_corners_too_tight_raise_no_alarm(preset):
    scale = SCALE[preset]
    line = scale * np.array([[0, 0], [400, 0]])
    trip = Trip(preset, line, (0, 4 * scale, 1.5), GIVEN)
    for offset in (3.5, 0, -3.5):
        trip.run(8 if preset == 'car' else 3)
        trip.send(line + np.array([0, scale * offset]))
    x = trip.car.state[0] / scale
    corner = scale * polygon([(x, -3.5), (x + 100, -3.5), (x + 100, 30)], 0.1)
    trip.send(corner)
    told = warnings_of(trip.arrive(corner[-1]).driver.take_notices())
    assert len(told) == 1 and 'tighter' in told[0]


def recorded(errors):
    """A drive of 30 s along the x axis at 10 m/s, by some other controller."""
    t = np.arange(0, 30, 0.02)
    y = errors(t)
    yaw = np.arctan(np.gradient(y, 10 * t))
    states = np.column_stack((10 * t, y, yaw, 10 / np.cos(yaw), t * math.nan))
    return Run(
        load_config('car'), t, states, np.zeros((len(t), 2)), y, np.array([[0, 0], [300, 0]])
    )


@pytest.mark.parametrize(
    ('errors', 'cause'),
    [
        (lambda t: 0.3 * np.sin(2 * t), Symptom.WEAVING),
        (lambda t: 0.7 * np.tanh(t / 5), Symptom.BAD_TRACKING),
        (lambda t: 0.1 * np.sin(2 * t), None),
        (lambda t: 3 * np.exp(-t / 1.5), None),
        (lambda t: np.exp(-t / 2) * np.cos(2 * t), None),
    ],
)
def test_a_recorded_drive_opens_with_its_findings(errors, cause):
    run = recorded(errors)
    assert not cause or cause.value in run.describe().splitlines()[0]
    assert len(run.summary()['findings']) == bool(cause)


def test_a_simulated_weave_is_told_once_and_first():
    config = load_config('f1tenth', GIVEN | LATE['f1tenth'])
    text = drive(config, Waypoints(Rig(preset='f1tenth').points), duration=8).describe()
    assert text.startswith('FINDING') and text.count('weaves') == 1


def test_a_disturbance_of_a_steady_weaves_size_is_no_weave():
    """The same RMS and about the same period as the first recorded drive above."""
    found = 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        rates, phases = rng.uniform(0.5, 3.5, (50, 1)), rng.uniform(0, math.tau, (50, 1))
        run = recorded(lambda t: 0.3 / 50**0.5 * np.sin(rates * t + phases).sum(axis=0))  # noqa: B023
        found += bool(run.findings)
    assert found <= 1


@pytest.mark.parametrize('side', [1, -1])
def test_ploughing_on_is_not_called_a_weave(side):
    watch, times = SymptomWatch(load_config('f1tenth')), np.arange(0, 5, 0.05)
    errors = side * np.interp(times, [1, 2, 5], [0, 0.1, -0.6])
    headings, bend = np.gradient(errors, times) / 3, side / 3
    yaws = 3 * bend * times
    poses = zip(np.sin(yaws) / bend, (1 - np.cos(yaws)) / bend, yaws, strict=True)
    seen = {
        watch.observe(Sample(time, error, heading, *pose, 3.0, 3 * bend, side * 0.41, bend))
        for time, error, heading, pose in zip(times, errors, headings, poses, strict=True)
    }
    assert seen == {None, Symptom.UNDERSTEER}
