"""Finds the table in a text: its separator, its header and its rows."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.formats.cell_numbers import is_number

SEPARATORS = {';': 'semicolons', '\t': 'tabs', '|': 'bars', ',': 'commas', ' ': 'spaces'}
_COMMENT_MARKS = ('#', '%', '//', '"#', '```')
_FILLER = ' \t,;|"\u00a0'
_PREAMBLE_MAX = 500  # lines
_LINE_MAX = 20_000  # characters


@dataclass(frozen=True)
class Table:
    """Rows of text. `names` is empty where there is no header."""

    separator: str
    names: list[str]
    header_line: int
    rows: list[str]
    lines: list[int]  # each row's line in the file, counted from 1

    @property
    def first_row(self) -> list[str]:
        """The first row's cells, less the empty ones at its end."""
        return _trimmed(_split(self.rows[0], self.separator))

    @property
    def numeric(self) -> list[int]:
        """The columns that mostly hold numbers."""
        head = [_split(row, self.separator) for row in self.rows[:20]]
        counts = Counter(i for cells in head for i, cell in enumerate(cells) if is_number(cell))
        return sorted(index for index, count in counts.items() if 2 * count >= len(head))

    def cells(self, indices: Sequence[int]) -> list[list[str]]:
        """Return these columns. Raises InputError for a row whose cells may have shifted."""
        numeric = self.numeric
        most = len(self.names) or max(len(self.first_row), max(numeric, default=0) + 1)
        fewest = max([*indices, *(index for index in numeric if index < most)]) + 1
        most = max(most, fewest)
        columns: list[list[str]] = [[] for _ in indices]
        pairs = list(zip(indices, columns, strict=True))
        for line, row in zip(self.lines, self.rows, strict=True):
            cells = _split(row, self.separator)
            if len(cells) < fewest or (len(cells) > most and any(map(is_number, cells[most:]))):
                raise InputError(self._ragged(line, row, len(_trimmed(cells)), most))
            for index, column in pairs:
                column.append(cells[index])
        # A sum under the table has a word where the other rows have their number.
        if numeric and numeric[0] not in indices and len(self.rows) > 2:
            label = cells[numeric[0]].strip()
            if not is_number(label) and label.lower() not in ('nan', 'inf'):
                raise InputError(f'line {line}: {shortened(row)} is not like the points above it')
        return columns

    def _ragged(self, line: int, row: str, count: int, expected: int) -> str:
        hint = ''
        if self.separator == ',' and count > expected:
            hint = '; with decimal commas, separate the columns by semicolons'
        elif not self.names and line == self.lines[0] and (count, expected) in ((3, 4), (4, 5)):
            columns = 'x,y,skip,' + 'yaw,' * (count == 4) + 'speed_kmh'
            hint = f"; if this is Autoware's old format, delete it and set track.columns={columns}"
        elif count == 1:
            hint = '; if this line is no point, delete it or start it with #, and others like it'
        return f'line {line}: expected {expected} values, found {count} in {shortened(row)}{hint}'


def shortened(text: str) -> str:
    """Quote a piece of the file for a one-line message."""
    text = text.strip()
    return repr(text if len(text) <= 50 else text[:47] + '...')


def find_table(text: str, is_header: Callable[[Sequence[str]], bool]) -> Table:
    """Return the table in `text`, passing over titles, comments and blank rows."""
    all_lines = _lines(text)
    if max(map(len, all_lines)) > _LINE_MAX:
        raise InputError(f'a line has over {_LINE_MAX} characters; expected one point per line')
    filled = [number for number, line in enumerate(all_lines, 1) if line.strip(_FILLER)]
    lines = [n for n in filled if not _is_comment(all_lines[n - 1])]
    sample = [all_lines[n - 1] for n in lines[:: len(lines) // 100 + 1]]
    separator = _separator(sample)
    if not _share_of_numbers(sample, separator):
        where = f'line {lines[-1]}: {shortened(all_lines[lines[-1] - 1])}: ' if lines else ''
        raise InputError(f'{where}no points; expected rows of at least two bare numbers, x and y')

    def numbers_in(line: int) -> int:
        return sum(map(is_number, _split(all_lines[line - 1], separator)))

    start = next((n for n in lines[:_PREAMBLE_MAX] if numbers_in(n) >= 2), None)
    if start is None:
        raise InputError(f'no points in the first {_PREAMBLE_MAX} lines')
    # The header is the nearest one above the numbers. Failing that it is one just below, because a
    # title may hold numbers too.
    above = filled[: filled.index(start)][::-1][:_PREAMBLE_MAX]
    below = [n for n in lines[:20] if n > start]
    names: list[str] = []
    header_line = 0
    for line in above + below:
        names = next(filter(is_header, _as_names(all_lines[line - 1], separator)), [])
        if names:
            header_line = line
            break
    if names:
        lines = [n for n in lines if n > header_line]
        if lines and not numbers_in(lines[0]):  # a row of units, or a rule
            units = next(_as_names(all_lines[lines[0] - 1], separator, join_units=False))
            if not any(unit.lower() in ('nan', 'inf', '-inf') for unit in units):
                names = _with_units(names, units)
                del lines[0]
    else:
        titles = [n for n in lines[:_PREAMBLE_MAX] if n < start]
        lines = lines[len(titles) :]
        first = _trimmed(_split(all_lines[start - 1], separator))
        if len(first) > 2 and first in (_counting(len(first)), ['', *_counting(len(first) - 1)]):
            names, header_line = first, lines.pop(0)  # pandas numbers the columns without names
        if titles and all_lines[titles[-1] - 1].strip(_FILLER) == str(len(lines)):
            titles = []  # a preamble that ends with the number of rows, as AgOpenGPS writes it
        while titles and not names:
            line = titles.pop()
            cells = _trimmed(_split(all_lines[line - 1], separator))
            if numbers_in(line) and (len(cells) == len(first) or is_number(cells[0])):
                lines.insert(0, line)  # a damaged row, which is reported as one
            elif len(cells) == len(first):
                names, header_line = cells, line
            else:
                break
    while lines and _is_footnote(all_lines[lines[-1] - 1], separator):
        lines.pop()
    if header_line and names and is_header(names):  # files joined end to end repeat the header
        lines = [n for n in lines if all_lines[n - 1] != all_lines[header_line - 1]]
    if not lines:
        raise InputError(f'line {header_line}: no points below the header')
    rows = [all_lines[n - 1] for n in lines]
    return Table(separator, _aligned(names, rows, separator), header_line, rows, lines)


def _lines(text: str) -> list[str]:
    """Split into lines. A quoted cell that runs over several stays whole, on the first of them."""
    lines = text.split('\n')
    for index in [i for i, line in enumerate(lines) if line.count('"') % 2]:
        if lines[index].count('"') % 2 == 0 or not re.search(r'(^|[,;\t])"[^"]*$', lines[index]):
            continue
        for end, line in enumerate(lines[index + 1 : index + 10], index + 1):
            if '"' in line:
                if re.match(r'[^"]*"([,;\t]|$)', line) and line.count('"') % 2:
                    lines[index : end + 1] = [' '.join(lines[index : end + 1])] + [''] * (
                        end - index
                    )
                break
    return lines


def _counting(count: int) -> list[str]:
    return [str(number) for number in range(count)]


def _is_comment(line: str) -> bool:
    # A spreadsheet's #N/A or #REF! is a missing value, and must not hide its row.
    line = line.lstrip()
    return line.startswith(_COMMENT_MARKS) and not re.match(r'"?#(N/A|NV\b|[A-Z/0]+[!?])', line)


def _is_footnote(line: str, separator: str) -> bool:
    cells = _trimmed(_split(line, separator))
    is_prose = re.match(r'\W*(?!nan|inf|n/a)[^\W\d]{2}', line, re.IGNORECASE) is not None
    return is_prose and (len(cells) == 1 or not any(map(is_number, cells)))


def _split(line: str, separator: str) -> list[str]:
    if '"' in line:
        line = line.strip() if separator == ' ' else line
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    if '#' in line:
        line = re.sub(r'\s#\s.*', '', line)
    return line.split(None if separator == ' ' else separator)


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _separator(rows: Sequence[str]) -> str:
    best = max(SEPARATORS, key=lambda candidate: _share_of_numbers(rows, candidate))
    last = rows[-1] if rows else ''
    if best == ' ' and not all(map(is_number, last.split())):
        # Spaces would also cut a name such as "Point 1" in two, and find one more number in it.
        for candidate in '\t;|':
            if _share_of_numbers([last], candidate):
                return candidate
    return best


def _share_of_numbers(rows: Sequence[str], separator: str) -> float:
    total = 0.0
    for row in rows:
        cells = [cell for cell in _split(row, separator) if cell.strip()]
        numbers = sum(map(is_number, cells))
        total += numbers / len(cells) if numbers >= 2 else 0
    return total


def _as_names(line: str, separator: str, join_units: bool = True) -> Iterator[list[str]]:
    """Split a header into names.

    A header inside a comment keeps its old separator when the rows are saved with another.
    """
    if not re.match(rf'\s*#\s*{re.escape(separator)}', line) or separator in ' \t':
        line = re.sub(r'^\s*("?)(#+|%+|//) *', r'\1', line)
    for candidate in (separator, *SEPARATORS):
        text = line if candidate == separator else line.strip(_FILLER)
        if candidate == ' ' and join_units:
            text = re.sub(r'\s+(?=[(\[])', '', text)
        names = _trimmed(_split(text, candidate))
        # Otherwise a sentence that mentions x and y would pass for a header.
        if candidate == separator or candidate != ' ' or len(names) == 2:
            yield names


def _with_units(names: list[str], units: list[str]) -> list[str]:
    units = [unit.strip('()[] ') if re.search(r'\w|°', unit) else '' for unit in units]
    pairs = zip(names, units + [''] * len(names), strict=False)
    return [f'{name} [{unit}]' if unit else name for name, unit in pairs]


def _aligned(names: list[str], rows: list[str], separator: str) -> list[str]:
    """Align the names with the columns: R and pandas may not name the index column."""
    head = [_trimmed(_split(row, separator)) for row in rows[:50]]
    if names and len(head) > 1 and all(len(cells) == len(names) + 1 for cells in head):
        index = [cells[0] for cells in head]
        if index in (_counting(len(head)), _counting(len(head) + 1)[1:]):
            return ['', *names]
    return names
