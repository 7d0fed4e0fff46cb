"""The result of every file reader: one line of points, in columns that are not yet interpreted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from msnmpc_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class Extras:
    """What a file says about a line besides its columns."""

    edges: tuple[Array, Array] | None = None  # each (n, 2): a point of each edge beside every row
    frame: str = ''
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    is_si: bool = False  # whether the format itself prescribes m/s


class Sheet(Protocol):
    """Rows of points. `names` is empty where the columns have none."""

    @property
    def names(self) -> Sequence[str]: ...

    @property
    def extras(self) -> Extras: ...

    @property
    def layout(self) -> str:
        """The format, in words."""

    @property
    def width(self) -> int:
        """The number of columns."""

    @property
    def numeric(self) -> list[int]:
        """The columns that mostly hold numbers."""

    def __len__(self) -> int: ...

    def place(self, row: int | None) -> str:
        """Say where in the file a row is, or with None the names."""

    def numbers(self, indices: Sequence[int]) -> list[Array]:
        """Return these columns, with NaN where there is no number."""

    def fault(self, row: int, index: int) -> str:
        """Say why a cell is no finite number."""


@dataclass(frozen=True, eq=False)
class NumberSheet:
    """A line of a structured file, which may hold others."""

    layout: str
    title: str  # the name by which track.line selects it
    names: Sequence[str]
    values: Array  # (n, k)
    extras: Extras = Extras()
    refusal: str = ''  # why this line cannot be driven, to be said if it is picked

    @property
    def width(self) -> int:
        return self.values.shape[1]

    @property
    def numeric(self) -> list[int]:
        return np.flatnonzero(np.isfinite(self.values).mean(axis=0) >= 0.5).tolist()

    def __len__(self) -> int:
        return len(self.values)

    def place(self, row: int | None) -> str:
        return self.title if row is None else f'{self.title}, point {row + 1}'

    def numbers(self, indices: Sequence[int]) -> list[Array]:
        return [self.values[:, index] for index in indices]

    def fault(self, row: int, index: int) -> str:
        return 'is missing, or not a finite number'


def number(value: object) -> float:
    """Return a number or a number's text as a float, and anything else as NaN."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return np.nan
    try:
        return np.nan if isinstance(value, str) and '_' in value else float(value)
    except (ValueError, OverflowError):
        return np.nan
