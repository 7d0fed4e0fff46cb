"""`msnmpc raceline FILE`: the fastest closed line round a track with widths, or round a map."""

import argparse
import contextlib
import io
import math
import os
import re
from pathlib import Path

import numpy as np
import yaml

from msnmpc_ros.cli.subcommand import Result, output_file, progress_bar
from msnmpc_ros.config import Config
from msnmpc_ros.config.text_file import read_text
from msnmpc_ros.errors import InputError
from msnmpc_ros.raceline.lane import lane_of_track, place
from msnmpc_ros.raceline.lap_time import lap_time
from msnmpc_ros.raceline.map_lane import lane_of_map
from msnmpc_ros.raceline.optimiser import DECIMALS, fastest_line
from msnmpc_ros.raceline.picture import save_picture
from msnmpc_ros.reference.track_file import read_track
from msnmpc_ros.reference.walls.grid import Grid
from msnmpc_ros.reference.walls.map_file import read_map
from msnmpc_ros.report.page import write_bytes

_HEADER = 'x_m,y_m,speed_mps,width_left_m,width_right_m'
_MAP_BYTES = 10_000  # more than a map's YAML file has


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument('file', metavar='FILE', help="a track file with widths, or a map's YAML")
    parser.add_argument(
        '--output', type=output_file, required=True, metavar='F.csv', help='write the line'
    )
    parser.add_argument(
        '--start',
        type=float,
        nargs=3,
        metavar=('X', 'Y', 'YAW'),
        help='a place on the track in m, and the direction of driving in rad '
        "(default: a track's first point, or 0 0 0 on a map)",
    )
    parser.add_argument('--picture', type=output_file, metavar='F.png', help='draw the line')


def run(args: argparse.Namespace, config: Config) -> Result:
    start = args.start and tuple(args.start)
    if start and not all(map(math.isfinite, start)):
        raise InputError('--start needs three finite numbers')
    is_map = _is_map(args.file)
    source = read_map(args.file) if is_map else read_track(args.file, config)
    warnings = [] if isinstance(source, Grid) else list(source.warnings)
    if is_map:
        _refuse_overwriting_image(args)
    if is_map and not start:
        start = (0.0, 0.0, 0.0)
        warnings.append('no --start was given, so it is 0 0 0: check the direction of driving')
    try:
        with progress_bar('optimising') as show:
            if isinstance(source, Grid):
                lane = lane_of_map(source, start, config)
            else:
                lane = lane_of_track(source.waypoints, start, config)
            line = fastest_line(lane, config, show)
    except InputError as error:
        hint = '' if args.start or not is_map else ' (--start X Y YAW was not given)'
        raise InputError(f'{args.file}: {error}{hint}') from error
    points, table = line.waypoints, io.BytesIO()
    rows = np.column_stack((points.xy, points.speeds, points.widths))  # type: ignore[arg-type]
    np.savetxt(table, rows, f'%.{DECIMALS}f', ',', header=_HEADER, comments='')
    write_bytes(args.output, table.getvalue())

    time, length = lap_time(line.route), line.route.length
    heading, speeds = line.route.legs[0].curve.heading, rows[:, 2]
    turns = round((heading[-1] - heading[0]) / math.tau)
    direction = 'anticlockwise' if turns > 0 else 'clockwise' if turns else 'a figure of eight'
    x, y, yaw = *rows[0, :2], heading[0]
    warnings += [*lane.warnings, *line.warnings]
    summary = {
        'output': str(args.output),
        'points': len(rows),
        'length': length,
        'lap_time': time,
        'gap_min': line.gap,
        'speeds': [speeds.min(), speeds.max()],
        'start': [x, y, yaw],
        'warnings': warnings,
    }
    text = [
        ('line', f'{args.output}: {len(rows)} points'),
        ('length', f'{length:.1f} m, {direction}'),
        ('start', f'x {x:.3f} m, y {y:.3f} m, yaw {yaw:.3f} rad'),
        ('lap time', f'{time:.2f} s predicted, at {speeds.min():.2f} to {speeds.max():.2f} m/s'),
        ('least gap', f'{line.gap:.3f} m, at {place(line.gap_at)}'),
    ]
    if args.picture:
        save_picture(line, lane, f'{length:.1f} m in {time:.2f} s', args.picture)
        text.append(('picture', str(args.picture)))
    text += [('warning', warning) for warning in warnings]
    return Result(summary, '\n'.join(f'{label:<15}{value}' for label, value in text))


def _refuse_overwriting_image(args: argparse.Namespace) -> None:
    """Refuse `--picture map.png`, which is easily typed and would destroy the map."""
    path = Path(os.path.expanduser(args.file))
    name = yaml.safe_load(read_text(path, megabytes_max=1, fallback='latin-1'))['image']
    image = path.parent / os.path.expanduser(str(name))
    for output in (args.output, args.picture):
        if output and output.exists() and output.samefile(image):
            raise InputError(f"{str(output)!r} is the map's own image; name another file")


def _is_map(file: str) -> bool:
    """Tell a map from a track, which may be YAML too. `read_map` says why a picture will not do."""
    with contextlib.suppress(OSError), open(os.path.expanduser(file), 'rb') as stream:
        head = stream.read(_MAP_BYTES).replace(b'\0', b'')  # which makes UTF-16 readable
        if re.search(rb'(?m)^[^#\n]*\b(image|occupied_thresh)["\']?\s*:', head):
            return True
    return file.lower().endswith(('.png', '.pgm', '.bmp'))
