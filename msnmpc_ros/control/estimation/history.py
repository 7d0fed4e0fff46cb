"""The commands that have been sent, each held until the next."""

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.control.signals import Command

_LONG_AGO, _FOR_EVER = 10.0, 1e4  # s


class CommandHistory:
    """Keeps each command's integral, so that its mean over any span is smooth in the delay."""

    def __init__(self, rows: int) -> None:
        """Remember the last `rows` commands at least."""
        self._kept, self._count = rows, 0
        # Time, then the integrals of steer_target, speed_target, steer_rate and accel.
        self._table = np.zeros((5, 2 * rows + 2))
        self._origin = 0.0
        self._last = [0.0] * 5
        self._values = (0.0,) * 4

    @property
    def last_sent(self) -> float:
        """The time of the newest command."""
        return self._origin + self._last[0]

    def shift_clock(self, shift: float) -> None:
        self._origin += shift

    def record(self, now: float, command: Command) -> None:
        table = self._table
        if self._count == 0:
            self._origin, self._count = now, 1
            table[0, 0] = -_FOR_EVER
        elif self._count > 2 * self._kept:
            table[:, : self._kept] = table[:, self._count - self._kept : self._count]
            self._count = self._kept
        elapsed = max(now - self._origin - self._last[0], 1e-9)
        self._last = last = self._extended(elapsed)
        self._values = command.steer_target, command.speed_target, command.steer_rate, command.accel
        table[:, self._count], table[:, self._count + 1] = last, self._extended(_FOR_EVER)
        self._count += 1

    def overwrite(self, now: float, steer_target: float, speed_target: float) -> None:
        """Have these targets stand in for all that was sent."""
        self._count, self._last, self._values = 0, [0.0] * 5, (0.0,) * 4
        self._table[:] = 0.0
        for time in (now - _LONG_AGO, now):
            self.record(time, Command(0.0, 0.0, 0.0, 0.0, speed_target, steer_target))

    def integrals(self, channel: int, times: Array) -> Array:
        """Return a command's integral up to each of these times.

        The channels are 0 for the steering and 1 for the drive, plus 2 for their rates.
        """
        rows = self._count + 1
        sent_at, areas = self._table[0, :rows], self._table[channel + 1, :rows]
        found: Array = np.interp(times - self._origin, sent_at, areas)
        return found

    def _extended(self, elapsed: float) -> list[float]:
        return [a + elapsed * b for a, b in zip(self._last, (1.0, *self._values), strict=True)]
