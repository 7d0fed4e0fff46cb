"""Bad tracking is named, slowed and at last stopped; sound tracking is left alone."""

import math
from dataclasses import replace

import numpy as np
import pytest
from rigs.path_shapes import SCALE, polygon
from rigs.rig import Rig
from rigs.trip import Trip, each_car

from msnmpc_ros import Waypoints, load_config
from msnmpc_ros.control.safety.symptoms import Sample, Symptom, SymptomWatch
from msnmpc_ros.reference.track_file import load_track
from msnmpc_ros.sim.drive import drive
from msnmpc_ros.sim.run import Run

# With learning off, the car's flaws stay uncorrected.
GIVEN = {'learning.enabled': False, 'output.ackermann': True}
LATE = {'car': {'sim.delay': 0.15, 'sim.steer_lag': 0.2}, 'f1tenth': {'sim.delay': 0.2}}


def warnings_of(notices):
    return [notice.text for notice in notices if notice.is_warning]


def causes_in(texts):
    named = {symptom for symptom in Symptom if any(symptom.value in text for text in texts)}
    return named - {Symptom.STRAYING}


def spoil(rig, **flaws):
    rig.car.flaws = replace(rig.car.flaws, **flaws)


def test_a_weave_is_named_and_slowed_until_it_is_gone():
    rig = Rig(GIVEN | LATE['f1tenth'], 'f1tenth')
    rig.run(22)
    assert causes_in(warnings_of(rig.log)) == {Symptom.WEAVING} and rig.told('speed is lowered')
    assert rig.mode == 'tracking' and rig.errors(since=19).max() < 0.1
    assert Symptom.WEAVING.value in rig.driver.status.warnings


def test_a_weave_that_less_speed_does_not_cure_stops_the_car():
    rig = Rig(GIVEN | LATE['car'])
    rig.run(14)
    told = warnings_of(rig.log)
    assert told[0] == Symptom.WEAVING.value and 'lowered' in told[1]
    assert Symptom.WEAVING.value in rig.driver.status.reason and abs(rig.speed) < 0.01
    assert rig.errors().max() < 3


@each_car
def test_a_lasting_error_warns_then_slows_then_stops_until_enabled(preset):
    rig = Rig(GIVEN, preset)
    spoil(rig, heading_bias=-0.2)
    while rig.mode != 'stopping' and rig.time < 20:
        rig.run(0.5)
    told = warnings_of(rig.log)
    assert causes_in(told) == {Symptom.BESIDE} and causes_in(told[-1:]) == {Symptom.BESIDE}
    assert 'lowered' not in told[0] and 'lowered' in told[-2] and '~/enable' in told[-1]
    spoil(rig, heading_bias=0.0)
    rig.run(2)
    assert rig.mode == 'stopping' and abs(rig.speed) < 0.01
    rig.driver.set_enabled(True)
    rig.assert_recovers(6)


def test_the_speed_comes_back_once_the_trouble_has_gone():
    rig = Rig(GIVEN, 'f1tenth')
    spoil(rig, heading_bias=-0.15)
    while not rig.told('lowered') and rig.time < 10:
        rig.run(0.1)
    spoil(rig, heading_bias=0.0)
    rig.run(3)
    assert rig.speed < 2.2
    rig.run(13)
    assert rig.speed > 2.9 and not rig.driver.status.warnings


@each_car
def test_steering_that_comes_loose_stops_the_car(preset):
    rig = Rig({'output.ackermann': True, 'reference.speed_max': 3}, preset)
    spoil(rig, steer_gain=0.05)
    while rig.mode != 'stopping' and rig.time < 30:
        rig.run(0.2)
    rig.run(2)
    assert 'wheels turn less' in rig.driver.status.reason and abs(rig.speed) < 0.01
    assert causes_in(warnings_of(rig.log)) <= {Symptom.SATURATED, Symptom.WIDE}
    assert rig.errors().max() < (3.5 if preset == 'car' else 1.5)


def test_a_slide_is_named():
    pytest.importorskip('vehiclemodels')
    too_fast = {'reference.lateral_accel_max': 16, 'reference.speed_max': 8}
    config = load_config('f1tenth', too_fast | {'sim.plant': 'commonroad'})
    run = drive(config, load_track('small_circuit', config), duration=6)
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
        (lambda t: 0.7 * np.tanh(t / 5), Symptom.BESIDE),
        (lambda t: 0.1 * np.sin(2 * t), None),
        (lambda t: 3 * np.exp(-t / 1.5), None),
        (lambda t: np.exp(-t / 2) * np.cos(2 * t), None),
    ],
)
def test_a_recorded_drive_opens_with_its_findings(errors, cause):
    run = recorded(errors)
    assert causes_in(run.describe().splitlines()[:1]) == ({cause} if cause else set())
    assert len(run.summary()['findings']) == bool(cause)


def test_a_simulated_weave_is_told_once_and_first():
    config = load_config('f1tenth', GIVEN | LATE['f1tenth'])
    text = drive(config, Waypoints(Rig(preset='f1tenth').points), duration=8).describe()
    assert text.startswith('FINDING') and text.count('weaves') == 1


@pytest.mark.parametrize('side', [1, -1])
@pytest.mark.parametrize(('steer', 'is_weave'), [(0.41, False), (0.1, True)])
def test_ploughing_on_at_full_lock_is_not_called_a_weave(side, steer, is_weave):
    watch, times = SymptomWatch(load_config('f1tenth')), np.arange(0, 4, 0.05)
    errors = np.interp(times, [1, 2, 4], [0, 0.1, -0.35])
    headings = np.gradient(errors, times) / 3
    seen = {
        watch.observe(Sample(time, side * error, side * heading, 3.0, side * steer, side * 0.33))
        for time, error, heading in zip(times, errors, headings, strict=True)
    }
    assert seen - {None} and (Symptom.WEAVING in seen) == is_weave
