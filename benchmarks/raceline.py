"""Computes racelines, and compares or drives them.

  tum:  FOLDER is TUMFTM/racetrack-database. Our line and the published one get their speeds from
        the same planner, and our margin is a low percentile of the published line's gaps.
  maps: FOLDER is f1tenth/f1tenth_racetracks. Each line comes from the map alone; the centre line
        gives only the start, and a lap time to compare with.
With --drive, a car with random flaws that the controller is not told of drives a lap from rest.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from msnmpc_ros import Waypoints, load_config, read_map, read_track
from msnmpc_ros.raceline.lane import lane_of_track
from msnmpc_ros.raceline.lap_time import lap_time
from msnmpc_ros.raceline.map_lane import lane_of_map
from msnmpc_ros.raceline.optimiser import fastest_line
from msnmpc_ros.reference.route import build_route
from msnmpc_ros.reference.walls.gaps import body_gaps
from msnmpc_ros.reference.walls.walls import Body, walls_of_track
from msnmpc_ros.sim.drive import drive

# The published lines pass so near the edges that only a narrow body has a gap to compare.
TUM_CAR = {
    'vehicle.model': 'dynamic',
    'vehicle.width': 0.8,
    'limits.speed_max': 60,
    'limits.accel_max': 6,
    'limits.accel_min': -10,
    'reference.speed_max': 60,
    'reference.lateral_accel_max': 9,
    'reference.accel_max': 5,
    'reference.decel_max': 9,
}
SMALL_CAR = {'vehicle.model': 'dynamic', 'reference.speed_max': 8, 'reference.lateral_accel_max': 6}


def tum(file, config, args):
    track = read_track(file, config).waypoints
    published = read_track(file.parents[1] / 'racelines' / file.name, config).waypoints
    route = build_route(published, config)
    poses = route.legs[0].sample(np.arange(0, route.length, 1.0))
    gaps = body_gaps(poses, Body.of(config), walls_of_track(track, True, None, config))
    config = config.updated({'obstacles.margin': max(np.percentile(gaps, args.percentile), 0.0)})
    return fastest_line(lane_of_track(track, None, config), config), route, None


def maps(file, config, args):
    centre = read_track(next(file.parent.glob(f'{file.stem[:-4]}*_centerline.csv')), config)
    xy, grid = centre.waypoints.xy, read_map(file)
    start = (*xy[0], np.arctan2(*(xy[1] - xy[0])[::-1]))
    line = fastest_line(lane_of_map(grid, start, config), config)
    return line, build_route(Waypoints(xy), config), grid


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument('kind', choices=('tum', 'maps'))
    parser.add_argument('folder', type=Path)
    parser.add_argument('--only', default='', help='the first letters of the tracks, as a glob')
    parser.add_argument('--set', action='append', default=[], metavar='NAME=VALUE')
    parser.add_argument('--percentile', type=float, default=5, help='of the published gaps')
    parser.add_argument('--drive', action='store_true')
    args = parser.parse_args()
    compute, pattern, preset, car = {
        'tum': (tum, f'tracks/{args.only}*.csv', 'car', TUM_CAR),
        'maps': (maps, f'{args.only}*_map.yaml', 'f1tenth', SMALL_CAR),
    }[args.kind]
    changes = dict(text.split('=', 1) for text in args.set)
    config = load_config(preset, car | {'obstacles.enabled': True} | changes)
    files = sorted(args.folder.rglob(pattern))
    if not files:
        sys.exit(f'there is no {pattern} under {args.folder}')
    print('| track | lap (s) | faster by | least gap (m) | CPU (s) | driven |\n' + '|---' * 6 + '|')
    for seed, file in enumerate(files):
        began, driven = time.process_time(), ''
        try:
            line, other, grid = compute(file, config, args)
        except ValueError as error:
            print(f'| {file.stem} | {error} |', flush=True)
            continue
        spent, lap = time.process_time() - began, lap_time(line.route)
        if args.drive:
            flawed = config.updated({'sim.flaws': 'random', 'sim.seed': seed})
            run = drive(flawed, line.waypoints, grid=grid)
            driven = f'{run.t[-1]:.1f} s, gap {run.clearance.least:.3f} m {run.failure}'
        figures = f'{lap:.2f} | {100 * (1 - lap / lap_time(other)):.2f} % | {line.gap:.3f}'
        print(f'| {file.stem} | {figures} | {spent:.1f} | {driven} |', flush=True)


if __name__ == '__main__':
    main()
