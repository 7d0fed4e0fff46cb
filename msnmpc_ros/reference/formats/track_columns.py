"""What a column's name says: the quantity, and its unit."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from msnmpc_ros.errors import InputError

_LENGTHS = {
    'm|meters?|metres?': ('m', 1.0),
    'mm|millimet(er|re)s?': ('mm', 1e-3),
    'cm|centimet(er|re)s?': ('cm', 1e-2),
    'km|kilomet(er|re)s?': ('km', 1e3),
    'ft|feet|foot': ('ft', 0.3048),
    'in|inch|inches': ('in', 0.0254),
}
_SPEEDS = {
    'mps|m s|ms|m s 1|ms 1|m sec|m per s': ('m/s', 1.0),
    'kmh|km h|kph|kmph|km hr|km h 1': ('km/h', 1 / 3.6),
    'mph|mi h': ('mph', 0.44704),
    'kn|kts?|knots': ('kn', 1852 / 3600),
    'cm s|cmps': ('cm/s', 1e-2),
    'mm s|mmps': ('mm/s', 1e-3),
    'ft s|fps': ('ft/s', 0.3048),
}
_TIMES = {
    's|secs?|seconds?': ('s', 1.0),
    'ms': ('ms', 1e-3),
    'us': ('us', 1e-6),
    'ns': ('ns', 1e-9),
}
_ANGLES = {'rad|radians?': ('rad', 1.0), 'deg|degrees?': ('deg', math.pi / 180)}
_DEGREES = {'deg|degrees?|dd|wgs ?84': ('deg', 1.0), 'rad|radians?': ('rad', 180 / math.pi)}

_PLACE = (
    '(field|pose|pos|position|point|p|ref|map|world|local|utm|coord|coordinate|waypoint|wp'
    '|location|translation|transforms?|xyz?)'
)
_ON_EARTH = '(field |gps ?|gnss ?|pose |position |location )*'
_WIDTH = '(w|w tr|width|track width|lane width|d|dist|distance)'
# Each quantity's names, and its units. The first unit is the one meant where none is given.
_QUANTITIES = {
    'x': (f'({_PLACE} ?)*(x|east|easting)( ?{_PLACE})?', _LENGTHS),
    'y': (f'({_PLACE} ?)*(y|north|northing)( ?{_PLACE})?', _LENGTHS),
    'latitude': (f'{_ON_EARTH}(lat|latitude)', _DEGREES),
    'longitude': (f'{_ON_EARTH}(lon|long|lng|longitude)', _DEGREES),
    'speed': ('((ref|target) ?)?(speed|velocity|vel|v|vx|v x)( ?(ref|target))?', _SPEEDS),
    'side speed': ('vy|v y', _SPEEDS),
    'yaw': ('yaw|heading|theta', _ANGLES),
    'time': ('t|time|stamp|time ?stamp', _TIMES),
    'left width': (f'{_WIDTH} ?(to )?(left|l)|left ?{_WIDTH}', _LENGTHS),
    'right width': (f'{_WIDTH} ?(to )?(right|r)|right ?{_WIDTH}', _LENGTHS),
}
WIDTHS = ('left width', 'right width')
# Read only where no column has a usual name for the speed, and just one has any of these.
_RARER_SPEEDS = (
    '(desired|des|cmd|longitudinal|linear|forward|ground|ref|target) ?(speed|velocity|vel|vx?)'
    '|spd|speeds|velocities|vx (ref|target)'
)
_TWIST = '(field )?(twist |velocities )+linear '
_SKIPPED = ('skip', '-', '_', '')


@dataclass(frozen=True)
class Column:
    """A column that is read."""

    index: int
    name: str
    unit: str
    factor: float  # to SI, or to degrees for a latitude or longitude
    states_unit: bool
    is_usual: bool = True  # whether the name leaves no doubt of the quantity


def _words(name: str) -> str:
    return re.sub(r'[\W_]+', ' ', name.lower().replace('°', ' deg ')).strip()


def _meaning(index: int, name: str) -> tuple[str, Column] | None:
    """Return the quantity and the column; its factor is NaN for an unknown unit in brackets."""
    words = _words(name)
    before, _, within = name.replace('(', '[').partition('[')
    before_bracket = _words(before)
    for quantity, (names, units) in _QUANTITIES.items():
        if not re.match(names, words):  # This check saves compiling a pattern for each unit.
            continue
        if re.fullmatch(names, words):
            return quantity, Column(index, name, *next(iter(units.values())), False)
        for spellings, unit in units.items():
            if re.fullmatch(f'({names})( in)?( ({spellings})){{1,2}}', words):
                return quantity, Column(index, name, *unit, True)
        if within and re.fullmatch(f'({names})( ({"|".join(units)}))?', before_bracket):
            return quantity, Column(index, name, '', math.nan, True)
    return None


def names_a_position(names: Sequence[str]) -> bool:
    """Whether these cells are a header with x and y, or with latitude and longitude."""
    meanings = (_meaning(0, name) for name in names if len(name) < 60)
    found = {meaning[0] for meaning in meanings if meaning}
    return found >= {'x', 'y'} or found >= {'latitude', 'longitude'}


def may_be_speed(name: str) -> bool:
    """Whether a user could expect this column to set the speed."""
    return re.search(r'speed|\bvel|\bv\b|km h|kmh|mph|\bvx|linear x', _words(name)) is not None


def settles_speed_unit(name: str) -> bool:
    """Whether a speed's name ends in a unit, or is that of a ROS twist, which is in m/s."""
    return re.search(f'(^| )({"|".join(_SPEEDS)}|linear x)$', _words(name)) is not None


def columns_from_header(names: Sequence[str]) -> dict[str, Column]:
    """Return the columns to read, by quantity. Raises InputError where the names leave doubt."""
    columns = _columns(names)
    words = [_words(name) for name in names]
    speed = columns.get('speed')
    if speed is None:
        return columns | _rarer_speed(names)
    is_bare = words[speed.index] == 'velocity' and not is_autoware_speed(names, speed.index)
    if is_bare and words[:5] == ['x', 'y', 'z', 'yaw', 'velocity']:
        raise InputError(
            'velocity is in km/h if Autoware wrote this file, else perhaps in m/s; '
            'set track.columns=x,y,skip,yaw,speed_kmh or x,y,skip,yaw,speed_mps'
        )
    return columns


def is_autoware_speed(names: Sequence[str], index: int) -> bool:
    """Whether this column is the velocity in a header of Autoware's, which gives no unit."""
    words = [_words(name) for name in names]
    return words[index : index + 1] == ['velocity'] and 'change flag' in words


def _rarer_speed(names: Sequence[str]) -> dict[str, Column]:
    """Return the one column that is named by a speed's unit alone, or as a ROS twist is."""
    found, sideways = [], {}
    for index, name in enumerate(names):
        words = _words(name)
        in_mps = Column(index, name, 'm/s', 1.0, False, is_usual=False)
        if re.fullmatch(f'{_RARER_SPEEDS}|{_TWIST}x', words):
            found.append(in_mps)
        elif re.fullmatch(f'{_TWIST}y', words):
            sideways = {'side speed': in_mps}
        for spellings, (unit, factor) in _SPEEDS.items():
            # On their own, these names mean milliseconds, frames per second, kilonewtons and a
            # spline's knots.
            if words not in ('ms', 'fps', 'kn', 'knots') and re.fullmatch(
                f'(({_RARER_SPEEDS}) )?({spellings})', words
            ):
                found.append(replace(in_mps, unit=unit, factor=factor, states_unit=True))
    return {'speed': found[0], **sideways} if len(found) == 1 else {}


def columns_from_option(option: str, header: Sequence[str] = ()) -> dict[str, Column]:
    """Return the columns that `track.columns` names. One with no unit keeps the header's."""
    names = [name.strip(' \'"') for name in option.strip().removeprefix('[').split(',')]
    for name in names:
        if name.rstrip(']').lower() not in _SKIPPED and _meaning(0, name) is None:
            raise InputError(
                f'track.columns: {name!r} is none of x, y, lat, lon, speed, yaw, t, '
                'width_left, width_right and skip (a unit may follow, as in x_mm or speed_kmh)'
            )
    if not names_a_position(names):
        raise InputError('track.columns must name x and y, or lat and lon')
    columns = _columns(names)
    for quantity, column in columns.items():
        if column.index < len(header) and not column.states_unit:
            unit = _header_unit(header, column.index, _QUANTITIES[quantity][1])
            if unit:
                columns[quantity] = Column(column.index, column.name, *unit, False)
    return columns


def _header_unit(
    header: Sequence[str], index: int, units: dict[str, tuple[str, float]]
) -> tuple[str, float] | None:
    words = _words(header[index])
    words = f' {words}' if len(words) > 2 else words  # a name may be nothing but its unit
    return next((unit for key, unit in units.items() if re.search(f' ({key})$', words)), None)


def _columns(names: Sequence[str]) -> dict[str, Column]:
    found: dict[str, list[Column]] = {}
    for index, name in enumerate(names):
        if meaning := _meaning(index, name):
            found.setdefault(meaning[0], []).append(meaning[1])
    wanted = ['x', 'y'] if 'x' in found and 'y' in found else ['latitude', 'longitude']
    if 'speed' in found:
        wanted.append('speed')
        if 'side speed' in found and re.search(r'\bv ?x', _words(found['speed'][0].name)):
            wanted.append('side speed')
    for quantity in wanted:
        first, *others = found[quantity]
        if others:
            raise InputError(
                f'both {first.name!r} and {others[0].name!r} may be the {quantity}; '
                'name the columns with track.columns, and skip one'
            )
        if math.isnan(first.factor):
            known = ', '.join(unit for unit, _ in _QUANTITIES[quantity][1].values())
            raise InputError(f'the unit of {first.name!r} is none of {known}; set track.columns')
    clear = {q for q, (one, *more) in found.items() if not (more or math.isnan(one.factor))}
    wanted += [q for q in (('yaw',) if 'speed' in found else ('yaw', 'time')) if q in clear]
    if clear.issuperset(WIDTHS):
        wanted += WIDTHS
    return {quantity: found[quantity][0] for quantity in wanted}
