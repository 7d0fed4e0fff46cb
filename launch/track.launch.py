"""Starts the controller, and with it a track, a simulated car and RViz as asked."""

import contextlib
import os
import shutil
import signal
import sys
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

import yaml
from ament_index_python.packages import (
    PackageNotFoundError,
    get_package_prefix,
    get_package_share_directory,
)
from launch.actions import DeclareLaunchArgument, EmitEvent, ExecuteProcess, LogInfo, OpaqueFunction
from launch.events import Shutdown
from launch.launch_description_sources import get_launch_description_from_python_launch_file
from launch.logging import launch_config as log_settings
from launch.utilities import perform_substitutions
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription
from msnmpc_ros.config import Config
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.walls.map_file import read_map
from msnmpc_ros.ros.launching.gazebo import car_parameters, gazebo_commands
from msnmpc_ros.ros.launching.launch_plan import (
    SIMULATORS,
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

PACKAGE = 'msnmpc_ros'
BOOLEANS = ['true', 'false', 'True', 'False']


def generate_launch_description() -> LaunchDescription:
    def argument(name: str, default: str, description: str, choices: Any = None) -> Any:
        return DeclareLaunchArgument(
            name, default_value=default, description=description, choices=choices
        )

    arguments = [
        argument('preset', '', 'A bundled preset or a file. Empty: car, gazebo or autoware.'),
        argument('params_file', '', 'A parameter file that is laid over the preset.'),
        argument('set', '', 'NAME=VALUE pairs, parted by spaces, that are laid over both.'),
        argument('scheme', '', 'classic, multistep, reoptimize or sensitivity.'),
        argument('track', '', 'A bundled track, a file or none. Empty: one that suits the car.'),
        argument('frame', 'map', "The track's frame."),
        argument('map', '', 'A map_server map whose walls the car keeps clear of.'),
        argument('map_topic', '', 'The topic of an occupancy grid to keep clear of.'),
        argument('nav2', 'false', "Whether to serve Nav2's FollowPath action.", BOOLEANS),
        argument('autoware', 'false', "Whether to be Autoware's trajectory follower.", BOOLEANS),
        argument('vehicle_info', '', "Autoware's vehicle_info file, laid over the preset."),
        argument('shadow', 'false', 'Whether to publish no command, and only learn.', BOOLEANS),
        argument('pose_topic', '', 'A topic of poses to use in place of odometry.'),
        argument('applied_topic', '', "The command that reaches the car, such as a mux's output."),
        argument('engaged_topic', '', 'A Bool that is true while the car obeys our commands.'),
        argument('sim', 'builtin', 'The simulator to start.', list(SIMULATORS)),
        argument('gui', 'true', "Whether to open Gazebo's window.", BOOLEANS),
        argument('rviz', 'false', 'Whether to start RViz.', BOOLEANS),
        argument('namespace', '', 'The namespace of every node and relative topic.'),
        argument('use_sim_time', 'false', 'Follow /clock. Always so in Gazebo.', BOOLEANS),
        *(argument(f'{name}_topic', name, f'The topic to use for {name}.') for name in TOPICS),
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=_actions)])


def _actions(context: LaunchContext) -> list[Any]:
    """Whatever can be refused is refused here, before any process starts."""
    given = context.launch_configurations
    sim, frame, track = launch_simulator(given), given['frame'], launch_track(given)
    options = controller_options(given)
    use_sim_time = given['use_sim_time'].lower() == 'true' or sim == 'gazebo'
    gazebo_version = _gazebo_version(context) if sim == 'gazebo' else None
    config = launch_config(given, car_parameters(gazebo_version) if gazebo_version else None)
    check_track(config, track, sim)
    if options['map_file']:
        read_map(options['map_file'])
    if options['nav2']:
        _require('nav2:=true', 'nav2_msgs')

    process = {'output': 'screen', **_tied_to_launch(given)}
    node = {**process, 'namespace': given['namespace'] or None, 'remappings': remappings(given)}
    actions = [
        Node(
            **_executable(plan.kind),
            name=plan.name,
            parameters=[plan.parameters],
            on_exit=_fail_with,
            **node,
        )
        for plan in plan_nodes(config, track, sim, frame, use_sim_time, options)
    ]
    if options['autoware'] and not given['vehicle_info'] and not given['preset']:
        actions.append(LogInfo(msg="No vehicle_info is given: assuming Autoware's sample vehicle."))
    if gazebo_version:
        window = given['gui'].lower() == 'true'
        commands = gazebo_commands(gazebo_version, window, Path(log_settings.log_dir))
        actions += [
            ExecuteProcess(cmd=command, name=name, on_exit=_end_with, **process)
            for name, command in commands.items()
        ]
        actions.append(_bridge(node))
    if given['rviz'].lower() == 'true':
        actions.append(_rviz(config, frame, use_sim_time, node))
    return actions


def _require(argument: str, *packages: str) -> None:
    """launch would miss a package only after starting the controller."""
    for package in packages:
        try:
            get_package_prefix(package)
        except PackageNotFoundError:
            name = package.replace('_', '-')
            raise InputError(
                f'{argument} needs the package {package}: install ros-$ROS_DISTRO-{name}'
            ) from None


def _executable(kind: str) -> dict[str, Any]:
    """colcon puts the executables where launch looks for them; pip does not."""
    name = f'msnmpc_{kind}'
    with contextlib.suppress(PackageNotFoundError):
        if os.path.exists(os.path.join(get_package_prefix(PACKAGE), 'lib', PACKAGE, name)):
            return _installed(PACKAGE, name)
    module = ['-m', f'{PACKAGE}.ros', kind]
    return {'executable': sys.executable, 'arguments': module, 'exec_name': name}


def _installed(package: str, executable: str) -> dict[str, Any]:
    """Without `exec_name`, the log would call the process by its prefix."""
    return {'package': package, 'executable': executable, 'exec_name': executable}


def _tied_to_launch(given: dict[str, str]) -> dict[str, Any]:
    """On SIGTERM and SIGKILL, launch leaves its children running. Have Linux signal them."""
    if 'launch-prefix' in given or not shutil.which('setpriv'):
        return {}
    return {'prefix': 'setpriv --pdeathsig TERM --'}


def _fail_with(event: Any, context: LaunchContext) -> None:
    """A process that failed must not leave the others looking as if all were well."""
    # A terminal's Ctrl-C can end a child before launch has seen it.
    if event.returncode not in (0, -signal.SIGINT) and not context.is_shutdown:
        name = event.process_name.rpartition('-')[0]
        advice = '; without a screen, add gui:=false' if name == 'gazebo_gui' else ''
        # Only an exception makes launch exit with an error. It ends the other processes first.
        raise RuntimeError(f'{name} failed with code {event.returncode}{advice}')


def _end_with(event: Any, context: LaunchContext) -> Any:
    """Nothing can go on without Gazebo, and closing its window ends the launch."""
    _fail_with(event, context)
    if context.is_shutdown:
        return None
    if event.process_name.rpartition('-')[0] == 'gazebo' and event.returncode == 0:
        raise RuntimeError('gazebo ended by itself')  # it also exits with 0 when it cannot load
    return EmitEvent(event=Shutdown(reason=f'{event.process_name} ended'))


def _gazebo_version(context: LaunchContext) -> int:
    """Return the version of gz-sim that ros_gz was built for, of the several that may be there."""
    _require('sim:=gazebo', 'ros_gz_sim', 'ros_gz_bridge')
    file = os.path.join(get_package_share_directory('ros_gz_sim'), 'launch', 'gz_sim.launch.py')
    arguments = get_launch_description_from_python_launch_file(file).get_launch_arguments()
    default = next(item.default_value for item in arguments if item.name == 'gz_version')
    return int(
        context.launch_configurations.get('gz_version') or perform_substitutions(context, default)
    )


def _bridge(node: dict[str, Any]) -> Any:
    file = str(share_directory() / 'gazebo' / 'bridge.yaml')
    return Node(
        **_installed('ros_gz_bridge', 'parameter_bridge'),
        parameters=[{'config_file': file, 'use_sim_time': True}],
        on_exit=_end_with,
        **node,
    )


def _rviz(config: Config, frame: str, use_sim_time: bool, node: dict[str, Any]) -> Any:
    _require('rviz:=true', 'rviz2')
    layout = fitted_layout(config.vehicle.wheelbase, frame, node['namespace'] or '')
    with NamedTemporaryFile('w', suffix='.rviz', dir=log_settings.log_dir, delete=False) as file:
        yaml.safe_dump(layout, file)
    return Node(
        **_installed('rviz2', 'rviz2'),
        arguments=['-d', file.name],
        parameters=[{'use_sim_time': use_sim_time}],
        **node,
    )
