"""A complete, valid and immutable set of parameter values."""

import difflib
import math
from collections.abc import Iterator, Mapping
from operator import attrgetter
from typing import Any

from msnmpc_ros.config.group import Group, fixed, live
from msnmpc_ros.config.groups.car import Actuator, Limits, Vehicle
from msnmpc_ros.config.groups.control import SCHEMES, Horizon, Output, Solver, Weights
from msnmpc_ros.config.groups.obstacles import Obstacles
from msnmpc_ros.config.groups.pedals import Pedals
from msnmpc_ros.config.groups.racing import Racing
from msnmpc_ros.config.groups.reference import Reference
from msnmpc_ros.config.groups.sensing import Estimator, Learning, Odom
from msnmpc_ros.config.groups.sim import Sim
from msnmpc_ros.config.groups.track import Track
from msnmpc_ros.errors import InputError


class Config(Group, Mapping[str, Any]):
    """Parameter values: `config['weights.speed']`, or with its type, `config.weights.speed`."""

    scheme: str = live('sensitivity', choices=SCHEMES, doc='The NMPC scheme.')
    control_rate: float = fixed(50.0, 'Hz', (0.5, 1000), doc='How often a command is published.')
    horizon = Horizon()
    vehicle = Vehicle()
    limits = Limits()
    weights = Weights()
    reference = Reference()
    racing = Racing()
    obstacles = Obstacles()
    actuator = Actuator()
    pedals = Pedals()
    estimator = Estimator()
    learning = Learning()
    odom = Odom()
    output = Output()
    solver = Solver()
    track = Track()
    sim = Sim()

    def __init__(self, values: Mapping[str, Any] | None = None) -> None:
        """Lay `values` over the defaults. Raises InputError for a bad name or value."""
        super().__init__()
        vars(self).update(vars(self.updated(values or {})))

    def updated(self, changes: Mapping[str, Any]) -> 'Config':
        """Return a copy with all of `changes` applied, or raise InputError."""
        config = self._with({name: _checked(name, value) for name, value in changes.items()})
        steps, intervals = config.horizon.control_steps, config.horizon.intervals
        if steps > intervals:
            raise InputError(
                f'horizon.control_steps ({steps}) must not exceed horizon.intervals ({intervals})'
            )
        if len(config.odom.steering_joints) > 2:
            raise InputError('odom.steering_joints takes one joint, or the left and the right one')
        return config._for_racing() if config.racing.enabled else config

    def _for_racing(self) -> 'Config':
        """Racing needs the dynamic model, and that needs figures which belong to this car."""
        car = self.vehicle
        gyration = math.sqrt(car.yaw_inertia / car.mass) / car.wheelbase
        if car.has_slip:
            return self
        if not (0.15 < gyration < 1 and car.cog_height < car.wheelbase):
            raise InputError(
                'racing.enabled needs the dynamic model, but vehicle.mass, vehicle.yaw_inertia and '
                f'vehicle.cog_height do not suit a wheelbase of {car.wheelbase:g} m: give the '
                'figures that docs/dynamic-model.md lists'
            )
        return self._with({'vehicle.model': 'dynamic'})

    def __getitem__(self, name: str) -> Any:
        return _GETTERS[name](self)

    def __iter__(self) -> Iterator[str]:
        return iter(PARAMETERS)

    def __len__(self) -> int:
        return len(PARAMETERS)

    def __repr__(self) -> str:
        changed = {name: v for name, v in self.items() if v != PARAMETERS[name].default}
        return f'Config({changed})'


PARAMETERS = {row.name: row for row in Config.rows()}
TRACK_PARAMETERS, SIM_PARAMETERS = tuple(Track.rows('track.')), tuple(Sim.rows('sim.'))
CONTROLLER_PARAMETERS = tuple(
    row for row in PARAMETERS.values() if row not in TRACK_PARAMETERS + SIM_PARAMETERS
)
_GETTERS = {name: attrgetter(name) for name in PARAMETERS}


def unknown_name_message(name: str) -> str:
    """Say that there is no such parameter, and name the nearest one."""
    same_ending = [known for known in PARAMETERS if known.endswith(f'.{name}')]
    nearest = same_ending or difflib.get_close_matches(name, PARAMETERS, n=1, cutoff=0)
    return f'unknown parameter {name!r}; did you mean {nearest[0]!r}?'


def _checked(name: str, value: Any) -> Any:
    if name not in PARAMETERS:
        raise InputError(unknown_name_message(str(name)))
    return PARAMETERS[name].checked(value)
