"""Autoware's vehicle_info.param.yaml, as our parameters. Imports no ROS."""

import os
from pathlib import Path
from typing import Any

from msnmpc_ros.config import PARAMETERS, Parameter
from msnmpc_ros.config.loading import node_sections
from msnmpc_ros.errors import InputError

_LENGTHS = (
    'wheel_base',
    'wheel_tread',
    'front_overhang',
    'rear_overhang',
    'left_overhang',
    'right_overhang',
)
_ROWS = (
    *(Parameter(name, 0.0, '', 'm', (0, 20)) for name in _LENGTHS),
    Parameter('max_steer_angle', 0.0, '', 'rad', PARAMETERS['limits.steer_max'].bounds),
)


def read_vehicle_info(file: str) -> dict[str, Any]:
    """Return the body's size and the steering lock. Raises InputError."""
    try:
        sections = [values for _, values in node_sections(Path(os.path.expanduser(file)))]
        if len(sections) != 1:
            raise InputError('expected one "ros__parameters:", under "/**:"')
        if missing := [row.name for row in _ROWS if row.name not in sections[0]]:
            raise InputError(f'this is no vehicle_info file: it lacks {", ".join(missing)}')
        base, tread, front, rear, left, right, lock = (
            row.checked(sections[0][row.name]) for row in _ROWS
        )
        values = {
            'vehicle.wheelbase': base,
            'vehicle.length': front + base + rear,
            'vehicle.width': tread + 2 * max(left, right),  # our body is symmetric
            'vehicle.rear_overhang': rear,
            'limits.steer_max': lock,
        }
        return {name: PARAMETERS[name].checked(value) for name, value in values.items()}
    except InputError as error:
        raise InputError(f'{file}: {error}') from error
