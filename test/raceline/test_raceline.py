"""`msnmpc raceline`, against closed forms, brute-force gaps and a flawed car."""

import json
import math
import re

import numpy as np
import pytest
from PIL import Image

from msnmpc_ros import Grid, Waypoints, load_config, read_map, read_track
from msnmpc_ros.cli.main import main
from msnmpc_ros.raceline.lane import lane_of_track
from msnmpc_ros.raceline.lap_time import lap_time
from msnmpc_ros.raceline.map_lane import lane_of_map
from msnmpc_ros.raceline.optimiser import fastest_line
from msnmpc_ros.reference.route import build_route
from msnmpc_ros.sim.drive import drive

CONFIG = load_config('f1tenth', {'obstacles.enabled': True})
CELL, FREE, UNKNOWN, WALL = 0.05, 254, 205, 0
X, Y = np.meshgrid(CELL * np.arange(-139.5, 140), CELL * np.arange(-89.5, 90))
FROM_SPINE = np.hypot(np.maximum(np.abs(X) - 2.5, 0), Y)
START = ('--start', 0, -2.2, 0)


def stadium():
    """A lane from 1.5 to 3 m round a straight spine, between thin walls on a free floor."""
    is_wall = (np.abs(FROM_SPINE - 1.45) < 0.05) | (np.abs(FROM_SPINE - 3.05) < 0.05)
    return np.where(is_wall, WALL, FREE).astype(np.uint8)


def box(x, y, half_x, half_y):
    return (np.abs(X - x) < half_x) & (np.abs(Y - y) < half_y)


def map_file(folder, picture):
    Image.fromarray(picture[::-1]).save(folder / 'map.pgm')
    (folder / 'map.yaml').write_text(f'image: map.pgm\nresolution: {CELL}\norigin: [-7, -4.5, 0]\n')
    return folder / 'map.yaml'


def ring_file(folder, radius, left, right, share=1.0):
    angles = np.linspace(0, share * math.tau, 200, endpoint=False)
    rows = np.column_stack(np.broadcast_arrays(np.cos(angles), np.sin(angles), left, right))
    header = 'x,y,width_left,width_right'
    np.savetxt(folder / 'ring.csv', rows * (radius, radius, 1, 1), delimiter=',', header=header)
    return folder / 'ring.csv'


@pytest.fixture
def msnmpc(capsys, tmp_path):
    """Return a command's JSON, or the line with which it refuses."""

    def run(command, *words):
        output = ('--output', tmp_path / 'line.csv') if command == 'raceline' else ()
        code = main([command, '--preset', 'f1tenth', '--json', *map(str, words + output)])
        printed = capsys.readouterr()
        assert code == (0 if printed.out else 2)
        return json.loads(printed.out) if printed.out else printed.err

    return run


def least_gap(file, marked):
    """Measure from the preset's body to the corners of the marked cells, every centimetre."""
    leg = build_route(read_track(file, CONFIG).waypoints, CONFIG).legs[0]
    x, y, yaw, _ = leg.sample(np.arange(0, leg.length, 0.01)).T
    corners = np.add.outer(
        X[marked] + 1j * Y[marked], CELL / 2 * np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])
    )
    seen = (np.unique(corners.round(6))[:, None] - (x + 1j * y)) * np.exp(-1j * yaw)
    along, across = np.abs(seen.real - 0.17) - 0.29, np.abs(seen.imag) - 0.155
    return np.hypot(along.clip(0), across.clip(0)).min()


def test_the_fastest_lap_of_a_ring_is_its_innermost_circle(tmp_path, msnmpc):
    # This holds within a friction circle. Without one, speeding up in a bend would cost nothing.
    limits = ('--set', 'reference.speed_max=9', '--set', 'vehicle.model=dynamic')
    found = msnmpc('raceline', ring_file(tmp_path, 5, 1.0, 0.5), *limits, '--start', 0, 5, 0)
    radius = 4 + 0.155 + 0.08
    assert found['lap_time'] == pytest.approx(math.tau * math.sqrt(radius / 3), rel=0.005)
    assert 0.08 <= found['gap_min'] < 0.09
    assert found['start'] == pytest.approx((0, radius, 0), abs=0.02)
    widths = read_track(tmp_path / 'line.csv', CONFIG).waypoints.widths
    assert np.allclose(widths[:, ::-1], (radius - 4, 5.5 - radius), atol=0.02)
    assert msnmpc('check', tmp_path / 'line.csv', *limits)['lap_time'] == found['lap_time']


def test_a_tall_car_gets_a_line_that_allows_for_its_load_transfer():
    hard = {'speed_max': 9, 'lateral_accel_max': 9.5, 'accel_max': 4.5, 'decel_max': 6}
    tall = {f'reference.{name}': value for name, value in hard.items()}
    tall = CONFIG.updated(tall | {'vehicle.model': 'dynamic', 'vehicle.cog_height': 0.15})
    angles = np.linspace(0, math.tau, 100, endpoint=False)
    oval = np.column_stack((7 * np.sin(angles), -2.5 * np.cos(angles)))
    lane = lane_of_track(Waypoints(oval, widths=np.full((100, 2), 0.7)), None, tall)
    lines = [fastest_line(lane, car) for car in (tall, tall.updated({'vehicle.cog_height': 0.0}))]
    own, flat = (lap_time(build_route(Waypoints(line.waypoints.xy), tall)) for line in lines)
    assert own < 0.996 * flat  # It gains 0.8 %, and nothing if the optimiser ignores the height.
    x, _, yaw, _ = lines[0].route.legs[0].sample(np.zeros(1))[0]
    assert (x, yaw) == pytest.approx((0, 0), abs=0.2)  # It starts as the track's points do.


def test_a_flawed_car_drives_the_line_from_a_damaged_map(tmp_path, msnmpc):
    clean = msnmpc('raceline', map_file(tmp_path, stadium()), *START)
    # At a steady 3 m/s, no lap is shorter than a string round the inner wall and the margin.
    assert 1 < clean['lap_time'] / ((10 + math.tau * 1.735) / 3) < 1.15
    x, y = read_track(tmp_path / 'line.csv', CONFIG).waypoints.xy[40]

    picture = stadium()
    for gap in (box(0, -1.45, 0.5, 0.2), box(1, 1.45, 0.5, 0.2), box(4, 0, 0.3, 0.4)):
        picture[gap] = FREE  # a short cut across the infield
    picture[box(-2, 3, 0.5, 0.2) | box(2, -3, 0.4, 0.2)] = FREE  # a way round the outside
    picture[(np.random.default_rng(1).random(X.shape) < 0.05) & (picture == FREE)] = UNKNOWN
    picture[speck := box(x, y, CELL / 2, CELL / 2)] = WALL
    file = map_file(tmp_path, picture)
    found = msnmpc('raceline', file, *START, '--picture', tmp_path / 'line.png')
    assert found['lap_time'] == pytest.approx(clean['lap_time'], rel=0.04)
    assert 'the line goes round them' in found['warnings'][0]
    gap = least_gap(tmp_path / 'line.csv', picture == WALL)
    assert gap > 0.078 and gap == pytest.approx(found['gap_min'], abs=0.004)
    assert least_gap(tmp_path / 'line.csv', (stadium() == WALL) | speck) > 0.04
    assert len(Image.open(tmp_path / 'line.png').getcolors(1 << 24)) > 100

    flawed = CONFIG.updated({'sim.flaws': 'random', 'sim.seed': 3})
    run = drive(flawed, read_track(tmp_path / 'line.csv', CONFIG).waypoints, grid=read_map(file))
    assert not run.failure and run.clearance.least > 0.04


def test_specks_that_bar_the_way_are_ignored_with_a_warning(tmp_path, msnmpc):
    picture = stadium()
    for y in np.arange(1.725, 2.9, 0.25):
        picture[box(1.025, y, 0.02, 0.02)] = WALL
    (warning,) = msnmpc('raceline', map_file(tmp_path, picture), *START)['warnings']
    assert 'IGNORE SPECKS' in warning and math.dist(place_in(warning), (1, 2)) < 0.6


@pytest.mark.parametrize('yaw', [0.0, 1.2, math.pi])
def test_the_lap_goes_round_the_infield_of_a_turned_map_and_not_round_a_cone(yaw):
    values = np.where((stadium() == WALL) | box(0, -2.25, 0.1, 0.1), 100, 0)
    grid = Grid(values, CELL, (4.5, -7, math.pi / 2))
    x, y = lane_of_map(grid, (2.7, 0, yaw + math.pi / 2), CONFIG).middle.T
    area = np.sum(x * np.roll(y, -1) - y * np.roll(x, -1)) / 2
    assert area == pytest.approx(math.copysign(22.5 + math.pi * 2.25**2, math.cos(yaw)), rel=0.1)


def place_in(message):
    return [float(v) for v in re.findall(r'\((-?[\d.]+), (-?[\d.]+)\)', message)[0]]


@pytest.mark.parametrize(
    ('marked', 'shade', 'start', 'cause', 'where'),
    [
        (box(1, 2.25, 0.1, 0.9), WALL, START, 'no closed lane', (1.3, 2.25)),
        (box(1, 2.25, 0.4, 0.9), UNKNOWN, START, 'unknown cells', (1.6, 2.25)),
        (box(1, 2.5, 0.1, 0.6), WALL, START, 'too narrow', (1, 1.7)),
        (False, WALL, ('--start', 0, 1.46, 0), 'in a wall', (0, 1.46)),
        (False, WALL, ('--start', 0, 4, 0), 'between two walls', (0, 4)),
        (False, WALL, ('--start', 30, 0, 0), 'off the map', (30, 0)),
        (False, WALL, (), '--start', None),
        (False, WALL, ('--start', 0, 'nan', 0), 'finite', None),
    ],
)
def test_a_map_without_a_lane_is_refused_with_the_place(
    tmp_path, msnmpc, marked, shade, start, cause, where
):
    (tmp_path / 'line.csv').write_text('kept')
    picture = stadium()
    picture[marked] = shade
    message = msnmpc('raceline', map_file(tmp_path, picture), *start)
    assert cause in message and (where is None or math.dist(place_in(message), where) < 0.7)
    assert (tmp_path / 'line.csv').read_text() == 'kept'


@pytest.mark.parametrize(
    ('ring', 'words', 'cause'),
    [
        ((5, np.where(np.arange(200) == 50, 0.1, 1), 0.3), (), 'too narrow at (0.00, 5.00)'),
        ((5, 1, 1, 0.7), (), 'not a closed lap'),
        ((5, 0, 0), (), 'no track widths'),
        ((5, 1, 1), ('--start', 0, 0, 0), 'off the track'),
        ((2, 0.4, 0.4), ('--set', 'limits.steer_max=0.12'), 'too tight at'),
    ],
)
def test_a_track_without_a_lane_is_refused(tmp_path, msnmpc, ring, words, cause):
    assert cause in msnmpc('raceline', ring_file(tmp_path, *ring), *words)


def test_a_narrow_opening_is_named_because_it_may_be_a_gap_in_a_wall():
    values = np.where((stadium() == WALL) | box(1, 2.6, 0.1, 0.45), 100, 0)
    (warning,) = lane_of_map(Grid(values, CELL, (-7, -4.5, 0)), START[1:], CONFIG).warnings
    assert math.dist(place_in(warning), (1, 1.8)) < 0.3


def test_the_picture_does_not_overwrite_the_map(tmp_path, msnmpc):
    file = map_file(tmp_path, stadium())
    assert 'own image' in msnmpc('raceline', file, *START, '--picture', tmp_path / 'map.pgm')
