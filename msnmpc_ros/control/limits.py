"""The car's limits, as the timer applies them."""

from msnmpc_ros.config import Config
from msnmpc_ros.scalars import clamp

_SETTLE = 0.08  # s: the last of the speed is taken off gently, or noise would rock the car


class Limits:
    """Keeps controls within their bounds, and speed and steer within theirs a control period on."""

    def __init__(self, config: Config) -> None:
        self.period = 1 / config.control_rate
        self.accel_min = config.limits.accel_min
        self.accel_max = config.limits.accel_max
        self.steer_rate_max = config.limits.steer_rate_max
        self.steer_max = config.limits.steer_max
        self.speed_min = config.limits.speed_min
        self.speed_max = config.limits.speed_max

    def clip(
        self, speed: float, steer: float, accel: float, steer_rate: float
    ) -> tuple[float, float]:
        """Return the nearest admissible controls. From outside a limit: the fastest way back."""
        dt, rate = self.period, self.steer_rate_max
        accel = clamp(accel, (self.speed_min - speed) / dt, (self.speed_max - speed) / dt)
        steer_rate = clamp(
            steer_rate, (-self.steer_max - steer) / dt, (self.steer_max - steer) / dt
        )
        return clamp(accel, self.accel_min, self.accel_max), clamp(steer_rate, -rate, rate)

    def braking(self, speed: float) -> float:
        """The acceleration that brings the car to rest and holds it."""
        return clamp(-speed / max(self.period, _SETTLE), self.accel_min, self.accel_max) + 0.0
