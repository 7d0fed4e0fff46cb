import json

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.spatial import cKDTree

from msnmpc_ros.cli.main import main
from msnmpc_ros.config import load_config
from msnmpc_ros.control.signals import Command, Counters, Mode, Status
from msnmpc_ros.reference.route import build_route
from msnmpc_ros.reference.track_file import load_track
from msnmpc_ros.reference.waypoints import Waypoints
from msnmpc_ros.sim.drive import Session, drive
from msnmpc_ros.sim.loop import ClosedLoop

STRAIGHT = Waypoints(np.column_stack([np.linspace(0, 30, 31), np.zeros(31)]))
ANGLES = np.linspace(0, 2 * np.pi, 60, endpoint=False)
CIRCLE = Waypoints(20 * np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]))
QUICKER = ('control_rate=20', 'learning.enabled=false')  # for the long circuits


def simulate(capfd, *words):
    code = main(['simulate', '--json', *map(str, words)])
    return code, json.loads(capfd.readouterr().out)


def distances_from_lap(points, trace):
    """From the periodic spline through a file's points; shares nothing with the product."""
    loop = np.vstack([points, points[:1]])
    chord = np.append(0, np.cumsum(np.hypot(*np.diff(loop, axis=0).T)))
    line = CubicSpline(chord, loop, bc_type='periodic')(np.arange(0, chord[-1], 0.02))
    return cKDTree(line).query(trace)[0]


class Scripted:
    """A driver that holds one acceleration and claims one mode."""

    def __init__(self, mode=Mode.TRACKING, accel=0.0):
        self.status = Status(mode, '', (), 0, 0, 0, 0, 0, 0, 0, Counters())
        self.accel, self.stamps, self.ticks = accel, [], []

    def on_odometry(self, odometry, now):
        self.stamps.append(odometry.stamp)

    def tick(self, now):
        self.ticks.append(now)
        return Command(self.accel, 0, 0, 0, 0, 0)


@pytest.mark.parametrize(
    ('track', 'settings'),
    [
        ('Norisring', ['scheme=sensitivity']),
        ('Oschersleben', ['scheme=reoptimize', *QUICKER]),
        ('Suzuka', ['scheme=multistep', *QUICKER]),
    ],
)
def test_a_lap_of_a_real_circuit(capfd, shared_track, tmp_path, track, settings):
    file, log = shared_track(f'tum/{track}_raceline.csv'), tmp_path / 'log.csv'
    code, result = simulate(capfd, '--track', file, '--log', log, *(f'--set={s}' for s in settings))
    assert (code, result['completed'], result['solver_failures']) == (0, True, 0)
    assert result['lateral_error_rms'] < 0.05 and result['lateral_error_max'] < 0.2

    points, trace = np.loadtxt(file, delimiter=','), np.loadtxt(log, delimiter=',', skiprows=1)
    distances = distances_from_lap(points, trace[:, 1:3])
    assert np.sqrt(np.mean(distances**2)) < 0.05 and distances.max() < 0.2
    length = np.hypot(*(points - np.roll(points, 1, axis=0)).T).sum()
    assert result['distance'] == pytest.approx(length, rel=2e-3)


def test_the_papers_car_drives_for_110_seconds(capfd, shared_track):
    file = shared_track('tum/Oschersleben_raceline.csv')
    code, result = simulate(capfd, '--preset', 'paper', '--track', file, '--duration', 110)
    assert (code, result['completed'], result['solver_failures']) == (0, True, 0)
    assert result['duration'] == pytest.approx(110)
    assert result['distance'] > 3000 and result['lateral_error_max'] < 0.2


@pytest.mark.parametrize(('declared_share', 'bound'), [(1.0, 0.1), (0.7, 0.3), (1.3, 0.3)])
def test_delay_and_lags_through_a_twist(declared_share, bound):
    true = {'delay': 0.2, 'steer_lag': 0.25, 'speed_lag': 0.3}
    config = load_config(
        'car',
        {
            'sim': true,
            'actuator': {name: declared_share * value for name, value in true.items()},
            'output.twist': 'twist',
            'reference.speed_max': 6.0,
        },
    )
    run = drive(config, load_track('figure_eight', config))
    assert run.completed
    assert np.median(run.states[:, 3]) == pytest.approx(6.0, abs=0.1)
    assert np.abs(run.lateral_errors).max() < bound


@pytest.mark.parametrize(('command', 'sensor'), [('twist', False), ('acceleration', True)])
def test_a_steering_offset_is_removed(command, sensor):
    sim = {'steer_offset': 0.02, 'command': command, 'reports_steering': sensor}
    config = load_config('car', {'sim': sim, 'reference.speed_max': 6.0})
    run = drive(config, load_track('figure_eight', config), duration=30)
    assert np.abs(run.lateral_errors[run.t >= 20]).max() < 0.02


def test_lap_times_are_those_of_the_circle():
    run = drive(load_config('car', {'reference.speed_max': 8.0}), CIRCLE, laps=2)
    flying = 2 * np.pi * 20 / 8
    assert run.lap_times[1] == pytest.approx(flying, abs=2e-3)
    assert 0 < run.lap_times[0] - (flying + 8 / (2 * 2.0)) < 0.6  # the start eases off at its end
    assert run.states[0] == pytest.approx([20, 0, np.pi / 2, 0, 0], abs=1e-3)


def test_an_open_path_ends_at_rest_at_its_goal():
    run = drive(load_config('car'), STRAIGHT)
    assert run.completed and not run.lap_times
    assert run.states[-1] == pytest.approx([30, 0, 0, 0, 0], abs=0.1)


@pytest.mark.parametrize(
    ('driver', 'duration', 'failure'),
    [
        (Scripted(Mode.ARRIVED), None, 'stopped short of the goal'),
        (Scripted(Mode.TRACKING), None, 'got no further'),
        (Scripted(Mode.TRACKING, accel=0.01), None, 'got no further'),  # creeps past the goal
        (Scripted(Mode.WAITING), None, 'the car stopped, 0.0 m'),
        (Scripted(Mode.WAITING), 2.0, 'was not tracking'),
    ],
)
def test_completion_does_not_rest_on_the_drivers_word(driver, duration, failure):
    config = load_config('car', {'control_rate': 10})
    run = Session(config, build_route(STRAIGHT, config), driver, duration=duration).run()
    assert not run.completed and failure in run.failure


def test_a_car_that_leaves_the_path_fails_with_the_reason(capfd):
    wrong = ('sim.delay=1.5', 'learning.enabled=false', 'reference.distance_max=0.3')
    code = main(['simulate', '--json', '--track', 'figure_eight', *(f'--set={s}' for s in wrong)])
    out, err = capfd.readouterr()
    assert code == 1 and json.loads(out)['completed'] is False
    assert err.count('\n') == 1 and 'too far from the path' in err


def test_the_log_holds_the_true_state_and_follows_the_seed(capfd, tmp_path):
    def log(seed):
        file = tmp_path / 'log.csv'
        noisy = ('--set', 'sim.position_noise=0.03', '--seed', seed)
        assert simulate(capfd, '--duration', 2, '--log', file, *noisy)[0] == 0
        return np.genfromtxt(file, delimiter=',', names=True)

    rows = log(1)
    assert rows.dtype.names[:8] == ('t', 'x', 'y', 'yaw', 'speed', 'steer', 'accel', 'steer_rate')
    assert np.diff(rows['speed']) == pytest.approx(0.02 * rows['accel'][:-1])
    moved = np.hypot(np.diff(rows['x']), np.diff(rows['y']))
    assert moved == pytest.approx(0.01 * (rows['speed'][1:] + rows['speed'][:-1]), abs=1e-6)
    assert np.array_equal(rows, log(1)) and not np.array_equal(rows, log(2))


@pytest.mark.parametrize('rate', [7.0, 50.0, 130.0])
def test_odometry_comes_at_its_own_rate(rate):
    loop = ClosedLoop(load_config('car', {'sim.odom_rate': rate}), driver := Scripted(accel=1.0))
    loop.clock_offset = 100.0
    loop.run(1.0)
    assert driver.stamps == pytest.approx(100 + np.arange(rate) / rate)
    assert driver.ticks == pytest.approx(100 + np.arange(50) / 50)
    assert loop.car.state[0] == pytest.approx(0.5)
