"""The launch file: its plan everywhere, and the real thing wherever launch_ros is installed."""

import os
import re
import shutil
import signal
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from msnmpc_ros.config import load_config
from msnmpc_ros.errors import InputError
from msnmpc_ros.ros.launching.gazebo import car_parameters, gazebo_commands
from msnmpc_ros.ros.launching.launch_plan import (
    TOPICS,
    check_track,
    controller_options,
    launch_config,
    launch_simulator,
    launch_track,
    plan_nodes,
    remappings,
)
from msnmpc_ros.ros.launching.rviz import fitted_layout
from msnmpc_ros.share import share_directory

DEFAULTS = {
    **dict.fromkeys(['preset', 'params_file', 'set', 'scheme', 'track', 'map', 'map_topic'], ''),
    **{f'{name}_topic': name for name in TOPICS},
    'sim': 'builtin',
    **dict.fromkeys(['vehicle_info', 'pose_topic', 'applied_topic', 'engaged_topic'], ''),
    **dict.fromkeys(['nav2', 'autoware', 'shadow'], 'false'),
}


def test_the_scheme_lies_over_the_file_and_the_file_over_the_preset(tmp_path):
    file = tmp_path / 'mine.yaml'
    values = {'scheme': 'classic', 'horizon.control_steps': 5}
    file.write_text(yaml.dump({'msnmpc': {'ros__parameters': values}}))
    given = {'preset': 'paper', 'params_file': str(file), 'scheme': 'multistep'}
    config = launch_config(DEFAULTS | given)
    for node in plan_nodes(config, 'circuit', 'builtin', 'map', False):
        names = ('scheme', 'horizon.control_steps', 'vehicle.wheelbase')
        assert [node.parameters[name] for name in names] == ['multistep', 5, 4.0]


def test_set_changes_single_parameters():
    config = launch_config(DEFAULTS | {'set': 'output.twist=stamped  odom.steering_joints=a,b'})
    assert (config['output.twist'], config['odom.steering_joints']) == ('stamped', ('a', 'b'))
    with pytest.raises(InputError, match=r"NAME=VALUE.*'fast'"):
        launch_config(DEFAULTS | {'set': 'fast'})


@pytest.mark.parametrize(('sim', 'preset'), [('builtin', 'car'), ('gazebo', 'gazebo')])
def test_the_default_preset_suits_the_simulator(sim, preset):
    assert launch_config(DEFAULTS | {'sim': sim}) == load_config(preset)


@pytest.mark.parametrize(
    ('track', 'sim', 'kinds'),
    [
        ('', 'builtin', ['controller', 'path_publisher', 'simulator']),
        ('none', 'builtin', ['controller', 'simulator']),
        ('circuit', 'gazebo', ['controller', 'path_publisher']),
        ('none', 'none', ['controller']),
    ],
)
def test_only_the_nodes_asked_for_are_started(track, sim, kinds):
    assert [node.kind for node in plan_nodes(load_config(), track, sim, 'map', False)] == kinds


@pytest.mark.parametrize(
    ('given', 'enabled', 'topic', 'track'),
    [
        ({}, False, 'map', ''),
        ({'map': 'hall.yaml'}, True, 'map', ''),
        ({'map_topic': '/map'}, True, '/map', ''),
        ({'nav2': 'True'}, True, 'local_costmap/costmap', 'none'),
        ({'nav2': 'true', 'map_topic': 'grid', 'track': 'circuit'}, True, 'grid', 'circuit'),
    ],
)
def test_a_map_or_nav2_turns_the_walls_on(given, enabled, topic, track):
    given = DEFAULTS | given
    config, options = launch_config(given), controller_options(given)
    assert (dict(remappings(given))['map'], launch_track(given)) == (topic, track)
    controller, *others = plan_nodes(config, track, 'builtin', 'map', False, options)
    assert controller.parameters['obstacles.enabled'] is enabled
    assert controller.parameters['map_file'] == given['map']
    assert controller.parameters['nav2'] is (given['nav2'] != 'false')
    assert not any('nav2' in node.parameters for node in others)
    assert others[-1].parameters['map_file'] == given['map']


@pytest.mark.parametrize('nav2', ['true', 'false'])
def test_nav2s_tf_is_read_in_its_namespace_and_its_last_twist_is_heard(nav2):
    renamed = dict(remappings(DEFAULTS | {'nav2': nav2}))
    expected = {'/tf': 'tf', '/tf_static': 'tf_static', 'cmd_vel_checked': 'cmd_vel'}
    assert (expected.items() <= renamed.items()) == (nav2 == 'true') == ('/tf' in renamed)


def test_a_pose_topic_takes_the_place_of_the_odometry():
    given = DEFAULTS | {'pose_topic': '/mocap/car', 'engaged_topic': '/kit'}
    assert launch_config(given).odom.source == 'pose' != launch_config(DEFAULTS).odom.source
    assert dict(remappings(given))['pose'] == '/mocap/car'
    assert controller_options(given)['engaged_topic'] == '/kit'


def test_autoware_brings_its_preset_and_needs_no_other_node():
    given = DEFAULTS | {'autoware': 'true', 'trajectory_topic': '/old'}
    assert launch_config(given) == load_config('autoware')
    assert (launch_simulator(given), launch_track(given)) == ('none', 'none')
    theirs = {old: new for old, new in remappings(given) if old.startswith('/')}
    assert theirs == {'/planning/trajectory': '/old'}
    for name, value in [('nav2', 'true'), ('track', 'circuit'), ('pose_topic', 'pose')]:
        with pytest.raises(InputError, match='autoware'):
            launch_config(given | {name: value})


def test_no_output_is_turned_on_unasked():
    config = load_config('car', {'sim.speed_lag': 0.2})
    with pytest.raises(InputError, match=r'needs output\.ackermann'):
        plan_nodes(config, '', 'builtin', 'map', False)


@pytest.mark.parametrize(('version', 'lag'), [(6, 1.0), (7, 1.0), (8, 0.1), (10, 0.1)])
def test_the_steering_lag_is_that_of_gazebos_release_unless_it_is_set(version, lag):
    given, car = DEFAULTS | {'sim': 'gazebo'}, car_parameters(version)
    assert launch_config(given, car).actuator.steer_lag == lag
    assert launch_config(given | {'set': 'actuator.steer_lag=0.5'}, car).actuator.steer_lag == 0.5


@pytest.mark.parametrize(('version', 'tool', 'verb'), [(6, 'ign', 'gazebo'), (8, 'gz', 'sim')])
def test_each_gazebo_is_started_by_its_own_command(version, tool, verb, tmp_path, monkeypatch):
    monkeypatch.setenv('PATH', str(tmp_path))
    with pytest.raises(InputError, match=f'needs the command {tool}'):
        gazebo_commands(version, False, tmp_path)
    (tmp_path / tool).touch(mode=0o755)
    (server,) = gazebo_commands(version, False, tmp_path).values()
    assert server[:2] == [str(tmp_path / tool), verb] and Path(server[-1]).name == 'world.sdf'
    assert gazebo_commands(version, True, tmp_path)['gazebo_gui'][-1] == '-g'
    plugins = list(ElementTree.parse(server[-1]).iter('plugin'))
    file, name = (
        ('gz-sim-', 'gz::sim::') if version > 6 else ('ignition-gazebo-', 'ignition::gazebo::')
    )
    assert len(plugins) == 6
    assert all(
        p.get('filename').startswith(file) and p.get('name').startswith(name) for p in plugins
    )


@pytest.mark.parametrize('prefix', ['gz_tools_vendor', 'gz_sim_vendor'])
def test_jettys_window_is_started_without_its_shell(prefix, tmp_path, monkeypatch):
    tool = tmp_path / 'gz_tools_vendor/bin/gz'
    client = tmp_path / prefix / 'libexec/gz/sim10/gz-sim-gui-client'
    for file in (tool, client):
        file.parent.mkdir(parents=True)
        file.touch(mode=0o755)
    monkeypatch.setenv('PATH', str(tool.parent))
    monkeypatch.setenv('GZ_CONFIG_PATH', f'/absent:{tmp_path}/gz_sim_vendor/share/gz/')
    assert gazebo_commands(10, True, tmp_path)['gazebo_gui'] == [str(client)]
    assert gazebo_commands(9, True, tmp_path)['gazebo_gui'][-1] == '-g'


def test_the_track_is_read_before_anything_starts(tmp_path):
    (tmp_path / 'words.csv').write_text('x,y\n0,0\n1,one\n2,0\n')
    for track, cause in [('absent.csv', 'neither a file'), (tmp_path / 'words.csv', 'line 3')]:
        with pytest.raises(InputError, match=cause):
            check_track(load_config(), str(track), 'none')
    for track in ('none', ''):
        check_track(load_config(), track, 'gazebo')


@pytest.mark.parametrize('preset', ['car', 'f1tenth'])
def test_rviz_follows_the_car_and_shows_its_whole_horizon(preset):
    config = load_config(preset)
    layout = fitted_layout(config.vehicle.wheelbase, 'odom', '/fleet/one')
    manager = layout['Visualization Manager']
    view = manager['Views']['Current']
    assert manager['Global Options']['Fixed Frame'] == 'odom'
    assert view['Target Frame'] == 'fleet/one/msnmpc/rear_axle'
    reach = config.horizon.intervals * config.horizon.step * config.reference.speed_max
    assert reach * view['Scale'] < layout['Window Geometry']['Width'] / 2
    assert config.vehicle.wheelbase * view['Scale'] > 25


# What `ros2 launch` does, for installations that have launch_ros without the ros2 command.
LAUNCH = """
import sys
from launch import LaunchDescription, LaunchService
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource

arguments = [word.split(':=') for word in sys.argv[2:]]
source = PythonLaunchDescriptionSource(sys.argv[1])
service = LaunchService(noninteractive=True)
service.include_launch_description(
    LaunchDescription([IncludeLaunchDescription(source, launch_arguments=arguments)])
)
sys.exit(service.run())
"""


@pytest.fixture
def rig():
    # This project's own launch/ folder would pass for the package `launch`.
    pytest.importorskip('launch_ros', reason='launch_ros is not installed')
    from rigs.ros_rig import Rig

    with Rig() as rig:
        yield rig


def launch(rig, **arguments):
    file = str(share_directory() / 'launch' / 'track.launch.py')
    words = [f'{name}:={value}' for name, value in arguments.items()]
    return rig.run([sys.executable, '-c', LAUNCH, file, f'namespace:={rig.namespace}', *words])


@pytest.mark.parametrize('use_sim_time', ['false', 'true'])
def test_the_launched_car_drives_and_ctrl_c_ends_every_node(rig, use_sim_time):
    from nav_msgs.msg import Odometry

    odometry = rig.listen(Odometry, 'wheels')
    process = launch(rig, odom_topic='wheels', scheme='reoptimize', use_sim_time=use_sim_time)
    rig.wait(lambda: odometry and odometry[-1].twist.twist.linear.x > 2)
    rig.wait(lambda: rig.statuses.get('msnmpc', {}).get('mode') == 'tracking')
    assert rig.statuses['msnmpc']['scheme'] == 'reoptimize'
    assert abs(float(rig.statuses['msnmpc']['lateral_error'])) < 0.05
    assert (odometry[-1].header.stamp.sec < 10**6) == (use_sim_time == 'true')
    process.popen.send_signal(signal.SIGINT)
    rig.wait(lambda: process.popen.poll() is not None)
    assert process.popen.returncode == 0
    assert process.output.count('process has finished cleanly') == 3
    assert 'Traceback' not in process.output


@pytest.mark.parametrize(('name', 'file'), [('track', 'absent.csv'), ('map', 'absent.yaml')])
def test_a_bad_file_fails_the_launch_before_anything_starts(rig, name, file):
    process = launch(rig, sim='none', **{name: file})
    rig.wait(lambda: process.popen.poll() is not None)
    assert re.search(rf'\[ERROR\].*{file}', process.output)
    assert process.popen.returncode == 1 and 'process started' not in process.output


def is_running(pid):
    try:
        return Path(f'/proc/{pid}/stat').read_text().rpartition(') ')[2][0] != 'Z'
    except OSError:
        return False


@pytest.mark.parametrize('victim', ['node', 'launch'])
def test_a_killed_process_leaves_none_behind(rig, victim):
    if victim == 'launch' and not shutil.which('setpriv'):
        pytest.skip('needs setpriv, from util-linux')
    process = launch(rig, sim='none')
    rig.wait(lambda: 'msnmpc' in rig.statuses)
    pids = [int(pid) for pid in re.findall(r'started with pid \[(\d+)', process.output)]
    assert len(pids) == 2
    os.kill(pids[1] if victim == 'node' else process.popen.pid, signal.SIGKILL)
    rig.wait(lambda: process.popen.poll() is not None and not any(map(is_running, pids)))
    if victim == 'node':
        assert process.popen.returncode == 1
        assert 'msnmpc_path_publisher failed with code -9' in process.output


@pytest.mark.parametrize(
    ('name', 'value', 'package'), [('rviz', 'true', 'rviz2'), ('sim', 'gazebo', 'ros_gz_sim')]
)
def test_nothing_is_started_when_a_package_is_missing(rig, name, value, package):
    from ament_index_python import get_packages_with_prefixes

    if package in get_packages_with_prefixes():
        pytest.skip(f'{package} is installed')
    process = launch(rig, **{name: value})
    rig.wait(lambda: process.popen.poll() is not None)
    assert f'{name}:={value} needs the package {package}' in process.output
    assert 'process started' not in process.output
