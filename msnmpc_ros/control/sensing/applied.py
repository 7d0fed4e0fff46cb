"""The command that really reached the car, where the user can tell us."""

import math
from collections import deque
from dataclasses import replace
from typing import Any

from msnmpc_ros.config import Config
from msnmpc_ros.control.sensing.motion import AT_REST
from msnmpc_ros.control.signals import Command

_ROUND_TRIP = 0.5  # s within which our own command comes back through a mux or a smoother
_ALIKE = {'speed_target': 0.05, 'accel': 0.1, 'steer_target': 0.005}  # SI: rounding on the way


class AppliedCommand:
    """Tells our own commands from somebody else's."""

    def __init__(self, config: Config) -> None:
        self._ours: deque[Command] = deque(maxlen=math.ceil(_ROUND_TRIP * config.control_rate) + 1)
        self._values: dict[str, Any] = {}
        self._time = -math.inf

    def take(
        self, now: float, speed: float | None, accel: float | None, steer: float | None
    ) -> None:
        """A value that is missing, or is not a number, is not known."""
        given = zip(_ALIKE, (speed, accel, steer), strict=True)
        self._values = {name: float(v) for name, v in given if v is not None and math.isfinite(v)}
        self._time = now

    def shift_clock(self, shift: float) -> None:
        self._time += shift

    @property
    def direction(self) -> int:
        """The way that the applied speed asks for: 1, -1, or 0 where it does not say."""
        speed = self._values.get('speed_target', 0.0)
        return (speed > AT_REST) - (speed < -AT_REST)

    @property
    def inputs(self) -> dict[str, str]:
        """What the report's fields say of the commands that the car obeys, as parameters."""
        has_speed, has_accel, has_steer = (name in self._values for name in _ALIKE)
        found = {'actuator.steer_input': 'angle'} if has_steer else {}
        if has_speed != has_accel:
            found['actuator.drive_input'] = 'speed' if has_speed else 'acceleration'
        return found

    def resolve(self, now: float, ours: Command, is_driving: bool) -> tuple[Command, bool]:
        """Return the command that acts on the car, and whether it is somebody else's.

        Our own counts from when it is sent, since it cannot have come back yet. While we drive,
        a report that has fallen silent says nothing of our newer commands.
        """
        self._ours.append(ours)
        if not self._values or (is_driving and now - self._time > _ROUND_TRIP):
            return ours, False
        foreign = {name: v for name, v in self._values.items() if not self._is_ours(name, v)}
        if not foreign:
            return ours, False
        return replace(ours, **(foreign if is_driving else self._values)), True

    def _is_ours(self, name: str, value: float) -> bool:
        sent = [getattr(command, name) for command in self._ours]
        return bool(min(sent) - _ALIKE[name] <= value <= max(sent) + _ALIKE[name])
