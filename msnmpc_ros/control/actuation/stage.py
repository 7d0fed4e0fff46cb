"""Turns controls into a command, for cars that take them and for cars that take targets."""

import math

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.limits import Limits
from msnmpc_ros.control.signals import Command
from msnmpc_ros.ocp.models.model import SPEED, STEER
from msnmpc_ros.scalars import clamp

# How far a target may run from the car's state. Beyond lies wind-up; within, integral action.
_SPEED_LEASH, _SPEED_LEASH_SHARE = 0.3, 0.15
_STEER_LEASH_SHARE = 0.4


class OutputStage:
    """Integrates the controls into the speed and angle that the actuators should be at.

    Integrating, rather than adding to each measurement, is what overcomes a dead band, a wrong
    motor gain or a steering offset: whatever the car lacks, the controls go on asking for.
    """

    holding = 0.0  # the speed target under which the car stands

    def __init__(self, config: Config) -> None:
        self.configure(config)
        self._time: float | None = None
        self._speed = self._steer = self._accel = self._steer_rate = 0.0
        self._stopping = True
        self.steer_offset = config.actuator.steer_offset

    def configure(self, config: Config) -> None:
        """Take new limits and lags."""
        self._limits = Limits(config)
        self._speed_lead = lead(config.actuator.speed_lag, self._limits.period)
        self._steer_lead = lead(config.actuator.steer_lag, self._limits.period)

    def command(
        self,
        now: float,
        state: Array | None,
        accel: float,
        steer_rate: float,
        stop: bool = False,
        actuators: object = None,
    ) -> Command:
        """Clip the controls for the car's `state`. A `stop` winds no speed target up."""
        if state is None:
            return Command(0.0, 0.0, 0.0, self._steer, 0.0, self._steer)
        limits, speed, steer = self._limits, state.item(SPEED), state.item(STEER)
        accel, steer_rate = limits.clip(speed, steer, accel, steer_rate)
        self._integrate(now, speed, steer, stop)
        self._accel, self._steer_rate = accel, steer_rate
        speed_target = self._speed + self._speed_lead * accel
        return Command(
            accel,
            steer_rate,
            self._speed_within_limits(speed + limits.period * accel),
            self._steer_within_limits(steer + limits.period * steer_rate),
            self._speed_within_limits(speed_target),
            self._steer_within_limits(self._steer + self._steer_lead * steer_rate),
        )

    def _integrate(self, now: float, speed: float, steer: float, stop: bool) -> None:
        if self._time is None:
            self._time, self._speed, self._steer = now, speed, steer - self.steer_offset
        elapsed, self._time = clamp(now - self._time, 0.0, 10 * self._limits.period), now
        self._speed += elapsed * self._accel
        leash = _SPEED_LEASH + _SPEED_LEASH_SHARE * abs(speed)
        target = speed if self._stopping else clamp(self._speed, speed - leash, speed + leash)
        self._speed = self._speed_within_limits(target)
        self._stopping = stop
        leash = _STEER_LEASH_SHARE * self._limits.steer_max
        angle = clamp(self._steer + elapsed * self._steer_rate, steer - leash, steer + leash)
        self._steer = self._steer_within_limits(angle)
        self.steer_offset += min(elapsed, 1.0) * (steer - self._steer - self.steer_offset)

    def _speed_within_limits(self, value: float) -> float:
        return clamp(value, self._limits.speed_min, self._limits.speed_max) + 0.0

    def _steer_within_limits(self, value: float) -> float:
        return clamp(value, -self._limits.steer_max, self._limits.steer_max)


def lead(lag: float, period: float) -> float:
    """How far ahead a target must lie, in time, for a first-order lag to follow a ramp exactly."""
    return period / -math.expm1(-period / lag) if lag else period
