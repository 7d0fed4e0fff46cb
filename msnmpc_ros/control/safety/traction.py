"""How hard a stop may brake on a road that may have less grip than vehicle.friction says."""

import math

from msnmpc_ros.config import Config
from msnmpc_ros.control.limits import time_scale
from msnmpc_ros.control.sensing.motion import Motion
from msnmpc_ros.scalars import clamp

_GENTLE_BEND = 0.6  # m/s^2: in a gentler bend, locked wheels hardly take the car off its line
_BUILD_UP = 0.5  # m/s^3 at which a road car's braking builds up beyond what the reference asks for
_LOAD_TRANSFER = 1.6  # factor by which hard braking raises the rear tyres' slip on a dry road
_SLIDE = 0.12  # m/s of sideways speed, beyond that slip and the noise, that count as a slide
_EASING = 0.6  # share of the braking that is left after a slide


class Traction:
    """Once wheels lock in a bend, it is too late to save the line.

    So a stop in a bend begins with the grip that the reference uses, and builds up from there. If
    the car starts to slide, the brakes let go, and come back less hard.
    """

    def __init__(self, config: Config) -> None:
        self._time = 0.0
        self.configure(config)
        self.release()

    def configure(self, config: Config) -> None:
        car, reference = config.vehicle, config.reference
        self._trusted = max(reference.lateral_accel_max, reference.decel_max)
        self._build_up = _BUILD_UP / time_scale(config) ** 3
        self._compliance = car.mass * (1 - car.front_weight_share) / car.cornering_stiffness_rear

    def release(self) -> None:
        """Forget the last stop, which is over."""
        self.is_sliding = self.has_slid = False
        self._grip = self._braking = 0.0  # m/s^2
        self._slip = 0.0  # rad: the rear axle's slip angle as the stop began
        self._slip_per_accel = self._compliance

    def limit(
        self, now: float, seen: Motion, curvature: float, gentlest: float, hardest: float
    ) -> float:
        """Return the deceleration to use, on a line of this curvature."""
        elapsed, self._time = clamp(now - self._time, 0.0, 0.1), now
        speed = abs(seen.speed)
        bend, sideways = speed * speed * abs(curvature), abs(seen.sideways)
        if not self._grip:
            self._grip = max(self._trusted, 1.1 * bend)
            self._slip = sideways / max(speed, 1.0)
            self._slip_per_accel = max(self._compliance, self._slip / max(bend, _GENTLE_BEND))
        usual = speed * min(self._slip_per_accel * bend, self._slip + self._compliance * bend)
        was_sliding = self.is_sliding
        self.is_sliding = sideways > _LOAD_TRANSFER * usual + _SLIDE + seen.sideways_noise
        if self.is_sliding and not was_sliding:
            self._grip = math.hypot(_EASING * max(self._braking, self._trusted), bend)
        self.has_slid |= self.is_sliding
        if self.is_sliding:
            return gentlest
        self._grip += elapsed * self._build_up * (not self.has_slid)
        left = math.sqrt(max(self._grip**2 - bend**2, 0.0))
        is_free = bend < _GENTLE_BEND and not self.has_slid
        self._braking = hardest if is_free else clamp(left, gentlest, hardest)
        return self._braking
