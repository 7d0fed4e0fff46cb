"""The deterministic search for a baseline's gains, and laps driven with them."""

import contextlib
import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.optimize import least_squares, minimize

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.reference.route import Route
from msnmpc_ros.sim.drive import Session
from msnmpc_ros.sim.loop import Driver
from msnmpc_ros.sim.run import Run
from msnmpc_ros.study.baseline import Baseline
from msnmpc_ros.study.steering_laws import LAWS, STEERING_KNOBS, TYRE_KNOBS, Gains, Knob

_DIFFERENCE = 0.05  # as a share of a gain's step
_ORIGIN = 1.0  # least_squares takes its first trust radius from the size of its start


def search(
    knobs: Mapping[str, Knob],
    grid: Mapping[str, Sequence[float]],
    errors_of: Callable[[Gains], Array],
    budget: int,
    hint: Gains | None = None,
) -> dict[str, float]:
    """Return the gains with the least squared errors that `budget` runs find.

    The best point of `grid`, or `hint`, is the start. Gauss-Newton steps follow, and Nelder-Mead
    spends what is left.
    """
    trials = _Trials(knobs, errors_of, budget)
    with contextlib.suppress(_BudgetSpent):
        if hint:
            trials.errors(trials.point(hint))
        for values in itertools.product(*grid.values()):
            trials.errors(trials.point(dict(zip(grid, values, strict=True))))
        low, high = trials.bounds
        shift = trials.best - _ORIGIN
        least_squares(
            lambda z: trials.errors(z + shift),
            trials.best - shift,
            lambda z: trials.jacobian(z + shift),
            bounds=(low - shift, high - shift),
            ftol=3e-3,
        )
        inwards = np.where(trials.best + 0.5 <= high, 0.5, -0.5)
        simplex = np.vstack([trials.best, trials.best + np.diag(inwards)])
        options = {'initial_simplex': simplex, 'adaptive': True, 'maxfev': 10 * budget}
        minimize(trials.cost, trials.best, method='Nelder-Mead', options=options)
    return trials.gains(trials.best)


def tune_baseline(
    law: str,
    config: Config,
    route: Route,
    budget: int = 100,
    duration: float | None = None,
    hint: Gains | None = None,
) -> dict[str, float]:
    """Tune for the least lateral error on the plant of `config`, in at most `budget` runs.

    A run is one lap, or `duration` seconds where a lap is too costly.
    """

    def errors_of(gains: Gains) -> Array:
        return trial_errors(config, route, Baseline(law, gains, config, route), duration)

    knobs = {**LAWS[law].knobs, **STEERING_KNOBS, **TYRE_KNOBS}
    return search(knobs, LAWS[law].grid, errors_of, budget, hint)


def trial_errors(config: Config, route: Route, driver: Driver, duration: float | None) -> Array:
    """Return the lateral error at each tick. A car that strays is charged for the ticks left."""
    stray = 2 * config.vehicle.wheelbase
    ticks = round((duration or _lap_time(route)) * config.control_rate)
    session = Session(config, route, driver, duration=ticks / config.control_rate)
    while not session.is_over and session.referee.progress.distance < stray:
        session.advance()
    run = session.record()
    errors = run.lateral_errors[:ticks]
    return np.pad(errors, (0, ticks - len(errors)), constant_values=0.0 if run.completed else stray)


def drive_baseline(law: str, gains: Gains, config: Config, route: Route, laps: int = 1) -> Run:
    """Drive a baseline from rest, under the referee that `drive` gives the Controller."""
    return Session(config, route, Baseline(law, gains, config, route), laps).run()


def _lap_time(route: Route) -> float:
    """The reference's time from rest to the end of the route, to the next second."""
    leg = route.legs[0]
    stations = np.linspace(0, leg.length, 2001)
    middles = (stations[1:] + stations[:-1]) / 2
    flying = sum(leg.length / len(middles) / leg.speed_at(s) for s in middles)
    return math.ceil(flying + leg.speed_at(0.0) / (2 * leg.limits.accel))


class _BudgetSpent(Exception):
    pass


class _Trials:
    """Counts the runs and keeps the best. A point holds each gain in units of its knob's step."""

    def __init__(
        self, knobs: Mapping[str, Knob], errors_of: Callable[[Gains], Array], budget: int
    ) -> None:
        self._knobs, self._errors_of, self._budget = knobs, errors_of, budget
        _, low, high, self._steps = np.array(list(knobs.values())).T
        self.bounds = low / self._steps, high / self._steps
        self.best, self._least = self.point({}), math.inf
        self._seen: dict[tuple[float, ...], Array] = {}

    def point(self, gains: Gains) -> Array:
        return np.array([gains.get(name, k.start) / k.step for name, k in self._knobs.items()])

    def gains(self, point: Array) -> dict[str, float]:
        """Rounded, so that the gains as printed are the gains as driven."""
        values = np.clip(point, *self.bounds) * self._steps
        return {name: round(float(v), 5) for name, v in zip(self._knobs, values, strict=True)}

    def errors(self, point: Array) -> Array:
        gains = self.gains(point)
        key = tuple(gains.values())
        if key not in self._seen:
            if len(self._seen) >= self._budget:
                raise _BudgetSpent
            errors = self._seen[key] = self._errors_of(gains)
            if errors @ errors < self._least:
                self.best, self._least = self.point(gains), float(errors @ errors)
        return self._seen[key]

    def cost(self, point: Array) -> float:
        return float(np.sum(self.errors(point) ** 2))

    def jacobian(self, point: Array) -> Array:
        here = self.errors(point)
        steps = np.where(point + _DIFFERENCE <= self.bounds[1], _DIFFERENCE, -_DIFFERENCE)
        columns = [self.errors(point + shift) - here for shift in np.diag(steps)]
        return np.column_stack(columns) / steps
