"""What a pedal is first taken to do: a table in Autoware's layout, or a straight line."""

import csv
import math
import os
from pathlib import Path

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.config.text_file import read_text
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.formats.cell_numbers import is_number, parse_numbers
from msnmpc_ros.reference.formats.text_table import shortened

# m/s^2 at full travel. A pedal that is weaker than expected is only slow to act, while one that
# is stronger makes the car lurch, so both are on the strong side.
_FULL_THROTTLE, _FULL_BRAKE = 6.0, 12.0
_ACCEL_MAX = 30.0  # m/s^2; a table with larger values must be in other units
_SEPARATORS = ',;\t|'

_Row = tuple[int, list[str]]  # the line in the file, and its cells
_Table = tuple[Array, Array, Array]  # the arguments of a PedalMap


class PedalMap:
    """`accels` has a row for each of `positions`, and a column for each of `speeds`."""

    def __init__(self, speeds: Array, positions: Array, accels: Array) -> None:
        self._speeds, self._positions, self._released = speeds, positions, accels[0]
        self._effects = np.abs(accels - accels[0]).T

    def released(self, speed: float) -> float:
        """The acceleration with the pedal up."""
        return float(np.interp(speed, self._speeds, self._released))

    def effect(self, position: float, speed: float) -> float:
        """By how much the pedal changes the acceleration, in m/s^2 and without a sign."""
        return float(np.interp(position, self._positions, self._column(speed)))

    def position(self, effect: float, speed: float) -> float:
        """The inverse of `effect`. It ends at the table's last row."""
        return float(np.interp(effect, self._column(speed), self._positions))

    def _column(self, speed: float) -> Array:
        effects = self._effects
        if len(effects) == 1:
            only: Array = effects[0]
            return only
        place = float(np.interp(speed, self._speeds, np.arange(len(effects))))
        below = min(int(place), len(effects) - 2)
        column: Array = effects[below] + (place - below) * (effects[below + 1] - effects[below])
        return column


def pedal_maps(config: Config) -> tuple[PedalMap, PedalMap]:
    """Return the throttle's map and the brake's. Raises InputError for a bad file."""
    throttle = PedalMap(*_table_of(config, 'accel_map', _FULL_THROTTLE))
    speeds, positions, accels = _table_of(config, 'brake_map', -_FULL_BRAKE)
    if config.pedals.accel_map and config.pedals.brake_map:
        # The first row of either map describes coasting, yet in real maps the two differ. The model
        # coasts by the throttle's map, so the brake's effect is measured from that row.
        accels[0] = np.maximum(accels[0], [throttle.released(speed) for speed in speeds])
    return throttle, PedalMap(speeds, positions, accels)


def _table_of(config: Config, name: str, full: float) -> _Table:
    file = config[f'pedals.{name}']
    if not file:
        return np.zeros(1), np.array([0.0, 1.0]), np.array([[0.0], [full]])
    try:
        text = read_text(Path(os.path.expanduser(file)), megabytes_max=1, fallback='latin-1')
        return _parsed(text, rises=full > 0)
    except (InputError, csv.Error) as error:
        raise InputError(f'pedals.{name}: {file}: {error}') from error


def _parsed(text: str, rises: bool) -> _Table:
    separator = max(_SEPARATORS, key=lambda mark: _whole_numbers(_rows(text, mark)))
    rows = _rows(text, separator)
    while rows and not any(map(is_number, rows[-1][1])):  # notes under the table
        rows.pop()
    while rows and not _is_header(rows[0][1]):  # titles above it
        if len(rows[0][1]) > 1 and is_number(rows[0][1][0]):
            raise InputError(f'row {rows[0][0]}: a row of a label and then speeds must come first')
        rows.pop(0)
    if len(rows) < 3:
        raise InputError(
            'expected a row of a label and then speeds in m/s, and at least two rows of a pedal '
            'position and then an acceleration for each speed'
        )
    (line, header), *body = rows
    speeds = _numbers(line, header[1:])
    if speeds[0] < 0 or np.any(np.diff(speeds) <= 0):
        raise InputError(f'row {line}: the speeds must rise, and none may be negative')
    table: list[Array] = []
    for line, cells in body:
        if len(cells) != len(header):
            raise InputError(f'row {line}: expected {len(header)} values, found {len(cells)}')
        row = _numbers(line, cells)
        if fault := _fault(row, table[-1] if table else None, speeds, rises):
            raise InputError(f'row {line}: {fault}')
        table.append(row)
    return speeds, np.array(table)[:, 0], np.array(table)[:, 1:]


def _rows(text: str, separator: str) -> list[_Row]:
    rows = []
    for line, row in enumerate(text.split('\n'), 1):
        cells = next(csv.reader([row], delimiter=separator, skipinitialspace=True), [])
        while cells and not cells[-1].strip():
            cells.pop()
        if cells and not cells[0].lstrip().startswith('#'):
            rows.append((line, cells))
    return rows


def _whole_numbers(rows: list[_Row]) -> int:
    """Count the rows of nothing but numbers. A wrong separator leaves few of them."""
    return sum(len(cells) > 1 and all(map(is_number, cells)) for _, cells in rows)


def _is_header(cells: list[str]) -> bool:
    return (
        not is_number(cells[0]) and len(cells) > 1 and 2 * sum(map(is_number, cells)) >= len(cells)
    )


def _numbers(line: int, cells: list[str]) -> Array:
    # No value is as large as a thousand, so a comma within a cell can only mark decimals.
    numbers = parse_numbers([cell.replace(',', '.') for cell in cells], 'point')
    for cell, number in zip(cells, numbers, strict=True):
        if not math.isfinite(number):
            raise InputError(f'row {line}: {shortened(cell)} is not a number')
    return numbers


def _fault(row: Array, above: Array | None, speeds: Array, rises: bool) -> str:
    """Say what is wrong with a row of a pedal position and its accelerations, if anything is."""
    if np.abs(row[1:]).max() > _ACCEL_MAX:
        return f'an acceleration of {max(row[1:], key=abs):g} cannot be in m/s^2'
    if above is None:
        return f'the first pedal position must be 0, not {row[0]:g}' if row[0] else ''
    if not above[0] < row[0] <= 1:
        return f'the pedal positions must rise to 1 at most, but {row[0]:g} follows {above[0]:g}'
    for speed, before, accel in zip(speeds, above[1:], row[1:], strict=True):
        if accel == before or (accel > before) != rises:
            way = 'rise with the throttle' if rises else 'fall with the brake'
            return f'the acceleration must {way}, but {accel:g} follows {before:g} at {speed:g} m/s'
    return ''
