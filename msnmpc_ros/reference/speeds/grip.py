"""How hard a car can brake without leaving its line."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.units import GRAVITY

# Even a car at the edge of the friction ellipse brakes by this share of the hardest braking.
BRAKING_SHARE_MIN = 0.15
TYRE_SHARE = 0.95  # of an axle's grip, to plan with; the rest is left for corrections
# The shares of the critical braking for steering that foresees the oversteer, and that does not.
_STABLE_SHARE, _CRITICAL_SHARE = 0.8, 0.6
_STEADY_SHARE_MIN = 0.3  # share of the hardest braking, at any speed


class GripMap(NamedTuple):
    """Accelerations in place of the reference's, in m/s^2, for equal sections of a leg."""

    lateral: Array  # to corner with
    friction: Array  # the most that the tyres can give
    accel: float
    decel: float

    def along(self, s: Array) -> tuple[Array, Array]:
        """Return `lateral` and `friction` at a leg's rows. A change lies in the better section."""
        edges = np.linspace(0, s[-1], len(self.lateral) + 1)
        least = (np.minimum(np.append(v[-1], v), np.append(v, v[0])) for v in self[:2])
        lateral, friction = (np.interp(s, edges, values) for values in least)
        return lateral, friction


@dataclass(frozen=True)
class Grip:
    """The friction ellipse, in m/s^2."""

    braking: float
    lateral: float
    # The deceleration times the squared speed at which the unloaded rear tyres let the car spin.
    critical: float
    # The share of its load that the front and the rear axle lose for each m/s^2.
    transfer: tuple[float, float]

    @classmethod
    def of(cls, config: Config, direction: int) -> 'Grip':
        friction = config.vehicle.friction * GRAVITY
        brakes = -config.limits.accel_min if direction > 0 else config.limits.accel_max
        car = config.vehicle
        softness = car.mass * (1 / car.cornering_stiffness_front + 1 / car.cornering_stiffness_rear)
        critical = GRAVITY * car.wheelbase**2 / (car.cog_height * softness + 1e-12)
        moved = car.cog_height / (GRAVITY * car.wheelbase)
        transfer = moved / car.front_weight_share, moved / (1 - car.front_weight_share)
        return cls(min(brakes, friction), friction, critical, transfer)

    def left_along(self, squares: Array, cornering: Array, friction: Array) -> tuple[Array, Array]:
        """Return the acceleration and the braking that the tyres have left at squared speeds.

        Both take load off an axle, which must still carry its share of the cornering. Braking also
        makes the car oversteer, and the more so the faster it is.
        """
        used = np.linspace(1, 0, 17)
        circle, top = np.sqrt(1 - used**2), friction.max()
        accel, decel = (
            friction
            * np.interp(cornering / friction, circle * np.maximum(1 - lost * top * used, 0), used)
            for lost in self.transfer
        )
        stable = self.stable_braking(squares, (cornering / friction) ** 2)
        return accel, np.clip(stable, 0, decel)

    def stable_braking(self, squares: Any, used_squared: Any) -> Any:
        """Return the most braking that does not spin the car, for arrays or CasADi symbols.

        Tyres get softer with the square of the share of their grip that the cornering uses.
        """
        stable = _STABLE_SHARE * self.critical / (squares + 1e-9)
        least = _STEADY_SHARE_MIN * self.braking
        larger = (stable + least + ((stable - least) ** 2 + 1e-4) ** 0.5) / 2  # a smooth maximum
        return (1 - used_squared) * larger

    def decel(self, speed: float, curvature: float, is_steady: bool = False) -> float:
        """Return the braking that is left at this speed in this bend.

        `is_steady` is for steering that does not foresee the oversteer that braking brings on.
        """
        used = speed**2 * curvature / self.lateral
        left = self.braking * math.sqrt(max(1 - used**2, BRAKING_SHARE_MIN**2))
        if not is_steady:
            return left
        steady = _CRITICAL_SHARE * self.critical / (speed**2 + 1e-9)
        return min(left, max(steady, _STEADY_SHARE_MIN * self.braking))
