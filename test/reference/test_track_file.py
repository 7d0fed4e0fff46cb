import logging
import math

import numpy as np
import pytest

from msnmpc_ros.config import Config
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference import track_file
from msnmpc_ros.reference.track_file import default_track, load_track, read_track
from msnmpc_ros.sim.run import Run

ANGLES = np.linspace(0, 4, 30)
X, Y = np.round(1500 * np.cos(ANGLES), 2), np.round(1500 * np.sin(ANGLES), 2)
YAW, SPEED = ANGLES + math.pi / 2, 5 + np.arange(30) / 4
XY = np.column_stack([X, Y])
DEGREES = '52.0271,11.2803\n52.0274,11.2811\n52.0270,11.2820\n'


def rows(template):
    values = zip(X, Y, YAW, SPEED, strict=True)
    return ''.join(
        template.format(i=i, x=x, y=y, yaw=yaw, v=v, kmh=3.6 * v, xmm=1e3 * x, ymm=1e3 * y) + '\n'
        for i, (x, y, yaw, v) in enumerate(values)
    )


CLEAN = 'x,y,speed\n' + rows('{x},{y},{v}')
SWAP_MARKS = str.maketrans(',.', '.,')


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / 'track.csv'
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_track(path, Config({f'track.{name}': v for name, v in options.items()}))

    return read


SAME_AS_CLEAN = {
    **{
        code: ('Rundkurs Süd\n' + CLEAN).encode(code)
        for code in ('utf-8-sig', 'utf-16', 'utf-16-be', 'utf-32', 'cp1252')
    },
    'mac line ends': CLEAN.replace('\n', '\r'),
    'tabs': CLEAN.replace(',', '\t'),
    'aligned': ' X (m)  Y (m)  V (m/s)\n' + rows('{x:10} {y:10} {v:8}'),
    'names with spaces': 'name\tx\ty\tv\n' + rows('Point {i}\t{x}\t{y}\t{v}'),
    'speed by its unit': 'x,y,z,mps\n' + rows('{x},{y},0,{v}'),
    'speed by another unit': 'x,y,km/h\n' + rows('{x},{y},{kmh}'),
    'markdown': '| x | y | v |\n|---|---|---|\n' + rows('| {x} | {y} | {v} |'),
    'decimal comma': 'sep=;\n' + CLEAN.replace(',', ';').replace('.', ','),
    'quoted decimal comma': 'x,y,v\n' + rows('"{x}"."{y}"."{v}"').translate(SWAP_MARKS),
    'thousands': 'x;y;v\n' + rows('{x:,};{y:,};{v}'),
    'german thousands': 'x;y;v\n' + rows('{x:,};{y:,};{v}').translate(SWAP_MARKS),
    'typeset minus': CLEAN.replace('-', '\u2212'),
    'order and case': 'SPEED,Y,X\n' + rows('{v},{y},{x}'),
    'units': 'x [mm],y in mm,Speed (km/h)\n' + rows('{xmm},{ymm},{kmh}'),
    'row of units': 'x_mm,y,speed\nmm,mm,km/h\n' + rows('{xmm},{ymm},{kmh}'),
    'title with numbers': 'Lap,3,2024\n,,\n' + CLEAN.replace('\n', '\n,,\n') + 'End of data\n',
    'index': ',x,y,v\n' + rows('{i},{x},{y},{v}'),
    'index without a name': 'x y v\n' + rows('{i} {x} {y} {v}'),
    'notes': 'note,x,y,v\n' + rows('"turn {i},\nleft",{x},{y},{v}'),
    'compass order': 'northing,easting,v\n' + rows('{y},{x},{v}'),
    'raceline': '# 12\r\n# s_m; x_m; y_m; psi_rad; vx_mps\n' + rows('{i};{x};{y};0.0;{v}'),
    'autoware': 'x,y,z,yaw,velocity,change_flag\n' + rows('{x},{y},0,{yaw},{kmh},0'),
    'degrees beside metres': 'lat,lon,x,y,v\n' + rows('52.1,11.2,{x},{y},{v}'),
}


@pytest.mark.parametrize('name', SAME_AS_CLEAN)
def test_a_table_as_people_save_it(read, name):
    track = read(SAME_AS_CLEAN[name])
    np.testing.assert_allclose(track.waypoints.xy, XY, atol=1e-9)
    np.testing.assert_allclose(track.waypoints.speeds, SPEED)
    assert track.warnings == ()


@pytest.mark.parametrize(
    ('content', 'message', 'options'),
    [
        (rows('{i},{x},{y}'), 'line 1: .*an index', {'columns': 'skip,x,y'}),
        ('a,b\n' + rows('{x},{y}'), 'line 1: no x and y', {'columns': 'x,y'}),
        (',0,1\n' + rows('{i},{x},{y}'), 'line 1: no x and y', {'columns': '-,x,y'}),
        ('x,y,x\n' + rows('{x},{y},0'), "line 1: both 'x' and 'x'", {'columns': 'x,y'}),
        ('x [px],y [px]\n' + rows('{xmm},{ymm}'), 'line 1: the unit', {'columns': 'x_mm,y_mm'}),
        ('x,y in mm\n' + rows('{xmm},{ymm}'), 'line 1: x would be', {'columns': 'x_mm,y_mm'}),
        ('# x and y only\n' + rows('{x} {y} 0'), 'line 1: .*more words', {'columns': 'x,y'}),
        ('hoch_mm,rechts_mm\n' + rows('{ymm},{xmm}'), 'line 1: no x', {'columns': 'y,x'}),
        ('x,y,v\n' + rows('{x},{y},0'), 'line 2: every speed is zero', {'columns': 'x,y'}),
        (
            'x,y,z,yaw,velocity\n' + rows('{x},{y},0,{yaw},{kmh}'),
            'line 1: velocity is in km/h if',
            {'columns': 'x,y,skip,yaw,speed_kmh'},
        ),
    ],
)
def test_a_doubt_names_the_line_and_the_option_that_settles_it(read, content, message, options):
    with pytest.raises(InputError, match=f'{message}.*track.columns'):
        read(content)
    np.testing.assert_allclose(read(content, **options).waypoints.xy, XY, atol=1e-9)


def test_a_comma_that_may_group_thousands(read):
    content = '101,250\t2,500\n103,750\t4,125\n'
    with pytest.raises(InputError, match=r"line 1: .*'101,250'.*track.decimal"):
        read(content)
    assert read(content, decimal='comma').waypoints.xy[1].tolist() == [103.75, 4.125]
    assert read(content, decimal='point').waypoints.xy[1].tolist() == [103750, 4125]


def test_a_logger_file_gives_x_and_y_until_its_columns_are_named(
    read, tmp_path, caplog, monkeypatch
):
    # Once ROS's launch is imported, no new logger propagates.
    monkeypatch.setattr(logging.getLogger(load_track.__module__), 'propagate', True)
    content = rows('{x}, {y}, {yaw}, {v}')
    read(content)
    bare = load_track(tmp_path / 'track.csv', Config())
    np.testing.assert_array_equal(bare.xy, XY)
    assert bare.speeds is None
    assert 'track.columns=x,y,yaw,speed' in caplog.text
    named = read(content, columns='x,y,yaw,speed').waypoints
    np.testing.assert_allclose([named.headings, named.speeds], [YAW, SPEED])


AUTOWARE = 'x,y,z,yaw,velocity,change_flag,steering_flag,accel_flag,stop_flag,event_flag\n'


def table(*columns):
    return ''.join(','.join(map(str, row)) + '\n' for row in zip(*columns, strict=True))


@pytest.mark.parametrize('options', [{}, {'columns': 'x,y,skip,yaw,speed'}])
@pytest.mark.parametrize(('yaw', 'velocity'), [(YAW, 3.6 * SPEED), (np.degrees(YAW), SPEED)])
def test_the_yaw_tells_autoware_ai_from_autoware_mini(read, yaw, velocity, options):
    track = read(AUTOWARE + table(X, Y, 0 * X, yaw, velocity, *[0 * X] * 5), **options)
    np.testing.assert_allclose([track.waypoints.speeds, track.waypoints.headings], [SPEED, YAW])


def test_a_straight_of_either_autoware_is_asked_about(read):
    content = AUTOWARE + table(SPEED, 0 * X, 0 * X, 0 * X, SPEED, *[0 * X] * 5)
    with pytest.raises(InputError, match='columns=x,y,skip,yaw,speed_kmh or '):
        read(content)
    np.testing.assert_allclose(read(content, columns='x,y,-,yaw,speed_mps').waypoints.speeds, SPEED)


WAVY = 6 + np.sin(ANGLES * 3)
TIMES = np.append(0, np.cumsum(np.hypot(*np.diff(XY, axis=0).T) / WAVY[1:]))


@pytest.mark.parametrize(
    ('others', 'advice'),
    [
        ([WAVY], 'x,y,speed'),
        ([TIMES], 'x,y,t'),
        ([(TIMES + TIMES[1]) / 20], 'x,y,t'),
        ([np.sin(ANGLES / 3), np.cos(ANGLES / 3), WAVY], 'x,y,skip,skip,speed'),
        ([TIMES, WAVY], 'x,y,skip,speed'),
        ([WAVY, TIMES], 'x,y,speed'),
        ([WAVY, 12 - WAVY], 'x,y,width_right,width_left'),
        ([0 * X, np.degrees(YAW), WAVY], 'x,y,skip,yaw_deg,speed'),
        ([YAW, TIMES], 'x,y,yaw,t'),
        ([YAW, np.arange(30.0)], 'x,y,yaw'),
    ],
)
def test_the_advice_on_unnamed_columns_follows_their_numbers(read, others, advice):
    (warning,) = read(table(X, Y, *others)).warnings
    assert warning.split('track.columns=')[1:] == [advice]
    assert read(table(X, Y, *others), columns=advice).warnings == ()


@pytest.mark.parametrize('header', ['', 'x,y,z\n'])
def test_a_height_in_the_place_of_y_is_pointed_out(read, header):
    content = header + table(X, 0 * X + 0.6, Y)
    assert read(content).warnings[0].endswith('track.columns=x,skip,y')
    np.testing.assert_allclose(read(content, columns='x,skip,y').waypoints.xy, XY)


def test_autowares_old_format_is_named(read):
    content = table(X, Y, 0 * X, YAW, 3.6 * SPEED)
    with pytest.raises(InputError, match=r'line 1: .*Autoware.*=x,y,skip,yaw,speed_kmh$'):
        read('0,0,0,0\n' + content)


def test_every_ignored_column_and_a_capped_speed_are_told(read):
    track = read('s,x,y,v_mps,kappa\n' + rows('{i},{x},{y},{kmh},0'))
    assert track.ignored == ('s', 'kappa')
    cap = Config().reference.speed_max
    assert track.remarks == (
        f'speeds of up to 44.1 m/s are capped at {cap:g} m/s by reference.speed_max',
        'ignored columns: s, kappa',
    )


def test_headings_that_do_not_lie_along_the_path_are_left_out(read):
    assert read('x,y,yaw\n' + rows('{x},{y},{i}')).waypoints.headings is None


def test_a_speed_under_an_unknown_name_is_pointed_out(read):
    assert 'wheel_speed' in read('x,y,wheel_speed\n' + rows('{x},{y},{v}')).warnings[0]


@pytest.mark.parametrize(
    'names', ['w_tr_right_m,w_tr_left_m', 'd_right,d_left', 'right_width,left_width']
)
def test_widths_are_kept_left_first(read, names):
    widths = read(f'x,y,{names}\n' + rows('{x},{y},1.5,{v}')).waypoints.widths
    np.testing.assert_array_equal(widths, np.column_stack([SPEED, np.full(30, 1.5)]))


def test_times_are_read_where_there_are_no_speeds(read):
    times = read('time_ms,x,y\n' + rows('{i},{x},{y}')).waypoints.times
    np.testing.assert_allclose(times, np.arange(30) / 1000)


@pytest.mark.parametrize(
    ('content', 'message'),
    [
        ('', 'no points'),
        ('x,y\n', 'no points'),
        (b'PK\x03\x04\x14\x00', 'workbook'),
        (b'\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR', 'not a text file'),
        ('x,y\n0,0\n1,nan\n2,0\n', "line 3: y is 'nan'"),
        ('x,y\nnan,nan\n1,0\n2,0\n', "line 2: x is 'nan'"),
        ('x,y\n0,0\n#N/A,1\n2,0\n', "line 3: x is '#N/A'"),
        ('x,y\n0,0\n1,\n2,0\n', 'line 3: y is empty'),
        ('x,y\n0,0\n1_0,1\n2,0\n', "line 3: x is '1_0'"),
        ('nan,0.5,7\n3,0.5,7\n2,0.5,7\n', "line 1: x is 'nan'"),
        ('x;y\n0,5;0\n1.5;1\n', 'line 3: .*decimal mark'),
        ('x,y\n0,5,1,5\n1,5,2,5\n', 'line 2: .*decimal commas'),
        ('0,5,1,5\n1,5,2,5\n', 'line 1: .*decimal marks'),
        ('x y z\n0 0 0\n1 0\n2 0 0\n', 'line 3: expected 3 values'),
        ('n,x,y\n1,0,0\n2,5,0\n3,9,1\nTotal,14,1\n', 'line 5: .*not like the points'),
        ('name,x,y\na,0,0\nb,5,0\nc,9,1\nTotal,14,1\n', 'line 5: .*not like the points'),
        ('name,x,y\n' + rows('p,{x},{y}') + f'Somme,{X.sum()},{Y.sum()}', 'line 32: .*the sum'),
        ('520271000,112803000\n520274000,112811000\n', 'line 1: .*too large'),
    ],
)
def test_a_damaged_file_is_refused_in_one_line(read, content, message):
    with pytest.raises(InputError, match=rf'^\S*track\.csv: [^\n]*{message}[^\n]*$'):
        read(content)


@pytest.mark.parametrize(
    ('options', 'message'),
    [
        ({'columns': 'x,y,sped'}, "'sped' is none of"),
        ({'columns': 'x,speed'}, 'must name x and y'),
        ({'columns': 'lat,lon,speed'}, 'names 3 columns, but there are 2'),
        ({'columns': 'lat,lon', 'origin': 'here'}, 'must be first, or LAT,LON'),
        ({'columns': 'lon,lat', 'origin': '52.03,11.28'}, 'swapped'),
    ],
)
def test_a_wrong_option_is_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read(DEGREES, **options)


@pytest.mark.parametrize('header', ['', 'X,Y\n', '# x_m,y_m\n', 'Latitude,Longitude\n'])
@pytest.mark.parametrize('points', [DEGREES, '-122.08,37.42\n-122.09,37.43\n'])
def test_degrees_are_never_read_as_metres(read, header, points):
    with pytest.raises(InputError, match='latitude'):
        read(header + points)


def test_a_tiny_path_in_metres_can_be_insisted_on(read):
    assert read(DEGREES, columns='x_m,y_m').waypoints.xy[0].tolist() == [52.0271, 11.2803]


@pytest.mark.parametrize('longitude', [10, -70, 179.995])
def test_the_projection_has_the_published_length_of_a_degree(read, longitude):
    east = (longitude + 0.01 + 180) % 360 - 180
    content = f'lon,lat\n{longitude},45\n{longitude},45.01\n{east},45\n'
    # On WGS 84 at 45 degrees, one degree is 111,132 m of latitude and 78,847 m of longitude.
    expected = np.array([[0, 0], [0, 1111.32], [788.47, 0]])
    np.testing.assert_allclose(read(content, origin='first').waypoints.xy, expected, atol=0.06)
    moved = read(content, origin=f'45.01, {longitude}').waypoints.xy
    np.testing.assert_allclose(moved, expected - expected[1], atol=0.06)


def test_a_simulation_log_is_a_track(tmp_path):
    states = np.column_stack([X, Y, YAW, SPEED, 0 * X])
    run = Run(Config(), ANGLES, states, np.zeros((30, 2)), np.full(30, np.nan), XY)
    run.write_log(tmp_path / 'log.csv')
    track = load_track(tmp_path / 'log.csv', Config())
    np.testing.assert_array_equal(
        np.column_stack([track.xy, track.headings, track.speeds]), states[:, :4]
    )


def test_too_many_points_are_refused(read, monkeypatch):
    monkeypatch.setattr(track_file, 'POINTS_MAX', 29)
    with pytest.raises(InputError, match='30 points are more than the limit of 29'):
        read(CLEAN)


@pytest.mark.parametrize('wheelbase', [0.33, 2.7])
def test_the_options_of_a_file_leave_a_bundled_track_alone(wheelbase):
    config = Config({'vehicle.wheelbase': wheelbase})
    name = default_track(config)
    other = load_track(name, config.updated({'track.columns': 'y,x'}))
    np.testing.assert_array_equal(load_track(name, config).xy, other.xy)


def test_a_missing_file_lists_the_bundled_tracks():
    with pytest.raises(InputError, match='figure_eight'):
        load_track('figure8', Config())


@pytest.mark.parametrize(
    ('name', 'delimiter', 'columns'),
    [
        ('tum/Oschersleben_centerline.csv', ',', (0, 1)),
        ('tum/Suzuka_raceline.csv', ',', (0, 1)),
        ('f1tenth/Spielberg_centerline.csv', ',', (0, 1)),
        ('f1tenth/Oschersleben_raceline.csv', ';', (1, 2, 5)),
    ],
)
def test_public_tracks_read_as_numpy_reads_them(shared_track, name, delimiter, columns):
    track = load_track(shared_track(name), Config())
    found = track.xy if track.speeds is None else np.column_stack([track.xy, track.speeds])
    expected = np.loadtxt(shared_track(name), delimiter=delimiter, usecols=columns)
    np.testing.assert_array_equal(found, expected)
