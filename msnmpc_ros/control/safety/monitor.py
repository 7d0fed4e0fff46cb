"""Answers bad tracking: with a warning, then with less speed, and at last with a stop."""

import math
from collections.abc import Callable

import numpy as np

from msnmpc_ros.config import Config
from msnmpc_ros.control.causes import Cause
from msnmpc_ros.control.safety.symptoms import (
    PERIOD,
    SYMPTOM_SPEED_MIN,
    TIGHT_REACH,
    Sample,
    Symptom,
    SymptomWatch,
)
from msnmpc_ros.control.sensing.motion import Motion
from msnmpc_ros.control.signals import Decision, Mode
from msnmpc_ros.reference.progress import Progress
from msnmpc_ros.reference.speeds.pace import FULL_PACE, Pace

_SLOWING = 0.12  # share of the speed that goes in each second, for each tolerance too many
_SHARE_MIN = 0.25  # of the speed: an error that is left at this one does not come from speed
_SPEED_MIN = 1.0  # m/s of which the share is taken, so that a slow car still gets somewhere
# The seconds from no speed to all of it. Slowing hides trouble that comes from speed, so the car
# cannot tell when that has gone, and has to feel its way.
_RECOVERY, _CAREFUL_RECOVERY, _RECOVERY_MAX = 2.0, 20.0, 120.0
_FROM_SPEED = (Symptom.SLIDING, Symptom.UNDERSTEER, Symptom.TYRE_SLIP, Symptom.WEAVING)
_RELAPSE, _RELAPSE_TIME = 4.0, 20.0  # factor on that for trouble within so many s at full speed
_PATIENCE = 15.0  # s of unbroken trouble that stop the car
_HOPELESS, _HOPELESS_PATIENCE = 6.0, 1.0  # tolerances, and s of trouble, that stop it sooner


class TrackingMonitor:
    """Its stop holds until `release`: standing still cures the symptom, but not its cause."""

    def __init__(self, config: Config, warn: Callable[[Cause, str], None]) -> None:
        self._warn = warn
        self.decision: Decision | None = None
        self.configure(config)

    def configure(self, config: Config) -> None:
        """New parameters may be the cure, so the speed is tried again. A stopped car stays."""
        self._config, self._symptoms = config, SymptomWatch(config)
        self._time, self._curve = -math.inf, object()
        self._share, self._speed = 1.0, 0.0  # the speed is that at which the trouble began
        self._trouble, self._calm, self._recovery = 0.0, math.inf, _RECOVERY  # s

    def release(self) -> None:
        """Let a stopped car try again."""
        self.decision = None
        self.configure(self._config)

    @property
    def pace(self) -> Pace:
        """Sliding needs less of each bend's speed, and weaving less than the speed it began at."""
        return Pace(self._share, self._share * self._speed) if self._share < 1 else FULL_PACE

    def watch(self, now: float, progress: Progress, motion: Motion, steer: float) -> None:
        """Look over a tick on which the car was driven, with the steering that it was sent."""
        elapsed = now - self._time
        if 0 <= elapsed < 0.75 * PERIOD:
            return
        self._time, seen = now, motion.odometry
        is_new, self._curve = progress.leg.curve is not self._curve, progress.leg.curve
        errors = progress.lateral_error, progress.heading_error
        measured = seen.x, seen.y, seen.yaw, motion.speed, motion.yaw_rate
        symptom = self._symptoms.observe(
            Sample(now, *errors, *measured, steer, *_bend_at(progress), is_new)
        )
        counts = abs(motion.speed) > SYMPTOM_SPEED_MIN or not symptom
        elapsed = min(abs(elapsed), 4 * PERIOD) * counts
        if symptom and not self._trouble:
            self._begin(abs(motion.speed))
        if symptom in _FROM_SPEED:
            self._recovery = max(self._recovery, _CAREFUL_RECOVERY)
        self._trouble = self._trouble + elapsed if symptom else 0.0
        self._calm = self._calm + elapsed if self._share == 1 and not symptom else 0.0
        severity = self._symptoms.severity
        if symptom and severity > 1:
            self._share = max(self._share - elapsed * _SLOWING * (severity - 1), _SHARE_MIN)
        else:
            self._share = min(self._share + elapsed / self._recovery, 1.0)
        if symptom:
            self._warn(Cause[symptom.name], symptom.value)
            is_hopeless = self._symptoms.error > _HOPELESS
            if self._trouble > (_HOPELESS_PATIENCE if is_hopeless else _PATIENCE):
                text = f'the tracking failed: {symptom.value}'
                advice = 'call ~/enable with true to go on'
                self.decision = Decision(Mode.STOPPING, Cause.BAD_TRACKING, text, advice)
        if self._share < 1:
            self._warn(Cause.SLOWED, 'the speed is lowered to track better')

    def _begin(self, speed: float) -> None:
        """Trouble that comes back with the speed makes the next recovery slower."""
        is_relapse = self._calm < _RELAPSE_TIME
        self._recovery = min(_RELAPSE * self._recovery, _RECOVERY_MAX) if is_relapse else _RECOVERY
        if self._share == 1:
            self._speed = max(speed, _SPEED_MIN)


def _bend_at(progress: Progress) -> tuple[float, bool]:
    """Return the path's curvature at the car, and whether a bend near it is too tight."""
    leg = progress.leg
    curve, steerable = leg.curve, leg.limits.curvature
    s = progress.s % leg.length if leg.closed else progress.s
    bend = leg.direction * curve.curvature.item(int(curve.s[:-1].searchsorted(s)))
    if leg.curvature_max <= 1.001 * steerable:
        return bend, False
    around = s + np.array([-1, 1]) * TIGHT_REACH / steerable
    laps = (-leg.length, 0.0, leg.length) if leg.closed else (0.0,)
    rows = (slice(*curve.s.searchsorted(around + lap)) for lap in laps)
    return bend, any((np.abs(curve.curvature[near]) > 1.001 * steerable).any() for near in rows)
