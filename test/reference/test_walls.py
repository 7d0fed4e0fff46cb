"""Grids, map files and bounds, and the route that is moved clear of them. No car drives here."""

import math

import numpy as np
import pytest
from PIL import Image
from rigs.wall_scenes import (
    FULL_BOX,
    HALF_BOX,
    LANE,
    gap_to_boxes,
    gap_to_points,
    grid_of,
    small_car,
    straight,
)
from scipy.ndimage import distance_transform_edt

from msnmpc_ros import Waypoints, read_track
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.route import build_route
from msnmpc_ros.reference.walls.clear_route import clear_route
from msnmpc_ros.reference.walls.gaps import body_gaps
from msnmpc_ros.reference.walls.grid import Grid, wall_cells
from msnmpc_ros.reference.walls.map_file import read_map
from msnmpc_ros.reference.walls.walls import Body, walls_of_track

CONFIG = small_car()
MARGIN = 0.08


def cleared(path, grid=None, config=CONFIG):
    route = build_route(path, config)
    return clear_route(route, walls_of_track(path, route.closed, grid, config), config)


def poses_along(route):
    return np.vstack([leg.sample(np.arange(0, leg.length, 0.05)) for leg in route.legs])


def lap_time(leg):
    s = np.linspace(0, leg.length, 4000)
    return np.sum(np.diff(s) / np.sqrt(leg.profile.squares_at(s[1:])))


def inflated(grid, steepness):
    """As Nav2's inflation layer and its publisher make it."""
    distance = grid.resolution * distance_transform_edt(grid.values != 100)
    cost = (252 * np.exp(-steepness * (distance - 0.155))).astype(int)
    values = np.where((distance < 0.7) & (cost > 0), 1 + 97 * (cost - 1) // 251, 0)
    values[distance <= 0.155], values[distance == 0] = 99, 100
    return Grid(values.astype(np.int8), grid.resolution, grid.origin)


def test_with_room_to_spare_the_route_is_untouched():
    clear = cleared(straight(), grid_of(LANE))
    assert clear.route is clear.given and not clear.lanes[0].blockages


@pytest.mark.parametrize(
    'layout', [{}, {'origin': (8.0, -17.0, 1.0), 'size': (26, 34)}], ids=['level', 'turned']
)
def test_the_line_passes_a_box_by_as_little_as_will_do_and_comes_back(layout):
    poses = poses_along(cleared(straight(), grid_of([*LANE, HALF_BOX], **layout)).route)
    assert MARGIN <= gap_to_boxes(poses, [HALF_BOX]) < 2.5 * MARGIN
    assert poses[:, 1].max() < 0.36 and np.abs(poses[[0, -1], 1]).max() < 0.01


@pytest.mark.parametrize('radius', [0.8, 1.2, 3.0])
def test_a_drive_far_outside_a_tight_bend_finds_the_sections_beside_it(radius):
    def arc(radius, angles):
        return radius * np.column_stack([np.cos(angles), np.sin(angles)])

    [lane] = cleared(Waypoints(arc(1.2, np.linspace(0, 4, 100))), grid_of([])).lanes
    angles = np.linspace(0.5, 1.3, 20)
    index = lane.sections_beside(arc(radius, angles), 1.2 * angles[0])
    assert lane.sections.s[index] == pytest.approx(1.2 * angles, abs=1.5 * lane.sections.step)


def test_the_speed_suits_the_new_bends():
    config = small_car(reference__speed_max=6)
    boxes = [*LANE, (8, 8.5, -1, 0.2), (11, 11.5, -0.2, 1)]
    leg = cleared(straight(), grid_of(boxes), config).route.legs[0]
    step = np.diff(leg.curve.xy, axis=0) @ (1, 1j)
    curvature = np.angle(step[1:] / step[:-1]) / np.abs(step[1:])
    sideways = leg.profile.squares_at(leg.curve.s[1:-1]) * np.abs(curvature)
    assert 2.5 < sideways.max() < 1.05 * config.reference.lateral_accel_max


@pytest.mark.parametrize(('opening', 'is_open'), [(0.55, True), (0.35, False)])
def test_a_gate_is_a_way_through_only_with_the_margin(opening, is_open):
    gate = [(10, 10.5, -1, 0.2), (10, 10.5, 0.2 + opening, 1)]
    clear = cleared(straight(), grid_of(LANE + gate))
    assert (clear.next_blockage(0, 0.0) is None) == is_open
    assert not is_open or gap_to_boxes(poses_along(clear.route), gate) > 0.9 * MARGIN


def test_a_blockage_is_placed_where_the_nose_would_lose_its_margin():
    distance, nose = cleared(straight(), grid_of([*LANE, FULL_BOX])).next_blockage(0, 2.0)
    assert 9.7 < nose[0] < 10 - MARGIN and distance == pytest.approx(nose[0] - 0.46 - 2.0)


def test_a_wall_beside_the_path_is_not_named_in_place_of_the_one_across_it():
    _, nose = cleared(straight(), grid_of([*LANE, FULL_BOX, (8, 10, 0.2, 1)])).next_blockage(0, 0.0)
    assert 9.7 < nose[0] < 10


def test_among_random_boxes_the_line_is_clear_as_far_as_it_is_said_to_be():
    random, passed = np.random.default_rng(5), 0
    for _ in range(12):
        corners = random.integers((80, -20), (300, 12), (4, 2)) / 20
        boxes = LANE + [(x, x + 0.4, y, y + 0.4) for x, y in corners]
        clear = cleared(straight(), grid_of(boxes))
        blockage = clear.next_blockage(0, 0.0)
        free = poses_along(clear.route)[: int(blockage[0] / 0.05) if blockage else None]
        assert gap_to_boxes(free, boxes) > MARGIN / 2
        passed += blockage is None
    assert passed >= 10


def test_widths_are_left_then_right_and_a_lap_that_crosses_itself_is_not_its_own_wall():
    t = np.linspace(0, math.tau, 200, endpoint=False)
    xy = np.column_stack([8 * np.sin(t), 3 * np.sin(2 * t)])
    clear = cleared(Waypoints(xy, widths=np.tile((0.1, 1.0), (200, 1))))
    lane = clear.lanes[0]
    offsets = lane.offsets(lane.sections.s)
    assert clear.route.closed and not lane.blockages
    assert offsets.min() > -0.4 and offsets.max() < 0.1 - 0.155 - MARGIN


def test_a_raceline_through_its_walls_is_cleared_and_hardly_slower(shared_track):
    config = small_car(reference__speed_max=8, reference__lateral_accel_max=9)
    path = read_track(shared_track('f1tenth/Oschersleben_raceline.csv'), config).waypoints
    grid = read_map(shared_track('f1tenth/Oschersleben_map.yaml'))
    centres = (np.argwhere(grid.values == 100)[:, ::-1] + 0.5) * grid.resolution + grid.origin[:2]
    clear = cleared(path, grid, config)
    assert gap_to_points(poses_along(clear.given)[::4], centres) < grid.resolution
    assert gap_to_points(poses_along(clear.route)[::4], centres) > MARGIN + grid.resolution
    assert lap_time(clear.route.legs[0]) < 1.015 * lap_time(clear.given.legs[0])


def test_gaps_agree_with_points_on_the_outline():
    walls = walls_of_track(straight(), False, grid_of([HALF_BOX]), CONFIG)
    poses = np.random.default_rng(0).uniform((9.3, -0.5, -3), (11.2, 0.9, 3), (60, 3))
    expected = [gap_to_boxes([pose], [HALF_BOX]) for pose in poses]
    gaps = body_gaps(poses, Body.of(CONFIG), walls)
    assert np.maximum(gaps, 0) == pytest.approx(expected, abs=0.011) and 5 < sum(gaps <= 0) < 55


@pytest.mark.parametrize('steepness', [1.0, 3.0, 10.0])
def test_inflation_is_no_wall(steepness):
    grid = grid_of([*LANE, HALF_BOX])
    costmap = inflated(grid, steepness)
    assert (wall_cells(costmap, CONFIG).solid == (grid.values == 100)).all()


@pytest.mark.parametrize(('value', 'is_wall'), [(50, False), (70, True), (99, True)])
def test_in_a_grid_of_probabilities_a_likely_cell_is_a_wall(value, is_wall):
    grid = grid_of(LANE)
    grid.values[75:85, 200:210] = value
    assert wall_cells(grid, CONFIG).solid[80, 205] == is_wall


def test_unknown_cells_and_the_lowest_wall_can_be_set():
    grid = Grid(np.array([[-1, 0, 30, 100]]), 0.05)
    assert wall_cells(grid, CONFIG).solid.tolist() == [[False, False, False, True]]
    wary = small_car(obstacles__unknown='occupied', obstacles__occupied_min=30)
    assert wall_cells(grid, wary).solid.tolist() == [[True, False, True, True]]


@pytest.mark.parametrize(
    ('grid', 'cause'),
    [
        (Grid(np.zeros((0, 4)), 0.05), 'no cells'),
        (Grid(np.zeros(4), 0.05), 'rows and columns'),
        (Grid(np.broadcast_to(np.int8(0), (9000, 9000)), 0.05), 'the limit is 64,000,000'),
        (Grid(np.zeros((2, 2)), 0.0), 'resolution is 0 m'),
        (Grid(np.zeros((2, 2)), math.nan), 'resolution is nan'),
        (Grid(np.zeros((2, 2)), 0.05, (0, math.nan, 0)), 'origin'),
        (Grid(np.full((2, 2), -2), 0.05), 'a cell holds -2'),
        (Grid(np.full((2, 2), math.nan), 0.05), 'a cell holds nan'),
    ],
)
def test_a_bad_grid_is_refused_with_the_cause(grid, cause):
    with pytest.raises(InputError, match=cause):
        wall_cells(grid, CONFIG)


def map_file(folder, text):
    Image.fromarray(np.array([[0, 205], [254, 60]], np.uint8)).save(folder / 'map.pgm')
    (folder / 'map.yaml').write_text(text)
    return folder / 'map.yaml'


FIELDS = 'image: map.pgm\nresolution: 0.1\norigin: [1, 2, 0.5]\n'


@pytest.mark.parametrize(
    ('more', 'values'),
    [
        ('', [[0, 100], [100, -1]]),
        ('negate: 1', [[100, -1], [0, 100]]),
        ('occupied_thresh: 0.9\nfree_thresh: 0.25', [[0, -1], [100, 0]]),
        ('mode: raw', [[-1, 60], [0, -1]]),
    ],
)
def test_a_map_file_is_read_with_its_last_row_first(tmp_path, more, values):
    grid = read_map(map_file(tmp_path, FIELDS + more))
    assert (grid.values.tolist(), grid.resolution, grid.origin) == (values, 0.1, (1, 2, 0.5))


@pytest.mark.parametrize(
    ('pixel', 'mode', 'value'),
    [
        ((0, 255, 0), 'trinary', 100),  # a wall for Humble alone
        ((0, 0, 0, 250), 'trinary', 100),
        ((120, 20, 255), 'trinary', 100),  # and these two for Jazzy alone
        ((70, 70, 70, 255), 'trinary', 100),
        ((205, 205, 205, 255), 'trinary', -1),
        ((255, 255, 255, 255), 'trinary', 0),
        ((255, 255, 255, 250), 'trinary', -1),
        ((0, 0, 0, 250), 'scale', -1),
        ((100, 100, 100, 0), 'raw', 100),
    ],
)
def test_a_pixel_that_is_a_wall_for_any_distribution_is_a_wall(tmp_path, pixel, mode, value):
    Image.fromarray(np.array([[pixel]], np.uint8)).save(tmp_path / 'map.png')
    file = map_file(tmp_path, FIELDS.replace('pgm', 'png') + f'mode: {mode}')
    assert read_map(file).values.tolist() == [[value]]


@pytest.mark.parametrize(
    ('text', 'cause'),
    [
        ('[', 'not valid YAML'),
        ('image: map.pgm', "no 'resolution'"),
        (FIELDS.replace('map.pgm', 'gone.png'), 'gone.png cannot be read'),
        (FIELDS.replace('map.pgm', 'map.yaml'), 'map.yaml cannot be read'),
        (FIELDS.replace(', 0.5', ''), r'origin must be \[x, y, yaw\]'),
        (FIELDS.replace('0.1', '-1'), 'resolution is -1'),
        (FIELDS + 'free_thresh: 0.9', 'must rise'),
    ],
)
def test_a_bad_map_file_is_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_map(map_file(tmp_path, text))
