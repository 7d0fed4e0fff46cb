"""How hard a car can brake without leaving its line."""

import math
from dataclasses import dataclass

from msnmpc_ros.config import Config
from msnmpc_ros.units import GRAVITY

# Of the hardest braking. A car at the very edge of the ellipse must still begin to slow down.
BRAKING_SHARE_MIN = 0.15
_CRITICAL_SHARE = 0.6
_STEADY_SHARE_MIN = 0.3  # of the hardest braking, at any speed


@dataclass(frozen=True)
class Grip:
    """The friction ellipse, in m/s^2."""

    braking: float
    lateral: float
    critical: float  # braking times squared speed at which the unloaded rear tyres make it spin

    @classmethod
    def of(cls, config: Config, direction: int) -> 'Grip':
        friction = config.vehicle.friction * GRAVITY
        brakes = -config.limits.accel_min if direction > 0 else config.limits.accel_max
        car = config.vehicle
        softness = car.mass * (1 / car.cornering_stiffness_front + 1 / car.cornering_stiffness_rear)
        critical = GRAVITY * car.wheelbase**2 / (car.cog_height * softness + 1e-12)
        return cls(min(brakes, friction), friction, critical)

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
