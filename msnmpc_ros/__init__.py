"""Multistep NMPC path tracking for cars. Importing this package imports no ROS."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from msnmpc_ros.config import Config, load_config
    from msnmpc_ros.ocp.plan import Plan
    from msnmpc_ros.ocp.planner import Planner

__all__ = ['Config', 'Plan', 'Planner', 'load_config']

_HOMES = {'Config': 'config', 'load_config': 'config', 'Plan': 'ocp.plan', 'Planner': 'ocp.planner'}


def __getattr__(name: str) -> Any:
    # Late imports let a node choose its thread settings before numpy and CasADi load.
    if name not in _HOMES:
        raise AttributeError(f'module {__name__!r} has no attribute {name!r}')
    return getattr(import_module(f'{__name__}.{_HOMES[name]}'), name)
