"""A complete, valid and immutable set of parameter values."""

import copy
import difflib
from collections.abc import Iterator, Mapping
from typing import Any

from msnmpc_ros.config.controller_table import CONTROLLER_PARAMETERS
from msnmpc_ros.config.sim_table import SIM_PARAMETERS
from msnmpc_ros.config.track_table import TRACK_PARAMETERS
from msnmpc_ros.errors import InputError

PARAMETERS = {row.name: row for row in CONTROLLER_PARAMETERS + TRACK_PARAMETERS + SIM_PARAMETERS}


def unknown_name_message(name: str) -> str:
    """Say that there is no such parameter, and name the nearest one."""
    same_ending = [known for known in PARAMETERS if known.endswith(f'.{name}')]
    nearest = same_ending or difflib.get_close_matches(name, PARAMETERS, n=1, cutoff=0)
    return f'unknown parameter {name!r}; did you mean {nearest[0]!r}?'


class Config(Mapping[str, Any]):
    """Parameter values by dotted name, such as `config['weights.speed']`."""

    def __init__(self, values: Mapping[str, Any] | None = None) -> None:
        """Lay `values` over the defaults. Raises InputError for a bad name or value."""
        self._values: dict[str, Any] = {name: row.default for name, row in PARAMETERS.items()}
        self._apply(values or {})

    def _apply(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            if name not in PARAMETERS:
                raise InputError(unknown_name_message(str(name)))
            self._values[name] = PARAMETERS[name].checked(value)
        steps, intervals = self['horizon.control_steps'], self['horizon.intervals']
        if steps > intervals:
            raise InputError(
                f'horizon.control_steps ({steps}) must not exceed horizon.intervals ({intervals})'
            )
        if len(self['odom.steering_joints']) > 2:
            raise InputError('odom.steering_joints takes one joint, or the left and the right one')

    def updated(self, changes: Mapping[str, Any]) -> 'Config':
        """Return a copy with all of `changes` applied, or raise InputError."""
        config = copy.copy(self)
        config._values = dict(self._values)
        config._apply(changes)
        return config

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        changed = {name: v for name, v in self.items() if v != PARAMETERS[name].default}
        return f'Config({changed})'
