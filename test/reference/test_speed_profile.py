"""Speeds and reference windows, against closed forms and an independent integration of the car."""

import numpy as np
import pytest
from rigs.path_shapes import PRESETS, SCALE, arcs, ellipse, wave

from msnmpc_ros import load_config
from msnmpc_ros.reference.route import build_route
from msnmpc_ros.reference.track_file import load_track
from msnmpc_ros.reference.waypoints import Waypoints

STRAIGHT = arcs((400, 0), spacing=2)


def leg_of(xy, settings=None, preset='car', **columns):
    return build_route(Waypoints(xy[:, :2], **columns), load_config(preset, settings)).legs[0]


def one_lap(name, preset, settings):
    config = load_config(preset, settings)
    leg = build_route(load_track(name, config), config).legs[0]
    x_ref, u_ref = leg.schedule(0, 0).window(0, 0.05, 3500 if name == 'circuit' else 1000)
    assert np.abs(np.diff(x_ref[:, 2])).sum() > 2 * np.pi
    lateral = x_ref[:, 3] ** 2 * np.tan(x_ref[:, 4]) / config['vehicle.wheelbase']
    return x_ref, u_ref, np.abs(lateral[1:] + lateral[:-1]) / 2


def test_closed_forms_on_a_circle_and_a_straight():
    assert leg_of(arcs((50 * np.pi, 1 / 25))).speed_at(1e4) == pytest.approx(10, rel=1e-3)
    leg = leg_of(STRAIGHT)
    assert leg.speed_at(0) == 20
    assert leg.speed_at(370) == pytest.approx(np.sqrt(2 * 3 * 30), rel=0.01)
    assert leg.speed_at(400) == pytest.approx(0, abs=1e-3)
    x_ref, u_ref = leg.window(0, 0, 0.1, 20)
    assert x_ref[:, 0] == pytest.approx((0.1 * np.arange(21)) ** 2)
    assert u_ref[:, 0] == pytest.approx(2)


@pytest.mark.parametrize(
    ('name', 'preset', 'rate'), [('circuit', 'car', 0.05), ('small_circuit', 'f1tenth', 0.4)]
)
def test_a_lap_reaches_every_limit_and_breaks_none(name, preset, rate):
    settings = {'limits.steer_rate_max': rate, 'limits.accel_max': 1.5, 'limits.accel_min': -2.0}
    config = load_config(preset)
    x_ref, u_ref, lateral = one_lap(name, preset, settings)
    assert x_ref[:, 3].max() == pytest.approx(config['reference.speed_max'], rel=1e-3)
    assert lateral.max() == pytest.approx(config['reference.lateral_accel_max'], rel=0.01)
    assert (u_ref[:, 0].min(), u_ref[:, 0].max()) == pytest.approx((-1.8, 1.35), rel=0.01)
    assert 0.75 * rate < np.abs(u_ref[:, 1]).max() < rate


@pytest.mark.parametrize(('friction', 'axes'), [(1.0, (3, 5, 6)), (0.25, (2.33, 2.33, 2.33))])
def test_the_dynamic_model_keeps_inside_the_friction_ellipse(friction, axes):
    settings = {
        'vehicle.friction': friction,
        'limits.accel_max': 4.0,
        'reference.speed_max': 40.0,
        'reference.accel_max': 3.0,
        'reference.decel_max': 5.0,
        'reference.lateral_accel_max': 6.0,
    }
    used = {}
    for model in ('dynamic', 'kinematic'):
        _, u_ref, lateral = one_lap('circuit', 'car', {**settings, 'vehicle.model': model})
        along = u_ref[:, 0] / np.where(u_ref[:, 0] > 0, axes[0], axes[1])
        used[model] = np.hypot(along, lateral / axes[2])[400:]
    assert used['dynamic'].max() < 1.01
    # The kinematic model shares the grip only where the friction would not do for both at once.
    assert used['kinematic'].max() > 1.2 if friction == 1 else used['kinematic'].max() < 1.01
    assert np.median(used['dynamic']) > 0.95


@pytest.mark.parametrize('preset', PRESETS)
@pytest.mark.parametrize('direction', [1, -1])
@pytest.mark.parametrize(('s', 'speed'), [(10, 0), (10, -1), (30, 2.5), (78, 2), (-1, 2)])
def test_a_window_is_a_motion_of_the_kinematic_car(preset, direction, s, speed):
    xy = SCALE[preset] * wave(spacing=0.5)
    speeds = np.full(len(xy), direction * 50.0)
    leg = leg_of(xy, {'limits.speed_min': -5.0}, preset, speeds=speeds)
    run_in = leg.curve.curvature[0]
    x_ref, u_ref = leg.window(s * SCALE[preset], direction * speed / 2, 0.002, 1000, run_in)
    assert x_ref[0, 3] == pytest.approx(direction * speed / 2)
    speed, steer = (x_ref[0, 3:] + 0.002 * (np.cumsum(u_ref, axis=0) - u_ref / 2)).T
    turn = 0.002 * speed * np.tan(steer) / leg.limits.wheelbase
    yaw = x_ref[0, 2] + np.cumsum(turn) - turn / 2
    xy = x_ref[0, :2] + np.cumsum(0.002 * speed * [np.cos(yaw), np.sin(yaw)], axis=1).T
    assert xy == pytest.approx(x_ref[1:, :2], abs=0.003)


def test_windows_change_smoothly_up_to_the_goal():
    leg = leg_of(STRAIGHT)
    places = 400 - np.linspace(2, 0, 600) ** 2
    for share in (0, 0.9, 1, 1.1):
        first = np.array([leg.window(s, share * leg.speed_at(s), 0.1, 20)[1][0, 0] for s in places])
        assert np.abs(np.diff(first)).max() < 0.6
        assert np.abs(np.diff(first)).sum() < 7
    for speed in (0, 0.3, 1):
        assert leg.window(399.8, speed, 0.1, 20)[0][-1] == pytest.approx(
            [400, 0, 0, 0, 0], abs=1e-6
        )


def test_noise_on_the_speed_is_not_magnified_into_full_acceleration():
    leg = leg_of(STRAIGHT)
    for error in (-0.1, 0.1):
        assert -3 < leg.window(50, 20 + error, 0.1, 20)[1][0, 0] / error < -1


def test_a_car_that_is_too_fast_brakes_harder_only_where_it_must():
    leg = leg_of(STRAIGHT, {'reference.speed_max': 10.0})
    assert leg.window(50, 20, 0.1, 20)[1][:, 0] == pytest.approx(-3)
    assert -5 < leg.window(345, 20, 0.1, 20)[1][0, 0] < -(20**2) / (2 * 55)
    assert leg.window(390, 20, 0.1, 20)[1][:, 0] == pytest.approx(-6)


def test_a_schedule_runs_on_over_any_number_of_laps():
    leg = leg_of(arcs((50 * np.pi, 1 / 25)))
    schedule = leg.schedule(3, 10)
    for t in (0, 12.9, 3600):
        x_ref, _ = schedule.window(t, 0.1, 20)
        yaw = (3 + 10 * (t + 0.1 * np.arange(21))) / 25
        assert x_ref[:, 2] == pytest.approx(yaw, rel=1e-3)
        assert x_ref[:, 0] == pytest.approx(25 * np.sin(x_ref[:, 2]), abs=0.01)


def test_stamps_give_back_the_motion_that_they_describe():
    times = np.linspace(0, 20, 101)
    x = 20 * (1 - np.cos(np.pi * times / 20))
    leg = leg_of(np.column_stack((x, 0 * x)), times=times)
    speeds = [leg.speed_at(s) for s in x[5:-5]]
    assert speeds == pytest.approx(np.pi * np.sin(np.pi * times[5:-5] / 20), rel=0.02)


@pytest.mark.parametrize(
    'times', [np.zeros(201), np.arange(201) * 1e-4, np.arange(201.0)[::-1], np.arange(201) // 50]
)
def test_stamps_that_are_no_schedule_are_ignored(times):
    assert leg_of(STRAIGHT, times=times).speed_at(100) == 20


def test_slow_given_speeds_are_kept_and_zeros_are_crept_through():
    speeds = np.full(201, 5.0)
    speeds[40:60], speeds[100:110] = 0.2, 0
    route = build_route(Waypoints(STRAIGHT[:, :2], speeds), load_config('car'))
    assert route.legs[0].speed_at(100) == pytest.approx(0.2)
    assert route.legs[0].speed_at(210) == pytest.approx(0.51, abs=0.01)
    assert '(200.00, 0.00)' in route.warnings[0]


def test_a_lagging_drive_is_never_too_fast_to_coast_to_the_goal():
    leg = leg_of(STRAIGHT, {'actuator.speed_lag': 1.0})
    assert all(leg.speed_at(400 - left) < 1.05 * left + 0.15 for left in (0.2, 0.5, 1, 3))


def test_new_limits_change_the_speeds_and_not_the_geometry():
    config = load_config('car')
    route = build_route(Waypoints(ellipse()), config)
    slower = route.with_config(config.updated({'limits.speed_max': 3.0, 'limits.steer_max': 0.1}))
    assert slower.legs[0].curve is route.legs[0].curve
    assert slower.legs[0].speed_at(0) == 3 < route.legs[0].speed_at(0)
    assert route.drivable
    assert not slower.drivable
