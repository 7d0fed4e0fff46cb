"""Programs and files made for a release go on working.

data/release_1 was written by ce17a8d, and data/release_2 by b1afe58.
"""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from rigs import interface

import msnmpc_ros
from msnmpc_ros import Controller, load_config, read_track
from msnmpc_ros.cli.main import main

ROOT = Path(__file__).resolve().parents[1]
STORED = ROOT / 'test' / 'data' / 'release_1'
RELEASED = json.loads((STORED / 'interface.json').read_text())
SECOND = ROOT / 'test' / 'data' / 'release_2'
each_release = pytest.mark.parametrize(
    'released', [RELEASED, json.loads((SECOND / 'interface.json').read_text())], ids=['1', '2']
)


def flat(tree, prefix=''):
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from flat(value, f'{prefix}{key}.')
        else:
            yield prefix + key, value


@each_release
def test_parameters_keep_their_defaults_ranges_and_choices(released):
    today = interface.parameters()
    for name, (*fixed, choices) in released['parameters'].items():
        assert today[name][:3] == fixed and set(choices) <= set(today[name][3]), name


@each_release
def test_calls_keep_their_arguments_and_gain_only_optional_ones(released):
    today = interface.signatures()
    for name, arguments in released['signatures'].items():
        assert today[name][: len(arguments)] == arguments, name
        assert all('=' in added for added in today[name][len(arguments) :]), name


def test_the_public_names_are_the_released_classes():
    from msnmpc_ros.control import controller, signals

    assert msnmpc_ros.Controller is controller.Controller
    assert msnmpc_ros.Odometry is signals.Odometry
    assert all(getattr(msnmpc_ros, name).__name__ == name for name in msnmpc_ros.__all__)


@pytest.mark.parametrize('command', RELEASED['flags'])
def test_commands_keep_their_flags(command):
    assert set(RELEASED['flags'][command]) <= set(interface.flags(command))


def test_results_keep_their_keys_and_logs_their_columns(tmp_path, capsys):
    log = tmp_path / 'log.csv'
    for arguments in (['simulate', '--duration', '1', '--log', str(log)], ['check', 'circuit']):
        main([*arguments, '--json'])
        assert set(RELEASED['json'][arguments[0]]) <= set(json.loads(capsys.readouterr().out))
    assert log.read_text().split()[0] == (STORED / 'log.csv').read_text().split()[0]


def test_the_diagnostics_keep_their_keys():
    pytest.importorskip('rclpy')
    from msnmpc_ros.ros.controller.diagnostics import diagnostic_status

    entry = diagnostic_status('car', 'classic', Controller(load_config()).status, [])
    assert set(RELEASED['diagnostics']) <= {pair.key for pair in entry.values}


def test_the_launch_file_keeps_its_arguments():
    declared = re.findall(r"argument\(\s*'(\w+)'", (ROOT / 'launch/track.launch.py').read_text())
    released = 'preset params_file set scheme track frame sim rviz namespace use_sim_time'
    assert set(released.split()) <= set(declared)


@pytest.mark.parametrize('file', sorted(STORED.glob('*.yaml')), ids=lambda file: file.stem)
def test_a_stored_parameter_file_opens_whole(file):
    (section,) = yaml.safe_load(file.read_text()).values()
    stored = dict(flat(section['ros__parameters']))
    for ros_own in ('use_sim_time', 'start_type_description_service'):
        stored.pop(ros_own, None)
    config = load_config(file)
    assert len(stored) > 5
    for name, value in stored.items():
        assert config[name] == (tuple(value) if isinstance(value, list) else value), name
    Controller(config).close()


def test_the_paper_preset_is_as_released():
    released, today = load_config(STORED / 'paper.yaml'), load_config('paper')
    # The released friction did not bound the speeds, so the preset now sets one that does not.
    changed = {name for name in RELEASED['parameters'] if today[name] != released[name]}
    assert changed <= {'vehicle.friction'}


def test_a_stored_log_opens_as_a_track():
    rows = np.genfromtxt(STORED / 'log.csv', delimiter=',', names=True)
    waypoints = read_track(STORED / 'log.csv', load_config('f1tenth')).waypoints
    assert np.array_equal(waypoints.xy, np.column_stack([rows['x'], rows['y']]))
    assert np.array_equal(waypoints.speeds, rows['speed'])


def test_a_stored_learning_file_is_driven_on_with_its_values(tmp_path):
    file = tmp_path / 'learnt.yaml'
    file.write_text((SECOND / 'learnt.yaml').read_text())
    stored, controller = (
        load_config(file),
        Controller(load_config('f1tenth', {'learning.file': str(file)})),
    )
    controller.tick(1.0)
    names = ['actuator.delay', 'actuator.steer_lag', 'actuator.speed_lag', 'actuator.steer_offset']
    names += [
        f'learning.{name}'
        for name in ('steer_gain', 'steer_play', 'speed_gain', 'heading_bias', 'pose_age')
    ]
    for name in [*names, 'odom.rear_axle_offset']:
        assert controller.status.learnt.values[name.partition('.')[2]] == stored[name] != 0, name
    assert not controller.status.warnings
