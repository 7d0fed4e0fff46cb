"""One arc, written in each format as its usual writer lays it out."""

import io
import json
import pickle
import zipfile

import numpy as np
import pytest
import yaml

from msnmpc_ros.config import Config, load_config
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.track_file import read_track

YAW = np.linspace(0, 3, 25)
X, Y = 20 * np.sin(YAW), 20 * (1 - np.cos(YAW))
XY, SPEED = np.column_stack([X, Y]), 4 + np.sin(YAW)
LEFT = np.column_stack([-np.sin(YAW), np.cos(YAW)])
# On WGS 84 at 45 degrees, one degree is 111,132 m of latitude and 78,847 m of longitude.
LAT, LON = 45 + Y / 111_132, 7 + X / 78_847
LON_LAT = np.column_stack([LON, LAT]).tolist()


@pytest.fixture
def read(tmp_path):
    def read(content, name='track', **options):
        if not isinstance(content, str | bytes):
            content = json.dumps(content)
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        options = {'origin': 'first', **options}
        return read_track(tmp_path / name, Config({f'track.{k}': v for k, v in options.items()}))

    return read


def records(**columns):
    rows = np.column_stack(list(columns.values())).tolist()
    return [dict(zip(columns, row, strict=True)) for row in rows]


def poses():
    turns = records(x=0 * X, y=0 * X, z=np.sin(YAW / 2), w=np.cos(YAW / 2))
    places = records(x=X, y=Y, z=0 * X)
    return [{'position': p, 'orientation': q} for p, q in zip(places, turns, strict=True)]


def echoed_path(count=25, tail=()):
    header = {'stamp': {'sec': 0, 'nanosec': 0}, 'frame_id': 'odom'}
    stamped = [{'header': dict(header), 'pose': pose} for pose in poses()[:count]]
    return yaml.dump({'header': header, 'poses': [*stamped, *tail]}) + '---\n'


def npy(array, save=np.save):
    save(file := io.BytesIO(), array)
    return file.getvalue()


def zipped(name):
    with zipfile.ZipFile(file := io.BytesIO(), 'w') as archive:
        archive.writestr(name, 'content')
    return file.getvalue()


def feature(kind, coordinates, **properties):
    geometry = {'type': kind, 'coordinates': coordinates}
    return {'type': 'Feature', 'properties': properties, 'geometry': geometry}


def collection(*features, **more):
    return {'type': 'FeatureCollection', 'features': features, **more}


def graph(*edges):
    nodes = [feature('Point', point, id=i, frame='map') for i, point in enumerate(XY.tolist())]
    links = [feature('MultiLineString', [], startid=a, endid=b) for a, b in edges]
    return collection(*nodes[::-1], *links)


def each(template):
    return ''.join(template.format(lon=lon, lat=lat, i=i) for i, (lon, lat) in enumerate(LON_LAT))


def gpx(body):
    return f'<?xml version="1.0"?><gpx xmlns="http://www.topografix.com/GPX/1/1">{body}</gpx>'


def kml(body):
    spaces = 'xmlns="http://www.opengis.net/kml/2.2" xmlns:gx="http://www.google.com/kml/ext/2.2"'
    return f'<kml {spaces}><Document>{body}</Document></kml>'


def waypoint(lon, lat, command=16):
    return command, [0, 0, 0, 0, lat, lon, 50]


def text_mission(*items):
    rows = [[i, 0, 3, command, *params, 1] for i, (command, params) in enumerate(items)]
    return 'QGC WPL 110\n' + ''.join('\t'.join(map(str, row)) + '\n' for row in rows)


def plan(*items):
    simple = [
        {'type': 'SimpleItem', 'doJumpId': i, 'frame': 3, 'command': command, 'params': params}
        for i, (command, params) in enumerate(items, 1)
    ]
    return {'fileType': 'Plan', 'mission': {'items': simple, 'plannedHomePosition': [45.1, 7, 0]}}


CHAIN = [(i, i + 1) for i in range(24)]
WAYPOINTS = [waypoint(*point) for point in LON_LAT]
HOME = waypoint(7.1, 45.1)
TRACK_POINT = '<trkpt lat="{lat}" lon="{lon}"><time>2024-05-01T10:00:{i:02}.5Z</time></trkpt>'
MERCATOR = 6378137 * np.column_stack([np.radians(LON), np.arcsinh(np.tan(np.radians(LAT)))])
FORMATS = {
    'json records': records(x=X, y=Y),
    'json pairs': {'name': 'arc', 'path': XY.tolist()},
    'json columns': {'X': X.tolist(), 'Y': Y.tolist()},
    'json lines': '\n'.join(map(json.dumps, records(x=X, y=Y))),
    'yaml records': yaml.dump({'waypoints': records(x=X, y=Y)}),
    'yaml pairs': ''.join(f'- [{x:e}, {y}]\n' for x, y in XY),
    'yaml tuples': yaml.dump([tuple(point) for point in XY.tolist()]),
    'nav2 gps': yaml.dump({'waypoints': records(latitude=LAT, longitude=LON, yaw=YAW)}),
    'nav2 panel': yaml.dump({f'waypoint{i}': {'pose': [*p, 0]} for i, p in enumerate(XY.tolist())}),
    'echoed paths': echoed_path(5) + echoed_path(),
    'echoed poses': yaml.dump_all({'pose': {'pose': pose}} for pose in poses()),
    'geojson line': collection(feature('Point', [7, 45]), feature('LineString', LON_LAT)),
    'geojson points': collection(*(feature('Point', point) for point in LON_LAT)),
    'geojson polygon': {'type': 'Polygon', 'coordinates': [LON_LAT]},
    'geojson mercator': collection(feature('LineString', MERCATOR.tolist()), crs='EPSG::3857'),
    'nav2 route': graph(*CHAIN[::-1]),
    'nav2 two-way route': graph(*CHAIN, *(edge[::-1] for edge in CHAIN)),
    'gpx track': gpx(f'<wpt lat="1" lon="2"/><trk><trkseg>{each(TRACK_POINT)}</trkseg></trk>'),
    'gpx route': gpx('<rte>' + each('<rtept lat="{lat}" lon="{lon}"/>') + '</rte>'),
    'kml line': kml(
        '<Placemark><LineString><coordinates>'
        + each('{lon}, {lat},0\n')
        + '</coordinates></LineString></Placemark>'
    ),
    'kml track': kml(
        f'<Placemark><gx:Track>{each("<gx:coord>{lon} {lat} 0</gx:coord>")}</gx:Track></Placemark>'
    ),
    'text mission': text_mission(HOME, *WAYPOINTS),
    'plan': plan(*WAYPOINTS),
    'npy': npy(XY),
    'npy on its side': npy(XY.T.astype('>f4')),
    'npy with names': npy(np.rec.fromarrays([Y, X], names='y,x')),
}


@pytest.mark.parametrize('name', FORMATS)
def test_each_format_is_told_by_its_content_and_gives_the_same_points(read, name):
    track = read(FORMATS[name])
    np.testing.assert_allclose(track.waypoints.xy, XY, atol=2e-3)
    assert track.warnings == ()


def test_an_echoed_path_keeps_its_headings_and_names_its_frame(read):
    track = read(echoed_path())
    np.testing.assert_allclose(track.waypoints.headings, YAW)
    assert "frame 'odom'" in track.notes[0]


def test_a_gpx_track_keeps_its_times(read):
    times = read(FORMATS['gpx track']).waypoints.times
    np.testing.assert_array_equal(times, 1714557600.5 + np.arange(25))


@pytest.mark.parametrize('inner_side', [1, -1])
def test_edges_become_widths_on_their_own_side(read, inner_side):
    inner, outer = XY + inner_side * 1.0 * LEFT, XY - inner_side * 1.1 * LEFT
    columns = dict(
        zip(['X', 'Y', 'X_i', 'Y_i', 'X_o', 'Y_o'], [*XY.T, *inner.T, *outer.T], strict=True)
    )
    for content in (
        npy(np.hstack([XY, inner, outer])),
        {k: v.tolist() for k, v in columns.items()},
    ):
        widths = read(content).waypoints.widths
        np.testing.assert_allclose(widths, [[1.0, 1.1][::inner_side]] * 25, atol=0.01)


def test_of_several_lines_the_one_with_speeds_is_taken_and_the_others_are_named(read):
    def line(x, speed):
        return {'wpnts': records(x_m=x, y_m=Y, d_right=0 * X + 1, d_left=0 * X + 2, vx_mps=speed)}

    content = {
        'centerline_markers': {'markers': [{'pose': pose} for pose in poses()]},
        'centerline_waypoints': line(X + 1, 0 * X),
        'global_traj_wpnts_iqp': line(X, SPEED),
    }
    track = read(content)
    np.testing.assert_allclose(track.waypoints.speeds, SPEED)
    assert track.waypoints.widths[0].tolist() == [2, 1]
    assert "'global_traj_wpnts_iqp.wpnts' is taken; track.line" in track.warnings[0]
    for wanted in ('1', 'centerline'):
        centre = read(content, line=wanted).waypoints
        assert (centre.xy[0, 0], centre.speeds) == (1, None)
    with pytest.raises(InputError, match="fits none of the lines: 1 'centerline_waypoints"):
        read(content, line='3')


def test_a_branching_graph_is_driven_by_its_node_ids(read):
    content = graph(*CHAIN, (1, 9))
    with pytest.raises(InputError, match=r'branches.*track.line='):
        read(content)
    np.testing.assert_allclose(read(content, line='0,1,9').waypoints.xy, XY[[0, 1, 9]])
    with pytest.raises(InputError, match='no edge from 9 to 1'):
        read(content, line='9,1')


@pytest.mark.parametrize('write', [plan, lambda *items: text_mission(HOME, *items)])
def test_a_mission_keeps_its_speeds_and_its_loop_and_names_the_rest(read, write):
    fast, slow = ((178, [1, speed, -1, 0, 0, 0, 0]) for speed in (5, 2))
    servo, jump = (183, [9, 1500, 0, 0, 0, 0, 0]), (177, [1, -1, 0, 0, 0, 0, 0])
    track = read(write(fast, *WAYPOINTS[:3], slow, servo, WAYPOINTS[3], fast, WAYPOINTS[4], jump))
    np.testing.assert_allclose(track.waypoints.xy, XY[[0, 1, 2, 3, 4, 0]], atol=2e-3)
    assert track.waypoints.speeds.tolist() == [5, 5, 2, 2, 5, 5]
    assert track.warnings == ('not carried out: command 183',)


def test_a_yaml_alias_may_repeat_a_point(read):
    points = records(x=X, y=Y)
    assert read(yaml.dump([*points, points[0]])).waypoints.xy[-1].tolist() == [0, 0]


ALIASES = 'a0: &a0 [1, 2]\n' + ''.join(f'a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n' for i in range(40))
REFUSALS = {
    'full-length': echoed_path(tail=['...']),
    'point 2: y is missing': [{'x': 0, 'y': 0}, {'x': 5}, {'x': 9, 'y': 1}],
    'point 3: y is missing': {'x': [0, 5, 9], 'y': [0, 1]},
    'point 2: expected a list of 2': [[0, 0], [5], [9, 1]],
    'point 1: latitude is missing': gpx('<rte><rtept lon="1"/><rtept lat="1" lon="1"/></rte>'),
    "'x' is given twice": '{"x": [0, 5], "y": [0, 1], "x": [0, 7]}',
    'not valid JSON': json.dumps(records(x=X, y=Y))[:-30],
    'not valid XML': FORMATS['gpx track'][:-30],
    'line 3: a mission item': text_mission(HOME, *WAYPOINTS).replace('\t1\n2', '\n2'),
    'nested too deeply': '[' * 100_000,
    'line 1: nested too deeply': 'a: ' + '[' * 100 + ']' * 100 + '\nb: 1\n',
    'an alias': ALIASES,
    'entities': '<?xml version="1.0"?><!DOCTYPE gpx [<!ENTITY a "45">]><gpx/>',
    'pickled objects': npy(np.array([{}, {}], dtype=object)),
    'cut off': npy(XY)[:-8],
    'a Python pickle': pickle.dumps(XY),
    'KMZ': zipped('doc.kml'),
    r'\.npz': npy(XY, np.savez),
    'workbook': zipped('xl/workbook.xml'),
    'ROS 1 bag': '#ROSBAG V2.0\n',
    'NMEA': '$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47\n' * 5,
    'Lanelet2': '<?xml version="1.0"?><osm><node lat="1" lon="2"/></osm>',
    'a map_server map': 'image: map.pgm\nresolution: 0.05\norigin: [0.0, 0.0, 0.0]\n',
}


@pytest.mark.parametrize('message', REFUSALS)
def test_what_is_not_read_is_refused_by_name_in_one_line(read, message):
    with pytest.raises(InputError, match=rf'^\S*track: [^\n]*{message}[^\n]*$'):
        read(REFUSALS[message])


@pytest.mark.filterwarnings('error')
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read):
    rng, refused = np.random.default_rng(0), 0
    pieces = [b'', b'null', b'[]', b'{}', b'"', b'1e999', b'-', b'[[1]]', b'\n', b'0']
    for content in FORMATS.values():
        content = content if isinstance(content, str | bytes) else json.dumps(content)
        data = content if isinstance(content, bytes) else content.encode()
        for _ in range(12):
            start = rng.integers(min(len(data), rng.choice([200, 10**6])))
            damaged = data[:start] + pieces[rng.integers(10)] + data[start + rng.integers(12) :]
            try:
                assert np.isfinite(read(damaged).waypoints.xy).all()
            except InputError:
                refused += 1
    assert refused > len(FORMATS)


@pytest.mark.parametrize(
    ('line', 'goal'),
    [
        ([{'point': p} for p in records(x=X, y=Y)[:-1]], {'finish_pose': {'pose': poses()[-1]}}),
        (XY[:-1].tolist(), {'goal': XY[-1].tolist()}),
        (records(x=X, y=Y, speed=SPEED)[:-1], {'endPoint': {'x_mm': 1e3 * X[-1], 'y': Y[-1]}}),
        (XY.tolist(), {'goal': XY[-1].tolist(), 'start': [0, 0], 'target_speed': [1, 40]}),
    ],
)
def test_a_goal_that_is_kept_beside_the_points_ends_the_path(read, line, goal):
    track = read({'route': {'waypoints': line}, **goal})
    np.testing.assert_allclose(track.waypoints.xy, XY)
    assert not track.warnings


def test_a_goal_among_numbered_points_ends_the_path(read):
    numbered = {f'wp{index}': point for index, point in enumerate(records(x=X, y=Y)[:-1])}
    track = read({'goal': records(x=X, y=Y)[-1], **numbered})
    np.testing.assert_allclose(track.waypoints.xy, XY)


@pytest.mark.parametrize('name', ['start_pose', 'dock', 'finish'])
def test_a_point_that_does_not_continue_the_line_is_named(read, name):
    track = read({'waypoints': XY.tolist(), name: {'x': -3, 'y': 0}})
    np.testing.assert_allclose(track.waypoints.xy, XY)
    assert f"the point '{name}' is not driven to" in track.warnings[0]


def headerless(*columns):
    return '\n'.join(' '.join(f'{value:.6e}' for value in row) for row in np.column_stack(columns))


COS, SIN, ZERO, ONE = np.cos(YAW), np.sin(YAW), 0 * YAW, 0 * YAW + 1


@pytest.mark.parametrize(
    'columns',
    [
        (COS, ZERO, SIN, X, ZERO, ONE, ZERO, 0.01 * X, -SIN, ZERO, COS, Y),
        (COS, -SIN, ZERO, X, SIN, COS, ZERO, Y, ZERO, ZERO, ONE, ZERO, ZERO, ZERO, ZERO, ONE),
        (100 * np.arange(25), COS, -SIN, ZERO, X, SIN, COS, ZERO, Y, ZERO, ZERO, ONE, ZERO),
        (np.cos(YAW / 2), ZERO, ZERO, np.sin(YAW / 2), X, Y, ZERO),
        (ONE, 0.1 * SIN, X, Y),
    ],
)
def test_an_absurd_guess_at_the_columns_is_refused_with_advice_that_works(read, columns):
    with pytest.raises(InputError, match='no header') as refusal:
        read(headerless(*columns))
    option = str(refusal.value).rpartition('track.columns=')[2]
    track = read(headerless(*columns), columns=option)
    np.testing.assert_allclose(track.waypoints.xy, XY, atol=1e-4)


def test_a_circle_of_one_metre_is_no_rotation(tmp_path):
    (tmp_path / 'circle').write_text(headerless(COS, SIN, ZERO, ZERO, YAW, SPEED))
    track = read_track(tmp_path / 'circle', load_config('f1tenth'))
    np.testing.assert_allclose(track.waypoints.xy[:, 0], COS, atol=1e-6)


def test_a_speed_without_a_unit_far_above_the_limit_is_warned_of_with_advice_that_works(read):
    def table(name, speed):
        return f'x y {name}\n' + headerless(X, Y, speed * ONE)

    [warning] = read(table('Speed', 45)).warnings
    assert "'Speed' has no unit, so m/s is assumed" in warning
    told = read(table('Speed', 45), columns=warning.rpartition('track.columns=')[2])
    assert told.waypoints.speeds == pytest.approx(20.1168) and not told.warnings
    assert not read(table('Speed', 21)).warnings
    assert not read(table('speed_mps', 45), columns='x,y,speed').warnings


def test_a_preamble_is_passed_over_if_it_counts_the_rows_and_else_the_way_out_is_named(read):
    def table(count):
        return f'$HeadLines\nNorth edge\n6\n0\n{count}\n' + headerless(X, Y).replace(' ', ' , ')

    np.testing.assert_allclose(read(table(25)).waypoints.xy, XY, atol=1e-4)
    with pytest.raises(InputError, match=r'line 3: .* delete it or start it with #'):
        read(table(26))
