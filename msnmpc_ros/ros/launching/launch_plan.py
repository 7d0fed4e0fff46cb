"""What `track.launch.py` and `msnmpc track` start. Imports no ROS."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from msnmpc_ros.config import Config, preset_path, read_parameter_file
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.route import build_route
from msnmpc_ros.reference.track_file import default_track, read_track
from msnmpc_ros.ros.autoware import names as autoware
from msnmpc_ros.ros.launching.vehicle_info import read_vehicle_info
from msnmpc_ros.ros.node_options import NO_TRACK, implied, ros_value
from msnmpc_ros.sim.actuators import command_kind

SIMULATORS = ('builtin', 'gazebo', 'none')
_PEDAL_TOPICS = ('throttle', 'brake', 'gear', 'steering', 'carla')
TOPICS = ('odom', 'path', 'trajectory', 'joint_states', 'cmd', 'drive', 'cmd_vel', *_PEDAL_TOPICS)
_NAV2_MAP_TOPIC = 'local_costmap/costmap'
# The output that a simulated car of each kind listens to, and the value that turns it on.
OUTPUT_FOR = {'speed_angle': ('output.ackermann', True), 'twist': ('output.twist', 'twist')}


@dataclass(frozen=True)
class NodePlan:
    """One process of this package."""

    kind: str  # the executable is msnmpc_KIND
    name: str
    parameters: dict[str, Any]


def launch_config(arguments: Mapping[str, str], car: Mapping[str, Any] | None = None) -> Config:
    """Return the preset, overlaid by `car`, `vehicle_info`, `params_file`, `set` and `scheme`.

    Every node gets the result, so a file written for the controller alone also reaches the
    simulated car, in any namespace. `car` is what the launch itself knows of the simulated car.
    Raises InputError.
    """
    options, sim = controller_options(arguments), launch_simulator(arguments)
    usual = 'autoware' if options['autoware'] else 'gazebo' if sim == 'gazebo' else 'car'
    values = {**read_parameter_file(preset_path(arguments['preset'] or usual)), **(car or {})}
    if arguments['vehicle_info']:
        values |= read_vehicle_info(arguments['vehicle_info'])
    if arguments['params_file']:
        values |= read_parameter_file(preset_path(arguments['params_file']))
    for assignment in arguments['set'].split():
        name, equals, value = assignment.partition('=')
        if not equals:
            raise InputError(f'set takes NAME=VALUE, parted by spaces, not {assignment!r}')
        values[name.removesuffix(':')] = value
    if arguments['scheme']:
        values['scheme'] = arguments['scheme']
    if arguments['map_topic']:
        values['obstacles.enabled'] = True
    if arguments['pose_topic']:
        values['odom.source'] = 'pose'
    return implied(Config(values), options)


def controller_options(arguments: Mapping[str, str]) -> dict[str, Any]:
    """Return the controller's parameters that no preset holds."""
    switches = {name: arguments[name].lower() == 'true' for name in ('nav2', 'autoware', 'shadow')}
    topics = {name: arguments[name] for name in ('applied_topic', 'engaged_topic')}
    return {'map_file': arguments['map'], **switches, **topics}


def launch_simulator(arguments: Mapping[str, str]) -> str:
    """Return the simulator to start. Autoware has its own. Raises InputError."""
    if not controller_options(arguments)['autoware']:
        return arguments['sim']
    if arguments['sim'] == 'gazebo' or arguments['track'] not in ('', NO_TRACK):
        raise InputError(
            'autoware:=true takes its car and trajectory from Autoware, not from sim or track'
        )
    return 'none'


def remappings(arguments: Mapping[str, str]) -> list[tuple[str, str]]:
    """Return the topics to rename, in every node."""
    usual_map = _NAV2_MAP_TOPIC if controller_options(arguments)['nav2'] else 'map'
    pairs = [(name, arguments[f'{name}_topic']) for name in TOPICS]
    pairs.append(('map', arguments['map_topic'] or usual_map))
    pairs.append(('pose', arguments['pose_topic'] or 'pose'))
    if controller_options(arguments)['nav2']:  # nav2_bringup keeps tf in its namespace
        pairs += [('/tf', 'tf'), ('/tf_static', 'tf_static'), ('cmd_vel_checked', 'cmd_vel')]
    for name, theirs in (('odom', autoware.ODOMETRY), ('trajectory', autoware.TRAJECTORY)):
        if controller_options(arguments)['autoware'] and arguments[f'{name}_topic'] != name:
            pairs.append((theirs, arguments[f'{name}_topic']))
    if launch_simulator(arguments) == 'builtin':  # two simulated cars would fight over one /clock
        pairs.append(('/clock', 'clock'))
    return pairs


def launch_track(arguments: Mapping[str, str]) -> str:
    """Return the track to publish. Nav2 and Autoware send their own paths."""
    options = controller_options(arguments)
    return arguments['track'] or (NO_TRACK if options['nav2'] or options['autoware'] else '')


def check_track(config: Config, track: str, sim: str) -> None:
    """Raise InputError for a track that a node would refuse, or that no simulated car can start."""
    if track != NO_TRACK:
        waypoints = read_track(track or default_track(config), config).waypoints
        if sim != 'none':
            build_route(waypoints, config)


def missing_output(config: Config) -> dict[str, Any]:
    """Return the change, if any, without which the built-in car would hear no command."""
    kind = command_kind(config)
    if kind not in OUTPUT_FOR:
        return {}
    name, value = OUTPUT_FOR[kind]
    return {name: value} if config[name] in (False, 'none') else {}


def plan_nodes(
    config: Config,
    track: str,
    sim: str,
    frame: str,
    use_sim_time: bool,
    options: Mapping[str, Any] | None = None,
) -> list[NodePlan]:
    """Return the nodes to start. `sim` is one of SIMULATORS. Raises InputError.

    `options` go to the controller. The simulator gets the map too, to start clear of its walls.
    """
    common = {name: ros_value(value) for name, value in config.items()}
    common['use_sim_time'] = use_sim_time
    placed = {**common, 'track_file': track, 'frame': frame}
    nodes = [NodePlan('controller', 'msnmpc', {**common, **(options or {})})]
    if track != NO_TRACK:
        nodes.append(NodePlan('path_publisher', 'msnmpc_path_publisher', placed))
    if sim == 'builtin':
        # Turning an output on unasked could move a real car on the same network.
        for name, value in missing_output(config).items():
            raise InputError(f'the simulated car needs {name} set to {str(value).lower()}')
        parameters = {**placed, 'publish_clock': use_sim_time}
        parameters['map_file'] = (options or {}).get('map_file', '')
        nodes.append(NodePlan('simulator', 'msnmpc_simulator', parameters))
    return nodes
