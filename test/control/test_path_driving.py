"""The whole controller drives the simulated car along the paths that planners and loggers make."""

from functools import cache

import numpy as np
import pytest
from rigs.path_shapes import (
    SCALE,
    arcs,
    distances,
    ellipse,
    polygon,
    rough_waves,
    round_trip,
    staircase,
    three_point_turn,
    wave,
)
from rigs.trip import ACCEL, REVERSING, SPEED, STEER, STEER_RATE, TIME, YAW, Trip, each_car

from msnmpc_ros import load_config
from msnmpc_ros.control.signals import Mode
from msnmpc_ros.reference.track_file import load_track
from msnmpc_ros.reference.waypoints import Waypoints


def length_of(xy):
    return np.hypot(*np.diff(xy[:, :2], axis=0).T).sum()


def steering_effort(trip):
    return np.abs(trip.samples[:, STEER_RATE]).sum() * trip.period


def told_trip(preset, path, start=(0, 0, 0)):
    """For what depends on the path alone, and would take three times as long with learning."""
    return Trip(preset, path, start, {'learning.enabled': False})


@cache
def wave_trip(preset):
    """One drive along the clean wave, for the drives that are compared with it."""
    true = SCALE[preset] * wave()
    return told_trip(preset, true[::100]).arrive(true[-1])


def test_laps_of_a_figure_of_eight_keep_their_branch():
    config = load_config('car')
    track = load_track('figure_eight', config)
    trip = told_trip('car', track)
    progress = trip.progress_over(75)
    assert progress[-1] > 3 * length_of(track.xy)
    assert progress[-1] == pytest.approx(trip.driven, abs=0.5)
    assert 0 < np.diff(progress).min() <= np.diff(progress).max() < 0.4 * 20
    assert distances(trip.xy, np.vstack((track.xy, track.xy[:1]))).max() < 0.03


def test_suzuka_is_crossed_on_both_levels(shared_track):
    track = load_track(str(shared_track('tum/Suzuka_raceline.csv')), load_config('car'))
    xy = track.xy
    apart = np.hypot(*(xy[:, None] - xy[None]).T)
    index = np.arange(len(xy))
    separation = np.abs(index[:, None] - index[None])
    apart[np.minimum(separation, len(xy) - separation) < 50] = np.inf
    assert apart.min() < 5
    for crossing in np.unravel_index(apart.argmin(), apart.shape):
        start = xy[crossing - 8]
        yaw = np.arctan2(*(xy[crossing - 7] - xy[crossing - 9])[::-1])
        trip = told_trip('car', track, (*start, yaw, 15))
        progress = trip.progress_over(5)
        assert progress[-1] - length_of(xy[: crossing - 7]) == pytest.approx(trip.driven, abs=1)
        assert trip.driven > 70


def test_many_laps_turn_the_heading_through_pi_unnoticed():
    circle = arcs((2 * np.pi * 1.5, 1 / 1.5), spacing=0.05)
    trip = told_trip('f1tenth', circle)
    progress = trip.progress_over(40)
    assert progress[-1] > 8 * 2 * np.pi * 1.5
    assert progress[-1] == pytest.approx(trip.driven, rel=0.005)
    settled = trip.samples[round(5 / trip.period) :]
    assert np.abs(settled[:, STEER] - np.arctan(0.3302 / 1.5)).max() < 0.005
    assert np.abs(settled[:, STEER_RATE]).max() < 0.05


@each_car
def test_a_hairpin_is_driven_to_its_end_though_the_way_back_is_nearer(preset):
    scale = SCALE[preset]
    path = scale * arcs((25, 0), (5 * np.pi, 1 / 5), (25, 0))[:, :2]
    trip = told_trip(preset, path, (0, 5.5 * scale, 0)).arrive(path[-1])
    assert trip.xy[:, 0].max() == pytest.approx(30 * scale, abs=0.1)


@each_car
@pytest.mark.parametrize('behind', [0, 1])
@pytest.mark.parametrize('shape', ['teardrop', 'ring'])
def test_an_open_path_that_ends_at_its_start_is_driven_once(preset, shape, behind):
    path = SCALE[preset] * (round_trip() if shape == 'teardrop' else ellipse() / 1.5)
    settings = {'reference.ends': 'open'} if shape == 'ring' else {}
    trip = Trip(preset, path, (-behind * SCALE[preset], 0, 0), settings).arrive(path[-1])
    assert trip.driven == pytest.approx(length_of(path) + behind * SCALE[preset], rel=0.01)


@each_car
@pytest.mark.parametrize(
    ('origin', 'yaw'), [((691_234.5, 5_334_567.8), 0), ((0, 0), np.pi - 0.1), ((0, 0), -np.pi)]
)
def test_commands_do_not_depend_on_the_frame(preset, origin, yaw):
    path = SCALE[preset] * wave(spacing=0.5)
    rotation = np.array([[np.cos(yaw), np.sin(yaw)], [-np.sin(yaw), np.cos(yaw)]])
    near, far = told_trip(preset, path), told_trip(preset, path @ rotation + origin, (*origin, yaw))
    near.run(6)
    far.run(6)
    assert near.driven > 10
    assert np.abs(far.samples[:, ACCEL:] - near.samples[:, ACCEL:]).max() < 1e-3


@each_car
def test_the_same_path_again_changes_nothing(preset):
    path = SCALE[preset] * round_trip()
    once, again = Trip(preset, path), Trip(preset, path)
    once.run(8)
    for _ in range(100):
        again.send(path.copy())
        again.run(0.08)
    assert np.array_equal(once.samples, again.samples)


@each_car
@pytest.mark.parametrize('rate', [1, 10])
@pytest.mark.parametrize('cell', [None, 0.025])
def test_replans_from_the_car_cause_no_jolt(preset, rate, cell):
    true = SCALE[preset] * wave()

    def plan_from(xy):
        line = true if cell else true[::100]
        ahead = line[np.hypot(*(line - xy).T).argmin() :]  # it may begin just behind the car
        return staircase(ahead, cell) if cell else np.vstack((xy, ahead))

    once = told_trip(preset, plan_from(np.zeros(2))).arrive(true[-1])
    trip = told_trip(preset, plan_from(np.zeros(2)))
    while np.hypot(*(trip.car.state[:2] - true[-1])) > 3 * SCALE[preset] and trip.time < 30:
        trip.send(plan_from(np.array(trip.car.state[:2])))
        trip.run(1 / rate)
    trip.arrive(true[-1])
    assert trip.time < once.time + 0.5
    assert distances(trip.xy, true).max() < 0.1 * SCALE[preset]
    assert steering_effort(trip) < 1.5 * steering_effort(once)
    rates = trip.samples[trip.samples[:, TIME] >= 0.5, STEER_RATE]
    assert np.abs(rates).max() < 0.4 * trip.config['limits.steer_rate_max']
    alone = np.interp(trip.xy[:, 0], once.xy[:, 0], once.samples[:, SPEED])
    assert np.abs(trip.samples[:, SPEED] - alone).max() < 0.05 * alone.max()


@each_car
@pytest.mark.parametrize('kind', rough_waves('car')[1])
def test_rough_paths_are_driven_as_smoothly_as_the_clean_one(preset, kind):
    true, rough = rough_waves(preset)
    clean = wave_trip(preset)
    trip = told_trip(preset, rough[kind]).arrive(rough[kind][-1])
    assert distances(trip.xy, true).max() < trip.config['reference.smoothing']
    assert steering_effort(trip) < 1.5 * steering_effort(clean)
    assert trip.time < 1.05 * clean.time


@each_car
@pytest.mark.parametrize('length', [0.15, 1.0, 20.0])
def test_two_points_are_a_path(preset, length):
    path = np.array([[0, 0], [length, 0]])
    trip = Trip(preset, path).arrive(path[-1])
    assert trip.xy[-1, 0] == pytest.approx(length, abs=0.05)
    assert np.abs(trip.xy[:, 1]).max() < (0.05 if preset == 'car' else 0.02)  # the probe


@each_car
def test_a_bend_shorter_than_the_horizon(preset):
    path = SCALE[preset] * arcs((2, 1 / 10))[:, :2]
    assert distances(Trip(preset, path).arrive(path[-1]).xy, path).max() < 0.05


@each_car
@pytest.mark.parametrize('shape', ['corner', 'u-turn'])
def test_a_bend_too_tight_is_reported_and_taken_slowly(preset, shape):
    scale = SCALE[preset]
    if shape == 'corner':
        path = scale * polygon([(0, 0), (30, 0), (30, 40)], 0.1)
    else:
        path = scale * arcs((30, 0), (2.5 * np.pi, 1 / 2.5), (40, 0))[:, :2]
    trip = Trip(preset, path, settings={'learning.enabled': False, 'control_rate': 50})
    trip.arrive(path[-1])
    assert any('tighter than' in notice.text for notice in trip.driver.take_notices())
    radius = trip.config['vehicle.wheelbase'] / np.tan(trip.config['limits.steer_max'])
    in_bend = np.hypot(*(trip.xy - (30 * scale, 0)).T) < radius
    full_lock_speed = np.sqrt(trip.config['reference.lateral_accel_max'] * radius)
    assert 0 < trip.samples[in_bend, SPEED].max() < 0.6 * full_lock_speed
    assert distances(trip.xy, path).max() < 1.2 * radius


@each_car
def test_the_corners_of_a_sparse_polygon_are_passed(preset):
    corners = SCALE[preset] * np.array([(0, 0), (50, 0), (50, 50), (90, 70)])
    trip = told_trip(preset, corners).arrive(corners[-1])
    assert distances(corners, trip.xy[trip.samples[:, SPEED] > 0]).max() < 0.1
    assert distances(trip.xy, polygon(corners, 0.1)).max() < 2 * SCALE[preset]


@each_car
@pytest.mark.parametrize('progress', ['nearest', 'time'])
def test_the_car_stops_at_the_goal_and_holds(preset, progress):
    path = SCALE[preset] * wave(50, 0.5)
    trip = Trip(preset, path, settings={'reference.progress': progress}).arrive(path[-1])
    stopped = trip.xy[-1]
    trip.run(3)
    assert trip.status.mode is Mode.ARRIVED
    assert np.hypot(*(trip.xy[-1] - stopped)) < 1e-3
    braking = trip.samples[trip.samples[:, SPEED].argmax() + round(0.4 / trip.period) :, ACCEL]
    assert braking.max() < 0.1


@each_car
@pytest.mark.parametrize('with_headings', [False, True])
def test_cusps_are_driven_in_reverse(preset, with_headings):
    poses = three_point_turn()
    xy = SCALE[preset] * poses[:, :2]
    path = Waypoints(xy, headings=poses[:, 2] if with_headings else None)
    trip = Trip(preset, path, settings=REVERSING).arrive(xy[-1])
    speed = trip.samples[:, SPEED]
    assert -2.001 <= speed.min() < -0.5
    assert np.count_nonzero(np.diff(np.sign(speed[np.abs(speed) > 0.05]))) == 2
    assert distances(trip.xy, xy).max() < 0.1
    assert trip.samples[-1, YAW] == pytest.approx(poses[-1, 2], abs=0.05)


def test_cusps_and_the_goal_are_met_through_a_twist_with_delay_and_lags():
    lags = {'delay': 0.2, 'steer_lag': 0.25, 'speed_lag': 0.3}
    settings = {f'{side}.{name}': lags[name] for side in ('actuator', 'sim') for name in lags}
    path = three_point_turn()
    trip = Trip('car', path, settings={**settings, **REVERSING, 'output.twist': 'twist'})
    assert distances(trip.arrive(path[-1]).xy, path).max() < 0.15


@each_car
def test_a_path_that_starts_behind_the_car_is_backed_along(preset):
    path = SCALE[preset] * arcs((-5, 0), (-8, 1 / 10))[:, :2]
    trip = Trip(preset, path, settings=REVERSING).arrive(path[-1])
    assert trip.samples[:, SPEED].max() < 0.01
    assert distances(trip.xy, path).max() < 0.1


@each_car
def test_without_reversing_the_car_stops_at_the_cusp_and_says_why(preset):
    path = SCALE[preset] * three_point_turn()[:, :2]
    trip = Trip(preset, path)
    trip.run(12)
    assert trip.status.mode is Mode.STOPPING
    assert 'limits.speed_min' in trip.status.reason
    assert np.hypot(*(trip.xy[-1] - path[113])) < 0.1
    assert trip.samples[:, SPEED].min() > -1e-3

    trip.driver.configure(trip.config.updated(REVERSING))
    trip.arrive(path[-1])


@each_car
@pytest.mark.parametrize(
    'start', [(0, 0, np.pi / 2), (0, 0, -np.pi / 2), (0, 3, 0), (-3, 0, 0), (0, -2, -np.pi / 2)]
)
def test_the_car_recovers_from_a_bad_start(preset, start):
    path = np.array([[0, 0], [80 if preset == 'car' else 20, 0]])
    trip = Trip(preset, path, start).arrive(path[-1])
    assert np.abs(trip.xy[trip.xy[:, 0] > 0.75 * path[-1, 0], 1]).max() < 0.05


@each_car
@pytest.mark.parametrize(
    ('start', 'name'), [((5, 2.5, 0), 'distance_max'), ((5, 0, 1.2), 'heading_error_max')]
)
def test_past_a_limit_the_car_stays_and_says_so(preset, start, name):
    limits = {'reference.distance_max': 2.0, 'reference.heading_error_max': 1.0}
    trip = Trip(preset, np.array([[0, 0], [50, 0]]), start, limits)
    trip.run(2)
    assert trip.status.mode is Mode.STOPPING
    assert f'reference.{name}' in trip.status.reason
    assert trip.driven == 0


@each_car
@pytest.mark.parametrize(
    ('source', 'expected'),
    [('speeds', 1.5), ('schedule', 1.5), ('too fast', 2.5), ('equal', 2.5), ('loop', 2.5)],
)
def test_where_the_speeds_come_from(preset, source, expected):
    x = np.linspace(0, 30, 61)
    given = {
        'speeds': {'speeds': np.where(x > 0, 1.5, 0.0)},
        'schedule': {'times': 1.7e9 + x / 1.5},
        'too fast': {'speeds': np.full(61, 30.0)},
        'equal': {'times': np.full(61, 1.7e9)},
        'loop': {'times': 1.7e9 + 3e-5 * np.arange(61)},
    }[source]
    path = Waypoints(np.column_stack((x, 0 * x)), **given)
    trip = Trip(preset, path, settings={'reference.speed_max': 2.5})
    trip.run(5)
    assert trip.samples[-1, SPEED] == pytest.approx(expected, abs=0.02)
    assert trip.samples[:, SPEED].max() < 1.07 * expected


@each_car
def test_a_zero_speed_on_the_way_slows_the_car_but_does_not_strand_it(preset):
    x = np.linspace(0, 12, 49)
    path = Waypoints(np.column_stack((x, 0 * x)), speeds=np.where(np.abs(x - 6) < 0.3, 0, 2.0))
    trip = Trip(preset, path).arrive(path.xy[-1])
    assert trip.samples[np.abs(trip.xy[:, 0] - 6) < 0.1, SPEED].max() < 0.6


@each_car
def test_an_empty_path_means_stop(preset):
    path = np.array([[0, 0], [200, 0]])
    trip = Trip(preset, path)
    trip.run(3)
    assert trip.samples[-1, SPEED] > 2
    trip.send(np.empty((0, 2)))
    trip.run(3)
    assert abs(trip.samples[-1, SPEED]) < 1e-3
    assert 'empty' in trip.status.reason
    trip.send(path)
    trip.run(2)
    assert trip.samples[-1, SPEED] > 2
