"""Recognises latitudes and longitudes, and turns them into metres."""

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.errors import InputError

_EQUATORIAL_RADIUS = 6378137.0  # WGS 84
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_RANGE_MAX = 100e3  # m; here the tangent plane shortens distances by 0.012 %


def looks_like_degrees(points: Array) -> bool:
    """Whether the points would span almost nothing as metres, but a plausible road as degrees."""
    smaller, larger = sorted(np.abs(points).max(axis=0))
    steps = np.hypot(*np.diff(points, axis=0).T)
    if smaller > 90 or larger > 360 or larger < 1 or not steps.any():
        return False
    # A path near (0, 0) is in metres: as degrees, that place is open sea.
    if np.abs(points).max(axis=1).min() < 0.5:
        return False
    extent = np.ptp(points, axis=0).max()
    return bool(extent < 1 or (extent < 5 and np.median(steps[steps > 0]) < 0.005))


def parse_origin(text: str, first: Array) -> Array:
    """Return the latitude and longitude that `track.origin` gives."""
    if text.strip().lower() == 'first':
        return first
    try:
        latitude, longitude = map(float, text.strip('[]() ').replace(',', ' ').split())
    except ValueError:
        latitude = longitude = np.nan
    if not (abs(latitude) <= 90 and abs(longitude) <= 360):
        raise InputError(f'track.origin must be first, or LAT,LON in degrees, not {text!r}')
    return np.array([latitude, longitude])


def east_north(degrees: Array, origin: Array) -> Array:
    """Project rows of (latitude, longitude) onto the plane that touches the Earth at `origin`."""
    offsets = _earth_centred(degrees) - _earth_centred(origin[None])
    distance = np.linalg.norm(offsets, axis=1).max()
    if distance > _RANGE_MAX:
        raise InputError(
            f'a point lies {distance / 1e3:.0f} km from track.origin, past the limit of '
            f'{_RANGE_MAX / 1e3:.0f} km; are latitude and longitude swapped, or is a fix missing?'
        )
    lat, lon = np.radians(origin)
    east = [-np.sin(lon), np.cos(lon), 0.0]
    north = [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)]
    return offsets @ np.array([east, north]).T


def _earth_centred(degrees: Array) -> Array:
    lat, lon = np.radians(degrees).T
    radius = _EQUATORIAL_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    ring = radius * np.cos(lat)
    height = radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(lat)
    return np.column_stack([ring * np.cos(lon), ring * np.sin(lon), height])


def from_web_mercator(points: Array) -> Array:
    """Return rows of (longitude, latitude) for rows of EPSG:3857's x and y."""
    x, y = np.clip(points / _EQUATORIAL_RADIUS, -10, 10).T
    return np.degrees(np.column_stack([x, np.arctan(np.sinh(y))]))
