"""Puts a problem into the riccati solver's memory, and takes the plan out."""

from typing import Any

from msnmpc_ros.arrays import Array
from msnmpc_ros.errors import InputError
from msnmpc_ros.ocp.corridor import Corridor
from msnmpc_ros.ocp.models.model import Model
from msnmpc_ros.ocp.plan import Outcome, Plan
from msnmpc_ros.ocp.problem import Problem
from msnmpc_ros.ocp.riccati.program import SCALARS, WALL_TERMS, machine_for

_N, _GUESS_LENGTH, _WALLED, _SWEEPS, _LEVEL, _COST, _RESIDUAL = map(
    SCALARS.index, ('n', 'guess_length', 'walled', 'sweeps', 'level', 'cost', 'residual')
)


class RiccatiSolver:
    """Holds one problem at a time: `load` it, `run` or start it elsewhere, and take the `plan`.

    `run`, `solve` and `accepts` are those of `Iteration`.
    """

    def __init__(self, model: Model, intervals: int) -> None:
        machine = machine_for(model)
        self._header, self._rows, procedures = machine.instance(intervals)
        self._header_at, self._row_at = machine.program.header.at, machine.program.row.at
        self.run, self.solve, self.accepts, self._start = (
            procedures[name] for name in ('run', 'solve', 'accepts', 'start')
        )
        self._top: Any = self._header.data  # single numbers pass faster through a memoryview
        self._x0 = self._header[self._header_at['x0']]
        self._n = 0

    def configure(self, problem: Problem, budget: int) -> None:
        """Set the weights, limits, step and model parameters, and the sweeps that `run` may use."""
        header, at = self._header, self._header_at
        for name, value in zip(problem._fields, problem, strict=True):
            header[at[name]] = value
        header[at['scale']], header[at['budget']] = problem.scale, budget

    def load(
        self, x0: Array, x_ref: Array, u_ref: Array, guess: Plan | None, corridor: Corridor | None
    ) -> None:
        """Take a problem, whose shapes are right."""
        top, n = self._top, len(u_ref)
        if n != self._n:
            self._resize(n)
        top[_SWEEPS] = 0
        self._x0[...], self._x_ref[...], self._u_ref[...] = x0, x_ref, u_ref
        if guess is None:
            top[_GUESS_LENGTH] = 0
        else:
            table = guess._table[: n + 1]
            try:
                self._table[: len(table)] = table
            except ValueError:
                raise InputError('the guess is a plan for another vehicle.model') from None
            top[_GUESS_LENGTH] = len(table) - 1
        if corridor is not None:
            self._corridor[...], top[_WALLED] = corridor.table, 1
        elif top[_WALLED]:
            top[_WALLED] = 0
            for name in WALL_TERMS:
                self._rows[:, self._row_at[name]] = 0

    def _resize(self, n: int) -> None:
        rows, at = self._rows[: n + 1], self._row_at
        self._top[_N] = self._n = n
        self._x_ref, self._u_ref = rows[:, at['x_ref']], rows[:n, at['u_ref']]
        self._table, self._corridor = rows[:, : at['spent'].stop], rows[:, at['corridor']]

    def start_from(self, controls: Array) -> bool:
        """Start the loaded problem from these controls. False where that is not finite."""
        self._table[:-1] = 0
        self._table[:-1, self._row_at['control']] = controls
        return bool(self._start(self._n))

    def plan(self, converged: bool, fell_back: bool = False) -> Plan:
        """The iterate of the last Riccati sweep."""
        top, table = self._top, self._table.copy()
        # The gains of a regularised Hessian stabilise the car, but are not derivatives.
        if top[_LEVEL]:
            table[:, -2] = 0
        outcome = top[_COST], converged, top[_RESIDUAL], int(top[_SWEEPS]), fell_back
        return Plan(table, tuple.__new__(Outcome, outcome))  # a third of the time of Outcome(...)
