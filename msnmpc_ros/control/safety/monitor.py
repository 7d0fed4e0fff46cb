"""Answers bad tracking: with a warning, then with less speed, and at last with a stop."""

import math
from collections.abc import Callable

import numpy as np

from msnmpc_ros.config import Config
from msnmpc_ros.control.causes import Cause
from msnmpc_ros.control.safety.symptoms import PERIOD, TIGHT_REACH, Sample, Symptom, SymptomWatch
from msnmpc_ros.control.signals import Decision, Mode
from msnmpc_ros.reference.leg import Leg
from msnmpc_ros.reference.progress import Progress
from msnmpc_ros.reference.speeds.pace import FULL_PACE, Pace

_SHARES = (1.0, 0.7, 0.5, 0.35, 0.25)  # of the speed
_FIRST_WAIT, _WAIT, _LAST_WAIT = 0.3, 2.0, 5.0  # s of trouble before each step
_SPEED_MIN = 1.0  # m/s of which they are taken, so that a slow car still gets somewhere
_CALM = 10.0  # s before a step back up; doubled by each relapse
_URGENT = 3.0  # tolerances, at which the second step does not wait
_HOPELESS, _HOPELESS_WAIT = 6.0, 1.0  # tolerances, and s of trouble, that stop the car at any step


class TrackingMonitor:
    """Its stop holds until `release`: standing still cures the symptom, but not its cause."""

    def __init__(self, config: Config, warn: Callable[[Cause, str], None]) -> None:
        self._warn = warn
        self._config = config
        self.decision: Decision | None = None
        self._start_over()

    def configure(self, config: Config) -> None:
        """New parameters may be the cure, so the speed is tried again. A stopped car stays."""
        self._config = config
        self._start_over()

    def release(self) -> None:
        """Let a stopped car try again."""
        self.decision = None
        self._start_over()

    def _start_over(self) -> None:
        self._symptoms = SymptomWatch(self._config)
        self._symptom: Symptom | None = None
        self._leg: Leg | None = None
        self._time = -math.inf
        self._step, self._was_raised, self._calm_needed = 0, False, _CALM
        self._trouble = self._trouble_at_step = self._calm = self._speed = 0.0

    @property
    def pace(self) -> Pace:
        """Sliding needs less of each bend's speed, and weaving less than the speed it began at."""
        share = _SHARES[self._step]
        return Pace(share, share * self._speed) if self._step else FULL_PACE

    def watch(self, now: float, progress: Progress, speed: float, steer: float) -> None:
        """Look over a tick on which the car was driven, with the steering that it was sent."""
        elapsed = now - self._time
        if 0 <= elapsed < 0.75 * PERIOD:
            return
        self._time = now
        errors = progress.lateral_error, progress.heading_error
        is_same_leg, self._leg = progress.leg is self._leg, progress.leg
        sample = Sample(now, *errors, speed, steer, *_bend_at(progress), is_estimate=is_same_leg)
        symptom = self._symptoms.observe(sample)
        elapsed = min(abs(elapsed), 4 * PERIOD)
        if symptom is None:
            self._recover(elapsed)
        else:
            self._symptom = symptom
            self._escalate(symptom, elapsed if self._symptoms.is_moving else 0.0, abs(speed))
        if self._symptom is not None and (symptom or self._step):
            is_slide = self._symptom is Symptom.SLIDING
            self._warn(Cause.SLIDING if is_slide else Cause.BAD_TRACKING, self._symptom.value)
        if self._step:
            text = f'the speed is lowered to {100 * _SHARES[self._step]:.0f} % to track better'
            self._warn(Cause.SLOWED, text)

    def _escalate(self, symptom: Symptom, elapsed: float, speed: float) -> None:
        self._calm, is_last = 0.0, self._step == len(_SHARES) - 1
        self._trouble += elapsed
        self._trouble_at_step += elapsed
        patience = _WAIT if symptom is Symptom.STRAYING else _HOPELESS_WAIT
        is_hopeless = self._symptoms.excess > _HOPELESS and self._trouble > patience
        is_urgent = not self._step or (self._step == 1 and self._symptoms.excess > _URGENT)
        if is_hopeless or (is_last and self._trouble_at_step > _LAST_WAIT):
            advice = 'call ~/enable with true to go on'
            text = f'the tracking failed: {symptom.value}'
            self.decision = Decision(Mode.STOPPING, Cause.BAD_TRACKING, text, advice)
        elif not is_last and self._trouble_at_step > (_FIRST_WAIT if is_urgent else _WAIT):
            if not self._step:
                self._speed = max(speed, _SPEED_MIN)
            self._calm_needed *= 1 + self._was_raised
            self._step, self._trouble_at_step, self._was_raised = self._step + 1, 0.0, False

    def _recover(self, elapsed: float) -> None:
        self._trouble, self._calm = 0.0, self._calm + elapsed
        self._trouble_at_step = max(self._trouble_at_step - elapsed / 4, 0.0)
        if self._calm > self._calm_needed:
            self._calm, self._was_raised = 0.0, self._step > 0
            self._calm_needed = self._calm_needed if self._step else _CALM
            self._step = max(self._step - 1, 0)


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
