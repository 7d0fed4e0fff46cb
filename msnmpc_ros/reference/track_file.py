"""Reads a bundled track or a track file. An ambiguous file is refused, and never guessed at."""

import logging
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.formats import column_choice, positions, track_columns
from msnmpc_ros.reference.formats.bag_lines import is_bag
from msnmpc_ros.reference.formats.detection import read_sheet
from msnmpc_ros.reference.formats.headings import heading_unit, runs_along
from msnmpc_ros.reference.formats.sheet import Sheet
from msnmpc_ros.reference.formats.text_sheet import TextSheet
from msnmpc_ros.reference.formats.text_table import shortened
from msnmpc_ros.reference.formats.track_columns import WIDTHS, Column
from msnmpc_ros.reference.geometry.shape import POINTS_MAX
from msnmpc_ros.reference.waypoints import Waypoints
from msnmpc_ros.share import share_directory


@dataclass(frozen=True)
class TrackFile:
    """A file's points, and how it was understood."""

    waypoints: Waypoints
    layout: str
    columns: dict[str, Column]  # by quantity
    warnings: tuple[str, ...]  # what the file holds that was not used, though a user may expect it
    ignored: tuple[str, ...] = ()  # every column that was not read
    notes: tuple[str, ...] = ()  # what else a user should know, though nothing is wrong

    @property
    def remarks(self) -> tuple[str, ...]:
        """Everything that a log should say of the file."""
        ignored = [f'ignored columns: {", ".join(self.ignored)}'] if self.ignored else []
        return (*self.warnings, *self.notes, *ignored)


def default_track(config: Config) -> str:
    """Return the name of the bundled track that suits the car's size."""
    return 'small_circuit' if config.vehicle.wheelbase < 1 else 'circuit'


def load_track(name_or_path: str | os.PathLike[str], config: Config) -> Waypoints:
    """Return the points of a bundled track or a file, and log what the file leaves unused."""
    track = read_track(name_or_path, config)
    for remark in track.remarks:
        logging.getLogger(__name__).warning('%s: %s', name_or_path, remark)
    return track.waypoints


def read_track(name_or_path: str | os.PathLike[str], config: Config) -> TrackFile:
    """Read a bundled track, or a file as the `track.*` options say. Raises InputError."""
    bundled = {path.stem: path for path in (share_directory() / 'tracks').glob('*.csv')}
    path = Path(os.path.expanduser(name_or_path))
    if name_or_path in bundled:
        path, config = bundled[str(name_or_path)], Config()
    elif not os.path.exists(path) or (os.path.isdir(path) and not is_bag(path)):
        names = ', '.join(sorted(bundled))
        raise InputError(f'{str(name_or_path)!r} is neither a file nor a bundled track ({names})')
    try:
        return _read(read_sheet(path, config), config)
    except InputError as error:
        raise InputError(f'{path}: {error}') from error


def _read(sheet: Sheet, config: Config) -> TrackFile:
    if len(sheet) > POINTS_MAX:
        raise InputError(f'{len(sheet):,} points are more than the limit of {POINTS_MAX:,}')
    is_told = bool(config.track.columns.strip())
    columns = column_choice.choose_columns(sheet, config.track.columns)
    raw = dict(zip(columns, sheet.numbers([c.index for c in columns.values()]), strict=True))
    warnings, notes = list(sheet.extras.warnings), list(sheet.extras.notes)

    def leave_out(quantities: tuple[str, ...], warning: str = '') -> None:
        for quantity in quantities:
            columns.pop(quantity, None)
        warnings.extend(filter(None, [warning]))

    def values(quantity: str) -> Array | None:
        return raw[quantity] * columns[quantity].factor if quantity in columns else None

    if 'speed' in columns:
        # Programs fill in zeros for speeds that they do not have, but zeros in a table may have
        # been typed on purpose.
        is_meant = is_told or (isinstance(sheet, TextSheet) and columns['speed'].is_usual)
        if fault := _speed_fault(sheet, columns, raw, is_meant):
            leave_out(('speed', 'side speed'), fault)
    for quantity in ('x', 'y', 'latitude', 'longitude', 'speed', 'side speed'):
        _refuse_gaps(sheet, columns, raw, quantity)
    if not (is_told or sheet.names):
        behind, ahead, _ = config.vehicle.body
        column_choice.refuse_absurd_guess(sheet, columns['x'].index, behind + ahead)
    xy = positions.in_metres(sheet, columns, raw, config)
    if not is_told and 'x' in columns and not columns.keys() & {'speed', 'yaw', 'time'}:
        warnings += column_choice.height_warnings(sheet, xy, columns['y'].index)
    if not (is_told or sheet.names):
        warnings += column_choice.unnamed_warnings(sheet, xy, columns['x'].index)
    elif not is_told and 'speed' not in columns:
        warnings += _speed_hints(sheet, warnings)

    speed = columns.get('speed')
    if (
        speed
        and not speed.states_unit
        and track_columns.is_autoware_speed(sheet.names, speed.index)
    ):
        columns['speed'], reason = column_choice.autoware_speed(sheet, speed, xy)
        notes.append(reason)
    elif speed:
        warnings += column_choice.unit_warnings(sheet, columns, config[_speed_cap(config)])
    # Files count headings from north, clockwise or in degrees without saying so.
    if 'yaw' in columns:
        if not columns['yaw'].states_unit and heading_unit(raw['yaw'], xy) == 'deg':
            columns['yaw'] = column_choice.in_degrees(columns['yaw'])
        if not runs_along(raw['yaw'] * columns['yaw'].factor, xy):
            leave_out(('yaw',))
    if 'time' in columns and not np.isfinite(raw['time']).all():
        name = columns['time'].name
        leave_out(('time',), f'{name!r} is not a column of numbers, and sets no speed')
    widths = positions.widths(xy, [values(side) for side in WIDTHS], sheet.extras.edges)
    if widths is not None and not (np.isfinite(widths).all() and widths.any()):
        widths = None
        leave_out(WIDTHS, 'the track widths are all zero, or some are missing: none is used')

    speeds, sideways = values('speed'), values('side speed')
    if speeds is not None:
        speeds = speeds if sideways is None else np.hypot(speeds, sideways)
        notes += _cap_notes(float(np.abs(speeds).max()), config)
    if (frame := sheet.extras.frame) not in ('', 'map'):
        notes.append(f'the points are in the frame {frame!r}; give that as the argument `frame`')
    waypoints = Waypoints(xy, speeds, values('time'), values('yaw'), widths=widths)
    ignored = column_choice.ignored_columns(sheet, columns)
    return TrackFile(waypoints, sheet.layout, columns, tuple(warnings), ignored, tuple(notes))


def _speed_fault(
    sheet: Sheet, columns: dict[str, Column], raw: dict[str, Array], is_meant: bool
) -> str:
    """Return why the speeds are left out, or raise InputError if they were surely meant."""
    name = shortened(columns['speed'].name)
    if not any(raw[quantity].any() for quantity in ('speed', 'side speed') if quantity in raw):
        if is_meant:
            raise InputError(
                f'{sheet.place(0)}: every speed is zero; to drive at reference.speed_max, '
                'leave that column out of track.columns'
            )
        return f'{name} is zero throughout, and sets no speed'
    if not (is_meant or columns['speed'].is_usual or np.isfinite(raw['speed']).all()):
        return f'{name} is not a column of numbers, and sets no speed'
    return ''


def _refuse_gaps(
    sheet: Sheet, columns: dict[str, Column], raw: dict[str, Array], quantity: str
) -> None:
    if quantity in columns and not np.isfinite(raw[quantity]).all():
        row = int(np.argmin(np.isfinite(raw[quantity])))
        cause = sheet.fault(row, columns[quantity].index)
        if quantity == 'speed' and 'track.decimal' not in cause:
            cause += '; fill it in, or leave the column out of track.columns'
        raise InputError(f'{sheet.place(row)}: {quantity} {cause}')


def _speed_hints(sheet: Sheet, said: list[str]) -> list[str]:
    names = (shortened(name) for name in sheet.names if track_columns.may_be_speed(name))
    return [
        f'{name} is not read as the speed; track.columns can name it'
        for name in names
        if not any(warning.startswith(name) for warning in said)
    ]


def _speed_cap(config: Config) -> str:
    return min(('reference.speed_max', 'limits.speed_max'), key=config.__getitem__)


def _cap_notes(fastest: float, config: Config) -> list[str]:
    name = _speed_cap(config)
    if fastest <= 1.001 * config[name]:
        return []
    return [f'speeds of up to {fastest:.3g} m/s are capped at {config[name]:g} m/s by {name}']
