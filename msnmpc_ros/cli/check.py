"""`msnmpc check FILE`: what a track file holds, and whether this car can drive it."""

import argparse
import math

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.cli.subcommand import Result, add_map_argument, with_map
from msnmpc_ros.config import Config
from msnmpc_ros.errors import InputError
from msnmpc_ros.raceline.lap_time import lap_time
from msnmpc_ros.reference.route import Route, build_route
from msnmpc_ros.reference.speeds.given_motion import is_schedule
from msnmpc_ros.reference.track_file import read_track
from msnmpc_ros.reference.walls.clear_route import clear_route
from msnmpc_ros.reference.walls.clearance import narrow_places
from msnmpc_ros.reference.walls.walls import walls_of_track

_NEARLY_CLOSED = 0.05  # share of the length


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        'file', metavar='FILE', help="a track file, a bag, or a bundled track's name"
    )
    add_map_argument(parser)


def run(args: argparse.Namespace, config: Config) -> Result:
    config, grid = with_map(args, config)
    track = read_track(args.file, config)
    try:
        route = build_route(track.waypoints, config)
        walls = walls_of_track(track.waypoints, route.closed, grid, config)
    except InputError as error:
        raise InputError(f'{args.file}: {error}') from error
    xy, speeds = track.waypoints.xy, track.waypoints.speeds
    steps = np.hypot(*np.diff(xy, axis=0).T)
    turning_radius = config.vehicle.wheelbase / math.tan(config.limits.steer_max)
    cusps = len(route.legs) - 1
    warnings = [*track.warnings, *route.warnings]
    notes = [*track.notes, *_lap_hint(xy, route, config)]
    narrow = narrow_places(route, walls, config) if walls else []
    drivable = route.drivable and all(place.passable for place in narrow)
    lap = None
    if route.closed and all(place.passable for place in narrow):
        lap = lap_time(clear_route(route, walls, config).route if walls else route)
    if any(not cells.covers(xy).any() for cells in walls.grids):
        warnings.append('no point of the path lies on the map: is it the map of this track?')
    summary = {
        'points': len(xy),
        'length': route.length,
        'closed': route.closed,
        'lap_time': lap,
        'curvature_max': route.curvature_max,
        'drivable': drivable,
        'cusps': cusps,
        'turning_radius': turning_radius,
        'columns': {
            quantity: {'column': column.index + 1, 'name': column.name, 'unit': column.unit}
            for quantity, column in track.columns.items()
        },
        'ignored': list(track.ignored),
        'speeds': None if speeds is None else [speeds.min(), speeds.max()],
        'narrow_places': [place._asdict() for place in narrow] if walls else None,
        'notes': notes,
        'warnings': warnings,
    }
    columns = (f'{name} from column {c.index + 1} in {c.unit}' for name, c in track.columns.items())
    (left, bottom), (right, top) = xy.min(axis=0), xy.max(axis=0)
    shape = 'closed: driven in laps' if route.closed else 'open: the car stops at the end'
    bend = f'radius {1 / route.curvature_max:.2f} m' if route.curvature_max > 1e-6 else 'none'
    rows = [
        ('file', f'{args.file}: {track.layout}'),
        ('columns', ', '.join(columns)),
        *([('ignored', ', '.join(track.ignored))] if track.ignored else []),
        (
            'points',
            f'{len(xy)}, {np.median(steps):.3g} m apart at the median, {steps.max():.3g} m at most',
        ),
        ('extent', f'x {left:.2f} to {right:.2f} m, y {bottom:.2f} to {top:.2f} m'),
        ('path', f'{route.length:.1f} m, {shape}' + (f'; cusps: {cusps}' if cusps else '')),
    ]
    if speeds is not None:
        rows.append(('speeds', f'{speeds.min():.2f} to {speeds.max():.2f} m/s'))
    elif (times := track.waypoints.times) is not None:
        pace = f'{steps.sum() / np.ptp(times):.2f} m/s on average' if np.ptp(times) else ''
        is_used = is_schedule(xy[np.append(steps > 0, True)], times[np.append(steps > 0, True)])
        rows.append(
            ('speeds', f'from the times: {pace}' if is_used else 'none: the times are no schedule')
        )
    if (widths := track.waypoints.widths) is not None:
        to_left, to_right = widths.min(axis=0)
        rows.append(
            ('widths', f'at least {to_left:.2f} m to the left, {to_right:.2f} m to the right')
        )
    rows.append(('tightest bend', f"{bend}; the car's turning radius is {turning_radius:.2f} m"))
    if walls:
        count = f'{len(narrow) or "none"} with less than obstacles.margin'
        rows.append(('narrow places', f'{count} ({config.obstacles.margin:g} m)'))
        rows += [('', str(place)) for place in narrow]
    if lap is not None:
        rows.append(('lap time', f'{lap:.2f} s predicted, for a flying lap'))
    rows.append(('drivable', 'yes' if drivable else 'NO'))
    rows += [('note', text) for text in notes]
    rows += [('warning', text) for text in warnings]
    return Result(summary, '\n'.join(f'{label:<15}{text}' for label, text in rows))


def _lap_hint(xy: Array, route: Route, config: Config) -> list[str]:
    gap = math.dist(xy[0], xy[-1])
    is_loop = len(route.legs) == 1 and gap < _NEARLY_CLOSED * route.length
    if route.closed or not is_loop or config.reference.ends != 'auto':
        return []
    return [f'the path ends {gap:.2g} m from its start; for laps, set reference.ends=closed']
