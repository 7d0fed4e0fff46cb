"""The small car among boxes, in closed loop."""

import math
from dataclasses import replace

import numpy as np
import pytest
from rigs.wall_scenes import LANE, Scene, gap_to_boxes, grid_of, small_car, straight

from msnmpc_ros import Transform, TransformUnavailable, Waypoints
from msnmpc_ros.control.obstacles import corridor
from msnmpc_ros.control.worker import InlineWorker
from msnmpc_ros.reference.walls.grid import Grid
from msnmpc_ros.sim.car import Car
from msnmpc_ros.sim.flaws import Flaws

HALF_BOX = (4, 4.5, -1.0, 0.0)
PATH = straight(8.0)


def test_with_room_to_spare_the_car_drives_as_without_walls():
    configs = small_car(), small_car(obstacles__enabled=False)
    walled, free = (Scene(LANE, PATH, config, (0.0, 0.2, 0.0)) for config in configs)
    for scene in (walled, free):
        scene.run(1.5)
    assert walled.poses == pytest.approx(free.poses, abs=1e-4) and walled.x > 2
    assert 'obstacles.enabled is false' in free.status.warnings[0]


@pytest.mark.parametrize('scheme', ['classic', 'multistep', 'reoptimize', 'sensitivity'])
def test_each_scheme_passes_a_box_and_arrives(scheme):
    scene = Scene([*LANE, HALF_BOX], PATH, small_car(scheme=scheme))
    scene.run_until(scene.has_ended)
    assert scene.status.mode.value == 'arrived' and not scene.status.counters.solver_failures
    assert gap_to_boxes(scene.poses, [*LANE, HALF_BOX]) > 0.08


def test_a_flawed_car_that_is_still_being_learnt_passes_a_box():
    config = small_car(learning__enabled=True, sim__flaws='typical')
    scene = Scene([*LANE, HALF_BOX], PATH, config)
    scene.run_until(lambda: scene.x > 5.5)
    assert gap_to_boxes(scene.poses, [*LANE, HALF_BOX]) > 0.03


def test_from_full_speed_the_car_stops_short_says_where_and_goes_on_once_it_can():
    config = small_car(reference__speed_max=8, reference__accel_max=5)
    scene = Scene(LANE, straight(30.0), config, wall_worker=InlineWorker(0.06))
    scene.run_until(lambda: scene.x > 11)
    assert scene.car.state[3] > 7.8
    scene.driver.set_map(grid_of([*LANE, box := (19, 19.5, -1.0, 1.0)]))
    scene.run_until(scene.has_ended)
    assert scene.status.reason.startswith('the way is blocked (at x 18.')
    assert 0.08 < gap_to_boxes(scene.poses, [box]) < 1.5
    scene.driver.set_map(grid_of([*LANE, box := (19, 19.5, -1.0, 0.0)]))
    scene.run_until(lambda: scene.x > 20)
    assert gap_to_boxes(scene.poses, [*LANE, box]) > 0.06


def test_the_constraint_holds_a_disturbed_car_further_from_a_wall(monkeypatch):
    def furthest():
        scene = Scene([(-2, 32, 0.4, 0.5)], straight())
        scene.run(1.2)
        scene.car.push(dyaw=0.45)
        scene.run(0.8)
        return scene.poses[:, 1].max()

    held = furthest()
    monkeypatch.setattr(corridor, '_WEIGHT', 0.0)
    assert held < 0.9 * furthest()


def test_a_car_that_starts_outside_the_bounds_drives_into_them():
    scene = Scene(None, PATH, pose=(0.0, 0.9, 0.0))
    scene.driver.set_bound('left', straight(8.0, 0.5))
    scene.driver.set_bound('right', straight(8.0, -0.5))
    scene.run_until(scene.has_ended)
    assert scene.status.mode.value == 'arrived'


def test_a_reversing_car_keeps_its_body_clear_too():
    path = Waypoints(PATH.xy, headings=np.full(len(PATH.xy), math.pi))
    config = small_car(limits__speed_min=-2)
    scene = Scene([*LANE, HALF_BOX], path, config, (0.0, 0.0, math.pi))
    scene.run_until(lambda: scene.x > 5.5)
    assert scene.car.state[3] < 0 and gap_to_boxes(scene.poses, [*LANE, HALF_BOX]) > 0.07


def test_a_grid_in_another_frame_waits_for_its_transform():
    known = {}

    def lookup(*frames):
        if frames not in known:
            raise TransformUnavailable('it is not published')
        return known[frames]

    scene = Scene(None, replace(PATH, frame='map'), lookup_transform=lookup)
    # Turned a quarter to the left and moved by (1, 2), this is HALF_BOX.
    scene.driver.set_map(grid_of([(-3, -2, -3.5, -3)], (-5, -5, 0), (8, 8), frame='laser'))
    scene.run(0.3)
    assert scene.x == 0 and "the map in 'laser', but it is not published" in scene.status.reason
    known['map', 'laser'] = Transform(1.0, 2.0, math.pi / 2)
    scene.run_until(lambda: scene.x > 5.5)
    assert 0.08 < gap_to_boxes(scene.poses, [HALF_BOX]) < 0.2


def test_a_grid_in_the_cars_frame_stays_where_it_was_seen():
    scene = Scene(None, PATH)
    scene.odometry_link = lambda sent: [replace(sent, frame='odom', child_frame='base_link')]
    scene.run(0.4)
    stamp, (left, right, bottom, top) = scene.now, HALF_BOX
    seen = grid_of([(left - scene.x, right - scene.x, bottom, top)], frame='base_link')
    scene.run(0.4)
    scene.driver.set_map(replace(seen, stamp=stamp))
    scene.run_until(lambda: scene.x > 5.5)
    assert 0.1 < gap_to_boxes(scene.poses, [HALF_BOX]) < 0.2
    assert 3.6 < scene.poses[scene.poses[:, 1].argmax(), 0] < 4.4


def test_a_grid_in_a_sensors_frame_stays_where_it_was_seen():
    def lookup(target, source):
        x, y, yaw = scene.car.state[:3]
        x, y = x + 0.3 * math.cos(yaw), y + 0.3 * math.sin(yaw)
        if (target, source) == ('odom', 'laser'):
            return Transform(x, y, yaw, scene.now)
        back = -complex(x, y) * complex(math.cos(yaw), -math.sin(yaw))
        return Transform(back.real, back.imag, -yaw, scene.now)

    scene = Scene(None, PATH, lookup_transform=lookup)
    scene.odometry_link = lambda sent: [replace(sent, frame='odom', child_frame='base_link')]
    scene.step()
    scene.driver.set_map(grid_of([(3.7, 4.2, -1.0, 0.0)], frame='laser'))
    scene.run_until(lambda: scene.x > 5.5)
    assert 0.1 < gap_to_boxes(scene.poses, [HALF_BOX]) < 0.2
    assert 3.6 < scene.poses[scene.poses[:, 1].argmax(), 0] < 4.4


def test_a_refused_or_missing_or_old_grid_stops_the_car_until_a_good_one_comes():
    scene = Scene(None, PATH, small_car(obstacles__timeout=0.5))
    scene.run(0.1)
    assert scene.status.reason == 'no map yet'
    scene.driver.set_map(Grid(np.zeros((2, 2)), -1.0))
    scene.run(0.1)
    assert scene.x == 0 and scene.status.reason.startswith('the map was refused: its resolution')
    scene.driver.set_map(grid_of(LANE))
    scene.run(1.0)
    assert scene.x > 0.2 and 'older than obstacles.timeout' in scene.status.reason


def test_the_car_stands_while_a_map_that_came_after_the_path_is_read():
    scene = Scene(None, PATH, small_car(obstacles__timeout=10), wall_worker=InlineWorker(0.5))
    scene.run(1.2)
    scene.driver.set_map(grid_of(LANE))
    scene.run(0.4)
    assert scene.x == 0 and scene.status.reason == 'the path is being checked for walls'
    scene.run_until(lambda: scene.x > 1)


def test_the_car_does_not_outrun_a_costmap_that_moves_with_it():
    scene = Scene(None, straight(30.0), small_car(reference__speed_max=8))

    def send():
        scene.driver.set_map(grid_of([], (scene.x - 2, -2, 0), (4, 4)))

    scene.run_until(lambda: scene.time > 2, each_tenth=send)
    speed, last_seen = scene.car.state[3], scene.x + 2
    assert 1.5 < speed < math.sqrt(2 * 7 * (2 - 0.46)) and 'too small' in scene.status.warnings[0]
    scene.run_until(scene.has_ended)
    assert scene.x + 0.46 < last_seen and 'no longer moves' in scene.status.reason


@pytest.mark.parametrize(('steer_gain', 'mode'), [(0.7, 'stopping'), (1.0, 'arrived')])
def test_a_car_that_cannot_hold_a_tight_bend_stops_before_the_wall_outside_it(steer_gain, mode):
    angles = np.linspace(0, math.pi, 30)
    bend = np.column_stack([2 + 0.95 * np.sin(angles), 0.95 * (1 - np.cos(angles))])
    path = Waypoints(np.vstack([straight(1.9).xy, bend, straight(1.9, 1.9).xy[::-1]]))
    scene = Scene([wall := (3.3, 3.5, -2, 4)], path, small_car(sim__command='speed_angle'))
    scene.car = Car(scene.config, Flaws(steer_gain=steer_gain))
    scene.run(7.0)  # long enough to creep into the wall, if it would
    assert gap_to_boxes(scene.poses, [wall]) > 0.01 and scene.status.mode.value == mode
