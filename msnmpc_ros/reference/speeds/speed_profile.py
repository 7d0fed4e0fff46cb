"""The fastest speeds along a curve that keep within the limits."""

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.reference.geometry import polyline
from msnmpc_ros.reference.geometry.curve import Curve
from msnmpc_ros.reference.speeds.grip import TYRE_SHARE, GripMap
from msnmpc_ros.reference.speeds.jerk import averaged, widened
from msnmpc_ros.reference.speeds.limits import Limits
from msnmpc_ros.reference.speeds.steering import too_tight

_STEERING_REACH = 0.2  # wheelbases
_TIGHT_SPEED_SHARE = 0.4  # as a share of the speed that the lateral limit allows at full lock
# The braking eases over this time in s, to this share, as the car comes to rest.
LANDING_TIME, LANDING_SHARE = 0.7, 0.3
_COASTING_SPEED = 0.1  # m/s
_ELLIPSE_ROUNDS = 16
_SPAN_MIN = 0.02  # s: a shorter ramp is a step to any car


def squared_speeds(
    curve: Curve, steer: Array, given: Array | None, limits: Limits, grip: GripMap | None = None
) -> Array:
    """Return the squared speed at each row. It is linear between rows: steady acceleration."""
    bend = np.abs(np.tan(steer)) / limits.wheelbase
    uniform = np.full(len(bend), limits.lateral), np.full(len(bend), limits.grip.lateral)
    tyres = np.minimum(grip.along(curve.s), uniform) if grip else np.array(uniform)
    ceiling = np.minimum(limits.speed**2, tyres[0] / np.maximum(bend, 1e-12))
    if given is not None:
        ceiling = np.minimum(ceiling, given**2)
    # Averaged, so that a slight change of angle between two close rows does not halt the car.
    reach = _STEERING_REACH * limits.wheelbase
    swept = polyline.running_sum(np.abs(np.diff(steer)))
    behind, ahead = np.maximum(curve.s - reach, 0), np.minimum(curve.s + reach, curve.length)
    swept = np.interp(ahead, curve.s, swept) - np.interp(behind, curve.s, swept)
    turnable = (limits.steer_rate * (ahead - behind) / (swept + 1e-12)) ** 2

    tight = too_tight(curve, limits)
    if tight.any():
        # The car cannot stay on the line here. It keeps to one low speed while it swings wide.
        near = polyline.distance_to_marked(curve.s, tight) < 1.5 / limits.curvature
        turnable[near] = _TIGHT_SPEED_SHARE**2 * limits.lateral / limits.curvature
    ceiling = np.minimum(ceiling, turnable)
    # The largest step in the acceleration is from speeding up straight into braking.
    span = (limits.accel + limits.decel) / limits.jerk
    if span < _SPAN_MIN or limits.speed == 0:
        return _reachable(ceiling, curve, bend, limits, tyres)
    squares = _reachable(widened(ceiling, curve, span), curve, bend, limits, tyres)
    return np.minimum(averaged(squares, curve, span), ceiling)


def _reachable(ceiling: Array, curve: Curve, bend: Array, limits: Limits, tyres: Array) -> Array:
    """Lower the squared speeds until the car can get from each to the next.

    `tyres` has two rows: the lateral acceleration to use, and the most that the tyres can give.
    """
    step = np.diff(curve.s)
    gain, loss = 2 * limits.accel * step, 2 * limits.decel * step
    if not curve.closed:
        # A drive with a lag rolls on for speed * lag after it is told to stop.
        if limits.speed_lag > 0:
            coasting = (curve.length - curve.s) / limits.speed_lag + _COASTING_SPEED
            ceiling = np.minimum(ceiling, coasting**2)
        ceiling[-1] = 0.0
        landing = 0.5 * limits.decel * LANDING_TIME**2
        easing = np.maximum(1 - LANDING_SHARE - (curve.length - curve.s) / landing, 0)
        loss -= limits.decel * landing * np.diff(easing**2)
    squares = _sweep(ceiling, gain, loss, curve.closed)
    if not limits.shares_grip:
        return squares

    def within_ellipse(top: Array, assumed: Array) -> Array:
        used = assumed * bend / tyres[0]
        left = np.sqrt(np.maximum(1 - np.maximum(used[:-1], used[1:]) ** 2, 0))
        gains, losses = gain * left, loss * left
        if limits.has_slip:
            accel, decel = limits.grip.left_along(assumed, assumed * bend, TYRE_SHARE * tyres[1])
            gains = np.minimum(gains, 2 * step * np.minimum(accel[:-1], accel[1:]))
            losses = np.minimum(losses, 2 * step * np.minimum(decel[:-1], decel[1:]))
        return _sweep(top, gains, losses, curve.closed)

    for remaining in range(_ELLIPSE_ROUNDS, 0, -1):
        share = 0.15 + 0.5 * remaining / _ELLIPSE_ROUNDS
        squares += share * (within_ellipse(ceiling, squares) - squares)
    # Going slower than was assumed only leaves more grip, so this result is inside the ellipse.
    return within_ellipse(squares, squares)


def _sweep(ceiling: Array, gain: Array, loss: Array, closed: bool) -> Array:
    return np.maximum(polyline.limit_slope(ceiling, gain, loss, closed), 0)
