"""The nodes' parameters that no preset holds, and parameter values as ROS takes them."""

import os
from collections.abc import Mapping
from typing import Any

from msnmpc_ros.config import Config, Parameter
from msnmpc_ros.errors import InputError

NO_TRACK = 'none'
OPTIONS = {
    row.name: row
    for row in (
        Parameter('track_file', '', 'A bundled track or a file. Empty: one that suits the car.'),
        Parameter('frame', 'map', 'The frame of the track and of the simulated odometry.'),
        Parameter('publish_clock', False, 'Whether the simulator publishes its time on /clock.'),
        Parameter('map_file', '', 'A map_server map to keep clear of. It sets obstacles.enabled.'),
        Parameter('nav2', False, "Whether paths come as Nav2's FollowPath goals, not on topics."),
        Parameter('autoware', False, "Whether to stand in for Autoware's trajectory follower."),
        Parameter('applied_topic', '', 'The topic of the command that reaches the car, if any.'),
        Parameter('engaged_topic', '', 'The topic of a Bool that is true while the car obeys us.'),
        Parameter(
            'shadow',
            False,
            'Whether to publish no command, and only learn. Set it to false to take over.',
            live=True,
        ),
    )
}
TRACK_OPTIONS = ('track_file', 'frame', 'publish_clock')  # the controller has all the others
_LETHAL = 100  # in a costmap; all below is inflation
_OBSTACLE_MAX_RANGE = 2.5  # m: Nav2's default
_UNSTAMPED = ('', 'humble', 'iron', 'jazzy')  # from Kilted on, Nav2's cmd_vel is a TwistStamped


def implied(config: Config, options: Mapping[str, Any]) -> Config:
    """Return `config` with what the controller's options bring with them. Raises InputError."""
    if options['nav2'] and options['autoware']:
        raise InputError('nav2 and autoware cannot both be true: each supplies the path')
    if options['autoware'] and config.odom.source != 'odometry':
        raise InputError("autoware takes Autoware's odometry, so odom.source must be odometry")
    _check_pedal_outputs(config)
    changes: dict[str, Any] = {}
    if options['map_file'] or options['nav2']:
        changes['obstacles.enabled'] = True
    if (options['nav2'] or options['autoware']) and config.reference.ends == 'auto':
        changes['reference.ends'] = 'open'
    if options['nav2']:
        changes['obstacles.occupied_min'] = config.obstacles.occupied_min or _LETHAL
        changes['obstacles.sensor_range'] = config.obstacles.sensor_range or _OBSTACLE_MAX_RANGE
    if options['nav2'] and config.output.twist == 'none':
        is_unstamped = os.environ.get('ROS_DISTRO', '') in _UNSTAMPED
        changes['output.twist'] = 'twist' if is_unstamped else 'stamped'
    return config.updated(changes)


def _check_pedal_outputs(config: Config) -> None:
    has_pedals = config.actuator.drive_input == 'pedals' and config.pedals.has_brake
    if config.output.carla and not has_pedals:
        raise InputError('output.carla needs actuator.drive_input=pedals and pedals.has_brake=true')
    if 0 < abs(config.output.steer_scale) < config.limits.steer_max:
        raise InputError('limits.steer_max must not exceed output.steer_scale, which is full lock')


def ros_value(value: Any) -> Any:
    """Return a checked value as ROS can hold it: an empty list has no type there."""
    return (list(value) or ['']) if isinstance(value, tuple) else value
