"""Stop lines, parking, and what is said at the goal."""

import math

import numpy as np
import pytest
from rigs.path_shapes import SCALE, arcs
from rigs.trip import REVERSING, YAW, Trip, each_car

from msnmpc_ros import Waypoints, load_config

GIVEN = {'learning.enabled': False}
TWIST = {'output.twist': 'twist', 'output.ackermann': False}


@each_car
def test_speeds_that_stay_zero_are_a_stop_line_until_the_next_path(preset):
    x = SCALE[preset] * np.linspace(0, 40, 81)
    xy, line = np.column_stack((x, 0 * x)), x[32]
    trip = Trip(
        preset, Waypoints(xy, np.minimum(np.sqrt(np.maximum(line - x, 0)), 2)), settings=GIVEN
    )
    trip.arrive(xy[32]).run(2)
    assert trip.xy[:, 0].max() < line + 0.03
    trip.send(Waypoints(xy, np.full(81, 3.0)))
    trip.run(0.2)
    trip.arrive(xy[-1])


def bay(preset, spacing):
    """Swing out and back into a bay, at 1.1 turning radii. The spacing is in wheelbases."""
    config = load_config(preset)
    wheelbase = config['vehicle.wheelbase']
    radius = 1.1 * wheelbase / math.tan(config['limits.steer_max'])
    turns = (0.2 * math.pi * radius, 1 / radius), (-0.3 * math.pi * radius, -1 / radius)
    return arcs((1.5 * wheelbase, 0), *turns, (-1.2 * wheelbase, 0), spacing=spacing * wheelbase)


@each_car
@pytest.mark.parametrize(('spacing', 'is_resent'), [(0.2, False), (0.04, True), (0.15, True)])
def test_a_bay_is_reached_at_its_heading_through_a_twist(preset, spacing, is_resent):
    poses, passed = bay(preset, spacing), 0
    settings = TWIST | REVERSING | (GIVEN if is_resent else {})
    trip = Trip(preset, Waypoints(poses[:, :2], headings=poses[:, 2]), settings=settings)
    while is_resent and passed < len(poses) - 1 and trip.time < 30:
        trip.send(Waypoints(poses[passed:, :2], headings=poses[passed:, 2]))
        for _ in range(12):
            trip.run(0.08)
            gaps = np.hypot(*(poses[passed:, :2] - trip.car.state[:2]).T)
            passed += np.argmax(np.diff(gaps, append=np.inf) > 0)
    trip.arrive(poses[-1], near=0.15 if preset == 'car' else 0.03)
    assert abs(math.degrees(trip.samples[-1, YAW] - poses[-1, 2])) < 2
    assert not [notice for notice in trip.driver.take_notices() if notice.is_warning]


@each_car
@pytest.mark.parametrize('degrees', [3, 33])
def test_the_heading_error_at_the_goal_is_given_and_a_large_one_is_a_warning(preset, degrees):
    xy = SCALE[preset] * np.array([[0, 0], [2, 0], [4, 0]])
    trip = Trip(preset, Waypoints(xy, headings=np.radians([0, 0, degrees]))).arrive(xy[-1])
    told = float(trip.status.reason.split(' and ')[1].split()[0])
    assert told == pytest.approx(degrees - math.degrees(trip.samples[-1, YAW]), abs=0.5)
    warned = [n for n in trip.driver.take_notices() if n.is_warning and 'heading' in n.text]
    assert len(warned) == (degrees > 10)


@each_car
def test_a_timed_car_that_starts_across_a_short_path_merges_before_its_end(preset):
    path = SCALE[preset] * np.array([[0, 0], [30, 0]])
    trip = Trip(preset, path, (0, 0, math.pi / 2), GIVEN | {'reference.progress': 'time'}).arrive(
        path[-1]
    )
    assert abs(math.degrees(trip.samples[-1, YAW])) < 2
