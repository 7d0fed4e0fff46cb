"""The inner loop of a car with pedals, which makes it follow the command's acceleration."""

from dataclasses import replace

from msnmpc_ros.config import Config
from msnmpc_ros.control.actuation.pedal_model import PedalModel
from msnmpc_ros.control.safety.pedal_gate import PedalGate
from msnmpc_ros.control.sensing.motion import AT_REST, Motion
from msnmpc_ros.control.signals import Command

_COASTING_BAND = 0.15  # m/s^2 that must be lacking before the other pedal is pressed
_MOVE_OFF = 0.05  # m/s^2 that must be asked for before the brake lets a standing car go
_RESTING_TIME = 0.3  # s: a slow car that is told to be at rest this soon is held
_STUCK_TIME = 4.0  # s at rest under throttle: the car is blocked, or it does not hear us


class Pedals:
    """Adds the throttle, the brake and the gear to a command that has passed the gate."""

    def __init__(self, config: Config) -> None:
        self._model, self._gate = PedalModel(config), PedalGate(config)
        self._time: float | None = None
        self._is_braking = self._is_holding = True
        self._was_stop, self._learns, self._stuck_for = True, False, 0.0

    def configure(self, config: Config) -> None:
        self._gate.configure(config)

    def is_shifting(self, direction: int) -> bool:
        """Whether a standing car cannot yet move off this way, because of its gearbox."""
        return self._gate.is_shifting(direction)

    def command(
        self, now: float, command: Command, seen: Motion | None, direction: int, allowed: float
    ) -> Command:
        """`now` must not jump. `direction` is 1 or -1, and an allowed speed of zero is a stop."""
        elapsed, self._time = 0.0 if self._time is None else now - self._time, now
        is_stop = not (seen and direction and allowed > 0)
        try:
            self._learn(now, elapsed, seen, is_stop)
            throttle, brake, holds = self._pedals(command, seen, direction, is_stop)
        except (ArithmeticError, ValueError):  # The pedal gate stops the car without the model.
            throttle, brake, holds = 0.0, 0.0, True
        wanted = replace(command, throttle=throttle, brake=brake, gear=direction)
        return self._gate.apply(now, wanted, seen, 0.0 if holds or is_stop else allowed)

    def final_command(self, command: Command) -> Command:
        """Add the pedals for a car that will hear no more from us."""
        return self._gate.final_command(command)

    def _learn(self, now: float, elapsed: float, seen: Motion | None, is_stop: bool) -> None:
        """A car that does not answer its pedals is blocked or driven by someone else.

        What was learnt meanwhile is dropped, or the car would leap once it answers again.
        """
        model, sent = self._model, self._gate.sent
        is_at_rest = bool(seen and seen.is_at_rest)
        self._stuck_for = (self._stuck_for + elapsed) * (is_at_rest and not self._was_stop)
        is_stuck = self._stuck_for > (0.0 if is_stop else _STUCK_TIME)
        if is_stuck or (is_stop and self._learns and self._gate.is_overruling):
            model.roll_back()
            self._stuck_for, self._learns = 0.0, False
        elif not is_stop and not self._stuck_for:
            model.checkpoint()
        self._learns = not is_stop or (self._learns and not is_at_rest)
        if self._learns and is_stop and seen and abs(seen.speed) < 4 * AT_REST:
            self._learns = False
        self._was_stop = is_stop
        model.press(now, elapsed, sent.throttle, sent.brake)
        model.observe(now, elapsed, seen, sent.gear, self._learns)

    def _pedals(
        self, command: Command, seen: Motion | None, direction: int, is_stop: bool
    ) -> tuple[float, float, bool]:
        """Return the throttle, the brake, and whether the car is to be held at rest."""
        model, gear = self._model, self._gate.sent.gear
        speed = seen.speed if seen else command.speed
        if is_stop or direction != gear:
            self._is_holding = self._is_braking = True
            lacking = command.accel - model.coasting(speed, gear)
            return 0.0, model.brake_for(-lacking if speed > 0 else lacking, speed), True
        accel = gear * command.accel
        if accel > _MOVE_OFF:
            self._is_holding = False
        elif abs(speed) < AT_REST and gear * command.speed + _RESTING_TIME * accel <= 0:
            self._is_holding = True
        lacking = accel - gear * model.coasting(speed, gear)
        if abs(lacking) > _COASTING_BAND or abs(speed) < AT_REST:
            self._is_braking = lacking < 0
        if self._is_braking:
            return 0.0, model.brake_for(-lacking, speed), self._is_holding
        return model.throttle_for(lacking, speed), 0.0, self._is_holding
