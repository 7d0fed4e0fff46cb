"""`msnmpc track`: the launch file's three nodes over real DDS, where `ros2 launch` is missing."""

import argparse
import sys
from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec

from msnmpc_ros.cli.subcommand import (
    Result,
    add_map_argument,
    add_track_argument,
    output_file,
    positive_number,
    progress_bar,
    with_map,
)
from msnmpc_ros.config import Config
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.route import build_route
from msnmpc_ros.reference.track_file import default_track, load_track
from msnmpc_ros.reference.walls.walls import walls_of_track
from msnmpc_ros.ros.main import NO_ROS
from msnmpc_ros.ros.node_options import NO_TRACK
from msnmpc_ros.sim.referee import among_walls


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_track_argument(parser)
    add_map_argument(parser)
    parser.add_argument(
        '--duration', type=positive_number, default=30.0, metavar='S', help='default: 30 s'
    )
    parser.add_argument('--report', type=output_file, metavar='F.html', help='write a page')
    parser.add_argument('--picture', type=output_file, metavar='F.png', help='draw the run')


def run(args: argparse.Namespace, config: Config) -> Result:
    config, grid = with_map(args, config)
    track = default_track(config) if args.track is None else args.track
    waypoints = load_track(track, config)
    route = build_route(waypoints, config)
    walls = walls_of_track(waypoints, route.closed, grid, config)
    if find_spec('rclpy') is None:
        raise InputError(NO_ROS)
    from msnmpc_ros.ros.launching.session import drive_over_dds, wired

    config, remark = wired(config)
    file = f'./{track}' if track == NO_TRACK else track
    with progress_bar('driving') as bar:
        show = bar if sys.stderr.isatty() else _in_lines(args.duration)
        record = drive_over_dds(config, file, route, args.duration, show, args.map or '')
    record = among_walls(record, route, walls)
    if remark:
        record = replace(record, warnings=(*record.warnings, remark))
    text = record.describe()
    if args.report:
        from msnmpc_ros.report.run_report import write_run_report  # matplotlib is slow to import

        write_run_report(record, args.report)
    if args.picture:
        from msnmpc_ros.report.run_figures import save_run_picture

        save_run_picture(record, args.picture)
        text += f'\n{"picture":<15}{args.picture}'
    return Result({**record.summary(), 'plant': config.sim.plant}, text, record.failure)


def _in_lines(duration: float) -> Callable[[float], None]:
    """Print a line for each fifth of the drive, so that a log or a pipe shows progress too."""
    shown = 0

    def show(share: float) -> None:
        nonlocal shown
        if int(5 * share) > shown:
            shown = int(5 * share)
            print(f'driving: {share * duration:.1f} of {duration:g} s', file=sys.stderr, flush=True)

    return show
