"""The steering along a curve, and the fastest speeds on it that keep within the limits."""

from dataclasses import dataclass

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.reference import polyline
from msnmpc_ros.reference.curve import Curve
from msnmpc_ros.reference.given_motion import GRAVITY

# The shares of the car's limits that the reference uses. The rest is left for corrections.
_ACCEL_SHARE = 0.9
_STEER_RATE_SHARE = 0.8
_FRICTION_SHARE = 0.95
_STEERING_REACH = 0.2  # wheelbases
_TIGHT_SPEED_SHARE = 0.4  # of the speed that the lateral limit allows at full lock
_LANDING_TIME, _LANDING_SHARE = 0.7, 0.3  # braking eases to this share as the car comes to rest
_ELLIPSE_ROUNDS = 16


@dataclass(frozen=True)
class Limits:
    """What the reference may ask of the car in one direction. All are positive."""

    speed: float
    accel: float
    decel: float
    decel_hard: float
    lateral: float
    steer: float
    steer_rate: float
    wheelbase: float
    shares_grip: bool

    @classmethod
    def of(cls, config: Config, direction: int) -> 'Limits':
        forwards, backwards = config['limits.accel_max'], -config['limits.accel_min']
        speed_up, slow_down = (forwards, backwards) if direction > 0 else (backwards, forwards)
        top = config['limits.speed_max'] if direction > 0 else -config['limits.speed_min']
        shares_grip = config['vehicle.model'] == 'dynamic'
        grip = _FRICTION_SHARE * config['vehicle.friction'] * GRAVITY if shares_grip else np.inf
        return cls(
            speed=min(config['reference.speed_max'], top),
            accel=min(config['reference.accel_max'], _ACCEL_SHARE * speed_up, grip),
            decel=min(config['reference.decel_max'], _ACCEL_SHARE * slow_down, grip),
            decel_hard=min(slow_down, grip),
            lateral=min(config['reference.lateral_accel_max'], grip),
            steer=config['limits.steer_max'],
            steer_rate=_STEER_RATE_SHARE * config['limits.steer_rate_max'],
            wheelbase=config['vehicle.wheelbase'],
            shares_grip=shares_grip,
        )

    @property
    def curvature(self) -> float:
        return float(np.tan(self.steer) / self.wheelbase)


def too_tight(curve: Curve, limits: Limits) -> Array:
    """Mark the rows that bend more than the car can steer."""
    return np.abs(curve.curvature) > 1.001 * limits.curvature


def steering_and_speeds(curve: Curve, given: Array | None, limits: Limits) -> tuple[Array, Array]:
    """Return the steering angle for forward travel and the squared speed, at each row."""
    bend = np.minimum(np.abs(curve.curvature), limits.curvature)
    steer = np.arctan(limits.wheelbase * bend) * np.sign(curve.curvature)
    ceiling = np.minimum(limits.speed**2, limits.lateral / np.maximum(bend, 1e-12))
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
    return steer, _reachable(ceiling, curve, bend, limits)


def _reachable(ceiling: Array, curve: Curve, bend: Array, limits: Limits) -> Array:
    """Lower the squared speeds until the car can get from each to the next."""
    step = np.diff(curve.s)
    gain, loss = 2 * limits.accel * step, 2 * limits.decel * step
    if not curve.closed:
        ceiling[-1] = 0.0
        landing = 0.5 * limits.decel * _LANDING_TIME**2
        loss *= np.minimum(_LANDING_SHARE + (curve.length - curve.s[1:]) / landing, 1)
    squares = _sweep(ceiling, gain, loss, curve.closed)
    if not limits.shares_grip:
        return squares

    def within_ellipse(top: Array, assumed: Array) -> Array:
        used = assumed * bend / limits.lateral
        left = np.sqrt(np.maximum(1 - np.maximum(used[:-1], used[1:]) ** 2, 0))
        return _sweep(top, gain * left, loss * left, curve.closed)

    for remaining in range(_ELLIPSE_ROUNDS, 0, -1):
        share = 0.15 + 0.5 * remaining / _ELLIPSE_ROUNDS
        squares += share * (within_ellipse(ceiling, squares) - squares)
    # Going slower than was assumed only leaves more grip, so this result is inside the ellipse.
    return within_ellipse(squares, squares)


def _sweep(ceiling: Array, gain: Array, loss: Array, closed: bool) -> Array:
    """Return the largest values under `ceiling` that rise by at most `gain` and fall by `loss`."""
    rising = limit_rise(ceiling, polyline.running_sum(gain), closed)
    return limit_rise(rising[::-1], polyline.running_sum(loss[::-1]), closed)[::-1]


def limit_rise(ceiling: Array, budget: Array, closed: bool = False) -> Array:
    """Return the largest values under `ceiling` that rise no faster than `budget`, from 0, does."""
    values = np.minimum(budget + np.minimum.accumulate(ceiling - budget), ceiling)
    if closed:
        values = np.minimum(values, values[-1] + budget)
        values[-1] = values[0]
    return np.maximum(values, 0)
