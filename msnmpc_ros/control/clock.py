"""The time that the controller works with, on a clock that may jump or stand still."""

import math
from collections.abc import Callable
from typing import NamedTuple

_GAP_MAX = 1.0  # s: no command is taken to have acted through a longer gap between ticks


class ClockJump(NamedTuple):
    """A step of the clock that cannot be the passing of time."""

    shift: float  # s to add to every stored time, so that one period seems to have passed
    is_backwards: bool
    ends_stall: bool  # the clock stood still before, which has been reported already


class TickClock:
    """While the clock stands still or gives no number, each tick counts as one period."""

    def __init__(
        self,
        period: float,
        on_jump: Callable[[ClockJump], None],
        on_advance: Callable[[float], None],
    ) -> None:
        self._period, self._on_jump, self._on_advance = period, on_jump, on_advance
        self._time: float | None = None
        self.elapsed = 0.0  # s since the tick before
        self.is_stalled = False

    @property
    def time(self) -> float:
        """The time of the last tick, or zero before the first."""
        return self._time or 0.0

    def tick(self, now: float, is_stalled: bool) -> float:
        """Return the time for this tick."""
        last = now if self._time is None else self._time
        if not math.isfinite(now):
            last, is_stalled = self.time, True
        if is_stalled:
            now = last + self._period
        self._advance(last, now, is_stalled)
        return now

    def check(self, now: float) -> None:
        """Take the time of a measurement between two ticks, where only a jump matters."""
        last = now if self._time is None else self._time
        if self.is_stalled or not self._is_jump(last, now):
            return
        if not math.isfinite(now):
            raise ValueError('the time is not a number')
        self._advance(last, now, is_stalled=False)

    def _is_jump(self, last: float, now: float) -> bool:
        return not 0 <= now - last <= _GAP_MAX + self._period

    def _advance(self, last: float, now: float, is_stalled: bool) -> None:
        has_jumped = self._is_jump(last, now)
        if has_jumped:
            self._on_jump(ClockJump(now - last - self._period, now < last, self.is_stalled))
        self.elapsed = self._period if has_jumped else now - last
        self._on_advance(self.elapsed)
        self._time, self.is_stalled = now, bool(is_stalled)
