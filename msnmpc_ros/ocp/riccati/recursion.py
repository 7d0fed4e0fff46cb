"""One step of the Riccati recursion, as CasADi expressions, for any model."""

from typing import Any, NamedTuple

import casadi as ca

from msnmpc_ros.ocp.codegen.elimination import jacobian_and_hessian
from msnmpc_ros.ocp.codegen.sweeps import Scope
from msnmpc_ros.ocp.models.model import CONTROLS, INTEGRATORS, POSE, YAW, Model


def clip(value: Any, low: Any, high: Any) -> Any:
    """Clip each entry."""
    return ca.fmin(ca.fmax(value, low), high)


def largest(values: Any) -> Any:
    """The largest magnitude among the entries."""
    return ca.mmax(ca.fabs(values))


def _mirrored(matrix: Any) -> Any:
    # The other triangle then drops out of the generated code.
    return ca.tril2symm(ca.tril(matrix))


def packed(symmetric: Any) -> Any:
    """The lower triangle, as a column."""
    return ca.vertcat(*ca.tril(ca.densify(symmetric)).nonzeros())


def unpacked(triangle: Any, size: int) -> Any:
    """The symmetric matrix that was packed."""
    return ca.tril2symm(ca.SX(ca.Sparsity.lower(size), triangle))


class Quadratic(NamedTuple):
    """The cost from a stage on, to second order in that stage's dx and du."""

    x: Any
    u: Any
    xx: Any
    ux: Any
    uu: Any


class StoredMatrix:
    """A matrix of which a row stores only the entries that vary: zeros and ones cost nothing."""

    def __init__(self, arguments: list[Any], matrix: Any) -> None:
        self._pattern, entries = matrix, matrix.nonzeros()
        self._varying = [i for i, entry in enumerate(entries) if not entry.is_constant()]
        self.size = len(self._varying)
        varying = ca.vertcat(*(entries[i] for i in self._varying))
        self.evaluate = ca.Function('varying', arguments, [varying])

    def unpack(self, stored: Any) -> Any:
        """The matrix, from what `evaluate` gave."""
        matrix = ca.SX(self._pattern)
        matrix.nz[self._varying] = stored
        return matrix


class Derivatives:
    """The Jacobian [A B] of a model's step, and the lower half of the Hessian of costate . step."""

    def __init__(self, model: Model) -> None:
        x, u, h = ca.SX.sym('x', model.states), ca.SX.sym('u', CONTROLS), ca.SX.sym('h')
        p, costate = ca.SX.sym('p', model.parameter_count), ca.SX.sym('costate', model.states)
        z, step = ca.vertcat(x, u), ca.cse(model.step(x, u, h, p))
        jacobian, hessian = jacobian_and_hessian(step, z, costate)
        self.jacobian = StoredMatrix([x, u, h, p], jacobian)
        self.curvature = StoredMatrix([x, u, h, p, costate], hessian)


def cost_gradient(top: Scope, row: Scope) -> Any:
    """The gradient of the stage cost by (x, u)."""
    gradient = 2 * top.h * ca.vertcat(top.V * state_error(top, row), top.W * (row.u - row.u_ref))
    gradient[:POSE] += row.wall_slope
    return gradient


def terminal_gradient(top: Scope, row: Scope) -> Any:
    """The gradient of the last grid point's cost."""
    gradient = 2 * top.h * top.terminal * top.V * state_error(top, row)
    gradient[:POSE] += row.wall_slope
    return gradient


def terminal_hessian(top: Scope, row: Scope) -> Any:
    """The Hessian of the last grid point's cost."""
    hessian = ca.diag(2 * top.h * top.terminal * top.V)
    hessian[:POSE, :POSE] += _wall_hessian(top, row)
    return hessian


def _wall_hessian(top: Scope, row: Scope) -> Any:
    hessian = unpacked(row.wall_stiffness, POSE)
    hessian[YAW, YAW] += top.exactness * row.wall_curvature
    return hessian


def origin(top: Scope) -> Any:
    """Positions are counted from the car's, which keeps UTM-size coordinates exact."""
    return ca.vertcat(top.x0[:2], ca.SX.zeros(top.x0.numel() - 2))


def state_error(top: Scope, row: Scope) -> Any:
    """x - x_ref."""
    return row.x - (row.x_ref - origin(top))


def expand(derivatives: Derivatives, top: Scope, here: Scope, after: Scope) -> Quadratic:
    """Pull the cost-to-go back through the dynamics, and add this stage's cost."""
    n = here.x.numel()
    jacobian = derivatives.jacobian.unpack(here.jacobian)
    curvature, P = derivatives.curvature.unpack(here.curvature), unpacked(after.P, n)
    gradient = cost_gradient(top, here) + jacobian.T @ after.costate
    own = ca.diag(2 * top.h * ca.vertcat(top.V, top.W + top.damping))
    own[:POSE, :POSE] += _wall_hessian(top, here)
    hessian = _mirrored(own + top.exactness * curvature + jacobian.T @ (P @ jacobian))
    return Quadratic(gradient[:n], gradient[n:], hessian[:n, :n], hessian[n:, :n], hessian[n:, n:])


def estimate_costate(top: Scope, here: Scope, after: Scope, jacobian: Any) -> None:
    """Estimate the costate from the previous sweep's gains, which needs no second derivatives.

    The error is the change in the gains times the step, and so is of second order.
    """
    n, gradient = here.x.numel(), cost_gradient(top, here) + jacobian.T @ after.costate
    here.assign(costate=gradient[:n] + gain(here).T @ gradient[n:])


def hand_over(top: Scope, Q: Quadratic) -> None:
    """Leave Q in the header for the next stage."""
    top.assign(Q_x=Q.x, Q_u=Q.u, Q_xx=packed(Q.xx), Q_ux=Q.ux, Q_uu=packed(Q.uu))


def handed_over(top: Scope) -> Quadratic:
    """The Q in the header."""
    n = top.Q_x.numel()
    ux = ca.reshape(top.Q_ux, CONTROLS, n)
    return Quadratic(top.Q_x, top.Q_u, unpacked(top.Q_xx, n), ux, unpacked(top.Q_uu, CONTROLS))


def _determinant(uu: Any) -> Any:
    return uu[0, 0] * uu[1, 1] - uu[0, 1] * uu[0, 1]


def is_definite(uu: Any) -> Any:
    """Whether a symmetric 2 x 2 matrix is positive definite, beyond rounding."""
    return ca.logic_and(uu[0, 0] > 0, _determinant(uu) > 1e-12 * uu[0, 0] * uu[1, 1])


def inverse(uu: Any) -> Any:
    """The inverse of a symmetric 2 x 2 matrix."""
    return ca.blockcat([[uu[1, 1], -uu[0, 1]], [-uu[0, 1], uu[0, 0]]]) / _determinant(uu)


def inverse_on_free(uu: Any, free: Any) -> tuple[Any, Any]:
    """Return uu's inverse on the `free` controls, zero elsewhere, and whether it is definite."""
    kept = free @ free.T
    reduced = kept * uu + ca.diag(1 - free)
    definite = is_definite(reduced)
    return kept * ca.if_else(definite, inverse(reduced), 0), definite


def selector(states: int) -> Any:
    """The matrix that picks speed and steer from a state."""
    return ca.SX.eye(states)[INTEGRATORS, :]


def store_policy(
    top: Scope, here: Scope, Q: Quadratic, k: Any, K: Any, definite: Any, free: bool
) -> None:
    """Record du = k + K dx about the present iterate, and the cost-to-go that it leads to.

    A `free` policy leaves Q no slope in du.
    """
    slope, P = ca.SX.zeros(CONTROLS), Q.xx + Q.ux.T @ K
    if not free:
        slope, P = Q.u + Q.uu @ k, P + K.T @ (Q.uu @ K + Q.ux)
    costate = Q.x + K.T @ slope + Q.ux.T @ k
    here.assign(
        x_base=here.x,
        u_base=here.u,
        state=here.x + origin(top),
        control=here.u,
        k=k,
        gain=K.T,
        costate=costate,
        P=packed(P),
    )
    top.assign(
        step=ca.fmax(top.step, largest(k)),
        decrease=top.decrease - 0.5 * ca.dot(k, Q.u + slope),
        definite=top.definite * definite,
        costate_change=ca.fmax(top.costate_change, largest(costate - here.costate)),
    )


def gain(row: Scope) -> Any:
    """The row's K, which is stored row by row."""
    return ca.reshape(row.gain, -1, CONTROLS).T


def proposed_control(top: Scope, here: Scope) -> Any:
    """The stored policy's control, with its step cut to the line search's length."""
    return here.u_base + top.length * here.k + gain(here) @ (here.x - here.x_base)
