"""Turns controls into the command under which the learnt car carries them out."""

import math

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.actuation.stage import lead
from msnmpc_ros.control.estimation.estimate import Actuators, Drive, Steering
from msnmpc_ros.control.learning.response import PULL_TIME
from msnmpc_ros.control.limits import Limits
from msnmpc_ros.control.signals import Command
from msnmpc_ros.ocp.models.model import SPEED, STEER
from msnmpc_ros.scalars import clamp

_PLAY_HASTE = 3.0  # the servo crosses its play this many times faster: a leap would chatter
_BREAKAWAY, _BREAKAWAY_RATE = 0.8, 0.8  # m/s and m/s^2: the most that a stuck car is offered
_STEER_LEASH, _SPEED_LEASH = 0.4, 0.3  # shares by which a sum may run ahead of the car
_HOLDING_MAX = 1.5  # m/s: what the softest drive needs on a slope of 15 %
_PUSHED_MAX = 0.12  # m/s
_HOLDING_MIN = 0.002  # m/s: on the level, a stop is a target of exactly zero


class InverseStage:
    """Inverts the learnt actuators: whatever the car lacks, the filter learns."""

    def __init__(self, config: Config) -> None:
        self.configure(config)
        self.steer_offset = config.actuator.steer_offset
        self._time: float | None = None
        self._was_summing = False
        self.holding = 0.0  # the speed target under which the car stands
        self._angle = self._steer_target = self._breakaway = self._speed = 0.0

    def configure(self, config: Config) -> None:
        """Take new limits."""
        self._limits = Limits(config)

    def command(
        self,
        now: float,
        state: Array | None,
        accel: float,
        steer_rate: float,
        stop: bool = False,
        actuators: Actuators | None = None,
    ) -> Command:
        """As OutputStage.command, for these actuators."""
        if state is None or actuators is None:
            return Command(0.0, 0.0, 0.0, self._steer_target, 0.0, self._steer_target)
        limits, speed, steer = self._limits, state.item(SPEED), state.item(STEER)
        elapsed = clamp(now - (self._time or now), 0.0, 10 * limits.period)
        self._time, (steering, drive, takes_rates) = now, actuators
        accel, steer_rate = limits.clip(speed, steer, accel, steer_rate)
        rate = self._servo_rate(steer_rate, steering)
        probed = self._within_reach(rate + steering.probe, steering.servo)
        angle = steering.servo + lead(steering.lag, limits.period) * probed
        target = self._drive_target(speed, accel, drive, stop, elapsed)
        if takes_rates:
            accel = clamp((accel - drive.pull) / drive.gain, limits.accel_min, limits.accel_max)
            self._angle = self._angle if self._was_summing else steering.servo
            angle, target = self._summed(speed, accel, rate, steering, elapsed)
            target = 0.0 if stop else target
        self._was_summing = takes_rates
        self._angle = angle = self._angle if steering.buzz else angle
        self._speed, self.steer_offset = speed if stop else target, steering.offset
        angle += steering.buzz + steering.dither
        self._steer_target = clamp(angle, -limits.steer_max, limits.steer_max)
        # The probe goes only to the commands that are thought to count, which tests that belief.
        rate = probed if takes_rates else self._within_reach(rate, steering.servo)
        return Command(
            accel,
            rate,
            clamp(speed + limits.period * accel, limits.speed_min, limits.speed_max) + 0.0,
            clamp(steering.servo + limits.period * rate, -limits.steer_max, limits.steer_max),
            target,
            self._steer_target,
        )

    def _summed(
        self, speed: float, accel: float, rate: float, steering: Steering, elapsed: float
    ) -> tuple[float, float]:
        """Return the targets that add up the rates, for a car that is thought to take those.

        Should it take the targets after all, it then moves as the rates would have moved it.
        """
        limits, rate = self._limits, rate + steering.probe * steering.is_wiring_known
        leash = _STEER_LEASH * limits.steer_max
        angle = self._angle + elapsed * self._within_reach(rate, steering.servo)
        angle = clamp(angle, steering.servo - leash, steering.servo + leash)
        leash = _SPEED_LEASH * (1 + abs(speed)) + min(abs(speed), 1.0) * abs(accel)
        target = clamp(self._speed + elapsed * accel, speed - leash, speed + leash)
        return angle, clamp(target, limits.speed_min, limits.speed_max) + 0.0

    def _servo_rate(self, steer_rate: float, steering: Steering) -> float:
        rate = (
            0.0
            if steering.buzz
            else steer_rate / math.copysign(max(abs(steering.gain), 0.1), steering.gain)
        )
        gap = max(steering.play / 2 - math.copysign(1, rate) * steering.slack, 0.0)
        return rate + math.copysign(min(_PLAY_HASTE * abs(rate), gap / self._limits.period), rate)

    def _within_reach(self, rate: float, servo: float) -> float:
        return self._limits.clip(0.0, servo, 0.0, rate)[1]

    def _drive_target(
        self, speed: float, accel: float, drive: Drive, stop: bool, elapsed: float
    ) -> float:
        limits, gain = self._limits, drive.gain
        against_pull = -drive.pull * (drive.lag + PULL_TIME) / gain
        holding = clamp(against_pull, -_HOLDING_MAX, _HOLDING_MAX)
        # It never pushes a car that already rolls its way: the slope may be a mistake.
        holding *= clamp(2 - speed * math.copysign(2, holding) / _PUSHED_MAX, 0.0, 1.0)
        is_needed = drive.needs_holding and abs(holding) > _HOLDING_MIN
        self.holding = holding = holding if is_needed else 0.0
        if stop:
            target, self._breakaway = holding, 0.0
        else:
            lag = drive.braking_lag if accel * speed < 0 else drive.lag
            target = (speed + lead(lag, limits.period) * accel) / gain + against_pull
            target = self._with_breakaway(target, speed, accel, drive.is_stuck, elapsed)
        # Only a target below zero holds a soft drive on a downward slope. The car does not reverse.
        least = min(limits.speed_min, limits.speed_min + holding)
        return clamp(target, least, limits.speed_max) + 0.0

    def _with_breakaway(
        self, target: float, speed: float, accel: float, is_stuck: bool, elapsed: float
    ) -> float:
        """Raise the target until a motor that ignores small ones starts, and until it has."""
        if is_stuck and accel * self._breakaway >= 0:
            size = min(
                max(abs(self._breakaway), abs(target)) + _BREAKAWAY_RATE * elapsed, _BREAKAWAY
            )
            self._breakaway = math.copysign(size, accel)
        elif accel * self._breakaway <= 0 or abs(speed) > abs(self._breakaway):
            self._breakaway = 0.0
        return self._breakaway if abs(self._breakaway) > abs(target) else target
