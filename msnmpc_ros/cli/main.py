"""The `msnmpc` command: the common flags, the output and the exit code.

A subcommand is the module of its name, with `add_arguments(parser)` and
`run(args, config) -> Result`. Only the one that was asked for is imported.
"""

import argparse
import contextlib
import importlib
import json
import math
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NoReturn

from msnmpc_ros.cli.subcommand import OutputFile, Result
from msnmpc_ros.config import load_config
from msnmpc_ros.errors import InputError
from msnmpc_ros.interrupts import INTERRUPTED

SUBCOMMANDS = {
    'track': 'drive the simulated car with the three ROS nodes, over real DDS',
    'simulate': 'drive the simulated car with the same control code, as fast as it goes',
    'compare': "run the paper's experiment with the four schemes and two baselines",
    'check': 'tell what a track file holds, and whether this car can drive it',
    'report': "draw a rosbag2 recording of a drive, and estimate the car's parameters",
    'raceline': 'compute the fastest closed line round a track with widths, or round a map',
}
FAILED, BAD_INPUT = 1, 2


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand, and return the exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        args = _parser(words[0] if words else '').parse_args(words)
        _refuse_overwriting(args)
        args.overrides = dict(args.overrides)
        config = load_config(args.preset, args.overrides)
        with _stdout_to_stderr():
            result: Result = args.run(args, config)
        text = json.dumps(_strict(result.summary), indent=2) if args.json else result.text
        encoding = sys.stdout.encoding or 'utf-8'  # a track's name may not fit the terminal's
        print(text.encode(encoding, 'backslashreplace').decode(encoding), flush=True)
    except InputError as error:
        return _complain(str(error), BAD_INPUT)
    except KeyboardInterrupt:
        return _complain('interrupted', INTERRUPTED)
    except BrokenPipeError:  # the reader has left; Python's last flush would complain again
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return FAILED
    except OSError as error:
        return _complain(str(error), FAILED)
    return _complain(result.failure, FAILED) if result.failure else 0


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f'{message} (see {self.prog} --help)')


def _parser(chosen: str) -> argparse.ArgumentParser:
    parser = _Parser(prog='msnmpc', description='Multistep NMPC path tracking for cars.')
    subparsers = parser.add_subparsers(metavar='COMMAND', required=True)
    for name, purpose in SUBCOMMANDS.items():
        subparser = subparsers.add_parser(
            name,
            help=purpose,
            description=f'{purpose[0].upper()}{purpose[1:]}.',
            allow_abbrev=False,
        )
        if name == chosen:
            module = importlib.import_module(f'msnmpc_ros.cli.{name}')
            _add_common_arguments(subparser)
            subparser.set_defaults(run=module.run)
            module.add_arguments(subparser)
    return parser


def _add_common_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        '--preset',
        default='car',
        metavar='NAME|FILE',
        help='a bundled preset or a ROS parameter file (default: %(default)s)',
    )
    parser.add_argument(
        '--set',
        dest='overrides',
        action='append',
        default=[],
        type=_assignment,
        metavar='NAME=VALUE',
        help='change one parameter; may be repeated',
    )
    parser.add_argument('--json', action='store_true', help='print the result as one JSON object')


def _assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition('=')
    if not equals:
        raise argparse.ArgumentTypeError(f'expected NAME=VALUE, not {text!r}')
    return name.strip().removesuffix(':'), value  # ROS users write name:=value


def _refuse_overwriting(args: argparse.Namespace) -> None:
    """Refuse an output that names the track, the preset or another output, and would destroy it."""
    outputs = {key: value for key, value in vars(args).items() if isinstance(value, OutputFile)}
    for key, output in outputs.items():
        for other_key, other in vars(args).items():
            if other_key == key or not isinstance(other, str | Path):
                continue
            path = os.path.expanduser(other)
            is_file = other_key in outputs or os.path.isfile(path)
            if is_file and os.path.realpath(path) == os.path.realpath(output):
                raise InputError(f'{str(output)!r} is given as both {key} and {other_key}')


@contextlib.contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Keep standard output for the result: solvers and child processes write to it directly."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def _strict(value: Any) -> Any:
    """Return `value` with None for NaN and infinity, which JSON does not have."""
    if hasattr(value, 'tolist'):  # numpy's scalars and arrays
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _complain(message: str, code: int) -> int:
    print(f'msnmpc: {" ".join(message.splitlines())}', file=sys.stderr)
    return code
