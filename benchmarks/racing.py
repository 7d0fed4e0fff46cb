"""Lateral error at racing speed on CommonRoad's vehicle models, against tuned baselines.

    python benchmarks/racing.py TRACKS [--car f1tenth|road] [--search] [--untold]

TRACKS holds f1tenth/ (github.com/f1tenth/f1tenth_racetracks) and tum/
(github.com/TUMFTM/racetrack-database), with the files that CARS names. Every driver gets the same
line and speeds, and drives one lap from rest. Nothing here depends on the machine's speed.
racing_gains.json keeps what the searches found.
"""

import argparse
import json
import math
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from msnmpc_ros.config import load_config
from msnmpc_ros.control.controller import Controller
from msnmpc_ros.reference.route import build_route
from msnmpc_ros.reference.track_file import load_track
from msnmpc_ros.sim.drive import drive
from msnmpc_ros.study.steering_laws import LAWS, Knob
from msnmpc_ros.study.tuning import drive_baseline, search, trial_errors, tune_baseline

GAINS_FILE = Path(__file__).with_name('racing_gains.json')
CARS = {
    'f1tenth': {
        'preset': 'f1tenth',
        'tracks': ('f1tenth/Oschersleben_raceline.csv', 'f1tenth/Spielberg_centerline.csv'),
        'set': {
            'sim.plant': 'commonroad',
            'reference.speed_max': 8.0,
            'reference.lateral_accel_max': 9.0,
        },
        # Fixed before the NMPC's search. This plant's tyres never saturate.
        'tuned': {'horizon.step': 0.02, 'horizon.intervals': 40, 'vehicle.friction': 10.0},
        'ideal_start': {'tyre_learning': -0.3, 'position_noise': -3.7, 'heading_noise': -4.3},
        'noisy': {'sim.reports_lateral_speed': False},
        'baseline_runs': 120,
    },
    'road': {
        'preset': 'car',
        'tracks': ('tum/Oschersleben_raceline.csv', 'tum/Norisring_raceline.csv'),
        'set': {
            'sim.plant': 'commonroad_multibody',
            'vehicle.wheelbase': 2.5789,
            'reference.speed_max': 40.0,
            'reference.lateral_accel_max': 6.0,
        },
        'tuned': {'horizon.step': 0.04, 'horizon.intervals': 30},
        'ideal_start': {'tyre_learning': -2, 'position_noise': -2.7, 'heading_noise': -3.3},
        'noisy': {},
        'baseline_runs': 85,
    },
}
DELAY = {'sim.delay': 0.05, 'actuator.delay': 0.05}
NOISE = {
    'sim.position_noise': 0.02,
    'sim.heading_noise': 0.005,
    'sim.speed_noise': 0.05,
    'sim.yaw_rate_noise': 0.02,
}
# The plant's mass and cornering stiffness over the model's, and whether the drivers are told of
# the delay. Equal factors would nearly cancel.
MISMATCHES = ((0.8, 1.2, True), (1.2, 0.8, True), (1.2, 0.8, False))
SEARCH_SEED = 1  # the laps in the table have seed 0

# The NMPC's knobs are the decimal logarithms of these parameters.
NMPC_RUNS = 34
NMPC_KNOBS = {
    'weights.steer_rate': Knob(-2, -8, 3, 1),
    'weights.heading': Knob(-2, -4, 2, 1),
    'estimator.tyre_learning': Knob(-1.4, -3, 0.5, 0.5),
    'estimator.position_noise': Knob(-1.7, -4.5, 0, 0.5),
    'estimator.heading_noise': Knob(-2.3, -5.5, -1, 0.5),
}
NMPC_GRID = {'weights.steer_rate': (-6, -4.5, -3, -1.5, 0)}


class Circuit:
    """The dynamic model's speeds keep to the friction ellipse. Here they bind every driver."""

    def __init__(self, path, config):
        read = load_track(path, config)
        leg = build_route(read, config).legs[0]
        speeds = np.array([leg.speed_at(s) for s in leg.curve.s[:-1]])
        self.waypoints = replace(read, xy=leg.curve.xy[:-1], speeds=speeds, headings=None)
        self.route = build_route(self.waypoints, config)


def kept(key, find, search_again):
    def read():
        return json.loads(GAINS_FILE.read_text()) if GAINS_FILE.is_file() else {}

    if search_again or key not in read():
        print(f'searching: {key}', file=sys.stderr)
        found = find()
        GAINS_FILE.write_text(json.dumps({**read(), key: found}, indent=2, sort_keys=True) + '\n')
    return read()[key]


def tune_nmpc(config, circuit, knobs):
    def values(logarithms):
        return {name: float(f'{10**logarithm:.4g}') for name, logarithm in logarithms.items()}

    def errors_of(logarithms):
        tried = config.updated(values(logarithms))
        controller = Controller(tried)
        controller.set_path(circuit.waypoints)
        return trial_errors(tried, circuit.route, controller, None)

    return values(search(knobs, NMPC_GRID, errors_of, NMPC_RUNS))


def tuned_drivers(car, condition, config, circuit, search_again):
    """Return each driver as a function of a configuration and a circuit, tuned for `config`."""
    setting, is_ideal = CARS[car], condition == 'ideal'
    searched = config.updated({'sim.seed': SEARCH_SEED})
    knobs = dict(NMPC_KNOBS)
    if is_ideal:
        for name, start in setting['ideal_start'].items():
            knobs[f'estimator.{name}'] = knobs[f'estimator.{name}']._replace(start=start)
    find = partial(tune_nmpc, searched.updated(setting['tuned']), circuit, knobs)
    tuned = {**setting['tuned'], **kept(f'{car}, {condition}, nmpc', find, search_again)}

    def nmpc(changes):
        return lambda config, circuit: drive(config.updated(changes), circuit.waypoints)

    def baseline(law):
        # Exact, prompt odometry is best taken raw; otherwise the tuned NMPC's filter serves.
        estimator = {'vehicle.model': 'kinematic'} if is_ideal else tuned
        budget = setting['baseline_runs']
        find = partial(tune_baseline, law, searched.updated(estimator), circuit.route, budget)
        gains = kept(f'{car}, {condition}, {law}', find, search_again)
        return lambda config, at: drive_baseline(law, gains, config.updated(estimator), at.route)

    return {
        'kinematic NMPC, preset': nmpc({'vehicle.model': 'kinematic'}),
        'dynamic NMPC, preset': nmpc({}),
        'dynamic NMPC, tuned': nmpc(tuned),
        **{f'{law.replace("_", " ")}, tuned': baseline(law) for law in LAWS},
    }


def rows(car, tracks, search_again, untold_only):
    """Yield the conditions of each row, and its run for each driver."""
    setting = CARS[car]
    ideal = load_config(setting['preset'], {**setting['set'], 'vehicle.model': 'dynamic'})
    noisy = ideal.updated({**DELAY, **NOISE, **setting['noisy']})
    circuit, other = (Circuit(tracks / name, ideal) for name in setting['tracks'])

    def laps(drivers, config, circuit, changes=()):
        changed = config.updated(dict(changes))
        return {name: driver(changed, circuit) for name, driver in drivers.items()}

    for condition, config in (('ideal', ideal), ('noise and delay', noisy)):
        drivers = tuned_drivers(car, condition, config, circuit, search_again)
        if untold_only:
            del drivers['dynamic NMPC, tuned']
        else:
            yield f'**{condition}**', laps(drivers, config, circuit)
            name = Path(setting['tracks'][1]).stem.split('_')[0]
            yield f'on {name}', laps(drivers, config, other)
        for mass, stiffness, is_told in MISMATCHES[-1 if untold_only else 0 :]:
            wrong = {'sim.mass_factor': mass, 'sim.stiffness_factor': stiffness, **DELAY}
            if not is_told:
                wrong['actuator.delay'] = 0.0
            label = f'mass x{mass}, stiffness x{stiffness}, {"" if is_told else "untold "}delay'
            yield f'{condition}: {label}', laps(drivers, config, circuit, wrong)


def cell(run):
    if not run.completed:
        return 'no lap'
    errors = 1e3 * run.lateral_errors
    rms, largest = math.sqrt(np.mean(errors**2)), np.abs(errors).max()
    return f'{rms:.1f} / {largest:.0f} / {run.lap_times[0]:.1f}'


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument('tracks', type=Path)
    parser.add_argument('--car', choices=CARS, help='default: both')
    parser.add_argument('--search', action='store_true', help='tune every driver again (slow)')
    parser.add_argument('--untold', action='store_true', help='only the rows with an untold delay')
    args = parser.parse_args()
    print('Each cell: RMS lateral error (mm) / largest (mm) / lap time (s)')
    for car in [args.car] if args.car else CARS:
        for index, (label, runs) in enumerate(rows(car, args.tracks, args.search, args.untold)):
            if index == 0:
                print(f'\n| {car} | {" | ".join(runs)} |\n|{"---|" * (len(runs) + 1)}')
            print(f'| {label} | {" | ".join(map(cell, runs.values()))} |', flush=True)


if __name__ == '__main__':
    main()
