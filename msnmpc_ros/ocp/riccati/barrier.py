"""The bounds as a primal-dual logarithmic barrier, for when the active set is not yet known."""

from typing import Any

import casadi as ca

from msnmpc_ros.ocp.codegen.sweeps import Scope
from msnmpc_ros.ocp.models.model import CONTROLS, INTEGRATORS
from msnmpc_ros.ocp.problem import INTERIOR_EFFORT
from msnmpc_ros.ocp.riccati import recursion as riccati
from msnmpc_ros.ocp.riccati.recursion import Quadratic, clip

BOUNDS = 4 * CONTROLS
_KEEP = 0.1  # the least share of a slack or a multiplier that one step leaves
_START_INSET = 0.02


def _slacks(top: Scope, here: Scope, x: Any, u: Any) -> Any:
    """Columns: the distance above u_min, below u_max, above s_low and below s_high."""
    s = x[INTEGRATORS] + top.h * u
    return ca.horzcat(u - top.u_min, top.u_max - u, s - here.s_low, here.s_high - s)


def _inset_box(top: Scope, here: Scope, inset: Any) -> tuple[Any, Any]:
    s = here.x[INTEGRATORS]
    return (
        ca.fmax(top.u_min + inset[:, 0], (here.s_low + inset[:, 2] - s) / top.h),
        ca.fmin(top.u_max - inset[:, 1], (here.s_high - inset[:, 3] - s) / top.h),
    )


def _add_to_barrier(top: Scope, slacks: Any) -> None:
    product = ca.SX(1)
    for slack in slacks.elements():
        product *= ca.fmax(slack, 0)
    top.assign(barrier=top.barrier - ca.log(product))


def give_way(top: Scope, here: Scope, after: Scope) -> None:
    """Relax the state bounds as `Problem.state_bounds` does, one interval at a time."""
    s0, reach = top.x0[INTEGRATORS], top.h * INTERIOR_EFFORT * (top.index + 1)
    here.assign(
        s_low=ca.fmin(top.s_min, s0 + reach * top.u_max),
        s_high=ca.fmax(top.s_max, s0 + reach * top.u_min),
    )
    top.assign(index=top.index + 1)


def enter(top: Scope, here: Scope) -> Any:
    """Return a control strictly inside the bounds, near the stored one; centre its multipliers."""
    low, high = _inset_box(top, here, ca.SX.zeros(CONTROLS, 4))
    inset = _START_INSET * (high - low)
    u = clip(riccati.proposed_control(top, here), low + inset, high - inset)
    slacks = _slacks(top, here, here.x, u)
    here.assign(z=top.mu / slacks)
    _add_to_barrier(top, slacks)
    return u


def advance(top: Scope, here: Scope) -> Any:
    """Return the policy's control, kept off the bounds, and take the multipliers' Newton step."""
    before, z = _slacks(top, here, here.x_base, here.u_base), ca.reshape(here.z_base, CONTROLS, 4)
    u = clip(riccati.proposed_control(top, here), *_inset_box(top, here, _KEEP * before))
    slacks = _slacks(top, here, here.x, u)
    newton = (top.mu - z * (slacks - before)) / before
    # A multiplier below the central path's would hide its bound from the next step, and jam it.
    here.assign(z=ca.fmax(ca.fmax(newton, _KEEP * z), top.mu / slacks))
    _add_to_barrier(top, slacks)
    return u


def barrier_policy(top: Scope, here: Scope, Q: Quadratic) -> None:
    """Add the barrier to Q and minimise it."""
    closeness = 1 / _slacks(top, here, here.x, here.u)
    push, stiffness = top.mu * closeness, ca.reshape(here.z, CONTROLS, 4) * closeness
    E, h = riccati.selector(here.x.numel()), top.h
    s_slope, s_curvature = push[:, 3] - push[:, 2], ca.diag(stiffness[:, 2] + stiffness[:, 3])
    Q = Quadratic(
        Q.x + E.T @ s_slope,
        Q.u + push[:, 1] - push[:, 0] + h * s_slope,
        Q.xx + E.T @ s_curvature @ E,
        Q.ux + h * s_curvature @ E,
        Q.uu + ca.diag(stiffness[:, 0] + stiffness[:, 1]) + h * h * s_curvature,
    )
    inverse, definite = riccati.inverse_on_free(Q.uu, ca.SX.ones(CONTROLS))
    riccati.store_policy(top, here, Q, -inverse @ Q.u, -inverse @ Q.ux, definite, free=True)
    here.assign(z_base=here.z)
