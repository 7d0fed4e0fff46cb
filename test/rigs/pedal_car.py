"""A controller that is told nothing of the pedals, on a flawed car that takes them."""

import dataclasses
from itertools import pairwise

import numpy as np

from msnmpc_ros import Command, Controller, Waypoints, load_config
from msnmpc_ros.control.actuation.pedals import Pedals
from msnmpc_ros.control.safety.gate import Gate
from msnmpc_ros.control.safety.pedal_gate import PedalGate
from msnmpc_ros.control.sensing.motion import MotionWatch
from msnmpc_ros.sim.car import Car
from msnmpc_ros.sim.flaws import Flaws
from msnmpc_ros.sim.loop import ClosedLoop

PEDALS = {'actuator.drive_input': 'pedals', 'actuator.steer_input': 'angle'}


class PedalLoop(ClosedLoop):
    def __init__(self, make_driver, settings=(), preset='car', powertrain=None, **flaws):
        settings = PEDALS | {'sim.flaws': 'typical', 'limits.speed_min': -2} | dict(settings)
        self.config = config = load_config(preset, settings)
        # Tyres that slip cost time, and do not bear on the pedals.
        flaws = dataclasses.replace(Flaws.of(config), stiffness=0.0, **flaws)
        super().__init__(config, make_driver(config), Car(config, flaws, powertrain=powertrain))
        self.commands = []

    def step(self):
        self.commands.append(command := super().step())
        assert 0 <= command.throttle <= 1 and 0 <= command.brake <= 1
        assert not (command.throttle and command.brake)
        return command

    def sent(self, field):
        return np.array([getattr(command, field) for command in self.commands])

    @property
    def speeds(self):
        return self.samples[:, 4]

    @property
    def rolled_back(self):
        """The distance that the car has gone against its gear."""
        return np.maximum(-self.speeds * self.sent('gear'), 0).sum() * self.period


class PedalTrip(PedalLoop):
    """The whole controller, on a path along the x axis through these places."""

    def __init__(self, places, *arguments, **flaws):
        super().__init__(Controller, *arguments, **flaws)
        legs = [np.linspace(*ends, 40, endpoint=False) for ends in pairwise(places)]
        x = np.append(np.concatenate(legs), places[-1])
        self.driver.set_path(Waypoints(np.column_stack((x, 0 * x))))

    def arrive(self, within=40.0):
        while self.driver.status.mode.value != 'arrived':
            assert self.time < within, self.driver.status
            self.run(0.2)
        self.run(1.0)
        return self


class Cruise:
    """Only the gate and the pedals, under a plain speed control. A `speed` of zero is a stop."""

    def __init__(self, config):
        self.pedals = Pedals(config, PedalGate(config))
        self._gate, self._watch = Gate(config), MotionWatch()
        self.speed, self.accel, self.braking = 0.0, None, 3.0

    def on_odometry(self, odometry, now):
        self._watch.observe(odometry, now, True, int(np.sign(self.speed)))

    def tick(self, now):
        seen = self._watch.motion
        seen = seen if now - seen.odometry.stamp < 0.3 else None
        direction = int(np.sign(self.speed)) * bool(seen)
        accel = -np.sign(self._gate.speed) * self.braking
        if direction:
            accel = np.clip(self.speed - seen.speed, -2, 2) if self.accel is None else self.accel
        wanted = Command(float(accel), 0.0, self._gate.speed, 0.0, 0.0, 0.0)
        command = self._gate.apply(now, wanted, seen, abs(self.speed))
        return self.pedals.command(now, command, seen, direction, abs(self.speed))


class Bench(PedalLoop):
    def __init__(self, *arguments, **flaws):
        super().__init__(Cruise, *arguments, **flaws)

    def drive(self, speed, duration, accel=None):
        """Return the ticks that this took, as a slice."""
        self.driver.speed, self.driver.accel, began = speed, accel, self.ticks
        self.run(duration)
        return slice(began, self.ticks)
