"""The riccati solver's memory layout and sweeps, for one model."""

import functools
import math
from typing import Any

import casadi as ca

from msnmpc_ros.ocp import corridor
from msnmpc_ros.ocp.codegen.machine import Machine
from msnmpc_ros.ocp.codegen.sweeps import (
    Branch,
    Fields,
    InLanes,
    Program,
    Rows,
    Scope,
    Stage,
    Step,
    Sweep,
)
from msnmpc_ros.ocp.models.model import CONTROLS, POSE, YAW, Model
from msnmpc_ros.ocp.riccati import barrier, bounds, walls
from msnmpc_ros.ocp.riccati import recursion as riccati
from msnmpc_ros.ocp.riccati.iteration import Iteration

# Single numbers in the header: what is asked, where the iteration stands, what steers a sweep, and
# what a sweep reports.
_TASK = ('n', 'scale', 'budget', 'guess_length', 'walled')
_PROGRESS = ('sweeps', 'level', 'warm', 'residual')
_KNOBS = ('length', 'exactness', 'damping', 'contact', 'trust', 'mu', 'guessed', 'index', 'clear')
_RESULTS = ('cost', 'wall_cost', 'barrier', 'step', 'decrease', 'definite', 'costate_change')
_CHECKS = ('violation', 'multiplier_size', 'poison')
SCALARS = _TASK + _PROGRESS + _KNOBS + _RESULTS + _CHECKS
# In each row; all zero without a corridor.
WALL_TERMS = {
    'wall_slope': POSE,
    'wall_stiffness': POSE * (POSE + 1) // 2,
    'wall_curvature': 1,
    'on_wall': 1,
}


@functools.cache
def machine_for(model: Model) -> Machine:
    """Trace the sweeps, and compile them or find them in the cache."""
    n, m, stages = model.states, CONTROLS, _Stages(model)
    derivatives = stages.derivatives
    header = Fields(
        dict.fromkeys(SCALARS, 1)
        | {'x0': n, 'h': 1, 'V': n, 'W': m, 'terminal': 1, 'p': model.parameter_count}
        | {'u_min': m, 'u_max': m, 's_min': m, 's_max': m}
        | {'Q_x': n, 'Q_u': m, 'Q_xx': n * (n + 1) // 2, 'Q_ux': m * n, 'Q_uu': m * (m + 1) // 2}
    )
    row = Fields(
        {'state': n, 'control': m, 'gain': m * n, 'regular': 1, 'spent': 1}  # a Plan's table
        | {'x_ref': n, 'u_ref': m}
        | {'x': n, 'u': m}  # the latest rollout
        | {'x_base': n, 'u_base': m, 'k': m}  # the policy, with `gain`
        | {'jacobian': derivatives.jacobian.size, 'curvature': derivatives.curvature.size}
        | {'costate': n, 'P': n * (n + 1) // 2}
        | {'support_low': m, 'support_high': m, 'pin_gap': m, 'sound': 1, 'multiplier': n}
        | WALL_TERMS
        | {'corridor': corridor.COLUMNS}
        | {'s_low': m, 's_high': m, 'z': barrier.BOUNDS, 'z_base': barrier.BOUNDS}
    )

    def rollout(*choose_control: Stage) -> Sweep:
        return [
            (Rows.FIRST, [stages.start_rollout]),
            (Rows.FORWARD, [*choose_control, stages.integrate]),
            (Rows.LAST, [stages.end_rollout]),
        ]

    def backward(rows: Rows, policy: Step) -> Sweep:
        linearise = InLanes(stages.jacobian, stages.estimate_costate, stages.curvature)
        return [(Rows.LAST, [stages.start_backward]), (rows, [linearise, stages.expand, policy])]

    active_set_policy = Branch('clear', stages.free_policy, stages.constrained_policy)
    sweeps: dict[str, Sweep] = {
        'guess': rollout(stages.guessed_control),
        'rollout': rollout(stages.clipped_control),
        'walls': [(Rows.ALL, [walls.add_walls])],
        'newton': backward(Rows.BACKWARD, active_set_policy),
        # A row's curvature needs the next row's costate, which within a group is an estimate.
        'warm_newton': backward(Rows.IN_GROUPS, active_set_policy),
        'check': [(Rows.LAST, [stages.start_check]), (Rows.BACKWARD, [stages.check])],
        'barrier_enter': rollout(barrier.give_way, stages.entering_control),
        'barrier_rollout': rollout(stages.interior_control),
        'barrier_newton': backward(Rows.BACKWARD, stages.barrier_policy),
    }
    return Machine(Program(header, row, sweeps, Iteration))


class _Stages:
    """Each method is a stage: it takes the header, its own row and the next row."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.derivatives = riccati.Derivatives(model)

    def start_rollout(self, top: Scope, here: Scope, after: Scope) -> None:
        here.assign(x=top.x0 - riccati.origin(top), spent=0)
        top.assign(barrier=0, wall_cost=0, index=0)

    def guessed_control(self, top: Scope, here: Scope, after: Scope) -> None:
        """Carry the guess to the new start by its gains, and use the reference after it."""
        deviation = here.x - (here.state - riccati.origin(top))
        deviation[YAW] -= math.tau * ca.floor(deviation[YAW] / math.tau + 0.5)
        guessed = here.control + riccati.gain(here) @ deviation
        u = ca.if_else(top.guessed > top.index, guessed, here.u_ref)
        here.assign(u=riccati.clip(u, *bounds.control_box(top, here.x)))
        # Past the guess, its last gain is the best there is to estimate the costates with.
        after.assign(gain=ca.if_else(top.guess_length > top.index + 1, after.gain, here.gain))
        top.assign(index=top.index + 1)

    def clipped_control(self, top: Scope, here: Scope, after: Scope) -> None:
        u = riccati.proposed_control(top, here)
        here.assign(u=riccati.clip(u, *bounds.control_box(top, here.x)))

    def entering_control(self, top: Scope, here: Scope, after: Scope) -> None:
        here.assign(u=barrier.enter(top, here))

    def interior_control(self, top: Scope, here: Scope, after: Scope) -> None:
        here.assign(u=barrier.advance(top, here))

    def integrate(self, top: Scope, here: Scope, after: Scope) -> None:
        cost = _state_cost(top, here) + top.h * ca.dot(top.W, (here.u - here.u_ref) ** 2)
        after.assign(x=self._model.step(here.x, here.u, top.h, top.p), spent=here.spent + cost)

    def end_rollout(self, top: Scope, here: Scope, after: Scope) -> None:
        top.assign(cost=here.spent + top.terminal * _state_cost(top, here))

    def start_backward(self, top: Scope, here: Scope, after: Scope) -> None:
        n = self._model.states
        P = riccati.packed(riccati.terminal_hessian(top, here))
        here.assign(costate=riccati.terminal_gradient(top, here), P=P)
        here.assign(state=here.x + riccati.origin(top), control=0, gain=ca.SX.zeros(CONTROLS * n))
        here.assign(support_low=0, support_high=0, pin_gap=0, sound=1 - here.on_wall)
        top.assign(step=0, decrease=0, definite=1, costate_change=0)

    def jacobian(self, top: Scope, here: Scope, after: Scope) -> None:
        here.assign(jacobian=self.derivatives.jacobian.evaluate(here.x, here.u, top.h, top.p))

    def curvature(self, top: Scope, here: Scope, after: Scope) -> None:
        values = self.derivatives.curvature.evaluate(here.x, here.u, top.h, top.p, after.costate)
        here.assign(curvature=values)

    def estimate_costate(self, top: Scope, here: Scope, after: Scope) -> None:
        riccati.estimate_costate(top, here, after, self.derivatives.jacobian.unpack(here.jacobian))

    def expand(self, top: Scope, here: Scope, after: Scope) -> None:
        Q = riccati.expand(self.derivatives, top, here, after)
        riccati.hand_over(top, Q)
        top.assign(clear=bounds.is_clear(top, here, after, Q))

    def free_policy(self, top: Scope, here: Scope, after: Scope) -> None:
        bounds.free_policy(top, here, after, riccati.handed_over(top))

    def constrained_policy(self, top: Scope, here: Scope, after: Scope) -> None:
        bounds.constrained_policy(top, here, after, riccati.handed_over(top))

    def barrier_policy(self, top: Scope, here: Scope, after: Scope) -> None:
        barrier.barrier_policy(top, here, riccati.handed_over(top))

    def start_check(self, top: Scope, here: Scope, after: Scope) -> None:
        here.assign(multiplier=riccati.terminal_gradient(top, here), support_low=0, support_high=0)
        top.assign(violation=0, multiplier_size=top.scale, poison=0)

    def check(self, top: Scope, here: Scope, after: Scope) -> None:
        bounds.check_stage(top, here, after, self.derivatives.jacobian.unpack(here.jacobian))


def _state_cost(top: Scope, row: Scope) -> Any:
    return top.h * ca.dot(top.V, riccati.state_error(top, row) ** 2)
