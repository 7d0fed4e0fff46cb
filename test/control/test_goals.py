"""Nav2's FollowPath, without ROS."""

import math
from collections import defaultdict
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from rigs.wall_scenes import LANE, Scene, gap_to_boxes, grid_of, small_car, straight

from msnmpc_ros import Waypoints
from msnmpc_ros.control.goals import Code, Goals, Outcome, speed_limit
from msnmpc_ros.control.worker import InlineWorker
from msnmpc_ros.reference.walls.grid import Grid, wall_cells
from msnmpc_ros.ros.controller.action_fields import fill_feedback, fill_result
from msnmpc_ros.ros.node_options import implied


class Navigation(Scene):
    """`heard` has the time of each command that the node would publish."""

    def __init__(self, boxes=LANE, **arguments):
        super().__init__(boxes, False, **arguments)
        self.goals, self.outcome, self.heard = Goals(self.driver, self.config), None, []

    def begin(self, path):
        self.outcome = None
        self.goals.begin(path, self.now)

    def step(self):
        now, command = self.now, super().step()
        if sent := self.goals.to_send(command, now):
            self.heard.append(now)
            self.last_word = sent
        self.outcome = self.goals.review(now) or self.outcome

    def finish(self):
        self.run_until(lambda: self.outcome)
        return self.outcome


def test_a_goal_succeeds_on_arrival_with_silence_before_and_after():
    scene = Navigation(path_worker=InlineWorker(0.1))
    scene.run(0.2)
    assert not scene.heard
    for goal in (1.5, 3.0):
        scene.begin(straight(goal))
        assert scene.finish() == Outcome(Code.NONE) and scene.x == pytest.approx(goal, abs=0.05)
    scene.run(0.8)
    assert scene.heard[-1] < scene.now - 0.3
    scene.car.reset(3.0, 0.0, 0.0, -0.2)  # a recovery backs up
    scene.run(0.2)
    assert scene.heard[-1] < scene.now - 0.5


def test_replans_take_over_without_a_jolt_and_a_cancel_stops_the_car():
    scene = Navigation(path_worker=InlineWorker(0.04), wall_worker=InlineWorker(0.04))
    for _ in range(6):
        scene.begin(Waypoints(np.linspace(scene.car.state[:2], (20, 0), 100)))
        scene.run(0.5)
    cruising = scene.samples[scene.samples[:, 0] > 2.2]
    assert scene.outcome is None and np.abs(cruising[:, 6:]).max() < 0.1
    assert cruising[:, 4] == pytest.approx(3.0, abs=0.03)
    scene.goals.end()
    scene.run(2.0)
    stopped_at = scene.samples[scene.samples[:, 4] > 0.1, 0].max()
    assert abs(scene.car.state[3]) < 0.01 and stopped_at < scene.heard[-1] < stopped_at + 1.1
    last = scene.last_word
    assert last.accel == last.steer_rate == last.speed_target == 0


@pytest.mark.parametrize(
    ('path', 'code', 'cause'),
    [
        (straight(), 106, 'the way is blocked'),
        (Waypoints(np.empty((0, 2))), 103, 'empty'),
        (Waypoints(np.array([[0, 0], [math.nan, 1]])), 103, 'refused'),
        (replace(straight(), frame='map'), 102, 'no source of transforms'),
        (straight(y=20.0), 105, 'too far from the path'),
    ],
)
def test_a_goal_fails_with_nav2s_code_however_often_it_is_replanned(path, code, cause):
    scene = Navigation([*LANE, (2, 2.5, -1, 1)], config=small_car(control_rate=20))
    scene.odometry_link = lambda sent: [replace(sent, frame='odom')]
    while scene.outcome is None and scene.time < 12:
        scene.begin(path)
        scene.run(1.0)
    assert scene.outcome.code == code and cause in scene.outcome.message


def test_a_speed_limit_is_followed_and_lifted():
    scene = Navigation()
    scene.begin(straight())
    for value, is_percentage, speed in ((50, True, 1.5), (0.8, False, 0.8), (0, False, 3.0)):
        scene.driver.limit_speed(speed_limit(value, is_percentage, scene.config))
        scene.run(1.4)
        assert scene.car.state[3] == pytest.approx(speed, rel=0.05)
    assert speed_limit(math.nan, False, scene.config) == speed_limit(-1, True, scene.config) == 0


def test_feedback_and_results_fill_the_fields_that_a_distribution_has():
    scene, fields = Navigation(pose=(5.0, 0.2, 0.1)), SimpleNamespace
    scene.begin(straight())
    scene.step()
    pose = fields(header=fields(), pose=fields(position=fields(), orientation=fields()))
    lyrical = fields(header=fields(), robot_pose=pose)
    older = fields()
    for feedback in (older, fields(tracking_feedback=lyrical)):
        fill_feedback(feedback, None, scene.status, scene.driver.path_view)
    assert vars(older) == pytest.approx({'distance_to_goal': 15, 'speed': 0})
    errors = lyrical.position_tracking_error, lyrical.heading_tracking_error
    assert errors == pytest.approx((0.2, -0.1)) and lyrical.current_path_index == 10
    humble, jazzy = fields(), fields(error_code=0, error_msg='')
    for result in (humble, jazzy):
        fill_result(result, Outcome(Code.TF_ERROR, 'why'))
    assert (vars(humble), vars(jazzy)) == ({}, {'error_code': 102, 'error_msg': 'why'})


@pytest.mark.parametrize(
    ('distribution', 'twist'),
    [('humble', 'twist'), ('jazzy', 'twist'), ('kilted', 'stamped'), ('lyrical', 'stamped')],
)
def test_nav2_brings_its_distributions_twist(monkeypatch, distribution, twist):
    monkeypatch.setenv('ROS_DISTRO', distribution)
    config = implied(small_car(obstacles__enabled=False), defaultdict(bool, nav2=True))
    assert config.output.twist == twist
    assert config.obstacles.enabled and config.reference.ends == 'open'


def under_nav2(**changes):
    return implied(small_car(**changes), defaultdict(bool, nav2=True))


@pytest.mark.parametrize(('ticks_apart', 'speed_min'), [(5, 2.9), (30, 1.6)])
def test_the_car_stops_for_a_wall_that_is_marked_at_nav2s_default_range(ticks_apart, speed_min):
    scene, wall = Navigation(None, config=under_nav2(reference__speed_max=8)), (9, 9.2, -5, 5)
    scene.begin(straight())
    while scene.outcome is None:
        if scene.ticks % ticks_apart == 0:
            seen = [wall] if scene.x > wall[0] - 2.5 else []
            scene.driver.set_map(grid_of(seen, (scene.x - 5, -5, 0), (10, 10), 0.1))
        scene.step()
    assert scene.outcome.code == 106 and gap_to_boxes(scene.poses, [wall]) > 0.08
    assert scene.samples[:, 4].max() > speed_min


def test_under_nav2_inflation_is_no_wall_even_where_its_own_wall_has_left_the_window():
    values = np.zeros((9, 9), np.int8)
    values[2:7, 2:7], values[4, 4], values[0, 0] = 80, 99, 100
    assert wall_cells(Grid(values, 0.05), under_nav2()).solid.sum() == 1
    assert wall_cells(Grid(values, 0.05), under_nav2(obstacles__occupied_min=65)).solid.sum() == 26


def test_a_cancel_does_not_soften_the_braking_for_a_wall():
    scene, wall = Navigation(), (7.5, 7.7, -1, 1)
    scene.begin(straight())
    scene.run_until(lambda: scene.x > 5.7)
    scene.driver.set_map(grid_of([*LANE, wall]))
    scene.run(0.06)
    scene.goals.end()  # as the tree does when the planner finds no way round
    scene.run(1.5)
    assert gap_to_boxes(scene.poses, [wall]) > 0.08
