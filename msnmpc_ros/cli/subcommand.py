"""What the subcommands share: their result, and the checks on their arguments."""

import argparse
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Result:
    """What a subcommand's `run` returns. It prints nothing on standard output itself."""

    summary: dict[str, Any]  # for --json
    text: str  # for people
    failure: str = ''  # one line; makes the exit code 1


def output_file(text: str) -> Path:
    """An argument type: a file that can be written. Leaves an existing file as it is."""
    path = Path(os.path.expanduser(text))
    try:
        if os.path.isdir(path) or text.endswith(os.sep):
            raise argparse.ArgumentTypeError(f'{text!r} is a folder; name a file')
        if not os.path.lexists(path):
            path.touch()
            path.unlink()
        elif not os.access(path, os.W_OK):
            raise argparse.ArgumentTypeError(f'cannot write {text!r}: Permission denied')
    except OSError as error:
        raise argparse.ArgumentTypeError(f'cannot write {text!r}: {error.strerror}') from error
    return OutputFile(path)


class OutputFile(type(Path())):  # type: ignore[misc]
    """Marks the arguments that are written to, so that none of them can be an input too."""


def positive_number(text: str) -> float:
    """An argument type: a finite number above zero."""
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise argparse.ArgumentTypeError(f'must be a number above zero, not {text!r}')
    return number


def positive_integer(text: str) -> int:
    """An argument type: a whole number from 1."""
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f'must be a whole number from 1, not {text!r}')
    return int(text)
