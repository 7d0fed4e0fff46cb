"""The dynamic model in closed loop, on plants that share no code with it."""

import numpy as np
import pytest
from rigs.rig import Rig

from msnmpc_ros import load_config
from msnmpc_ros.config.groups.control import SCHEMES
from msnmpc_ros.reference.track_file import load_track
from msnmpc_ros.reference.waypoints import Waypoints
from msnmpc_ros.sim.drive import drive

pytest.importorskip('vehiclemodels')

DYNAMIC = {'vehicle.model': 'dynamic', 'sim.plant': 'commonroad'}
RACING = DYNAMIC | {'reference.speed_max': 8, 'reference.lateral_accel_max': 9}
WRONG = {'sim.mass_factor': 1.2, 'sim.stiffness_factor': 0.8}
LATE = {'sim.delay': 0.05, 'actuator.delay': 0.05}
NOISY = {'sim.position_noise': 0.02, 'sim.heading_noise': 0.005, 'sim.yaw_rate_noise': 0.02}
NOISY |= {'sim.speed_noise': 0.05, 'sim.reports_lateral_speed': False}


@pytest.mark.parametrize(
    'changes',
    [*({'scheme': s} for s in SCHEMES), WRONG | LATE, NOISY, {'sim.delay': 0.05}],
    ids=str,
)
def test_an_f1tenth_car_holds_the_line_at_racing_speed(changes):
    config = load_config('f1tenth', RACING | changes)
    figures = drive(config, load_track('small_circuit', config), duration=15).summary()
    assert figures['completed'] and figures['solver_failures'] == 0
    rms, largest = (0.07, 0.2) if 'sim.delay' in changes else (0.035, 0.12)
    assert figures['lateral_error_rms'] < rms and figures['lateral_error_max'] < largest


def test_a_road_car_holds_the_line_on_the_multibody_plant():
    changes = DYNAMIC | {'sim.plant': 'commonroad_multibody', 'reference.lateral_accel_max': 6}
    config = load_config('car', changes)
    figures = drive(config, load_track('figure_eight', config), duration=20).summary()
    assert figures['completed']
    assert figures['lateral_error_rms'] < 0.05 and figures['lateral_error_max'] < 0.25


def test_side_slip_and_tyres_are_estimated_without_a_lateral_speed():
    changes = DYNAMIC | WRONG | {'sim.reports_lateral_speed': False, 'reference.speed_max': 5}
    rig = Rig(changes | {'reference.lateral_accel_max': 5}, 'f1tenth')
    rig.run(10)
    truth = rig.car._body.lateral_speed
    assert truth < -0.5 and rig.driver._estimate.ahead.state[5] == pytest.approx(truth, rel=0.03)
    learnt = rig.driver._learner.advice.config['vehicle.cornering_stiffness_rear']
    assert learnt == pytest.approx(100.9 * 0.8 / 1.2, rel=0.15)


def test_it_brakes_on_its_line_in_a_bend_and_resumes():
    rig = Rig(DYNAMIC)
    rig.run(9)
    rig.odometry_link = lambda odometry: []
    rig.run(4)
    assert abs(rig.speed) < 0.1 and rig.errors().max() < 1.0
    rig.odometry_link = lambda odometry: [odometry]
    rig.assert_recovers()


def test_it_drives_to_a_cusp_and_reverses_to_the_goal():
    rig = Rig(DYNAMIC | {'limits.speed_min': -2})
    angles = np.linspace(0, 1, 30)[1:]
    back = np.column_stack([20 - 10 * np.sin(angles), 10 * (1 - np.cos(angles))])
    forth = np.column_stack([np.linspace(0, 20, 41), np.zeros(41)])
    rig.driver.set_path(Waypoints(np.vstack([forth, back])))
    rig.run(25)
    assert rig.mode == 'arrived' and np.hypot(*(rig.car.state[:2] - back[-1])) < 0.1
    assert rig.driver.status.counters.solver_failures == 0
