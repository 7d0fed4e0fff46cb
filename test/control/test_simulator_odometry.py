"""Odometry as Gazebo, ros2_control and F1TENTH's particle filter really send it."""

from collections import deque
from dataclasses import replace

import numpy as np
import pytest

from msnmpc_ros import Controller, load_config
from msnmpc_ros.reference.route import build_route
from msnmpc_ros.reference.track_file import load_track
from msnmpc_ros.sim.drive import Session

TWIST_CAR = {'output.twist': 'twist', 'sim.steer_lag': 0.1, 'sim.speed_lag': 0.2}


def drive(link, preset='car', track='figure_eight', changes=TWIST_CAR):
    """Return a drive on which `link` alters each measurement."""
    config = load_config(preset, {'sim.odom_rate': 50} | changes)
    waypoints, controller = load_track(track, config), Controller(config)
    controller.set_path(waypoints)
    session = Session(config, build_route(waypoints, config), controller, duration=20)
    session.loop.odometry_link = lambda odometry: [link(odometry)]
    while not session.is_over:
        session.advance()
    run = session.record('', (), ())
    assert run.completed, run.failure
    assert run.states[-1, 3] > 2
    return run


@pytest.fixture(scope='module')
def undisturbed():
    return drive(lambda odometry: odometry)


@pytest.mark.parametrize(
    'errors',
    [
        {'x': 0.3, 'y': -0.3, 'yaw': 0.1, 'speed': 1, 'yaw_rate': 0.3, 'lateral_speed': 1},
        {'x': 1e3, 'y': -1e3, 'yaw': 3, 'speed': -50, 'yaw_rate': 157, 'lateral_speed': 50},
    ],
    ids=['plausible', 'absurd'],
)
def test_one_outlying_value_in_any_field_leaves_the_drive_as_it_was(undisturbed, errors):
    due = deque(zip(range(8, 20, 2), errors.items(), strict=True))

    def link(odometry):
        if not due or odometry.stamp < due[0][0]:
            return odometry
        name, error = due.popleft()[1]
        return replace(odometry, **{name: getattr(odometry, name) + error})

    run = drive(link)
    assert not due
    assert np.abs(run.states[:, :2] - undisturbed.states[:, :2]).max() < 0.02
    assert np.abs(run.states[:, 3] - undisturbed.states[:, 3]).max() < 0.05


def test_a_twist_averaged_over_ten_samples_costs_little():
    recent = deque(maxlen=10)

    def link(odometry):
        recent.append((odometry.speed, odometry.yaw_rate))
        speed, yaw_rate = np.mean(recent, axis=0)
        return replace(odometry, speed=speed, yaw_rate=yaw_rate)

    assert drive(link).summary()['lateral_error_rms'] < 0.01


def test_a_pose_at_the_lidar_with_no_yaw_rate_is_driven_on():
    changes = {'odom.rear_axle_offset': 0.27, 'sim.flaws': 'typical'}
    run = drive(lambda sent: replace(sent, yaw_rate=0.0), 'f1tenth', 'small_circuit', changes)
    assert run.summary()['lateral_error_rms'] < 0.03


@pytest.mark.parametrize('outlier', [{'yaw_rate': 157.0}, {'speed': 5.0}], ids=str)
def test_an_outlier_in_the_first_twist_does_not_hold_the_car_back(undisturbed, outlier):
    run = drive(
        lambda odometry: odometry if odometry.stamp > 1e-9 else replace(odometry, **outlier)
    )
    assert run.states[:, 3].mean() > 0.9 * undisturbed.states[:, 3].mean()
    # A start with a misfit keeps the steering cautious for longer.
    assert run.summary()['lateral_error_rms'] < 0.1
