"""Keeps the acceleration from changing faster than limits.jerk_max."""

import math

from msnmpc_ros.config import Config
from msnmpc_ros.control.sensing.motion import AT_REST
from msnmpc_ros.control.signals import Controls
from msnmpc_ros.reference.speeds.limits import jerk_max
from msnmpc_ros.scalars import clamp

_EMERGENCY = 1.25  # times reference.decel_max: the plan brakes harder only when it has to


class JerkLimiter:
    """Runs before the output stage, so that it smooths speed targets and pedals alike."""

    def __init__(self, config: Config) -> None:
        self._accel = 0.0
        self.configure(config)

    def configure(self, config: Config) -> None:
        self._jerk, self._emergency = jerk_max(config), _EMERGENCY * config.reference.decel_max

    def limit(self, controls: Controls, speed: float, elapsed: float, is_urgent: bool) -> Controls:
        """Return the controls as they are in an urgent stop, and otherwise smoothed."""
        wanted, forwards = controls.accel, math.copysign(1, speed)
        is_urgent |= abs(speed) > AT_REST and -forwards * wanted > self._emergency
        if self._jerk == math.inf or is_urgent:
            self._accel = wanted if math.isfinite(wanted) else 0.0
            return controls
        step = self._jerk * elapsed
        accel = clamp(wanted, self._accel - step, self._accel + step)
        # Braking that outlasted the motion would drive the car the other way.
        landing = math.sqrt(2 * self._jerk * abs(speed))
        most = landing if controls.stopping else max(landing, -forwards * wanted)
        accel = forwards * max(forwards * accel, -most)
        self._accel = accel if math.isfinite(accel) else 0.0
        # The value stays above zero: zero would mean that the car is not stopping, and a speed
        # target has to reach zero in the end.
        stopping = min(controls.stopping, max(-forwards * accel, step, 1e-9))
        return controls._replace(accel=accel, stopping=stopping)
