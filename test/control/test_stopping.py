"""Stops from speed keep to the line and to the grip."""

import numpy as np
import pytest
from rigs.path_shapes import arcs
from rigs.rig import Rig

from msnmpc_ros.reference.waypoints import Waypoints

CARS = {
    'f1tenth': {'reference.speed_max': 8, 'reference.lateral_accel_max': 10},
    'car': {'reference.lateral_accel_max': 8, 'output.ackermann': True},
}


def break_the_solver(rig):
    rig.planner.fault = 'raises'
    rig.driver.set_enabled(False)


CAUSES = {
    'disabled': lambda rig: rig.driver.set_enabled(False),
    'an empty path': lambda rig: rig.driver.set_path(Waypoints(np.empty((0, 2)))),
    'a path far away': lambda rig: rig.driver.set_path(Waypoints(rig.points + 500)),
    'no solver': break_the_solver,
}


@pytest.mark.parametrize('preset', CARS)
@pytest.mark.parametrize('cause', CAUSES)
def test_a_stop_at_the_limit_of_grip_keeps_its_line(preset, cause):
    pytest.importorskip('vehiclemodels')
    plant = {'sim.plant': 'commonroad', 'vehicle.model': 'dynamic'}
    rig = Rig(CARS[preset] | plant | {'learning.enabled': False}, preset)
    rig.run(6 if preset == 'f1tenth' else 12)
    lateral_max = rig.config['reference.lateral_accel_max']
    assert rig.speed**2 / rig.radius > 0.8 * lateral_max
    began, targets = rig.time, [rig.command.speed_target]
    CAUSES[cause](rig)
    while rig.speed > 0.02:
        targets.append(rig.step().speed_target)
        assert rig.mode == 'stopping' and rig.time < began + (2 if preset == 'f1tenth' else 4.5)
    assert rig.errors(since=began).max() < (0.4 if cause == 'no solver' else 0.2)
    braking, hardest = -np.diff(targets) / rig.period, -rig.config['limits.accel_min']
    lateral = rig.samples[-len(braking) :, 4] ** 2 / rig.radius
    assert braking.min() >= 0 and np.hypot(braking / hardest, lateral / 10.3).max() < 1.1


@pytest.mark.parametrize('preset', CARS)
def test_a_twist_keeps_steering_until_a_slow_drive_has_stopped(preset):
    lags = {f'{side}.speed_lag': 0.8 for side in ('sim', 'actuator')}
    rig = Rig(lags | {'output.twist': 'twist', 'output.ackermann': False}, preset)
    rig.run(9)
    rig.driver.set_enabled(False)
    rig.run(8)
    assert rig.command.speed_target == 0 and abs(rig.speed) < 0.02
    assert rig.errors(since=9).max() < 0.03


@pytest.mark.parametrize('preset', CARS)
def test_a_stop_in_reverse_keeps_its_line(preset):
    rig = Rig({'limits.speed_min': -3.0, 'learning.enabled': False}, preset)
    path = arcs((-3 * rig.radius, 1 / rig.radius))
    rig.driver.set_path(Waypoints(path[:, :2], headings=path[:, 2]))
    rig.run(2.5)
    assert rig.speed < -2.5
    rig.driver.set_enabled(False)
    rig.run(1.6)
    assert abs(rig.speed) < 0.01 and rig.errors(since=2.5).max() < 0.02


def test_a_kinematic_model_brakes_gently_where_hard_braking_would_make_the_car_oversteer():
    rig = Rig(CARS['f1tenth'] | {'learning.enabled': False}, 'f1tenth')
    rig.driver.set_path(Waypoints(np.array([[0, 0], [100, 0]])))
    rig.run(4)
    assert rig.speed > 7.9
    rig.driver.set_enabled(False)
    rig.run(3)
    speed, braking = rig.samples[200:-1, 4], -np.diff(rig.samples[200:, 4]) / rig.period
    assert braking[speed > 7].max() < 2.5 and braking.max() > 6 and abs(rig.speed) < 0.01
