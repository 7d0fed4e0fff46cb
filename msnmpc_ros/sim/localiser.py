"""The slowly changing errors of a localiser, which no filter can average away."""

import cmath
import math
import random

from msnmpc_ros.sim.flaws import Flaws
from msnmpc_ros.sim.processes import SlowNoise, oscillate

_ROLL_FREQUENCY = 1.2 * math.tau  # rad/s
_ROLL_DAMPING = 0.3  # a usual ratio for a car's suspension


class Localiser:
    """Drift, jumps that fade, and the sway of an antenna on the roof."""

    def __init__(self, seed: int) -> None:
        self._x, self._y, self._yaw = (SlowNoise(f'drift {axis} {seed}') for axis in range(3))
        self._uniform = random.Random(f'jumps {seed}').uniform
        self._jump, self._jump_time = 0j, 0.0
        self._next_jump: float | None = None
        self._sway = self._sway_rate = 0.0  # m and m/s, to the left

    def roll(self, flaws: Flaws, lateral_accel: float, dt: float) -> None:
        """Let the body lean out of the bend for `dt`."""
        settled = -flaws.sway * lateral_accel
        error, self._sway_rate = oscillate(
            self._sway - settled, self._sway_rate, _ROLL_FREQUENCY, _ROLL_DAMPING, dt
        )
        self._sway = settled + error

    def error(self, flaws: Flaws, time: float, yaw: float) -> tuple[float, float, float]:
        """Return what is added to x, y and yaw. Asking does not change what comes later."""
        shift, turn, slow = 0j, flaws.heading_drift_rate * time, flaws.drift_time
        if flaws.position_drift:
            shift += flaws.position_drift * complex(self._x.at(time, slow), self._y.at(time, slow))
        if flaws.heading_drift:
            turn += flaws.heading_drift * self._yaw.at(time, slow)
        if flaws.sway:
            shift += cmath.rect(self._sway, yaw + math.pi / 2)
        if flaws.jump_size:
            shift += self._jumps(flaws, time)
        return shift.real, shift.imag, turn

    def _jumps(self, flaws: Flaws, time: float) -> complex:
        if self._next_jump is None:
            self._next_jump = time + flaws.jump_interval * self._uniform(0.5, 1.5)
        while (due := self._next_jump) <= time:
            fresh = cmath.rect(flaws.jump_size, self._uniform(0, math.tau))
            self._jump, self._jump_time = self._faded(flaws, due) + fresh, due
            self._next_jump += flaws.jump_interval * self._uniform(0.5, 1.5)
        return self._faded(flaws, time)

    def _faded(self, flaws: Flaws, time: float) -> complex:
        return self._jump * math.exp((self._jump_time - time) / flaws.jump_fade)
