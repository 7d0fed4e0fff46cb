"""Lets racing.enabled find the limit of a grip that it is not told, and times the laps.

small: a 1:10 car whose tyres saturate. road: CommonRoad's multi-body car.
fading: the 1:10 car's floor loses a quarter of its grip over 20 s, from the sixth lap on.
patch: a tenth of the lap, around its tightest bend, has a quarter less grip.
wet: racing is off, and the floor has 35 % less grip than is declared.
The last lap is compared with a point mass that has the true grip, on the same line, with the same
top speed and the car's limits.accel_min and limits.accel_max.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
sys.path[:0] = [str(ROOT), str(ROOT / 'test')]

from rigs import racer  # noqa: E402

from msnmpc_ros import Controller, Waypoints, load_config, read_track  # noqa: E402
from msnmpc_ros.reference.route import build_route  # noqa: E402
from msnmpc_ros.sim.car import Car  # noqa: E402
from msnmpc_ros.sim.drive import Session  # noqa: E402

SMALL = {'reference.speed_max': 8.0, 'reference.lateral_accel_max': 4.0, 'sim.flaws': 'typical'}
WET = {'racing.enabled': False, 'vehicle.model': 'dynamic', 'reference.lateral_accel_max': 8.0}
ROAD = {'sim.plant': 'commonroad_multibody', 'vehicle.wheelbase': 2.5789, 'reference.speed_max': 40}
FADE_FROM, FADE_TIME, LOSS = 5, 20.0, 0.25  # laps, s, and the share of the grip


def point_mass_lap(route, friction, config):
    """A forward and a backward pass inside the friction circle, twice round the lap."""
    curve, grip = route.legs[0].curve, 9.81 * friction
    steps, bends = np.diff(curve.s), np.abs(curve.curvature[:-1]) + 1e-9
    squares, count = np.minimum(grip / bends, config.reference.speed_max**2), len(steps)
    for way, most in ((1, config.limits.accel_max), (-1, -config.limits.accel_min)):
        for row in range(0, 2 * count * way, way):
            here, there = row % count, (row + way) % count
            left = min(max(grip**2 - (squares[here] * bends[here]) ** 2, 0) ** 0.5, most)
            step = steps[here if way > 0 else there]
            squares[there] = min(squares[there], squares[here] + 2 * left * step)
    return float(np.sum(2 * steps / (np.sqrt(squares) + np.sqrt(np.roll(squares, -1)))))


def race(world, friction, args):
    """Return the run, the controller's `Laps` after each lap, its warnings and the ideal time."""
    is_road = world == 'road'
    settings = {'racing.enabled': True, **(ROAD if is_road else SMALL)}
    settings |= (WET if world == 'wet' else {}) | dict(pair.split('=', 1) for pair in args.set)
    config = load_config('car' if is_road else 'f1tenth', settings)
    track = args.track or ('circuit' if is_road else 'small_circuit')
    waypoints = Waypoints(read_track(track, config).waypoints.xy)
    route, controller = build_route(waypoints, config), Controller(config)
    car = Car(config, plant=None if is_road else racer.RacerPlant(args.keep_stiffness))
    laps = {'fading': args.laps + 2, 'wet': 2}.get(world, args.laps)
    session = Session(config, route, controller, laps, car=car)
    controller.set_path(waypoints)
    curve, referee = route.legs[0].curve, session.referee
    tightest, shown, warnings = curve.s[np.abs(curve.curvature).argmax()], [], {}
    while not session.is_over:
        lost = 0.0
        if world == 'fading' and len(referee.lap_times) >= FADE_FROM:
            lost = min((session.loop.time - sum(referee.lap_times[:FADE_FROM])) / FADE_TIME, 1)
        elif world == 'patch':
            lost = abs(((referee.progress.s - tightest) / route.length + 0.5) % 1 - 0.5) < 0.05
        if not is_road:
            car.flaws = replace(car.flaws, friction=friction * (1 - LOSS * lost))
        session.advance()
        warnings |= {n.cause.value: None for n in controller.take_notices() if n.is_warning}
        if len(shown) < len(referee.lap_times):
            shown.append(controller.status.laps)
    ideal = point_mass_lap(route, friction * (1 - LOSS * (world == 'fading')), config)
    return session.record(), shown, list(warnings), ideal


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument('world', choices=('small', 'road', 'fading', 'patch', 'wet'))
    parser.add_argument('--friction', type=float, nargs='+', help='of the 1:10 floor')
    parser.add_argument('--track', help='default: the bundled circuit')
    parser.add_argument('--laps', type=int, default=6)
    parser.add_argument('--keep-stiffness', action='store_true', help='whatever the friction')
    parser.add_argument('--set', action='append', default=[], metavar='NAME=VALUE')
    args = parser.parse_args()
    usual = {'small': (0.65, 0.85, 1.05), 'wet': (0.65 * racer.FRICTION,)}
    for friction in args.friction or usual.get(args.world, (racer.FRICTION,)):
        run, shown, warnings, ideal = race(args.world, friction, args)
        slower = f'{100 * (run.lap_times[-1] / ideal - 1):+.1f} %' if run.completed else 'FAILED'
        print(
            f'{args.world}, friction {friction:.2f}: {slower} on {ideal:.2f} s, '
            f'largest error {np.abs(run.lateral_errors).max():.2f} m; '
            f'laps {" ".join(f"{time:.2f}" for time in run.lap_times)}; '
            f'measured friction {" ".join(f"{laps.grip / 9.81:.2f}" for laps in shown)}; '
            f'warnings: {" ".join(warnings) or "none"}',
            flush=True,
        )


if __name__ == '__main__':
    main()
