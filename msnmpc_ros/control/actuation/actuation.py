"""Turns the controls into a command for every kind of car."""

from dataclasses import replace

from msnmpc_ros.config import Config
from msnmpc_ros.control.actuation.drive import Drive
from msnmpc_ros.control.actuation.steering import Steering
from msnmpc_ros.control.estimation.estimator import Estimate
from msnmpc_ros.control.learning.probe import Probing
from msnmpc_ros.control.limits import HOLDING_SPEED_MAX, Limits
from msnmpc_ros.control.signals import Command, Controls
from msnmpc_ros.ocp.models.model import SPEED, STEER
from msnmpc_ros.scalars import clamp

_NO_PROBING = Probing()


class Actuation:
    """Makes the command that is offered to the gate. `record` is told what the gate let out."""

    def __init__(self, config: Config, dither: float = 0.0) -> None:
        self.drive, self.steering = Drive(config), Steering(config, dither)
        self._last = Command(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        self.configure(config)

    def configure(self, config: Config) -> None:
        self._limits, self._sends_twist = Limits(config), config.output.twist != 'none'
        self.drive.configure(config)
        self.steering.configure(config)

    def command(
        self,
        estimate: Estimate | None,
        controls: Controls,
        elapsed: float,
        allowed: float,
        probing: Probing = _NO_PROBING,
    ) -> Command:
        """`allowed` is the speed that the car may have just now."""
        limits, last = self._limits, self._last
        if estimate is None:
            return Command(0.0, 0.0, 0.0, last.steer, 0.0, last.steer_target)
        speed, steer = estimate.ahead.state.item(SPEED), estimate.ahead.state.item(STEER)
        accel, steer_rate = limits.clip(speed, steer, controls.accel, controls.steer_rate)
        asked, speed_target = self.drive.command(
            estimate, controls._replace(accel=accel), last, probing.accel, allowed, elapsed
        )
        steer_rate, steer, steer_target = self.steering.command(
            estimate, steer_rate, probing, last.steer_rate, elapsed
        )
        # Only holding a soft drive on a slope takes a target below limits.speed_min.
        against = clamp(-estimate.car.accel_disturbance, -HOLDING_SPEED_MAX, 0.0)
        least = limits.speed_min + against * self.drive.standstill.needs_holding
        return Command(
            clamp(asked, limits.accel_min, limits.accel_max),
            steer_rate,
            speed + limits.period * accel,
            steer,
            clamp(speed_target, least, limits.speed_max),
            steer_target,
        )

    def record(self, sent: Command) -> Command:
        """Note what the gate let out, and return it as the car will take it."""
        self._last = sent
        if self._sends_twist and sent.speed_target == 0:
            return replace(sent, steer_target=0.0)  # a Twist holds no angle at rest
        dither = self.steering.dither
        return replace(sent, steer_target=sent.steer_target - dither) if dither else sent
