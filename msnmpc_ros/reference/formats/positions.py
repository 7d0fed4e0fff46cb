"""Turns a sheet's positions and edges into metres, and refuses those that cannot be."""

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.formats import geodetic
from msnmpc_ros.reference.formats.sheet import Sheet
from msnmpc_ros.reference.formats.track_columns import Column
from msnmpc_ros.reference.geometry import polyline

_COORDINATE_MAX = 1e8  # m; past every map projection
_SUMMARY_LEAP = 3.0  # times the longest other step
_SUMMARY_ROUNDING = 0.01  # of that leap


def in_metres(
    sheet: Sheet, columns: dict[str, Column], raw: dict[str, Array], config: Config
) -> Array:
    """Return x and y, from the columns' numbers as the file has them. Raises InputError."""
    names = ('x', 'y') if 'x' in columns else ('latitude', 'longitude')
    first, second = (columns[name] for name in names)
    given = np.column_stack([raw[name] for name in names])
    _refuse_beyond(sheet, given, 1e3 * _COORDINATE_MAX, 'coordinate')
    _refuse_summary(sheet, given)
    points = given * [first.factor, second.factor]
    if 'x' not in columns:
        return _projected(sheet, points, config.track.origin)
    if first.unit != second.unit and not (first.states_unit and second.states_unit):
        raise InputError(
            f'{sheet.place(None)}: x would be in {first.unit} and y in {second.unit}; '
            'give both a unit, as in track.columns=x_mm,y_mm'
        )
    if not (config.track.columns.strip() and first.states_unit) and geodetic.looks_like_degrees(
        given
    ):
        raise InputError(
            f'{sheet.place(0)}: {given[0, 0]:.7g} and {given[0, 1]:.7g} look like latitude '
            'and longitude; set track.columns=lat,lon (or lon,lat) and track.origin, '
            'or track.columns=x_m,y_m if they are metres'
        )
    _refuse_beyond(sheet, points, _COORDINATE_MAX, 'coordinate in metres')
    return points


def widths(xy: Array, sides: list[Array | None], edges: tuple[Array, Array] | None) -> Array | None:
    """Return the room to the left and right: from two columns, or from a point of each edge."""
    if sides[0] is not None and sides[1] is not None:
        return np.column_stack([sides[0], sides[1]])
    if edges is None or len(xy) < 2:
        return None
    along = polyline.tangents(xy)
    length = polyline.norm(along)
    offsets = np.stack(edges) - xy
    to_left = polyline.cross(along, offsets)
    room = np.where(
        length > 0, np.abs(to_left) / np.maximum(length, 1e-300), polyline.norm(offsets)
    )
    return room[np.argsort(-to_left.sum(axis=1))].T


def _refuse_summary(sheet: Sheet, points: Array) -> None:
    """Raise InputError if the last row is the sum or the mean of the others, labelled or not."""
    if len(points) < 6:
        return
    step = polyline.norm(polyline.steps(points))
    if step[-1] <= _SUMMARY_LEAP * step[:-1].max() or (points[-1] == points[0]).all():
        return
    for word, summary in (('sum', points[:-1].sum(axis=0)), ('mean', points[:-1].mean(axis=0))):
        if polyline.norm(points[-1] - summary) < _SUMMARY_ROUNDING * step[-1]:
            raise InputError(
                f'{sheet.place(len(points) - 1)}: this is the {word} of the points above it, '
                'not a point; delete the row'
            )


def _refuse_beyond(sheet: Sheet, values: Array, limit: float, what: str) -> None:
    beyond = np.argwhere(np.abs(values) > limit)
    if beyond.size:
        raise InputError(
            f'{sheet.place(beyond[0, 0])}: {values[tuple(beyond[0])]:.9g} is too large for a '
            f'{what}; name the columns and their units with track.columns'
        )


def _projected(sheet: Sheet, degrees: Array, origin: str) -> Array:
    _refuse_beyond(sheet, degrees[:, 0], 90, 'latitude in degrees')
    _refuse_beyond(sheet, degrees[:, 1], 360, 'longitude in degrees')
    if not origin.strip():
        in_metres = ', or track.columns=x_m,y_m if they are metres' * (sheet.layout == 'GeoJSON')
        raise InputError(
            f'{sheet.place(None)}: latitude and longitude need an origin; '
            "set track.origin=LAT,LON to where the car's x (east) and y (north) are zero, "
            f'or track.origin=first for the first point{in_metres}'
        )
    return geodetic.east_north(degrees, geodetic.parse_origin(origin, degrees[0]))
