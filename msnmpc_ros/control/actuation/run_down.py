"""The speed target during a stop."""

import math

from msnmpc_ros.config import Config
from msnmpc_ros.control.limits import ROLLING, TWIST_CREEP
from msnmpc_ros.control.signals import Controls

_CREEP_TIME_MAX = 2.5  # s; after that it is not the drive's lag that keeps the speed up
_EASED = 0.97  # share of the car's speed at which a drive neither brakes hard nor pushes


class RunDown:
    """Takes the target to zero at the planned rate.

    It never steps down, not even to make up for a lag: a drive answers a step with full braking.
    """

    def __init__(self, config: Config) -> None:
        self._steers_by_speed = config.output.twist != 'none'
        self._crept = 0.0

    def reset(self) -> None:
        """The car is being driven again."""
        self._crept = 0.0

    def target(
        self, last: float, elapsed: float, speed: float, controls: Controls, holding: float
    ) -> float:
        """Return the target after `last`. It ends at `holding`, which resists a slope."""
        excess, decel = last - holding, controls.stopping
        size = max(abs(excess) - decel * elapsed, 0.0) if decel < math.inf else 0.0
        rolls = speed * excess > 0 and abs(speed) > ROLLING
        if rolls and controls.eases:
            size = _EASED * abs(speed)
        if rolls and size < TWIST_CREEP and self._steers_by_speed and self._crept < _CREEP_TIME_MAX:
            size, self._crept = min(TWIST_CREEP, abs(excess)), self._crept + elapsed
        return math.copysign(size, excess) + holding + 0.0
