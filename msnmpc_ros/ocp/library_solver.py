"""The same problem for IPOPT or Fatrop, which come with CasADi."""

import functools
import threading
from typing import Any

import casadi as ca
import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.ocp.corridor import COLUMNS, Corridor, overshoots
from msnmpc_ros.ocp.models.model import CONTROLS, INTEGRATORS, POSE, Model
from msnmpc_ros.ocp.plan import Plan
from msnmpc_ros.ocp.problem import Problem

_OPTIONS: dict[str, dict[str, Any]] = {
    'ipopt': {'ipopt': {'print_level': 0, 'sb': 'yes', 'tol': 1e-10, 'max_iter': 500}},
    'fatrop': {
        'structure_detection': 'auto',
        'fatrop': {'print_level': 0, 'tol': 1e-9, 'mu_init': 1e-2, 'max_iter': 500},
    },
}
_EXPAND_UP_TO = 200  # states times intervals; a larger problem takes seconds to expand


class LibrarySolver:
    """One problem of N intervals. It serves every n <= N, by switching the later stages off."""

    def __init__(self, model: Model, intervals: int, backend: str) -> None:
        self._model, self._intervals, self._lock = model, intervals, threading.Lock()
        n, width = model.states, model.states + CONTROLS
        z, common = ca.SX.sym('z', width), ca.SX.sym('common', model.parameter_count)
        h = ca.SX.sym('h')  # zero for a stage that is switched off
        step = ca.Function('step', [z, h, common], [model.step(z[:n], z[n:], h, common)])

        size = intervals * width + n
        w, reference, weights = (ca.MX.sym(name, size) for name in ('w', 'reference', 'weights'))
        steps, p = ca.MX.sym('steps', intervals), ca.MX.sym('p', model.parameter_count)
        stages = ca.reshape(w[:-n], width, intervals)
        arrivals = ca.horzcat(stages[:n, 1:], w[-n:])
        walls, origin = ca.MX.sym('walls', COLUMNS, intervals), ca.MX.sym('origin', 2)
        wall_weight = ca.MX.sym('wall_weight')
        wall_costs = _wall_cost().map(intervals)(walls, arrivals[:POSE, :], origin)
        nlp = {
            'x': w,
            'p': ca.vertcat(reference, weights, steps, p, ca.vec(walls), origin, wall_weight),
            'f': ca.dot(weights, (w - reference) ** 2) + wall_weight * ca.sum2(wall_costs),
            'g': ca.vec(arrivals - step.map(intervals)(stages, steps.T, p)),
        }
        options = {
            'print_time': False,
            'show_eval_warnings': False,
            'calc_lam_p': False,
            'expand': model.states == 5 and n * intervals <= _EXPAND_UP_TO,
            'equality': [True] * (n * intervals),
        }
        self._solver = ca.nlpsol('tracking', backend, nlp, options | _OPTIONS[backend])

    def solve(
        self,
        problem: Problem,
        x0: Array,
        x_ref: Array,
        u_ref: Array,
        guess: Plan | None,
        corridor: Corridor | None = None,
    ) -> Array:
        """Return the controls that the library ends with, (n, 2). The caller judges them."""
        states, n = self._model.states, len(u_ref)
        reference, weights = np.zeros((2, self._intervals + 1, states + CONTROLS))
        reference[:, :states] = x_ref[-1]
        reference[: n + 1, :states], reference[:n, states:] = x_ref, u_ref
        weights[:n] = problem.h * np.concatenate([problem.V, problem.W]) / problem.scale
        weights[n, :states] = problem.terminal * weights[0, :states]
        weights[n:, states:] = 1  # holds the idle controls at zero

        start = reference.copy()
        if guess is not None:
            known = min(n, len(guess.controls))
            start[: known + 1, :states] = guess.states[: known + 1]
            start[:known, states:] = guess.controls[:known]
        start[0, :states] = x0
        start[:, :2] -= x0[:2]
        reference[:, :2] -= x0[:2]

        low, high = np.full_like(start, -np.inf), np.full_like(start, np.inf)
        low[0, :states] = high[0, :states] = start[0, :states]
        low[:n, states:], high[:n, states:] = problem.u_min, problem.u_max
        bounded = slice(1, n + 1), INTEGRATORS
        low[bounded], high[bounded] = problem.state_bounds(x0, n)
        steps = problem.h * (np.arange(self._intervals) < n)

        def flat(table: Array) -> Array:
            return table.ravel()[:-CONTROLS]

        walls = np.zeros((self._intervals, COLUMNS))  # of no weight
        if corridor is not None:
            walls[:n] = corridor.table[1:]
        tracking = [flat(reference), flat(weights), steps, problem.p]
        parameters = np.concatenate([*tracking, walls.ravel(), x0[:2], [problem.h / problem.scale]])
        with self._lock:
            result = self._solver(
                x0=flat(start), p=parameters, lbx=flat(low), ubx=flat(high), lbg=0, ubg=0
            )
        solution: Array = np.array(result['x'])[:-states].reshape(self._intervals, -1)
        return solution[:n, states:]


@functools.lru_cache(maxsize=8)
def library_solver_for(model: Model, intervals: int, backend: str) -> LibrarySolver:
    """Return a shared solver: it holds no state, and takes up to a tenth of a second to build."""
    return LibrarySolver(model, intervals, backend)


def _wall_cost() -> Any:
    row, pose, origin = ca.SX.sym('row', COLUMNS), ca.SX.sym('pose', POSE), ca.SX.sym('origin', 2)
    distances, weights = overshoots(row, pose, origin)
    cost = ca.dot(weights, ca.fmax(distances, 0) ** 2)
    return ca.Function('wall_cost', [row, pose, origin], [cost])
