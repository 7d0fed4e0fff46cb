"""Adapts the user's weights, which suit a medium speed, to the speed of one solve."""

import math

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.limits import Limits
from msnmpc_ros.ocp.models.model import SPEED
from msnmpc_ros.reference.speeds.limits import ramp_time
from msnmpc_ros.scalars import clamp

# Radians of the closed loop's own oscillation that fit into the horizon. With fewer than the first,
# the car weaves.
_BLIND, _SIGHTED = 1.5, 3.5
_RETURN = 0.8  # turning radii in which a crawling car's lateral error falls by a factor of e
_SHORTEST = 0.02  # turning radii: a shorter horizon is taken to be this long
_STIFFER_MAX, _WEIGHT_MAX = 10.0, 1e6


def scheduled(config: Config, speed: float, x_ref: Array) -> Config:
    """Return `config` with weights under which the steering is well damped at this speed."""
    weights, wheelbase = config.weights, config.vehicle.wheelbase
    steer_rate = weights.steer_rate
    if not config.vehicle.has_slip:
        # The effect of steering grows with the square of the speed, but real tyres respond no
        # faster.
        steer_rate += weights.lateral_jerk * (speed**2 / wheelbase) ** 2
    changes = {'weights.steer_rate': steer_rate} if steer_rate != weights.steer_rate else {}
    # Otherwise the plan would count on steering that the gate cuts.
    if config.limits.lateral_jerk_max:
        fastest = Limits(config).rate_for(config.limits.lateral_jerk_max, speed)
        changes['limits.steer_rate_max'] = clamp(fastest, 0.001, config.limits.steer_rate_max)
    # The loop along the path oscillates at (position / accel) ** 0.25, which a ramp must follow.
    calm = weights.position * ramp_time(config) ** 4 / 4
    if calm > weights.accel:
        changes['weights.accel'] = calm

    duration = config.horizon.step * config.horizon.intervals
    pace = float(np.abs(x_ref[:, SPEED]).mean())
    frequency = (pace**2 / wheelbase * math.sqrt(weights.position / (steer_rate + 1e-12))) ** (
        1 / 3
    )
    blindness = clamp((_SIGHTED - frequency * duration) / (_SIGHTED - _BLIND), 0.0, 1.0)
    if blindness and weights.position:
        given = weights.heading, weights.steer, steer_rate
        crawling = _crawling(config, pace, duration)
        for name, own, wanted in zip(
            ('heading', 'steer', 'steer_rate'), given, crawling, strict=True
        ):
            wanted *= weights.position
            changes[f'weights.{name}'] = wanted**blindness * max(own, 1e-3 * wanted) ** (
                1 - blindness
            )
        # Without this, a car at full lock would speed up in order to turn sooner.
        stiffer = changes['weights.heading'] / (weights.heading or math.inf)
        changes['weights.speed'] = weights.speed * clamp(stiffer, 1.0, _STIFFER_MAX)
    return (
        config.updated({n: min(v, _WEIGHT_MAX) for n, v in changes.items()}) if changes else config
    )


def _crawling(config: Config, speed: float, duration: float) -> tuple[float, float, float]:
    """Stand in for the cost beyond a horizon that is too short to see an overshoot coming.

    The weights on heading, angle and rate make three nested loops, each slower than the one
    within. A loop that is longer than the horizon weighs in by half of that, not by its length.
    """
    wheelbase, limits = config.vehicle.wheelbase, config.limits
    radius = wheelbase / math.tan(min(limits.steer_max, 0.6))
    seen = max(speed * duration, _SHORTEST * radius) / 2
    steer_time = duration / 6
    turn_length = max(_RETURN * radius / 4, 2 * speed * steer_time)
    return_length = 3.5 * turn_length
    heading = return_length * min(return_length, seen)
    steer = heading * turn_length * min(turn_length, seen) / wheelbase**2
    return heading, steer, steer * steer_time**2
