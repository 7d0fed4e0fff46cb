"""Lateral error at racing speed on CommonRoad's vehicle models, against tuned baselines.

    python benchmarks/racing.py TRACKS [--car f1tenth|road] [--search]

TRACKS holds f1tenth/Oschersleben_raceline.csv (github.com/f1tenth/f1tenth_racetracks) and
tum/Oschersleben_raceline.csv (github.com/TUMFTM/racetrack-database). Every driver gets the same
line and speeds, and drives one lap from rest. Nothing here depends on the machine's speed.
"""

import argparse
import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from msnmpc_ros.config import load_config
from msnmpc_ros.reference.route import build_route
from msnmpc_ros.reference.track_file import load_track
from msnmpc_ros.sim.drive import drive
from msnmpc_ros.study.steering_laws import LAWS
from msnmpc_ros.study.tuning import drive_baseline, tune_baseline

GAINS_FILE = Path(__file__).with_name('racing_gains.json')
CARS = {
    'f1tenth': {
        'preset': 'f1tenth',
        'track': 'f1tenth/Oschersleben_raceline.csv',
        'search': {'budget': 200},
        'set': {
            'sim.plant': 'commonroad',
            'reference.speed_max': 8.0,
            'reference.lateral_accel_max': 9.0,
        },
    },
    'road': {
        'preset': 'car',
        'track': 'tum/Oschersleben_raceline.csv',
        'search': {'budget': 85, 'duration': 60.0},  # a multi-body lap takes several seconds
        'set': {
            'sim.plant': 'commonroad_multibody',
            'vehicle.wheelbase': 2.5789,
            'reference.speed_max': 40.0,
            'reference.lateral_accel_max': 6.0,
        },
    },
}
# The baselines are tuned for each of these. With no delay and exact odometry they do best on the
# raw measurements; with a delay they predict with the dynamic model, as the NMPC does.
CONDITIONS = {
    'ideal': ({}, 'kinematic'),
    '50 ms delay': ({'sim.delay': 0.05, 'actuator.delay': 0.05}, 'dynamic'),
}
# The plant's mass and cornering stiffness over the model's. Equal factors nearly cancel.
MISMATCHES = ((1.2, 0.8), (0.8, 1.2), (1.2, 1.2), (0.8, 0.8))


def common_reference(path, config):
    """The dynamic model's speeds keep to the friction ellipse. Write them into the waypoints."""
    waypoints = load_track(path, config)
    leg = build_route(waypoints, config).legs[0]
    speeds = np.array([leg.speed_at(s) for s in leg.curve.s[:-1]])
    return replace(waypoints, xy=leg.curve.xy[:-1], speeds=speeds, times=None, headings=None)


def tuned_gains(car, condition, law, config, route, search):
    kept = json.loads(GAINS_FILE.read_text()) if GAINS_FILE.is_file() else {}
    gains = kept.get(f'{car}, {condition}, {law}')
    if search or gains is None:
        print(f'searching: {car}, {condition}, {law}', file=sys.stderr)
        hint = None if condition == 'ideal' else kept[f'{car}, ideal, {law}']
        gains = tune_baseline(law, config, route, hint=hint, **CARS[car]['search'])
        kept[f'{car}, {condition}, {law}'] = gains
        GAINS_FILE.write_text(json.dumps(kept, indent=2, sort_keys=True) + '\n')
    return gains


def laps(car, tracks, overrides, search):
    """Yield the conditions, the driver and the run for each row of the table."""
    setting = CARS[car]
    ideal = load_config(
        setting['preset'], {**setting['set'], 'vehicle.model': 'dynamic', **overrides}
    )
    waypoints = common_reference(tracks / setting['track'], ideal)
    route = build_route(waypoints, ideal)
    for condition, (changes, predictor) in CONDITIONS.items():
        config = ideal.updated(changes)
        for model in ('dynamic', 'kinematic'):
            run = drive(config.updated({'vehicle.model': model}), waypoints)
            yield condition, f'NMPC, {model}', run
        predicting, gains = config.updated({'vehicle.model': predictor}), {}
        for law in LAWS:
            gains[law] = tuned_gains(car, condition, law, predicting, route, search)
            yield condition, law, drive_baseline(law, gains[law], predicting, route)
    # These keep the delay, and the gains that were found for it.
    for mass, stiffness in MISMATCHES:
        wrong = config.updated({'sim.mass_factor': mass, 'sim.stiffness_factor': stiffness})
        label = f'{condition}, mass x{mass}, stiffness x{stiffness}'
        yield label, 'NMPC, dynamic', drive(wrong, waypoints)
        unaware = wrong.updated({'actuator.delay': 0.0})
        yield label, 'NMPC, dynamic, not told of the delay', drive(unaware, waypoints)
        for law in LAWS:
            yield label, law, drive_baseline(law, gains[law], wrong, route)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument('tracks', type=Path)
    parser.add_argument('--car', choices=CARS, help='default: both')
    parser.add_argument('--search', action='store_true', help='tune the baselines again (slow)')
    parser.add_argument('--set', action='append', default=[], metavar='NAME=VALUE')
    args = parser.parse_args()
    overrides = dict(item.split('=', 1) for item in args.set)
    for car in [args.car] if args.car else CARS:
        print(f'\n| {car} | driver | RMS (m) | max (m) | lap (s) |\n|---|---|---|---|---|')
        for condition, driver, run in laps(car, args.tracks, overrides, args.search):
            figures = run.summary()
            lap = f'{run.lap_times[0]:.2f}' if run.completed else run.failure
            rms, largest = figures['lateral_error_rms'], figures['lateral_error_max']
            print(f'| {condition} | {driver} | {rms:.4f} | {largest:.4f} | {lap} |', flush=True)


if __name__ == '__main__':
    main()
