"""A controller driving the simulated car, with every command checked against the limits."""

import dataclasses
import math

import numpy as np

from msnmpc_ros import Planner, load_config
from msnmpc_ros.control.controller import Controller
from msnmpc_ros.control.worker import InlineWorker
from msnmpc_ros.ocp.plan import Plan
from msnmpc_ros.reference.waypoints import Waypoints
from msnmpc_ros.sim.loop import ClosedLoop

HALF_RATE = {'control_rate': 25}  # for long or many drives, which then cost about half as much


class FaultyPlanner:
    """The real planner, until `fault` is 'fails' or 'raises'."""

    def __init__(self, config):
        self._planner, self.fault, self.lengths = Planner(config), None, []
        self.configure = self._planner.configure

    def solve(self, x0, x_ref, u_ref, guess=None):
        self.lengths.append(len(u_ref))
        if self.fault == 'raises':
            raise ZeroDivisionError('on purpose')
        plan = self._planner.solve(x0, x_ref, u_ref, guess)
        if self.fault == 'fails':
            return Plan(plan._table * math.nan, plan._outcome._replace(converged=False))
        return plan


def damage(**fields):
    return lambda odometry: [dataclasses.replace(odometry, **fields)]


class Rig(ClosedLoop):
    """The path is a circle through the origin, so that the error is known in closed form."""

    def __init__(self, changes=(), preset='car', frame='', **controller_arguments):
        self.config = config = load_config(preset, dict(changes))
        self.planner, self.worker = FaultyPlanner(config), InlineWorker()
        arguments = {'solve_worker': self.worker, 'planner': self.planner} | controller_arguments
        super().__init__(config, Controller(config, **arguments))
        self.radius = 15 * config['vehicle.wheelbase']
        angles = np.linspace(0, math.tau, 200, endpoint=False)
        self.points = self.radius * np.column_stack([np.sin(angles), 1 - np.cos(angles)])
        self.driver.set_path(Waypoints(self.points, frame=frame))
        self.clock_offset, self.log, self.command = 1000.0, [], None

    def step(self):
        self.command = command = super().step()
        self.check(command)
        self.log += self.driver.take_notices()
        return command

    def check(self, command):
        config = self.config
        assert config['limits.accel_min'] <= command.accel <= config['limits.accel_max']
        assert abs(command.steer_rate) <= config['limits.steer_rate_max']
        assert config['limits.speed_min'] <= command.speed <= config['limits.speed_max']
        # A slow car may be held against what is taken for a slope: see docs/safety.md.
        holding = 1.5 * (abs(self.speed) < 2)
        lowest = config['limits.speed_min'] - holding
        assert lowest <= command.speed_target <= config['limits.speed_max']
        assert abs(command.steer) <= config['limits.steer_max']
        assert abs(command.steer_target) <= config['limits.steer_max']
        assert self.driver._supervisor.decision.cause != 'internal_error', self.driver.status

    @property
    def mode(self):
        return self.driver.status.mode.value

    @property
    def speed(self):
        return self.car.state[3]

    def errors(self, since=0.0):
        rows = self.samples[self.samples[:, 0] >= since]
        return np.abs(np.hypot(rows[:, 1], rows[:, 2] - self.radius) - self.radius)

    def told(self, words):
        """How often the log has said these words."""
        return sum(words in notice.text for notice in self.log)

    def assert_recovers(self, seconds=10.0, within=0.03):
        self.run(seconds)
        assert self.mode == 'tracking' and self.speed > 2 and self.errors()[-1] < within
