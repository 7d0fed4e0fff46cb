"""Multistep NMPC path tracking for cars. Importing this package imports no ROS."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from msnmpc_ros.config import Config, load_config
    from msnmpc_ros.control.causes import Cause
    from msnmpc_ros.control.controller import Controller
    from msnmpc_ros.control.signals import (
        Command,
        Mode,
        Notice,
        Odometry,
        Status,
        Transform,
        TransformUnavailable,
    )
    from msnmpc_ros.ocp.plan import Plan
    from msnmpc_ros.ocp.planner import Planner
    from msnmpc_ros.reference.track_file import read_track
    from msnmpc_ros.reference.walls.grid import Grid
    from msnmpc_ros.reference.walls.map_file import read_map
    from msnmpc_ros.reference.waypoints import Waypoints

__all__ = [
    'Cause',
    'Command',
    'Config',
    'Controller',
    'Grid',
    'Mode',
    'Notice',
    'Odometry',
    'Plan',
    'Planner',
    'Status',
    'Transform',
    'TransformUnavailable',
    'Waypoints',
    'load_config',
    'read_map',
    'read_track',
]

# From the lightest to the heaviest, so that a name loads little that it does not need.
_HOMES = (
    'config',
    'control.signals',
    'reference.waypoints',
    'ocp.plan',
    'ocp.planner',
    'reference.track_file',
    'reference.walls.map_file',
    'control.controller',
)


def __getattr__(name: str) -> Any:
    # Late imports let a node choose its thread settings before numpy and CasADi load.
    if name not in __all__:
        raise AttributeError(f'module {__name__!r} has no attribute {name!r}')
    modules = (import_module(f'{__name__}.{home}') for home in _HOMES)
    return next(getattr(module, name) for module in modules if hasattr(module, name))
