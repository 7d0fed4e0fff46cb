"""GeoJSON: lines on the Earth, or a route graph of Nav2's in metres."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.formats import geodetic
from msnmpc_ros.reference.formats.sheet import Extras, NumberSheet, number

_LINE_DEPTHS = {'LineString': 0, 'MultiPoint': 0, 'MultiLineString': 1, 'Polygon': 1}
_LINE_DEPTHS['MultiPolygon'] = 2
_COLLECTIONS = {'FeatureCollection': 'features', 'GeometryCollection': 'geometries'}
# Nav2's tools label a map's own metres as Web Mercator. True Web Mercator coordinates within this
# many m of the origin would lie in open sea.
_LOCAL_MAX = 1e4

Feature = tuple[dict[str, Any], dict[str, Any]]  # properties, geometry


def is_geojson(document: dict[str, Any]) -> bool:
    kind = str(document.get('type'))
    return kind in (*_COLLECTIONS, 'Feature') or (
        kind in _LINE_DEPTHS and 'coordinates' in document
    )


def geojson_sheets(document: dict[str, Any], wanted: str) -> list[NumberSheet]:
    """Return each line, and the single points as one more. `wanted` may list a graph's nodes."""
    features = list(_features(document, {}))
    if any('startid' in properties for properties, _ in features):
        return [_graph_route(features, wanted)]
    lines, points = [], []
    for properties, geometry in features:
        kind, coordinates = geometry['type'], geometry.get('coordinates')
        if kind == 'Point':
            points.append(coordinates)
        elif kind in _LINE_DEPTHS:
            name = properties.get('name') or properties.get('Name') or kind
            lines += [(str(name), part) for part in _parts(coordinates, _LINE_DEPTHS[kind])]
    is_local = any('frame' in properties for properties, _ in features)
    system = 'a local frame' if is_local else _system(document)
    lines += [('points', points)] * (len(points) > 1)
    return [_sheet(title, _positions(part), system) for title, part in lines if len(part) > 1]


def _features(node: dict[str, Any], properties: dict[str, Any]) -> Iterator[Feature]:
    kind = str(node['type'])
    if kind == 'Feature':
        given = node.get('properties')
        properties, children = given if isinstance(given, dict) else {}, [node.get('geometry')]
    elif kind in _COLLECTIONS:
        children = _listed(node.get(_COLLECTIONS[kind]))
    else:
        yield properties, node | {'type': kind}
        return
    for child in children:
        if isinstance(child, dict) and 'type' in child:
            yield from _features(child, properties)


def _listed(node: Any) -> list[Any]:
    return node if isinstance(node, list) else []


def _parts(coordinates: Any, depth: int) -> list[list[Any]]:
    if depth == 0:
        return [_listed(coordinates)]
    return [part for inner in _listed(coordinates) for part in _parts(inner, depth - 1)]


def _positions(points: list[Any]) -> Array:
    return np.array([[number(v) for v in [*_listed(point), None, None][:2]] for point in points])


def _system(document: dict[str, Any]) -> str:
    """Return the old `crs` member's EPSG code, or nothing for longitude and latitude."""
    code = re.search(r'EPSG\D+(\d+)', str(document.get('crs')))
    return f'EPSG:{code[1]}' if code and code[1] not in ('4326', '4979') else ''


def _sheet(title: str, positions: Array, system: str) -> NumberSheet:
    if system in ('EPSG:3857', 'EPSG:900913') and (np.abs(positions) > _LOCAL_MAX).any():
        positions, system = geodetic.from_web_mercator(positions), ''  # its metres are stretched
    if not system:
        return NumberSheet('GeoJSON', title, ('longitude', 'latitude'), positions)
    notes = (f'the coordinates are in {system}, and are taken as metres',)
    return NumberSheet('GeoJSON', title, ('x', 'y'), positions, Extras(notes=notes))


def _graph_route(features: list[Feature], wanted: str) -> NumberSheet:
    nodes = {str(p.get('id')): g.get('coordinates') for p, g in features if g['type'] == 'Point'}
    edges = [(str(p['startid']), str(p.get('endid'))) for p, _ in features if 'startid' in p]
    ids = [name.strip() for name in wanted.split(',')] if ',' in wanted else _only_route(edges)
    for name in ids:
        if name not in nodes:
            raise InputError(f'the route graph has no node {name[:20]!r}')
    known = set(edges)
    for start, end in pairwise(ids):
        if (start, end) not in known:
            raise InputError(f'track.line: the route graph has no edge from {start} to {end}')
    warnings = []
    if any(p.get('metadata') or p.get('operations') for p, _ in features):
        warnings.append("the graph's metadata and operations, such as speed limits, are not used")
    frame = next((str(p['frame']) for p, _ in features if 'frame' in p), '')
    return NumberSheet(
        'a Nav2 route graph',
        wanted if ',' in wanted else 'route',
        ('x', 'y'),
        _positions([nodes[name] for name in ids]),
        Extras(frame=frame, warnings=tuple(warnings)),
    )


def _only_route(edges: list[tuple[str, str]]) -> list[str]:
    """Return the nodes in order, where the edges make one chain or one ring."""
    neighbours: dict[str, set[str]] = defaultdict(set)
    for start, end in edges:
        neighbours[start].add(end)
        neighbours[end].add(start)
    known = set(edges)
    ends = [edge for edge in edges if len(neighbours[edge[0]]) == 1]
    route = list((ends or edges)[0])
    while route[-1] != route[0] and len(onward := neighbours[route[-1]] - {route[-2]}) == 1:
        route.append(onward.pop())
    is_simple = max(map(len, neighbours.values())) <= 2 and set(route) == set(neighbours)
    if not is_simple or not known.issuperset(pairwise(route)):
        raise InputError(
            'a Nav2 route graph that branches, or is in parts; list the ids of the nodes to pass, '
            f'as in track.line={",".join(route[:3])}'
        )
    return route
