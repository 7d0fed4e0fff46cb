"""`msnmpc compare`: the paper's experiment."""

import argparse
import textwrap
from pathlib import Path

from msnmpc_ros.cli.subcommand import (
    Result,
    add_track_argument,
    output_file,
    positive_integer,
    progress_bar,
)
from msnmpc_ros.config import Config
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.track_file import default_track, load_track
from msnmpc_ros.study.comparison import tables
from msnmpc_ros.study.comparison.campaign import Comparison, compare
from msnmpc_ros.study.comparison.experiment import NOISES, Experiment

_SEEDS_MAX = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(preset='paper')
    add_track_argument(parser)
    parser.add_argument(
        '--noise',
        choices=NOISES,
        default='process',
        help="add the noise to the car's state (the default), or only to what is measured",
    )
    parser.add_argument('--seeds', type=positive_integer, default=3, metavar='N', help='default: 3')
    parser.add_argument('--report', type=output_file, metavar='F.html', help='write the figures')


def run(args: argparse.Namespace, config: Config) -> Result:
    if args.seeds > _SEEDS_MAX:
        raise InputError(f'--seeds can be {_SEEDS_MAX} at most, not {args.seeds}')
    track = default_track(config) if args.track is None else args.track
    experiment = Experiment(config, load_track(track, config), args.noise)
    for name in args.overrides:
        if name == 'sim.seed' or experiment.config[name] != config[name]:
            raise InputError(f'compare sets {name} itself')
    with progress_bar('comparing') as show:
        comparison = compare(experiment, args.seeds, show)
    name = Path(track).name
    if args.report:
        from msnmpc_ros.study.comparison.report import write_comparison_report  # slow to import

        write_comparison_report(comparison, name, args.report)
    text = _text(comparison, name) + '\n\n--report F.html draws the figures.' * (not args.report)
    return Result({'track': name, **comparison.summary()}, text, comparison.failure)


def _text(comparison: Comparison, name: str) -> str:
    main = tables.main_table(comparison)
    sweeps = [tables.sweep_table(comparison, field) for field in comparison.sweeps]
    return '\n\n'.join(
        [
            textwrap.fill(f'{name}: {tables.setting(comparison)}', 96),
            tables.as_text(main),
            'Settled L2 error with the first seed, against:',
            *map(tables.as_text, sweeps),
            *tables.footnotes([row for rows in (main, *sweeps) for row in rows]),
            *(f'warning: {text}' for text in comparison.experiment.warnings),
        ]
    )
