"""Finds the lines of points in a JSON or YAML document, whatever it calls them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.errors import InputError
from msnmpc_ros.quaternions import yaw_of
from msnmpc_ros.reference.formats.lone_points import END_NAME, with_lone_points
from msnmpc_ros.reference.formats.numpy_array import array_sheet
from msnmpc_ros.reference.formats.sheet import Extras, NumberSheet, number
from msnmpc_ros.reference.formats.track_columns import names_a_position

_DEPTH_MAX = 8
_FIELDS_MAX = 200  # of one point
_POSE_NUMBERS = 7  # a position and a quaternion
_POSITIONS = ('position', 'pos', 'pose', 'point', 'translation', 'location', 'xy', 'xyz')
_EDGE_ENDINGS = (('_i', '_o'), ('_inner', '_outer'), ('_left', '_right'), ('_l', '_r'))
_CUT_OFF = 'the list is cut off at "..."; repeat `ros2 topic echo` with --full-length'


def point_sheets(documents: list[Any], layout: str) -> list[NumberSheet]:
    """Return every line. Several documents are one point each, or else versions of one line."""
    if not documents:
        return []
    sheets = list(_lines(documents[-1], '', layout, 0))
    if len(documents) == 1:
        return sheets
    if not sheets:
        return list(_lines(documents, '', layout, 0))
    note = f'the file holds {len(documents)} messages, and the last is taken'
    return [replace(s, extras=replace(s.extras, notes=(*s.extras.notes, note))) for s in sheets]


def _lines(node: Any, path: str, layout: str, depth: int) -> Iterator[NumberSheet]:
    if depth > _DEPTH_MAX or not isinstance(node, list | dict) or not node:
        return
    title, rows, frame = path or 'points', _rows(node), _frame(node)
    own = _from_columns(node, title, layout) if isinstance(node, dict) else None
    listed = _from_rows(rows, title, layout) if own is None else None
    sheets = [sheet for sheet in (own, listed) if sheet is not None]
    lone = {}
    children = node.items() if isinstance(node, dict) else enumerate(node, 1)
    in_line = set(map(id, rows)) if listed is not None else set()
    for key, child in children:
        if key == 'markers' or id(child) in in_line:  # RViz's markers draw a line, without speeds
            continue
        name = f'{path}.{key}'.lstrip('.')
        inner = list(_lines(child, name, layout, depth + 1))
        for sheet in inner:
            extras = replace(sheet.extras, frame=sheet.extras.frame or frame)
            sheets.append(replace(sheet, extras=extras))
        if not inner and isinstance(key, str) and (point := _lone_point(key, child)):
            lone[key] = point
    for sheet in sheets:
        yield with_lone_points(sheet, lone)


def _lone_point(key: str, node: Any) -> dict[str, float]:
    """Return the fields of one point that stands outside the lists, or none."""
    if _is_numbers(node) and not (len(node) <= _POSE_NUMBERS and END_NAME.fullmatch(key)):
        return {}  # any two numbers would pass for x and y
    columns = {name: np.array([value]) for name, value in _fields({'pose': node}).items()}
    _join_fields(columns)
    fields = {name.removeprefix('pose.'): values.item() for name, values in columns.items()}
    return fields if names_a_position(list(fields)) else {}


def _frame(node: Any) -> str:
    header = node.get('header', node) if isinstance(node, dict) else None
    frame = header.get('frame_id') if isinstance(header, dict) else None
    return frame.lstrip('/') if isinstance(frame, str) else ''


def _rows(node: list[Any] | dict[str, Any]) -> list[Any]:
    """Return a list's items, or a dictionary's if it can be a list: waypoint1, waypoint2, ..."""
    if isinstance(node, list):
        return node
    numbered = {key: match for key in node if (match := re.fullmatch(r'(\D*)(\d{1,9})', key))}
    if len(numbered) > 1 and len({match[1] for match in numbered.values()}) == 1:
        # Writers sort keys as text, which puts 10 before 2.
        return [node[key] for key in sorted(numbered, key=lambda key: int(numbered[key][2]))]
    return []


def _is_numbers(node: Any) -> bool:
    is_list = isinstance(node, list) and len(node) > 1
    return is_list and any(np.isfinite(number(item)) for item in node[:3])


def _from_columns(node: dict[str, Any], title: str, layout: str) -> NumberSheet | None:
    lists = {key: value for key, value in node.items() if _is_numbers(value)}
    if not names_a_position(list(lists)):
        return None
    count = max(map(len, lists.values()))
    # A column that is too short is an error only if it is read.
    columns = {
        key: np.array([*map(number, values), *[np.nan] * (count - len(values))])
        for key, values in lists.items()
    }
    edges = _take_edges(columns)
    return NumberSheet(
        layout, title, list(columns), np.column_stack(list(columns.values())), Extras(edges)
    )


def _take_edges(columns: dict[str, Array]) -> tuple[Array, Array] | None:
    keys = {key.lower(): key for key in columns}
    for endings in _EDGE_ENDINGS:
        if all(axis + ending in keys for axis in 'xy' for ending in endings):
            one, other = (
                np.column_stack([columns.pop(keys[axis + ending]) for axis in 'xy'])
                for ending in endings
            )
            return one, other
    return None


def _from_rows(rows: list[Any], title: str, layout: str) -> NumberSheet | None:
    if len(rows) < 2:
        return None
    if _is_numbers(rows[0]):
        width = len(rows[0])
        for index, row in enumerate(rows):
            if not isinstance(row, list) or len(row) != width:
                refusal = f'{title}, point {index + 1}: expected a list of {width} numbers'
                return NumberSheet(layout, title, (), np.empty((0, 0)), refusal=refusal)
        return array_sheet(np.array([list(map(number, row)) for row in rows]), title, layout)
    if not any(names_a_position(list(_fields(row))) for row in rows[:2]):
        return None
    if next(_lines(rows[0], '', layout, _DEPTH_MAX - 2), None) is not None:
        return None  # each is a line with a place of its own, such as its start
    points = [_fields(row) for row in rows]
    names = list(dict.fromkeys(name for point in points for name in point))
    if len(names) > _FIELDS_MAX:
        raise InputError(f'{title}: the points have over {_FIELDS_MAX} different fields')
    columns = {name: np.array([point.get(name, np.nan) for point in points]) for name in names}
    _join_fields(columns)
    frames = {_frame(row) for row in rows} - {''}
    refusal = f'{title}: {_CUT_OFF}' if rows[-1] == '...' else ''
    if len(frames) > 1:
        refusal = f'{title}: the points are in different frames ({", ".join(sorted(frames)[:3])})'
    values = np.column_stack(list(columns.values()))
    return NumberSheet(
        layout, title, list(columns), values, Extras(frame=min(frames, default='')), refusal
    )


def _fields(node: Any, prefix: str = '', depth: int = 0) -> dict[str, float]:
    """Return a point's values by dotted name."""
    fields: dict[str, float] = {}
    if not isinstance(node, dict) or depth > _DEPTH_MAX:
        return fields
    for key, value in node.items():
        if isinstance(value, list) and len(value) == 1:  # a trajectory's one joint
            value = value[0]
        elif isinstance(value, list) and key.lower() in _POSITIONS:
            value = dict(zip('xy', value, strict=False))
        if isinstance(value, dict):
            fields |= _fields(value, f'{prefix}{key}.', depth + 1)
        elif key != 'frame_id':
            fields[prefix + key] = number(value)
    return fields


def _join_fields(columns: dict[str, Array]) -> None:
    """Turn a quaternion into a yaw, and a ROS stamp into a time."""
    for name in list(columns):
        stem, _, last = name.rpartition('.')
        quaternion = [f'{stem}.{axis}' for axis in 'xyzw']
        if last == 'w' and 'yaw' not in columns and all(part in columns for part in quaternion):
            columns['yaw'] = yaw_of(*map(columns.pop, quaternion))
        seconds = f'{stem}.{ {"nanosec": "sec", "nsecs": "secs"}.get(last) }'
        if seconds in columns and 'time' not in columns:
            columns['time'] = columns.pop(seconds) + 1e-9 * columns.pop(name)
