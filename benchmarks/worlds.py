"""Drives the controller where its model is wrong, and prints one line of figures for each run.

motorway-rest, motorway-rolling: a car that wanders and takes a steering effort, at 25 m/s.
race: a 1:10 car with a particle filter, beside the same car with a clean localiser.
slope: a tractor that crabs along rows across a hill.
override-road, override-small: someone else holds the car aside for 3 s, unannounced.
"""

import argparse
import math
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
sys.path[:0] = [str(ROOT), str(ROOT / 'test')]

from rigs import motorway  # noqa: E402

from msnmpc_ros import Controller, Waypoints, load_config, read_track  # noqa: E402
from msnmpc_ros.errors import InputError  # noqa: E402
from msnmpc_ros.reference.route import build_route  # noqa: E402
from msnmpc_ros.sim.drive import Session  # noqa: E402

LANE = 0.85  # m that a car can stray and stay in its lane
RACER = {
    'vehicle.model': 'dynamic',
    'reference.speed_max': 8.0,
    'reference.lateral_accel_max': 6.0,
    'sim.flaws': 'typical',
    'sim.friction': 1.0489,
    'sim.odom_rate': 30.0,
}
PARTICLE_FILTER = {
    'sim.odom_latency': 0.04,
    'sim.position_drift': 0.03,
    'sim.heading_drift': 0.01,
    'sim.drift_time': 0.5,
    'sim.jump_size': 0.15,
}
TRACTOR = {
    'vehicle.wheelbase': 1.7,
    'reference.speed_max': 2.5,
    'reference.lateral_accel_max': 1.5,
    'reference.ends': 'open',
    'sim.flaws': 'random',
    'sim.side_slope': 0.176,  # 1.7 m/s^2
    'sim.stiffness': 2.9,  # a crab angle of 3 degrees
}
ROWS, ROW_LENGTH, ROW_SPACING, INTO_ROW = 4, 60.0, 12.0, 10.0  # m
OVERRIDE_AT, OVERRIDE_DURATION, AFTER_OVERRIDE = 20.0, 3.0, 30.0  # s
AT_SPEED = 0.95  # of the reference's


class Trial:
    """One run's seed, the user's settings, and the warnings that the controller has given."""

    def __init__(self, seed, args):
        self.seed, self.args, self.warnings = seed, args, {}

    def config(self, preset, settings):
        return load_config(preset, {**settings, 'sim.seed': self.seed, **dict(self.args.set)})

    def drive(self, config, xy, duration, car=None, speed=0.0):
        """Return the run's record, and how far along the path it got."""
        waypoints, controller = Waypoints(xy), Controller(config)
        session = Session(
            config, build_route(waypoints, config), controller, None, duration, car=car
        )
        session.loop.car.reset(*session.loop.car.state[:3], speed)
        controller.set_path(waypoints)
        while not session.is_over:
            session.advance()
            for notice in controller.take_notices():
                if notice.is_warning:
                    self.warnings.setdefault(notice.text, session.loop.time)
        controller.close()
        run = session.record()
        if run.failure:
            self.warnings[f'the run failed: {run.failure}'] = session.loop.time
        return run, session.referee.driven


def on_motorway(trial, is_rolling):
    config = trial.config('car', motorway.SETTINGS | (motorway.DECLARED if is_rolling else {}))
    road, car = motorway.motorway(trial.seed), motorway.motorway_car(config)
    run, _ = trial.drive(config, road, 60.0, car, motorway.SPEED if is_rolling else 0.0)
    largest, late = np.abs(run.lateral_errors).max(), run.t >= run.t[-1] / 2
    return (
        f'{"kept" if run.completed and largest <= LANE else "LEFT"} the lane, '
        f'RMS {rms(run.lateral_errors):.3f} m, largest {largest:.2f} m, '
        f'pace {100 * run.states[late, 3].mean() / motorway.SPEED:.0f} %'
        + (f', slowest {run.states[:, 3].min():.1f} m/s' if is_rolling else '')
    )


def race(trial):
    clean, filtered = (trial.config('f1tenth', RACER | more) for more in ({}, PARTICLE_FILTER))
    tracks = ['small_circuit']
    if trial.args.tracks:
        tracks = sorted((trial.args.tracks / 'f1tenth').glob('*_raceline.csv'))
    xy = read_track(tracks[trial.seed % len(tracks)], clean).waypoints.xy
    clean_run, possible = trial.drive(clean, xy, 40.0)
    trial.warnings = {f'(clean localiser) {text}': at for text, at in trial.warnings.items()}
    run, driven = trial.drive(filtered, xy, 40.0)
    return (
        f'lost {100 * (1 - driven / possible):.1f} % of {possible:.0f} m, '
        f'RMS {rms(run.lateral_errors):.3f} m ({rms(clean_run.lateral_errors):.3f} m clean), '
        f'largest {np.abs(run.lateral_errors).max():.2f} m'
    )


def field():
    """Rows along x, joined by U-turns."""
    along = np.arange(0, ROW_LENGTH, 0.5)
    turn = ROW_LENGTH + ROW_SPACING / 2 * 1j * (1 - np.exp(1j * np.linspace(0, math.pi, 38)))
    row = np.concatenate([along, turn[:-1]])
    rows = [(ROW_LENGTH - row.conj() if n % 2 else row) + 1j * n * ROW_SPACING for n in range(ROWS)]
    points = np.concatenate(rows)[: 1 - len(turn)]
    return np.column_stack([points.real, points.imag])


def slope(trial):
    run, _ = trial.drive(trial.config('car', TRACTOR), field(), 200.0)
    errors = []
    for n in range(ROWS):
        place = (ROW_LENGTH - INTO_ROW if n % 2 else INTO_ROW, n * ROW_SPACING)
        distances = np.hypot(*(run.states[:, :2] - place).T)
        is_reached = distances.min() < ROW_SPACING / 4
        errors.append(f'{abs(run.lateral_errors[distances.argmin()]):.2f}' if is_reached else '-')
    return (
        f'{INTO_ROW:g} m into each row {" ".join(errors)} m, '
        f'RMS {rms(run.lateral_errors):.3f} m, largest {np.abs(run.lateral_errors).max():.2f} m'
    )


def override(trial, preset, speed, offset):
    settings = {
        'reference.speed_max': speed,
        'sim.flaws': 'random',
        'sim.override_at': OVERRIDE_AT,
        'sim.override_duration': OVERRIDE_DURATION,
        'sim.override_offset': offset,
    }
    config = trial.config(preset, settings)
    released = config.sim.override_at + config.sim.override_duration
    duration = released + AFTER_OVERRIDE
    straight = np.array([[0.0, 0.0], [2 * duration * config.reference.speed_max, 0.0]])
    run, _ = trial.drive(config, straight, duration)
    after = run.t >= released
    if after.sum() < 2:
        return 'the run ended before the car was handed back'
    t, (_, y, yaw, speeds, _) = run.t[after], run.states[after].T
    slow = t[speeds < AT_SPEED * config.reference.speed_max]
    back = f'after {slow[-1] - t[0] if len(slow) else 0:.1f} s'
    return (
        f'held {y[0]:.2f} m aside, swing {max(0, (-np.sign(y[0]) * y).max()):.2f} m, '
        f'lateral acceleration {np.abs(speeds * np.gradient(yaw, t)).max():.2f} m/s^2, '
        f'back at speed {"NEVER" if t[-1] in slow else back}'
    )


WORLDS = {
    'motorway-rest': partial(on_motorway, is_rolling=False),
    'motorway-rolling': partial(on_motorway, is_rolling=True),
    'race': race,
    'slope': slope,
    'override-road': partial(override, preset='car', speed=12.0, offset=0.7),
    'override-small': partial(override, preset='f1tenth', speed=3.0, offset=0.3),
}


def rms(values):
    return math.sqrt(np.mean(np.square(values)))


def report(job):
    name, seed, args = job
    trial = Trial(seed, args)
    figures = WORLDS[name](trial)
    lines = [f'{name:<16} seed {seed}: {figures}, warnings {len(trial.warnings)}']
    if args.verbose:
        lines += [f'    {time:5.1f} s  {text}' for text, time in trial.warnings.items()]
    return '\n'.join(lines)


def setting(text):
    name, value = text.split('=', 1)
    return name, value


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument('worlds', nargs='*', metavar='WORLD', help='or its start; default: all')
    parser.add_argument('--seeds', type=int, default=3, help='how many runs in each world')
    parser.add_argument('--first-seed', type=int, default=0)
    parser.add_argument('--set', type=setting, action='append', default=[], metavar='NAME=VALUE')
    parser.add_argument('--jobs', type=int, help='processes; default: one for each core')
    parser.add_argument(
        '--tracks', type=Path, help='a folder with f1tenth/*_raceline.csv to race on'
    )
    parser.add_argument('-v', '--verbose', action='store_true', help='print the warnings too')
    args = parser.parse_args()
    for start in args.worlds:
        if not any(name.startswith(start) for name in WORLDS):
            parser.error(f'there is no world {start}; choose from {", ".join(WORLDS)}')
    if args.tracks and not any(args.tracks.glob('f1tenth/*_raceline.csv')):
        parser.error(f'{args.tracks} has no f1tenth/*_raceline.csv')
    names = [name for name in WORLDS if name.startswith(tuple(args.worlds) or '')]
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    try:
        with ProcessPoolExecutor(args.jobs) as pool:
            for lines in pool.map(report, [(name, seed, args) for name in names for seed in seeds]):
                print(lines, flush=True)
    except InputError as error:
        parser.error(str(error))


if __name__ == '__main__':
    main()
