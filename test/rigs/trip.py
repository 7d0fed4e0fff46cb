"""A controller that drives the simulated car along a path of the test's choice."""

from functools import cache

import numpy as np
import pytest

from msnmpc_ros import Planner, load_config
from msnmpc_ros.control.controller import Controller
from msnmpc_ros.control.signals import Mode
from msnmpc_ros.reference.waypoints import Waypoints
from msnmpc_ros.sim.loop import ClosedLoop
from rigs.path_shapes import PRESETS
from rigs.rig import HALF_RATE

TIME, X, Y, YAW, SPEED, STEER, ACCEL, STEER_RATE = range(8)
REVERSING = {'limits.speed_min': -2.0}
each_car = pytest.mark.parametrize('preset', PRESETS)


@cache
def planner_for(preset):
    return Planner(load_config(preset))


class Trip(ClosedLoop):
    def __init__(self, preset, path, start=(0, 0, 0), settings=None):
        self.config = load_config(preset, HALF_RATE | (settings or {}))
        planner = planner_for(preset)
        planner.configure(self.config)
        super().__init__(self.config, Controller(self.config, planner=planner))
        self.car.reset(*start)
        self.send(path)

    def send(self, path):
        self.driver.set_path(path if isinstance(path, Waypoints) else Waypoints(path[:, :2]))

    @property
    def status(self):
        return self.driver.status

    @property
    def xy(self):
        return self.samples[:, X : Y + 1]

    @property
    def driven(self):
        return np.abs(self.samples[:, SPEED]).sum() * self.period

    def arrive(self, goal, within=60.0, near=0.1):
        while self.status.mode is not Mode.ARRIVED and self.time < within:
            self.run(0.2)
        assert self.status.mode is Mode.ARRIVED, self.status.reason
        self.run(0.4)
        assert np.hypot(*(self.xy[-1] - goal[:2])) < near
        assert self.status.counters.solver_failures == 0
        return self

    def progress_over(self, duration):
        """Drive on, and return the reported progress after each 0.4 s."""
        reported = []
        for _ in range(round(duration / 0.4)):
            self.run(0.4)
            reported.append(self.status.progress)
        return np.array(reported)
