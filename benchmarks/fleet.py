"""Drives fleets of flawed cars that the controller is told nothing of, beside pure pursuit.

TRACKS is a folder with f1tenth/*_raceline.csv and tum/*_raceline.csv. Without it, the bundled
circuits are driven. With rough flaws the localiser drifts, which no driver can see, so a car's RMS
error is the smaller of the true one and the one that its localiser shows.
"""

import argparse
import math
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from msnmpc_ros import Command, Controller, Status, Waypoints, load_config, read_track
from msnmpc_ros.control.signals import Counters, Mode
from msnmpc_ros.reference.progress import Progress
from msnmpc_ros.reference.route import build_route
from msnmpc_ros.scalars import clamp
from msnmpc_ros.sim.drive import Session

CART = {'vehicle.wheelbase': 1.7, 'reference.speed_max': 4, 'reference.lateral_accel_max': 1.5}
SETTLED = 30.0  # s
# Pure pursuit's look-ahead: wheelbases, plus seconds of travel.
LOOK_AHEADS = ((1.5, 0.25), (2.0, 0.4), (2.0, 0.7), (2.0, 1.1))


class Fleet(NamedTuple):
    preset: str
    told: dict
    folder: str
    scale: float
    off_track: float  # m


FLEETS = {
    'small': Fleet('f1tenth', {}, 'f1tenth', 1.0, 0.5),
    'cart': Fleet('car', CART, 'tum', 0.25, 1.5),
    'road': Fleet('car', {}, 'tum', 1.0, 2.0),
}


class Result(NamedTuple):
    rms: float  # once settled
    largest: float  # from the first second on
    steer_rate: float  # RMS, of the wheels
    pace: float  # the settled mean speed over the reference's
    understood: float  # s
    warnings: tuple


class PurePursuit:
    """The plain law on raw odometry, at the reference's speed."""

    def __init__(self, config, route, look_ahead):
        self.config, self.route, self.look_ahead = config, route, look_ahead
        self.seen = self.progress = None
        self.speed = 0.0
        self.status = Status(Mode.TRACKING, '', (), *[0.0] * 7, Counters())

    def on_odometry(self, odometry, now):
        self.seen = odometry

    def tick(self, now):
        config, seen, leg = self.config, self.seen, self.route.legs[0]
        self.progress = self.progress or Progress(self.route, seen.x, seen.y, seen.yaw)
        self.progress.update(seen.x, seen.y, seen.yaw)
        wheelbase, lock = config.vehicle.wheelbase, config.limits.steer_max
        reach = self.look_ahead[0] * wheelbase + self.look_ahead[1] * abs(seen.speed)
        dx, dy = leg.sample(np.array([self.progress.s + reach]))[0, :2] - (seen.x, seen.y)
        bend = 2 * (dy * math.cos(seen.yaw) - dx * math.sin(seen.yaw)) / (dx * dx + dy * dy)
        steer = clamp(math.atan(wheelbase * bend), -lock, lock)
        faster = self.speed + config.reference.accel_max / config.control_rate
        self.speed = min(leg.speed_at(self.progress.s), faster)
        return Command(0.0, 0.0, self.speed, steer, self.speed, steer)


def drive(job):
    name, seed, look_ahead, args = job
    fleet, changes = FLEETS[name], dict(pair.split('=', 1) for pair in args.set)
    config = load_config(fleet.preset, {**fleet.told, 'sim.flaws': args.flaws, 'sim.seed': seed})
    config = config.updated(changes)
    tracks = ['small_circuit' if name == 'small' else 'circuit']
    if args.tracks:
        tracks = sorted((args.tracks / fleet.folder).glob('*_raceline.csv'))
    waypoints = Waypoints(fleet.scale * read_track(tracks[seed % len(tracks)], config).waypoints.xy)
    route = build_route(waypoints, config)
    driver = PurePursuit(config, route, look_ahead) if look_ahead else Controller(config)
    session, warnings, understood = (
        Session(config, route, driver, None, args.duration),
        {},
        math.inf,
    )
    if not look_ahead:
        driver.set_path(waypoints)
    shown = []
    while not session.is_over:
        session.advance()
        shown.append((session.loop.time, shown_error(session)))
        if not look_ahead:
            warnings |= {n.text: None for n in driver.take_notices() if n.is_warning}
            if math.isinf(understood) and driver.status.learnt.phase == 'understood':
                understood = session.loop.time
    run = session.record()
    settled = min(SETTLED, run.t[-1] / 2)
    late = run.t >= settled
    error = rms(run.lateral_errors[late])
    if config.sim.flaws == 'rough':
        error = min(error, rms([value for time, value in shown if time >= settled]))
    return Result(
        error,
        np.abs(run.lateral_errors[run.t >= 1]).max() if run.completed else math.inf,
        rms(np.diff(run.states[:, 4]) / np.diff(run.t)),
        run.states[late, 3].mean() / run.reference_speeds[late].mean(),
        understood,
        tuple(warnings),
    )


def shown_error(session):
    """The lateral error with the localiser's drift and sway in it, but not its white noise."""
    car, progress = session.loop.car, session.referee.progress
    dx, dy, _ = car.localiser_error
    heading = car.state[2] - progress.heading_error
    return progress.lateral_error + dy * math.cos(heading) - dx * math.sin(heading)


def rms(values):
    return math.sqrt(np.mean(np.square(values)))


def row(name, driver, results):
    errors, largest, rates, paces, understood = np.array([r[:-1] for r in results]).T
    cells = (
        f'{np.sum(largest > FLEETS[name].off_track)} of {len(results)}',
        f'{np.median(errors):.3f}, {errors.max():.3f}',
        f'{largest.max():.2f}',
        f'{np.median(rates):.3f}',
        f'{100 * np.median(paces):.0f}, {100 * paces.min():.0f}',
        f'{np.median(understood):.1f}, {understood.max():.1f}' if driver == 'ours' else '',
        str(sum(bool(result.warnings) for result in results)) if driver == 'ours' else '',
    )
    return f'| {name} | {driver} | {" | ".join(cells)} |'


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('tracks', type=Path, nargs='?', metavar='TRACKS')
    parser.add_argument('--fleet', choices=FLEETS, action='append', help='default: all')
    parser.add_argument('--flaws', choices=('random', 'rough'), default='random')
    parser.add_argument('--jobs', type=int, help='processes; default: one for each core')
    parser.add_argument('--cars', type=int, default=12)
    parser.add_argument('--first-seed', type=int, default=1000)
    parser.add_argument('--duration', type=float, default=90.0, help='s for each car')
    parser.add_argument('--set', action='append', default=[], metavar='NAME=VALUE')
    parser.add_argument('--alone', action='store_true', help='leave pure pursuit out')
    parser.add_argument('--each', action='store_true', help='print every car too')
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.cars)
    print(
        '| fleet | driver | off the track | RMS after 30 s: median, worst (m) | largest (m) '
        '| steering rate (rad/s) | pace: median, least (%) | understood: median, last (s) '
        f'| cars warned of |\n|{"---|" * 9}'
    )
    with ProcessPoolExecutor(args.jobs) as pool:
        for name in args.fleet or FLEETS:
            ours = list(pool.map(drive, [(name, seed, None, args) for seed in seeds]))
            for seed, result in zip(seeds, ours, strict=True) if args.each else ():
                print(seed, *(f'{value:.3f}' for value in result[:-1]), *result.warnings)
            print(row(name, 'ours', ours), flush=True)
            if not args.alone:
                tried = [
                    list(pool.map(drive, [(name, seed, look_ahead, args) for seed in seeds]))
                    for look_ahead in LOOK_AHEADS
                ]
                best = min(tried, key=lambda results: np.median([r.rms for r in results]))
                print(row(name, 'pure pursuit', best), flush=True)


if __name__ == '__main__':
    main()
