"""Solves the paper's OCP(k, x, n), for any n up to the horizon."""

import threading
from importlib import import_module
from typing import Any

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.config.groups.car import MODEL_HAS_SLIP
from msnmpc_ros.errors import InputError
from msnmpc_ros.ocp.corridor import Corridor
from msnmpc_ros.ocp.library_solver import library_solver_for
from msnmpc_ros.ocp.models.model import CONTROLS, Model
from msnmpc_ros.ocp.plan import Plan
from msnmpc_ros.ocp.problem import Problem
from msnmpc_ros.ocp.riccati.solver import RiccatiSolver

MODELS: dict[str, Model] = {
    name: import_module(f'msnmpc_ros.ocp.models.{name}').MODEL for name in MODEL_HAS_SLIP
}

_STRUCTURE = ('vehicle.model', 'horizon.intervals', 'solver.backend')
_POLISH_SWEEPS = 8
_LIBRARY_TOLERANCE = 1e-6


class Planner:
    """The optimiser. Building one may compile; solving never does."""

    def __init__(self, config: Config) -> None:
        self._config, self._lock = config, threading.Lock()
        self._model = MODELS[config.vehicle.model]
        self._intervals, backend = config.horizon.intervals, config.solver.backend
        self._riccati = RiccatiSolver(self._model, self._intervals)
        self._chosen = None
        if backend != 'riccati':
            self._chosen = library_solver_for(self._model, self._intervals, backend)
        self._fallback = None
        if backend != 'ipopt':
            self._fallback = library_solver_for(self._model, self._intervals, 'ipopt')
        self.configure(config)

    def configure(self, config: Config) -> None:
        """Take new weights, limits, vehicle figures or step. The model, N and backend must stay."""
        for name in _STRUCTURE:
            if config[name] != self._config[name]:
                raise InputError(f'changing {name} takes a new Planner')
        with self._lock:
            self._config, self._problem = config, Problem.from_config(self._model, config)
            self._riccati.configure(self._problem, config.solver.iterations_max)

    def solve(
        self,
        x0: Any,
        x_ref: Any,
        u_ref: Any,
        guess: Plan | None = None,
        corridor: Corridor | None = None,
    ) -> Plan:
        """Return the optimal plan from `x0`, with its gains. Check `converged` before driving it.

        x0 is (5,): x, y, yaw, speed, steer. x_ref is (n+1, 5) and u_ref (n, 2), with 1 <= n <= N.
        x_ref's yaw must be continuous and on x0's turn. `guess` may have any length. The dynamic
        model takes either its own seven states or these five, which it completes. A `corridor`
        has as many grid points as x_ref.
        """
        x0, x_ref, u_ref = np.asarray(x0, float), np.asarray(x_ref, float), np.asarray(u_ref, float)
        states, n = self._model.states, u_ref.size // CONTROLS
        fits = (x0.shape, x_ref.shape, u_ref.shape) == ((states,), (n + 1, states), (n, CONTROLS))
        if not (fits and 0 < n <= self._intervals):
            x0, x_ref, u_ref = self._completed(x0, x_ref, u_ref)
        if corridor is not None and len(corridor.table) != n + 1:
            raise InputError(
                f'the corridor must have {n + 1} grid points, as x_ref, not {len(corridor.table)}'
            )
        with self._lock:  # the solver works in place
            solver = self._riccati
            solver.load(x0, x_ref, u_ref, guess, corridor)
            if self._chosen is None and solver.run():
                return solver.plan(True)
            _refuse_non_finite(x0=x0, x_ref=x_ref, u_ref=u_ref)  # these never converge
            return self._ask_libraries(x0, x_ref, u_ref, guess, corridor)

    def _ask_libraries(
        self, x0: Array, x_ref: Array, u_ref: Array, guess: Plan | None, corridor: Corridor | None
    ) -> Plan:
        solver, task = self._riccati, (self._problem, x0, x_ref, u_ref)
        if self._chosen is not None and self._polishes(self._chosen.solve(*task, guess, corridor)):
            return solver.plan(True)
        if self._fallback is None:
            return solver.plan(False)
        # The first solver's last iterate is usually the better start, and the reference is the
        # safer one.
        converged = any(
            self._polishes(self._fallback.solve(*task, start, corridor))
            for start in (solver.plan(False), None)
        )
        return solver.plan(converged, fell_back=True)

    def _polishes(self, controls: Array) -> bool:
        """Refine a library's answer by Newton steps, which also check it and give the gains."""
        solver = self._riccati
        if solver.start_from(controls) and solver.solve(_POLISH_SWEEPS, True):
            return True
        return solver.start_from(controls) and bool(solver.accepts(_LIBRARY_TOLERANCE))

    def _completed(self, x0: Array, x_ref: Array, u_ref: Array) -> tuple[Array, Array, Array]:
        if u_ref.shape[1:] != (CONTROLS,) or not 1 <= len(u_ref) <= self._intervals:
            raise InputError(
                f'u_ref must have shape (n, 2) with 1 <= n <= {self._intervals}, not {u_ref.shape}'
            )
        rows, states = len(u_ref) + 1, self._model.states
        if x0.shape == (5,):
            x0 = self._model.complete_state(x0, self._config)
        if x_ref.shape == (rows, 5):
            x_ref, u_ref = self._model.complete_reference(x_ref, u_ref, self._config)
        if x0.shape != (states,):
            raise InputError(f'x0 must have shape ({states},), not {x0.shape}')
        if x_ref.shape != (rows, states):
            raise InputError(f'x_ref must have shape ({rows}, {states}), not {x_ref.shape}')
        return x0, x_ref, u_ref


def _refuse_non_finite(**arrays: Array) -> None:
    for name, values in arrays.items():
        if not np.abs(values).max() < 1e100:
            raise InputError(f'{name} must be finite')
