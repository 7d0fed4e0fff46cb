"""A plan placed in time, and the control that it gives at any moment."""

import math
from dataclasses import dataclass, field

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.ocp.corridor import Corridor
from msnmpc_ros.ocp.models.model import SPEED, STEER, YAW
from msnmpc_ros.ocp.models.stepper import Stepper
from msnmpc_ros.ocp.plan import Plan
from msnmpc_ros.ocp.planner import MODELS
from msnmpc_ros.scalars import clamp


@dataclass(eq=False)
class TimedPlan:
    """The solution of OCP(k + j0, x, N - j0), whose first state is at time `start`."""

    plan: Plan
    start: float
    j0: int
    x_ref: Array
    u_ref: Array
    config: Config
    corridor: Corridor | None = None
    states: Array = field(init=False)

    def __post_init__(self) -> None:
        # The plan is unpacked here, on the worker, to save time on the timer.
        self.states, self._gains = self.plan.states, self.plan.gains
        self._rows: list[list[float]] = self.states.tolist()
        self._controls: list[list[float]] = self.plan.controls.tolist()
        self.gains_valid: list[bool] = self.plan.gains_valid.tolist()
        self.intervals, self.step = len(self._controls), self.config.horizon.step
        self.behind = math.dist(self.states[0, :2], self.x_ref[0, :2])  # its reference, m
        self.period = 1 / self.config.control_rate
        self._p = MODELS[self.config.vehicle.model].parameters(self.config)

    def index(self, now: float) -> int:
        """The interval in which most of the control period from `now` lies."""
        return math.floor((now + 0.499 * self.period - self.start) / self.step)

    def nominal(self, now: float, stepper: Stepper) -> Array:
        """The plan's state at `now`, between its grid points too."""
        return self._nominal(*self._locate(now), stepper)

    def deviation(self, now: float, state: Array, stepper: Stepper) -> Array:
        """x - x^ at `now`."""
        return _difference(state, self.nominal(now, stepper))

    def distance(self, deviation: Array) -> float:
        """Return a deviation as a length: angles at the front axle, and speed over one interval."""
        dx, wheelbase = deviation.tolist(), self._p[0]
        angle = max(abs(dx[YAW]), abs(dx[STEER]))
        return float(max(math.hypot(*dx[:2]), wheelbase * angle, self.step * abs(dx[SPEED])))

    def control(self, now: float) -> tuple[float, float]:
        """u^_j, averaged over the control period where that spans a grid point."""
        return self._control(*self._locate(now))

    def updated_control(self, now: float, state: Array, stepper: Stepper) -> tuple[float, float]:
        """u^_j + S_j (x - x^_j); u^_j alone where S_j is not valid."""
        i, elapsed = self._locate(now)
        accel, steer_rate = self._control(i, elapsed)
        j = clamp(self.index(now), 0, self.intervals - 1)
        if not self.gains_valid[j]:
            return accel, steer_rate
        deviation = _difference(state, self._nominal(i, elapsed, stepper))
        more_accel, more_steer_rate = self._gains[j].dot(deviation).tolist()
        return accel + more_accel, steer_rate + more_steer_rate

    def _nominal(self, i: int, elapsed: float, stepper: Stepper) -> Array:
        if elapsed <= 1e-12:
            return self.states[i] + elapsed / self.step * (self.states[i + 1] - self.states[i])
        accel, steer_rate = self._controls[i]
        return stepper(self._rows[i], accel, steer_rate, elapsed, self._p)

    def _control(self, i: int, elapsed: float) -> tuple[float, float]:
        (accel, steer_rate), later = self._controls[i], (elapsed - self.step) / self.period + 1
        if later > 1e-9 and i + 1 < self.intervals:
            accel += later * (self._controls[i + 1][0] - accel)
            steer_rate += later * (self._controls[i + 1][1] - steer_rate)
        return accel, steer_rate

    def _locate(self, now: float) -> tuple[int, float]:
        elapsed = now - self.start
        i = clamp(math.floor(elapsed / self.step + 1e-9), 0, self.intervals - 1)
        return i, elapsed - i * self.step


def _difference(state: Array, nominal: Array) -> Array:
    difference: Array = state - nominal
    if abs(difference.item(YAW)) > math.pi:
        difference[YAW] = math.remainder(difference[YAW], math.tau)
    return difference
