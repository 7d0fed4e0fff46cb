"""Which parameters the present motion says anything about. The rest must not follow the noise."""

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.control import tuning
from msnmpc_ros.control.estimation.model import AT, MOVING, SIZE
from msnmpc_ros.scalars import clamp, smoothing

_MEMORY = 1.0  # s
_MOTIONS = 'steering', 'cornering', 'surging', 'changing', 'driving'
_SHOWN_BY = [''] * MOVING + [tuning.PARAMETERS[name].shown_by for name in AT._fields[MOVING:]]
_MEMBERS = np.array([[shown_by == motion for shown_by in _SHOWN_BY] for motion in _MOTIONS], float)
MOTION_ONLY = (np.arange(SIZE) < MOVING).astype(float)


class Excitation:
    """Compares the turning and the speed with their recent means."""

    def __init__(self, wheelbase: float) -> None:
        self._wheelbase = wheelbase
        self._bend = self._swerve = self._speed = self._steering = self._surging = 0.0
        self._hardest = 0.0

    def observe(self, speed: float, yaw_rate: float, span: float) -> None:
        share = smoothing(span, _MEMORY)
        bend = yaw_rate * speed / (speed * speed + 0.01)
        self._bend += share * (bend - self._bend)
        self._speed += share * (speed - self._speed)
        self._swerve += share * (speed * yaw_rate - self._swerve)
        change = max(
            abs(bend - self._bend) * self._wheelbase / tuning.BEND,
            abs(speed * yaw_rate - self._swerve) / tuning.SWERVE,
        )
        surge = abs(speed - self._speed) / tuning.SURGE
        # Each rises at once and fades slowly, as the answer to a change outlasts it.
        self._hardest = max(abs(speed * yaw_rate), (1 - share) * self._hardest)
        self._steering = max(_soft_step(change), (1 - share) * self._steering)
        self._surging = max(_soft_step(surge), (1 - share) * self._surging)

    def weights(self, is_probing: bool) -> Array:
        """Return the update weights: the share of its correction that each field takes."""
        steering, surging = (1.0, 1.0) if is_probing else (self._steering, self._surging)
        cornering = max(self._steering, self._surging) * _soft_step(
            self._hardest / tuning.CORNERING
        )
        shown = steering, cornering, surging, max(steering, surging), 1.0
        weights: Array = np.dot(shown, _MEMBERS) + MOTION_ONLY
        return weights


def _soft_step(ratio: float) -> float:
    return clamp(2 * ratio - 1, 0.0, 1.0)
