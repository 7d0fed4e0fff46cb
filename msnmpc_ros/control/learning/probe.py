"""The probe signal: a slight weave, without which a straight says nothing of the steering."""

import math
from typing import NamedTuple

from msnmpc_ros.config import Config
from msnmpc_ros.control import tuning
from msnmpc_ros.scalars import clamp

_OVERTONE = 2.2  # a second frequency tells a delay from a lag
_ANGLE_MAX, _RATE_SHARE = 0.08, 0.25  # rad, and of limits.steer_rate_max
_START_SHARE, _GROWTH_TIME = 0.15, 0.6  # of the full size, and s
# Odometry with less noise than this, in m, needs only a share, unless that has failed for so long.
_NOISY, _LEAST_SHARE, _PATIENCE = 0.006, 0.4, 6.0

_VERY_NOISY, _MOST_SHARE = 0.015, 1.5  # With more noise than this, it grows up to this factor.


class Probing(NamedTuple):
    """What the actuation is to add to one tick's commands."""

    steer_rate: float = 0.0  # for the steering command that the car is thought to obey
    accel: float = 0.0  # for the drive command that it is thought to ignore
    flick: float = 0.0  # rad, for the steering target, while the angle is held


class Probe:
    """Runs while the car moves."""

    def __init__(self, config: Config) -> None:
        self._wheelbase = config.vehicle.wheelbase
        self._frequency = tuning.PROBE_FREQUENCY / self._wheelbase**0.25
        self._rate_max = min(
            _RATE_SHARE * config.limits.steer_rate_max, _ANGLE_MAX * self._frequency
        )
        self._sway = tuning.PROBE_SWAY[self._wheelbase >= 1]
        self._accel = tuning.PROBE_ACCEL * (config.actuator.drive_input == 'auto')
        self._time = 0.0

    def next(self, speed: float, noise: float, elapsed: float) -> Probing:
        """Move on in time. `noise` is that of the positions."""
        self._time += elapsed
        size = self._sway * self._frequency**3 * self._wheelbase / (speed * speed + 1e-9)
        needed = max(noise / _NOISY, _LEAST_SHARE, self._time / _PATIENCE)
        share = min(_START_SHARE * math.exp(min(self._time / _GROWTH_TIME, 9.0)), needed, 1.0)
        share *= clamp(noise / _VERY_NOISY, 1.0, _MOST_SHARE)
        phase = self._frequency * self._time
        wave = math.cos(phase) - math.cos(_OVERTONE * phase)
        return Probing(share * min(size, self._rate_max) * wave, self._accel * math.cos(phase))
