"""Asks the worker for plans as the scheme needs them, and hands the timer the one in force."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.guidance.windows import Window
from msnmpc_ros.control.nmpc.schemes import SCHEMES, Action, GridPoint
from msnmpc_ros.control.nmpc.solve_job import Request, Solver
from msnmpc_ros.control.nmpc.timed_plan import TimedPlan
from msnmpc_ros.control.signals import Counters
from msnmpc_ros.control.worker import Done, Worker
from msnmpc_ros.ocp.models.stepper import Stepper
from msnmpc_ros.ocp.planner import MODELS, Planner


class Scheduler:
    """The timer's side of planning. Nothing here waits for the worker."""

    def __init__(
        self, config: Config, worker: Worker, planner: Planner | None, counters: Counters
    ) -> None:
        self._worker, self._counters = worker, counters
        self._solver = Solver(config, planner)
        self._stepper = Stepper(MODELS[config.vehicle.model])
        self._period = 1 / config.control_rate
        self.solve_times: deque[float] = deque(maxlen=1000)
        self.current: TimedPlan | None = None
        self.trouble = ''  # why the newest solve gave no plan
        self.ran_out = False  # the last plan ended before the next one came
        self._upcoming: TimedPlan | None = None
        self._pending: Request | None = None  # None also for a result that is no longer wanted
        self._decided = 0  # the last interval of the current plan that the scheme has seen
        self._outdated = False
        self._retry_at = -math.inf
        self._latency = 0.0
        worker.submit(self._solver.prepare, -math.inf)

    @property
    def plan_is_waiting(self) -> bool:
        """Whether a solve that was not made ahead of time has ended."""
        request = self._pending
        urgent = request is not None and request.start - request.now < self._period / 2
        return urgent and self._worker.has_result

    def is_late(self, now: float) -> bool:
        """Whether the current plan is going on well past the start of the next."""
        plan, request = self.current, self._pending
        return plan is not None and request is not None and now - request.start > plan.step

    def replan(self) -> None:
        """Solve afresh as soon as possible. The current plan only bridges the time until then."""
        self._outdated, self._retry_at = True, -math.inf

    def drop(self) -> None:
        """Forget every plan, the one being solved included."""
        self.current = self._upcoming = self._pending = None
        self._retry_at, self.ran_out = -math.inf, False

    def control(
        self, now: float, state: Array, config: Config, window: Callable[[], Window]
    ) -> tuple[float, float] | None:
        """This tick's accel and steer rate, not yet clipped; None where no plan covers it."""
        self._collect(now)
        if not self._worker.busy and self._upcoming is None and now >= self._retry_at:
            self._request(now, state, config, window)
            self._collect(now)
        if self.current is None:
            return None
        if SCHEMES[config.scheme].updates:
            return self.current.updated_control(now, state, self._stepper)
        return self.current.control(now)

    def _request(
        self, now: float, state: Array, config: Config, window: Callable[[], Window]
    ) -> None:
        scheme, current = SCHEMES[config.scheme], self.current
        start, action = now + self._lead(scheme.updates), Action.SOLVE
        if current is not None and not self._outdated:
            i = current.index(start)
            if i <= self._decided:
                return
            self._decided = i
            at = GridPoint(
                j=current.j0 + i,
                M=config.horizon.control_steps,
                deviation=current.distance(current.deviation(now, state, self._stepper)),
                deviation_max=config.horizon.deviation_max,
                gain_valid=i < current.intervals and current.gains_valid[i],
            )
            action = scheme.decide(at)
            if action is Action.APPLY:
                return
            if action is Action.RESOLVE:
                start = current.start + i * current.step
        self._outdated = False
        reference = window() if action is Action.SOLVE else None
        self._pending = Request(now, state, start, config, current, reference)
        self._worker.submit(partial(self._solver.solve, self._pending), now)

    def _lead(self, updates: bool) -> float:
        """Return how far ahead to solve, from a predicted state, so that the plan is ready in time.

        With sensitivity updates, S_0 corrects the error of that prediction. Without them, a quick
        solve is better made from the measured state, and sent as soon as it ends.
        """
        if not updates and self._latency <= self._period / 2:
            return 0.0
        return math.ceil(1.25 * self._latency / self._period) * self._period

    def _collect(self, now: float) -> None:
        done = self._worker.poll(now)
        if done is not None and self._pending is not None:
            request, self._pending = self._pending, None
            self._accept(done, request)
        if self._upcoming is not None and self._upcoming.index(now) >= 0:
            self.current, self._upcoming, self._decided = self._upcoming, None, 0
        if self.current is not None and self.current.index(now) >= self.current.intervals:
            self.current, self.ran_out = None, True
        elif self.current is not None:
            self.ran_out = False

    def _accept(self, done: Done, request: Request) -> None:
        counters, config = self._counters, request.config
        counters.solves += 1
        if done.error is None:
            timed, seconds = done.value
            self.solve_times.append(seconds)
            counters.solve_seconds += seconds
            counters.solver_fallbacks += timed.plan.fell_back
            # One slow solve raises the estimate only by half, and it is soon forgotten.
            longest = 0.5 * config.horizon.step * config.horizon.intervals
            self._latency = min(0.5 * (self._latency + done.latency), longest)
            self._latency *= self._latency > 1e-9
            if timed.plan.converged:
                counters.late_plans += request.now + done.latency > request.start + self._period
                self._upcoming, self.trouble = timed, ''
                return
            self.trouble = 'the solver did not converge'
        else:
            self.trouble = f'the solver failed: {type(done.error).__name__}: {done.error}'
        counters.solver_failures += 1
        self._outdated, self._retry_at = True, request.now + 0.999 * config.horizon.step
