"""The bounds within a Riccati sweep: which hold, the step and gain under them, and the KKT check.

Speed and steer integrate the two controls. A bound on either at k+1 is therefore a bound on the
control at k, and each of the two channels can be followed on its own. A channel's `support` is the
interval of forces that active state bounds further on can exert on its control. It passes backwards
through saturated controls and ends at the first control that is free to meet those bounds.
"""

from typing import Any, NamedTuple

import casadi as ca

from msnmpc_ros.ocp.codegen.sweeps import Scope
from msnmpc_ros.ocp.models.model import INTEGRATORS
from msnmpc_ros.ocp.riccati import recursion as riccati
from msnmpc_ros.ocp.riccati.recursion import Quadratic, clip, largest

_UNBOUNDED = 1e100
_STRICT = 1e-10  # a smaller multiplier, relative to the weights, is taken for zero


def control_box(top: Scope, x: Any) -> tuple[Any, Any]:
    """Return the controls that keep every bound, or from outside one, that return fastest."""
    s, rate = x[INTEGRATORS], 1 / top.h
    return (
        clip((top.s_min - s) * rate, top.u_min, top.u_max),
        clip((top.s_max - s) * rate, top.u_min, top.u_max),
    )


class _Contact(NamedTuple):
    """For each channel, which bounds the iterate touches, and the support with them."""

    u_low: Any
    u_high: Any
    s_low: Any
    s_high: Any
    support_low: Any
    support_high: Any


def _contact(top: Scope, here: Scope, after: Scope) -> _Contact:
    s = after.x[INTEGRATORS]
    s_low, s_high = s - top.s_min <= top.contact, top.s_max - s <= top.contact
    return _Contact(
        here.u - top.u_min <= top.contact,
        top.u_max - here.u <= top.contact,
        s_low,
        s_high,
        after.support_low - s_low * _UNBOUNDED,
        after.support_high + s_high * _UNBOUNDED,
    )


def _balance(touch: _Contact, force: Any) -> tuple[Any, Any]:
    """The part of the support that, with the control's own bound, balances `force`, if any."""
    return (
        ca.fmax(touch.support_low, force - touch.u_high * _UNBOUNDED),
        ca.fmin(touch.support_high, force + touch.u_low * _UNBOUNDED),
    )


def is_clear(top: Scope, here: Scope, after: Scope, Q: Quadratic) -> Any:
    """Whether Q has a minimum, and no bound matters now or after the step: the usual case."""
    u = here.u - riccati.inverse(Q.uu) @ Q.u
    s, s_now = here.x[INTEGRATORS] + top.h * u, after.x[INTEGRATORS]
    room = ca.vertcat(
        ca.fmin(u, here.u) - top.u_min,
        top.u_max - ca.fmax(u, here.u),
        ca.fmin(s, s_now) - top.s_min,
        top.s_max - ca.fmax(s, s_now),
    )
    unsupported = ca.sumsqr(ca.vertcat(after.support_low, after.support_high)) == 0
    clear = ca.logic_and(ca.mmin(room) > top.contact, unsupported)
    return ca.logic_and(clear, riccati.is_definite(Q.uu))


def free_policy(top: Scope, here: Scope, after: Scope, Q: Quadratic) -> None:
    """Do the same as `constrained_policy` where `is_clear` holds, in a fifth of the time."""
    negated = -riccati.inverse(Q.uu)
    riccati.store_policy(top, here, Q, negated @ Q.u, negated @ Q.ux, definite=1, free=True)
    sound = after.sound * (1 - here.on_wall)
    here.assign(support_low=0, support_high=0, pin_gap=0, sound=sound, regular=after.sound)


def constrained_policy(top: Scope, here: Scope, after: Scope, Q: Quadratic) -> None:
    """Hold the bounds whose multipliers have the right sign, and minimise Q over the rest."""
    touch, force, s, rate = _contact(top, here, after), -Q.u, after.x[INTEGRATORS], 1 / top.h
    low, high = _balance(touch, force)
    supported = touch.support_low < touch.support_high
    at_limit = ca.logic_or(touch.u_low, touch.u_high)
    saturated = (low <= high) * at_limit
    pinned = (low <= high) * (1 - at_limit) * supported
    held = saturated + pinned

    # A bound within `contact` counts as touched, so a held control still has a little way to go.
    to_limit = touch.u_high * (top.u_max - here.u) + touch.u_low * (top.u_min - here.u)
    to_pin = ca.if_else(
        ca.logic_or(touch.s_low, touch.s_high),
        touch.s_high * ca.fmax(top.s_max - s, 0) + touch.s_low * ca.fmin(top.s_min - s, 0),
        after.pin_gap,
    )
    held_step = saturated * to_limit + pinned * to_pin * rate
    box_low, box_high = control_box(top, here.x)
    least = held_step + (1 - held) * (box_low - here.u)
    most = held_step + (1 - held) * (box_high - here.u)
    inverse, definite = riccati.inverse_on_free(Q.uu, 1 - held)
    k = _box_minimum(Q, held_step - inverse @ (Q.u + Q.uu @ held_step), least, most)

    hits_low, hits_high = (1 - held) * (k <= least), (1 - held) * (k >= most)
    on_state_bound = pinned + hits_low * (box_low > top.u_min) + hits_high * (box_high < top.u_max)
    K_bound = -ca.diag(on_state_bound * rate) @ riccati.selector(here.x.numel())
    inverse, _ = riccati.inverse_on_free(Q.uu, (1 - held) * (1 - hits_low) * (1 - hits_high))
    K = K_bound - inverse @ (Q.ux + Q.uu @ K_bound)
    riccati.store_policy(top, here, Q, k, K, definite, free=False)

    # The paper's conditions on the tail from here: (d) is `definite`, (c) `strict`, and (a) holds
    # unless a support is still looking for a free control or has run into another state bound.
    passes_on = saturated * supported
    touches_state = ca.logic_or(touch.s_low, touch.s_high)
    margin = ca.if_else(
        saturated,
        high - low + (1 - supported) * ca.fabs(force),
        ca.fmin(force - touch.support_low, touch.support_high - force),
    )
    strict = ca.logic_or(
        1 - ca.logic_or(at_limit, supported), held * (margin > _STRICT * top.scale)
    )
    independent = 1 - touches_state * (after.support_low < after.support_high)
    sound = after.sound * definite * ca.mmin(strict * independent)
    here.assign(
        support_low=passes_on * low,
        support_high=passes_on * high,
        pin_gap=passes_on * (to_pin - top.h * to_limit),
        sound=sound * (1 - here.on_wall),  # a kink in the cost here spoils only earlier gains
        regular=sound * (1 - ca.mmax(passes_on)),
    )


def _box_minimum(Q: Quadratic, unconstrained: Any, least: Any, most: Any) -> Any:
    """Minimise a convex quadratic of two variables over a box, exactly."""

    def best(i: int, other: Any) -> Any:
        pivot = ca.fmax(Q.uu[i, i], 1 / _UNBOUNDED)
        return clip(-(Q.u[i] + Q.uu[0, 1] * other) / pivot, least[i], most[i])

    # With the first variable unbounded, the second is a clipped minimum. What remains is a convex
    # problem in one variable.
    first = best(0, clip(unconstrained[1], least[1], most[1]))
    return ca.vertcat(first, best(1, first))


def check_stage(top: Scope, here: Scope, after: Scope, jacobian: Any) -> None:
    """Add this stage to the KKT residual, with the best multipliers that the touched bounds allow.

    The iterate is feasible by construction. `trust` = 1 takes the unbounded states' multipliers
    from the Riccati sweep, which is well conditioned on long horizons; 0, from the adjoints.
    """
    n = here.x.numel()
    gradient = riccati.cost_gradient(top, here) + jacobian.T @ after.multiplier
    force = -gradient[n:]
    low, high = _balance(_contact(top, here, after), force)
    mismatch = top.trust * (here.costate - gradient[:n])
    mismatch[INTEGRATORS] = 0
    balanced = low <= high
    here.assign(
        multiplier=gradient[:n] + mismatch,
        support_low=ca.if_else(balanced, low, force),
        support_high=ca.if_else(balanced, high, force),
    )
    top.assign(
        violation=ca.fmax(top.violation, ca.fmax(ca.mmax(low - high), largest(mismatch))),
        multiplier_size=ca.fmax(top.multiplier_size, largest(gradient[:n])),
        # fmax may swallow a NaN; this sum does not.
        poison=top.poison + ca.sum1(gradient) + ca.sum1(here.gain),
    )
