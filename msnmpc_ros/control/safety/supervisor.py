"""The controller's mode, its reason and its warnings, each of which is logged once."""

import math
from collections import deque

from msnmpc_ros.control.causes import Cause
from msnmpc_ros.control.signals import Alert, Decision, Mode, Notice

_WARNING_SHOWN = 3.0  # s after its cause was last seen, so that 1 Hz diagnostics catch it
_STEADY = 1.0  # s of tracking before the log says so, or a fault that comes and goes would fill it
_QUIET = 10.0  # s for which a cause that comes and goes is not logged again


class Supervisor:
    """Holds no state that could keep the car stopped: each tick is judged afresh."""

    def __init__(self) -> None:
        self.decision = Decision(Mode.WAITING, Cause.STARTING, 'starting', is_fault=False)
        self._seen: dict[str, float] = {}
        self._warnings: dict[Alert, float] = {}
        self._notices: deque[Notice] = deque(maxlen=100)
        self._tracking_logged, self._since = False, 0.0
        self.time = 0.0  # adds up the ticks' time, so that it is immune to the clock's jumps

    def advance(self, elapsed: float) -> None:
        """Let time pass."""
        self.time += elapsed

    def decide(self, decision: Decision) -> None:
        """Take this tick's decision."""
        if decision[:3] != self.decision[:3]:
            self._since = self.time
        self.decision, mode, text = decision, decision.mode, decision.reason
        if mode is Mode.TRACKING:
            if not self._tracking_logged and self.time - self._since >= _STEADY:
                self._notices.append(Notice('tracking', False))
                self._tracking_logged = True
        elif self._is_news(decision.text) or self._tracking_logged:
            text = text if mode is Mode.ARRIVED else f'{mode.value}: {text}'
            self._notices.append(Notice(text, decision.is_fault, decision.cause))
            self._tracking_logged = False

    def warn(self, cause: Cause, text: str) -> None:
        """Report something that does not stop the car. Repeat it for as long as it holds."""
        self._warnings[Alert(cause, text)] = self.time
        if self._is_news(text):
            self._notices.append(Notice(text, True, cause))

    @property
    def warnings(self) -> list[Alert]:
        """What is amiss, or was a moment ago."""
        return [a for a, seen in self._warnings.items() if self.time - seen < _WARNING_SHOWN]

    def take_notices(self) -> list[Notice]:
        """The lines for the log since the last call."""
        notices = list(self._notices)
        self._notices.clear()
        return notices

    def _is_news(self, text: str) -> bool:
        last, self._seen[text] = self._seen.get(text, -math.inf), self.time
        if len(self._seen) > 200:
            self._seen = dict(sorted(self._seen.items(), key=lambda item: item[1])[-100:])
            self._warnings = {a: t for a, t in self._warnings.items() if a.text in self._seen}
        return self.time - last > _QUIET
