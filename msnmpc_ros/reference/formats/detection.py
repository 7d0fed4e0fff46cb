"""Tells a track file's format by its content, and picks one of its lines."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from msnmpc_ros.config import Config
from msnmpc_ros.config.text_file import decoded, read_bytes
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.formats import missions, track_columns, unsupported
from msnmpc_ros.reference.formats.bag_lines import bag_sheets, is_bag
from msnmpc_ros.reference.formats.documents import json_documents, yaml_documents
from msnmpc_ros.reference.formats.geojson import geojson_sheets, is_geojson
from msnmpc_ros.reference.formats.gps_xml import xml_sheets
from msnmpc_ros.reference.formats.numpy_array import npy_sheets
from msnmpc_ros.reference.formats.point_lists import point_sheets
from msnmpc_ros.reference.formats.sheet import NumberSheet, Sheet
from msnmpc_ros.reference.formats.text_sheet import TextSheet
from msnmpc_ros.reference.geometry.shape import POINTS_MAX

_MEGABYTES_MAX = 300
_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{\]])')
_YAML_LINE = re.compile(r'\s*(-( |$)(?![\d.]+[\s,;]+[-\d])|---$|["\']?[\w./ -]+["\']?:( |$))')
_NOT_TO_DRIVE = re.compile(
    r'bound|border|edge|wall|cone|obstacle|fence|inner|outer|left|right', re.I
)
_LISTED_MAX = 8


def read_sheet(path: Path, config: Config) -> Sheet:
    """Return the line of a file that is to be driven. Raises InputError."""
    if is_bag(path):
        sheets = bag_sheets(path, config)
        return _picked(sheets, sheets[0], config.track.line)
    data = read_bytes(path, _MEGABYTES_MAX)
    if data.startswith(b'\x93NUMPY'):
        sheets = npy_sheets(data)
    elif refusal := unsupported.refusal(data):
        raise InputError(refusal)
    else:
        # A wrong code page never garbles digits, so guessing the code page changes no value.
        text = decoded(data, 'cp1252')
        try:
            sheets = _structured(text, path.suffix.lower(), config.track.line.strip())
        except RecursionError as error:
            raise InputError('nested too deeply') from error
        if not sheets:
            # Twice the limit leaves room for a blank line after each row.
            if text.count('\n') > 2 * POINTS_MAX + 1000:
                raise InputError(f'more than the limit of {POINTS_MAX:,} points')
            return TextSheet(text, config)
    return _picked(sheets, _likeliest(sheets), config.track.line)


def _structured(text: str, suffix: str, wanted: str) -> list[NumberSheet]:
    """Return the lines of a structured file, or none for a plain table."""
    if re.match(r'\s*QGC WPL', text):
        return [missions.text_mission(text)]
    if re.match(r'\s*<(\?xml|!|\w+[^\n]*>)', text[:4096]):
        if sheets := xml_sheets(text):
            return sheets
        raise InputError('GPX or KML with no track, route or line of two or more points')
    if _JSON_START.match(text) or (suffix in ('.json', '.geojson', '.plan') and '{' in text):
        try:
            documents = json_documents(text)
        except InputError:
            if suffix not in ('.yaml', '.yml'):
                raise
        else:
            return _document_sheets(documents, 'JSON', wanted)
    if _looks_like_yaml(text) or (suffix in ('.yaml', '.yml') and re.search(r':\s|\[', text)):
        return _document_sheets(yaml_documents(text), 'YAML', wanted)
    return []


def _looks_like_yaml(text: str) -> bool:
    # The format is judged by the file's end, because a table may begin with many lines of "key:
    # value".
    lines = [line for line in text[-5000:].split('\n')[1:] if line.strip() and line[0] != '#']
    return sum(_YAML_LINE.match(line) is not None for line in lines) > 0.9 * len(lines) > 0


def _document_sheets(documents: list[Any], layout: str, wanted: str) -> list[NumberSheet]:
    document = documents[0] if len(documents) == 1 else None
    if isinstance(document, dict) and document.get('fileType') == 'Plan':
        return [missions.plan_mission(document)]
    if isinstance(document, dict) and is_geojson(document):
        sheets, layout = geojson_sheets(document, wanted), 'GeoJSON'
    else:
        sheets = point_sheets(documents, layout)
    if not sheets:
        raise InputError(unsupported.document_refusal(document, layout))
    return sheets


def _likeliest(sheets: Sequence[NumberSheet]) -> NumberSheet:
    """Return the line that is most likely meant to be driven.

    A line is preferred to an edge. Then come a line with speeds, a raceline, one with column names,
    and the first long one.
    """

    def merit(sheet: NumberSheet) -> tuple[bool, ...]:
        speeds = [i for i, name in enumerate(sheet.names) if track_columns.may_be_speed(name)]
        is_edge = _NOT_TO_DRIVE.search(sheet.title) is not None
        has_speeds = bool(sheet.values[:, speeds].any())
        is_centre = re.search('cent(er|re)', sheet.title, re.IGNORECASE) is not None
        return not is_edge, has_speeds, not (has_speeds and is_centre), bool(sheet.names)

    merits = [merit(sheet) for sheet in sheets]
    highest = max(merits)
    best = [sheet for sheet, value in zip(sheets, merits, strict=True) if value == highest]
    most = max(map(len, best))
    return next(sheet for sheet in best if 2 * len(sheet) >= most)


def _picked(sheets: Sequence[NumberSheet], default: NumberSheet, wanted: str) -> NumberSheet:
    """Return the line whose name or number matches `wanted`, and list the others."""
    listed = ', '.join(
        f'{number} {sheet.title[:60]!r} ({len(sheet)} points)'
        for number, sheet in enumerate(sheets[:_LISTED_MAX], 1)
    ) + (', ...' if len(sheets) > _LISTED_MAX else '')
    matches = [default]
    if wanted := wanted.strip():
        matches = [sheet for sheet in sheets if sheet.title.lstrip('/') == wanted.lstrip('/')]
        if not matches and wanted.isdecimal():
            matches = [sheet for number, sheet in enumerate(sheets, 1) if str(number) == wanted]
        elif not matches:
            matches = [sheet for sheet in sheets if wanted.lower() in sheet.title.lower()]
    if len(matches) != 1:
        how_many = 'several' if matches else 'none'
        raise InputError(f'track.line={wanted} fits {how_many} of the lines: {listed}')
    sheet = matches[0]
    if sheet.refusal:
        raise InputError(sheet.refusal)
    if len(sheets) == 1 or wanted:
        return sheet
    warning = (
        f'the file holds {len(sheets)} lines, and {sheet.title[:60]!r} is taken; '
        f'track.line picks another by number or name: {listed}'
    )
    return replace(sheet, extras=replace(sheet.extras, warnings=(warning, *sheet.extras.warnings)))
