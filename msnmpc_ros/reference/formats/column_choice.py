"""Settles which of a sheet's columns are read, and in which units."""

import math
from dataclasses import replace

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.formats import track_columns
from msnmpc_ros.reference.formats.advice import column_advice
from msnmpc_ros.reference.formats.headings import heading_unit, runs_along
from msnmpc_ros.reference.formats.sheet import Sheet
from msnmpc_ros.reference.formats.text_table import shortened
from msnmpc_ros.reference.formats.track_columns import Column

_ADVISED_COLUMNS_MAX = 17  # a time and a 4 x 4 matrix
_POSE_MATRIX = 12  # numbers: three rows of a rotation and a position
_ROUNDING = 2e-3  # of a unit vector's length, where its parts are written with three decimals
_FAR_ABOVE = 1.5  # times the speed limit; mph give 2.2 times the figure in m/s, and km/h 3.6 times
_TOLD_NAMES = {name: name for name in ('x', 'y', 'latitude', 'longitude', 'yaw')} | {
    'left width': 'width_left',
    'right width': 'width_right',
}
_FLAT = 0.01  # of x's extent


def choose_columns(sheet: Sheet, option: str) -> dict[str, Column]:
    """Return the columns by quantity: as `track.columns` says, or the names, or else x and y."""
    if option.strip():
        columns = track_columns.columns_from_option(option, sheet.names)
        needed = max(column.index for column in columns.values()) + 1
        if needed > sheet.width:
            raise InputError(
                f'{sheet.place(0)}: track.columns names {needed} columns, '
                f'but there are {sheet.width}'
            )
        return columns
    try:
        if not sheet.names:
            return track_columns.columns_from_option(
                'skip,' * min(sheet.numeric, default=0) + 'x,y'
            )
        if not track_columns.names_a_position(sheet.names):
            raise InputError(
                f'no x and y among {shortened(", ".join(sheet.names))}; '
                'name the columns in order, such as track.columns=skip,x,y,speed'
            )
        return track_columns.columns_from_header(sheet.names)
    except InputError as error:
        raise InputError(f'{sheet.place(None)}: {error}') from error


def in_degrees(yaw: Column) -> Column:
    return replace(yaw, unit='deg', factor=math.pi / 180)


def autoware_speed(sheet: Sheet, speed: Column, xy: Array) -> tuple[Column, str]:
    """Return the speed column with its unit, and the reason for that unit.

    The two Autoware formats use different units, and only the yaw column tells them apart.
    """
    names = [name.strip().lower() for name in sheet.names]
    yaw = sheet.numbers([names.index('yaw')])[0] if 'yaw' in names else np.full(len(xy), np.nan)
    unit = heading_unit(yaw, xy)
    if unit == 'deg':
        reason = 'yaw is in degrees, as Autoware Mini writes it, so velocity is in m/s'
        return replace(speed, unit='m/s', factor=1.0), reason
    in_kmh = replace(speed, unit='km/h', factor=1 / 3.6)
    if unit == 'rad':
        return in_kmh, 'yaw is in radians, as Autoware.AI writes it, so velocity is in km/h'
    # Autoware Mini always writes its last four flags, and true headings.
    may_be_mini = 'steering_flag' in names and unit == 'either'
    if may_be_mini or (np.abs(yaw) > 2 * math.pi).any():
        named = {'x': 'x', 'y': 'y', 'yaw': 'yaw'}
        before = ''.join(f'{named.get(name, "skip")},' for name in names[: speed.index])
        raise InputError(
            f'{sheet.place(None)}: velocity is in km/h if Autoware.AI wrote this file, and in m/s '
            f'if Autoware Mini did; set track.columns={before}speed_kmh or {before}speed_mps'
        )
    return in_kmh, "the header is Autoware.AI's, so velocity is in km/h"


def refuse_absurd_guess(sheet: Sheet, first: int, car_length: float) -> None:
    """Raise InputError where the first two unnamed numbers are no path, and two later ones are."""
    indices = [index for index in sheet.numeric if index >= first][:_ADVISED_COLUMNS_MAX]
    if len(indices) < 4 or len(sheet) < 3:
        return
    values = np.column_stack(sheet.numbers(indices))
    with np.errstate(all='ignore'):
        spans = np.nan_to_num(np.ptp(values, axis=0))
        is_counter = np.ptp(np.diff(values, axis=0), axis=0) == 0
    if _starts_with_rotation(values) or _starts_with_rotation(values[:, 1:]):
        cause = 'a row starts with a rotation, not with x and y'
    elif spans[:2].max() < car_length < np.sort(spans[2:])[-2]:
        cause = f'the first two numbers of a row, as x and y, stay within {spans[:2].max():.2g} m'
    else:
        return
    x, y = sorted(indices[i] for i in np.lexsort((spans, ~is_counter))[-2:])
    option = 'skip,' * x + 'x,' + 'skip,' * (y - x - 1) + 'y'
    raise InputError(
        f'{sheet.place(0)}: there is no header, and {cause}; columns {x + 1} and {y + 1} vary '
        f'the most, and if they are x and y, set track.columns={option}'
    )


def _starts_with_rotation(values: Array) -> bool:
    """Whether the rows begin with a quaternion or a pose matrix, by their unit length."""

    def is_unit(count: int) -> bool:
        with np.errstate(all='ignore'):
            return bool(np.allclose(np.linalg.norm(values[:, :count], axis=1), 1, atol=_ROUNDING))

    if values.shape[1] >= _POSE_MATRIX:
        return is_unit(3) or is_unit(4)
    # A circle of 1 m about the origin has unit length too, and is a fair track for a small car.
    return values.shape[1] >= 6 and is_unit(4) and not is_unit(2)


def unit_warnings(sheet: Sheet, columns: dict[str, Column], speed_max: float) -> list[str]:
    """Say that m/s was assumed, where the speeds are so high that another unit is likelier."""
    speed = columns['speed']
    name = sheet.names[speed.index] if speed.index < len(sheet.names) else speed.name
    fastest = float(np.abs(sheet.numbers([speed.index])[0]).max())
    is_settled = speed.states_unit or sheet.extras.is_si or track_columns.settles_speed_unit(name)
    if is_settled or fastest < _FAR_ABOVE * speed_max:
        return []
    told = {c.index: _TOLD_NAMES.get(quantity, 'skip') for quantity, c in columns.items()}
    told[speed.index] = 'speed_mph'
    option = ','.join(told.get(index, 'skip') for index in range(max(told) + 1))
    return [
        f'{shortened(name)} has no unit, so m/s is assumed, but it reaches {fastest:.3g}; give the '
        f'unit as speed_mps, speed_kmh or speed_mph, in the header or as in track.columns={option}'
    ]


def unnamed_warnings(sheet: Sheet, xy: Array, first: int) -> list[str]:
    """Advise on a sheet without names, whose x is column `first`. Raises InputError."""
    indices = [index for index in sheet.numeric if index > first + 1][:_ADVISED_COLUMNS_MAX]
    if not indices:
        return []
    others = dict(zip(indices, sheet.numbers(indices), strict=True))
    steps = np.diff(xy[:, 0])
    third = others.get(first + 2)
    # A first column that holds an index, a time or an arc length could be mistaken for x.
    if third is not None and steps.any() and steps.min() >= 0 and not runs_along(third, xy):
        later = np.column_stack([xy[:, 1], others.pop(first + 2)])
        advice = column_advice(later, others, first + 1) if np.isfinite(later).all() else ''
        skipped = 'skip,' * first
        raise InputError(
            f'{sheet.place(0)}: there is no header, and the first column only rises, so it may be '
            f'x, or an index, time or distance; set track.columns={skipped}x,y or '
            f'track.columns={skipped}skip,x,y'
            + (f'; in the second case, {advice}' if advice else '')
        )
    advice = column_advice(xy, others, first) or 'track.columns can name the others'
    return [
        f'there is no header, so only the first two of {len(sheet.numeric)} numbers in a row are '
        f'read, as x and y; {advice}'
    ]


def height_warnings(sheet: Sheet, xy: Array, y: int) -> list[str]:
    """Warn of a file in a game engine's order: x, height, z.

    Read as x and y, such a path would only go to and fro along a line.
    """
    steps, (length, breadth) = np.diff(xy[:, 0]), np.ptp(xy, axis=0)
    if not (breadth < _FLAT * length and steps.min() < 0 < steps.max() and y + 1 in sheet.numeric):
        return []
    if np.ptp(sheet.numbers([y + 1])[0]) <= 10 * breadth:
        return []
    option = 'track.columns=' + 'skip,' * (y - 1) + 'x,skip,y'
    return [f'y hardly changes; if it is the height, as in Unity, set {option}']


def ignored_columns(sheet: Sheet, columns: dict[str, Column]) -> tuple[str, ...]:
    """Return the name, or else the number, of each column that is not read."""
    read = {column.index for column in columns.values()}
    names = [*sheet.names, *[''] * sheet.width][: sheet.width]
    return tuple(name or f'column {i + 1}' for i, name in enumerate(names) if i not in read)
