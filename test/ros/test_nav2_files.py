"""The behaviour trees and parameters that are shipped for Nav2. Nav2 itself is not run."""

from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from msnmpc_ros import load_config
from msnmpc_ros.config import read_parameter_file

FOLDER = Path(__file__).resolve().parents[2] / 'nav2'
TREES = ['navigate_to_pose.xml', 'navigate_through_poses.xml']
LYRICALS_PORTS = {'error_code_id', 'error_msg', 'tracking_feedback', 'wrap_around'}
LYRICALS_PORTS |= {'input_waypoint_statuses', 'output_waypoint_statuses'}


@pytest.mark.parametrize('name', TREES)
def test_a_valid_path_is_kept_and_passed_poses_are_looked_for_on_every_tick(name):
    tree = ElementTree.parse(FOLDER / name)
    [timed] = tree.iter('RateController')
    assert [node.tag for node in timed.find('Fallback')] == ['IsPathValid', 'RecoveryNode']
    assert len(tree.findall('.//PipelineSequence/RemovePassedGoals')) == ('through' in name)
    assert all(node.get('output_goals') != '{goals}' for node in tree.iter('RemovePassedGoals'))


@pytest.mark.parametrize('name', TREES)
def test_lyricals_tree_is_the_same_but_for_its_own_names(name):
    older, lyrical = (ElementTree.parse(folder / name) for folder in (FOLDER, FOLDER / 'lyrical'))
    for old, new in zip(older.iter(), lyrical.iter(), strict=True):
        assert new.tag == old.tag.replace('IsPathValid', 'ValidatePath')
        assert old.attrib == {k: v for k, v in new.attrib.items() if k not in LYRICALS_PORTS}
    assert lyrical.find('.//FollowPath').get('tracking_feedback') == '{tracking_feedback}'


def test_the_costmap_marks_obstacles_as_far_as_the_controller_is_told():
    config = load_config('f1tenth', read_parameter_file(FOLDER / 'params.yaml'))
    nodes = yaml.safe_load((FOLDER / 'params.yaml').read_text())
    costmap = nodes['local_costmap']['local_costmap']['ros__parameters']
    marked = costmap['voxel_layer']['scan']['obstacle_max_range']
    assert 0 < config.obstacles.sensor_range <= marked <= costmap['width'] / 2
