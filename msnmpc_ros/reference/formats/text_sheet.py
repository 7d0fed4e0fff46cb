"""A text table as a sheet of points."""

import re
from collections.abc import Sequence

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.formats import track_columns
from msnmpc_ros.reference.formats.cell_numbers import decimal_mark, is_number, parse_numbers
from msnmpc_ros.reference.formats.sheet import Extras
from msnmpc_ros.reference.formats.text_table import SEPARATORS, find_table, shortened

_SUMMARY_LABEL = re.compile(
    r'(^|[,;|\t])[\s"*]*((grand |sub-?)?totals?|sum|summe|gesamt\w*|average|avg|mean|mittelwert)'
    r'[\s"*:]*([,;|\t ]|$)',
    re.IGNORECASE,
)


class TextSheet:
    """Raises InputError for a text without a table, or one whose cells are in doubt."""

    extras = Extras()

    def __init__(self, text: str, config: Config) -> None:
        self._table = table = find_table(text, track_columns.names_a_position)
        self._mark = config.track.decimal
        self.names, self.numeric = table.names, table.numeric
        self.width = max(len(table.first_row), len(table.names))
        self._refuse_summary_row()
        if not config.track.columns.strip():
            self._refuse_unclear_cells()

    @property
    def layout(self) -> str:
        table = self._table
        header = f'a header on line {table.header_line}' if table.names else 'no header'
        return f'{header}, separated by {SEPARATORS[table.separator]}, decimal {self._mark}'

    def __len__(self) -> int:
        return len(self._table.rows)

    def place(self, row: int | None) -> str:
        lines = self._table.lines
        return f'line {(self._table.header_line or lines[0]) if row is None else lines[row]}'

    def numbers(self, indices: Sequence[int]) -> list[Array]:
        """Return these columns.

        The decimal mark is decided from the first columns that are asked for.
        """
        cells = self._table.cells(indices)
        if self._mark == 'auto':
            self._mark = decimal_mark(cells, self._table.lines, self._table.separator)
        return [parse_numbers(texts, self._mark) for texts in cells]

    def fault(self, row: int, index: int) -> str:
        text = self._table.cells([index])[0][row]
        if is_number(text) and np.isnan(parse_numbers([text], self._mark)[0]):
            return f'is {shortened(text)}, but the decimal mark is a {self._mark} (track.decimal)'
        return f'is {shortened(text)}, not a finite number' if text.strip() else 'is empty'

    def _refuse_summary_row(self) -> None:
        rows = self._table.rows
        for row in range(max(len(rows) - 3, 1), len(rows)):
            if _SUMMARY_LABEL.search(rows[row]) and not _SUMMARY_LABEL.search(rows[0]):
                raise InputError(
                    f'{self.place(row)}: {shortened(rows[row])} is not like the points above it; '
                    'delete the row that sums them up'
                )

    def _refuse_unclear_cells(self) -> None:
        table = self._table
        is_whole = table.separator == ',' and '.' not in ''.join(table.rows[:100])
        if not table.names and is_whole and len(self.numeric) > 3:
            raise InputError(
                f'{self.place(0)}: some commas in {shortened(table.rows[0])} may be decimal '
                'marks; separate the columns by semicolons, or if none is, set track.columns=x,y'
            )
        is_wordy = table.separator == ' ' and len(table.names) > len(table.first_row)
        if is_wordy and track_columns.names_a_position(table.names):
            raise InputError(
                f'{self.place(None)}: the header has more words than there are columns; '
                'set track.columns'
            )
