"""A controller that is told nothing of the pedals, on a flawed car that takes them."""

import dataclasses
from itertools import pairwise

import numpy as np

from msnmpc_ros import Controller, Waypoints, load_config
from msnmpc_ros.sim.car import Car
from msnmpc_ros.sim.flaws import Flaws
from msnmpc_ros.sim.loop import ClosedLoop

PEDALS = {'actuator.drive_input': 'pedals', 'actuator.steer_input': 'angle'}


class PedalTrip(ClosedLoop):
    """The path runs along the x axis, through these places."""

    def __init__(self, places, settings=(), preset='car', powertrain=None, **flaws):
        settings = PEDALS | {'sim.flaws': 'typical', 'limits.speed_min': -2} | dict(settings)
        self.config = config = load_config(preset, settings)
        car = Car(config, dataclasses.replace(Flaws.of(config), **flaws), powertrain=powertrain)
        super().__init__(config, Controller(config), car)
        legs = [np.linspace(*ends, 40, endpoint=False) for ends in pairwise(places)]
        x = np.append(np.concatenate(legs), places[-1])
        self.driver.set_path(Waypoints(np.column_stack((x, 0 * x))))
        self.commands = []

    def step(self):
        self.commands.append(command := super().step())
        assert 0 <= command.throttle <= 1 and 0 <= command.brake <= 1
        assert not (command.throttle and command.brake)
        return command

    def arrive(self, within=40.0):
        while self.driver.status.mode.value != 'arrived':
            assert self.time < within, self.driver.status
            self.run(0.2)
        self.run(1.0)
        return self

    def sent(self, field):
        return np.array([getattr(command, field) for command in self.commands])

    @property
    def speeds(self):
        return self.samples[:, 4]

    @property
    def rolled_back(self):
        """The distance that the car has gone against its gear."""
        return np.maximum(-self.speeds * self.sent('gear'), 0).sum() * self.period
