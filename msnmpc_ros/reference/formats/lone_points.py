"""Single points that a JSON or YAML document keeps beside a line, such as its goal."""

import re
from dataclasses import replace

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.formats.sheet import NumberSheet
from msnmpc_ros.reference.formats.track_columns import columns_from_header

_GOAL = 'goal|finish|final|destination|target|end|last'
_PLACE = r'[\W_]?(pose|point|position|pos|waypoint|location|xy)?'
_GOAL_NAME = re.compile(f'({_GOAL}){_PLACE}', re.IGNORECASE)
END_NAME = re.compile(f'({_GOAL}|start|initial|first){_PLACE}', re.IGNORECASE)
_POSITION = ('x', 'y', 'latitude', 'longitude')


def with_lone_points(sheet: NumberSheet, points: dict[str, dict[str, float]]) -> NumberSheet:
    """End the line at the goal among `points`, where it leads there, and warn of the others."""
    goals = [key for key in points if _GOAL_NAME.fullmatch(key)]
    for key, fields in points.items():
        extras, (row, gaps) = sheet.extras, _as_row(sheet, fields)
        if len(gaps) and gaps.min() == 0:
            continue  # the line holds it already
        if goals == [key] and len(gaps) and gaps[-1] == gaps.min() and row is not None:
            extras = replace(extras, notes=(*extras.notes, f'{key[:50]!r} ends the path'))
            sheet = replace(sheet, values=np.vstack([sheet.values, row]))
        else:
            text = f'the point {key[:50]!r} is not driven to; if it should be, add it to the list'
            extras = replace(extras, warnings=(*extras.warnings, text))
        sheet = replace(sheet, extras=extras)
    return sheet


def _as_row(sheet: NumberSheet, fields: dict[str, float]) -> tuple[Array | None, Array]:
    """Return the point as a row of the sheet, if it can be one, and its distance from each row."""
    try:
        ours = columns_from_header(sheet.names or ('x', 'y'))
        given = columns_from_header(list(fields))
    except InputError:
        return None, np.empty(0)
    place = [ours[quantity].index for quantity in _POSITION if quantity in ours.keys() & given]
    if not (len(sheet) and place):
        return None, np.empty(0)
    # Columns that the point lacks keep the last row's values.
    row, values = sheet.values[-1].copy(), list(fields.values())
    for quantity in ours.keys() & given:
        factor = given[quantity].factor / ours[quantity].factor
        row[ours[quantity].index] = values[given[quantity].index] * factor
    with np.errstate(all='ignore'):
        gaps = np.hypot(*(sheet.values[:, place] - row[place]).T)
    is_whole = sheet.extras.edges is None and ('time' in given or 'time' not in ours)
    return row if is_whole else None, gaps
