"""The worker's side of planning: from a request to a plan."""

import math
import time
from typing import NamedTuple

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.guidance.windows import Window
from msnmpc_ros.control.limits import Limits
from msnmpc_ros.control.nmpc.schemes import SCHEMES
from msnmpc_ros.control.nmpc.timed_plan import TimedPlan
from msnmpc_ros.control.nmpc.weights import scheduled
from msnmpc_ros.control.obstacles.corridor import WalledWindow
from msnmpc_ros.ocp.models.model import SPEED, STEER, YAW
from msnmpc_ros.ocp.models.stepper import Stepper
from msnmpc_ros.ocp.planner import MODELS, Planner
from msnmpc_ros.scalars import clamp


class Request(NamedTuple):
    """All that the worker needs; it reads nothing that the timer changes."""

    now: float
    state: Array
    start: float
    config: Config
    current: TimedPlan | None
    window: Window | None  # None: the shrinking horizon, on the rest of the current reference


class Solver:
    """Owns the Planner."""

    def __init__(self, config: Config, planner: Planner | None) -> None:
        self._config, self._planner = config, planner
        self._configured: Config | None = None
        self._model = MODELS[config.vehicle.model]
        self._stepper = Stepper(self._model)

    def prepare(self) -> Planner:
        """Build the planner, which may compile."""
        if self._planner is None:
            self._planner = Planner(self._config)
        return self._planner

    def solve(self, request: Request) -> tuple[TimedPlan, float]:
        """Return the plan, and the seconds that the planner took."""
        planner, config, current = self.prepare(), request.config, request.current
        x0 = self._predict(request)
        j = clamp(current.index(request.start), 0, current.intervals) if current else 0
        if request.window is not None:
            x_ref, u_ref = self._model.complete_reference(
                *request.window(request.start, x0), config
            )
            window = request.window
            corridor = window.corridor(x_ref) if isinstance(window, WalledWindow) else None
            config = scheduled(config, request.state.item(SPEED), x_ref)
        elif current is not None:
            x_ref, u_ref = current.x_ref[j:], current.u_ref[j:]
            corridor = current.corridor and current.corridor.shifted(j)
            # The tail of a plan is optimal only under the settings of that plan.
            config = current.config
        if config is not self._configured:
            planner.configure(config)
            self._configured = config
        x0[YAW] = x_ref[0, YAW] + math.remainder(x0[YAW] - x_ref[0, YAW], math.tau)
        # The guess carries its gains, so that the solver starts from the updated control.
        guess = current.plan.shifted(j) if current else None
        started = time.perf_counter()
        # A user's own planner may not take a corridor.
        walls = {'corridor': corridor} if corridor else {}
        plan = planner.solve(x0, x_ref, u_ref, guess=guess, **walls)
        seconds = time.perf_counter() - started
        j0 = config.horizon.intervals - len(u_ref)
        return TimedPlan(plan, request.start, j0, x_ref, u_ref, config, corridor), seconds

    def _predict(self, request: Request) -> Array:
        """The state at the plan's start, under what the timer will send until then."""
        now, state, current = request.now, request.state.copy(), request.current
        if current and request.start < now:
            deviation = current.deviation(now, state, self._stepper)
            return current.nominal(request.start, self._stepper) + deviation
        limits, p = Limits(request.config), self._model.parameters(request.config)
        while request.start - now > 1e-9:
            if current is None or current.index(now) >= current.intervals:
                control = limits.braking(state[SPEED]), 0.0
            elif SCHEMES[request.config.scheme].updates:
                control = current.updated_control(now, state, self._stepper)
            else:
                control = current.control(now)
            duration = min(limits.period, request.start - now)
            control = limits.clip(state[SPEED], state[STEER], *control)
            state, now = self._stepper(state, *control, duration, p), now + duration
        return state
