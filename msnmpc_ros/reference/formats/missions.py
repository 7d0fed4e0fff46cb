"""MAVLink missions, as QGroundControl and Mission Planner save them."""

import re
from typing import Any, NamedTuple

import numpy as np

from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.formats.sheet import Extras, NumberSheet, number

# MAV_CMD and MAV_FRAME, from MAVLink's common message set.
_WAYPOINT, _SPLINE_WAYPOINT, _RETURN_HOME, _JUMP, _CHANGE_SPEED = 16, 82, 20, 177, 178
_LOITER_LAND_OR_TAKE_OFF = (17, 18, 19, 21, 22, 31, 84, 85)
_GLOBAL_FRAMES = (0, 3, 5, 6, 10, 11)
_FIELDS = 12  # of a line of the plain-text format


class _Item(NamedTuple):
    seq: float
    frame: float
    command: float
    params: list[float]  # seven; the fifth and sixth are latitude and longitude


def text_mission(text: str) -> NumberSheet:
    """Return the route of a file that begins with `QGC WPL`."""
    items = []
    lines = [(n, line.strip()) for n, line in enumerate(text.split('\n'), 1) if line.strip()]
    for line_number, line in lines[1:]:
        if line.startswith('#'):
            continue
        cells = [number(cell) for cell in re.split(r'[\s,;]+', line)]
        if len(cells) != _FIELDS or not np.isfinite(cells[:4]).all():
            raise InputError(f'line {line_number}: a mission item has {_FIELDS} numbers')
        items.append(_Item(cells[0], cells[2], cells[3], cells[4:11]))
    # Item 0 is where the vehicle was armed, and no place to drive to.
    has_home = bool(items) and (items[0].seq, items[0].command) == (0, _WAYPOINT)
    return _route(items[has_home:], items[0].params[4:6] if has_home else [])


def plan_mission(document: dict[str, Any]) -> NumberSheet:
    """Return the route of a .plan file."""
    try:
        mission = document['mission']
        items = [item for entry in mission['items'] for item in _plan_items(entry)]
        home = [number(value) for value in mission.get('plannedHomePosition', [])[:2]]
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        raise InputError('a QGroundControl plan without a whole mission; save it again') from error
    return _route(items, home)


def _plan_items(entry: dict[str, Any]) -> list[_Item]:
    if entry.get('type') == 'ComplexItem':
        if 'TransectStyleComplexItem' not in entry:
            raise InputError(
                f'a QGroundControl plan with a {str(entry.get("complexItemType"))[:30]} pattern, '
                'whose points are not in the file; replace it by waypoints'
            )
        inner = entry['TransectStyleComplexItem']['Items']
        return [item for part in inner for item in _plan_items(part)]
    params = [*entry['params'], *entry.get('coordinate', [])]  # older files keep the two apart
    params = [*map(number, params), *[np.nan] * 7][:7]
    seq, frame, command = (number(entry.get(key)) for key in ('doJumpId', 'frame', 'command'))
    return [_Item(seq, frame, command, params)]


def _route(items: list[_Item], home: list[float]) -> NumberSheet:
    points: list[list[float]] = []  # latitude, longitude, and the speed on the way there
    speed, unused, first = np.nan, [], np.nan
    for item in items:
        place = item.params[4:6]
        is_stop = item.command in _LOITER_LAND_OR_TAKE_OFF
        if item.command in (_WAYPOINT, _SPLINE_WAYPOINT) or is_stop:
            if is_stop or (item.command == _WAYPOINT and item.params[0] > 0):
                unused.append(f'the stop at item {item.seq:g}')
            if not any(place) or (is_stop and np.isnan(place).all()):
                continue  # MAVLink uses this to mean the current position.
            if item.frame not in _GLOBAL_FRAMES:
                raise InputError(f'item {item.seq:g} is not given in latitude and longitude')
            first = first if points else item.seq
            points.append([*place, speed])
        elif item.command == _CHANGE_SPEED:
            is_ahead = item.params[0] in (0, 1)  # the others are for climbing and descending
            speed = item.params[1] if is_ahead and item.params[1] > 0 else speed
        elif item.command == _RETURN_HOME and len(home) == 2 and any(home):
            points.append([*home, speed])
            break
        elif item.command == _JUMP and item.params[0] <= first and item.params[1] == -1:
            points.append([*points[0][:2], speed])  # An endless jump back to the start makes a lap.
            break
        else:
            unused.append('DO_JUMP' if item.command == _JUMP else f'command {item.command:g}')
    if len(points) < 2:
        raise InputError('a MAVLink mission with fewer than two waypoints')
    return _sheet(np.array(points), list(dict.fromkeys(unused)))


def _sheet(values: np.ndarray, unused: list[str]) -> NumberSheet:
    warnings = [f'not carried out: {", ".join(unused[:12])}'] if unused else []
    legs = values[1:, 2]
    if np.isnan(legs).all():
        values = values[:, :2]
    else:
        if np.isnan(legs).any():
            warnings.append("the legs before the first DO_CHANGE_SPEED take the mission's slowest")
        legs = np.nan_to_num(legs, nan=np.nanmin(legs))
        # Each point takes the speed of the slower of its two legs, so that neither is driven too
        # fast.
        values[:, 2] = np.minimum(np.append(legs[0], legs), np.append(legs, legs[-1]))
    names = ('latitude', 'longitude', 'speed')[: values.shape[1]]
    extras = Extras(warnings=tuple(warnings), is_si=True)
    return NumberSheet('a MAVLink mission', 'the mission', names, values, extras)
