"""Reads GPX and KML files."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timezone
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.formats import unsupported
from msnmpc_ros.reference.formats.sheet import Extras, NumberSheet, number


def xml_sheets(text: str) -> list[NumberSheet]:
    """Return the lines of a GPX or KML file. Raises InputError for any other XML."""
    if '<!ENTITY' in text:
        raise InputError('XML that declares entities, which are never expanded; remove its DOCTYPE')
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f'not valid XML: {error}') from error
    for element in root.iter():
        element.tag = element.tag.rpartition('}')[2]  # each version has its own namespace
    if root.tag == 'gpx':
        return list(_gpx_lines(root))
    if root.tag in ('kml', 'Document', 'Folder', 'Placemark'):
        return list(_kml_lines(root))
    raise InputError(unsupported.xml_refusal(root.tag))


def _title(element: Element, otherwise: str) -> str:
    return ' '.join(element.findtext('name', '').split()) or otherwise


def _gpx_lines(root: Element) -> Iterator[NumberSheet]:
    for kind, tag, word in (('trk', 'trkseg/trkpt', 'track'), ('rte', 'rtept', 'route')):
        for line in root.findall(kind):
            segments = sum(len(segment) > 0 for segment in line.findall('trkseg'))
            warnings = (f"the track's {segments} segments are joined end to end",) * (segments > 1)
            if len(points := line.findall(tag)) > 1:
                yield _gpx_sheet(_title(line, word), points, Extras(warnings=warnings))
    if len(points := root.findall('wpt')) > 1:
        yield _gpx_sheet('waypoints', points, Extras())


def _gpx_sheet(title: str, points: list[Element], extras: Extras) -> NumberSheet:
    columns = {
        'latitude': [number(point.get('lat')) for point in points],
        'longitude': [number(point.get('lon')) for point in points],
    }
    speeds = [number(point.findtext('.//speed')) for point in points]
    times = [_seconds(point.findtext('time', '')) for point in points]
    # Receivers leave the speed out here and there, which is no reason to refuse the track.
    if np.isfinite(speeds).all():
        columns['speed'] = speeds
    elif np.isfinite(speeds).any():
        extras = Extras(warnings=(*extras.warnings, 'some points have no speed, so none is read'))
    if np.isfinite(times).any() and title != 'waypoints':
        columns['time'] = times
    extras = replace(extras, is_si=True)
    return NumberSheet('GPX', title, list(columns), np.array(list(columns.values())).T, extras)


def _seconds(text: str) -> float:
    # Python 3.10 reads neither the Z nor every number of decimals.
    parts = re.fullmatch(r'([^.Z]{19})(\.\d+)?(Z|[-+][\d:]+)?', text.strip())
    if not parts:
        return np.nan
    try:
        moment = datetime.fromisoformat(parts[1] + (parts[3] or '').replace('Z', ''))
        return moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp() + float(
            parts[2] or 0
        )
    except (ValueError, OverflowError):
        return np.nan


def _kml_lines(root: Element) -> Iterator[NumberSheet]:
    pins = []
    for mark in root.iter('Placemark'):
        for element in mark.iter():
            coordinates = re.sub(r'\s*,\s*', ',', element.findtext('coordinates', ''))
            rows = [point.split(',') for point in coordinates.split()]
            times = []
            if element.tag == 'Track':
                rows = [(point.text or '').split() for point in element.findall('coord')]
                times = [_seconds(when.text or '') for when in element.findall('when')]
            if element.tag == 'Point':
                pins += rows[:1]
            elif element.tag in ('LineString', 'LinearRing', 'Track') and len(rows) > 1:
                yield _kml_sheet(_title(mark, element.tag), rows, times)
    if len(pins) > 1:
        yield _kml_sheet('points', pins, [])


def _kml_sheet(title: str, rows: list[list[str]], times: list[float]) -> NumberSheet:
    names = ['longitude', 'latitude']
    values = np.array([[number(cell) for cell in [*row, '', ''][:2]] for row in rows])
    if len(times) == len(rows):
        names, values = [*names, 'time'], np.column_stack([values, times])
    return NumberSheet('KML', title, names, values)
