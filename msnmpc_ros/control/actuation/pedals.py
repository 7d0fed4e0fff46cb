"""The inner loop of a car with pedals, which makes it follow the command's acceleration."""

import math
from collections import deque
from dataclasses import replace
from typing import Protocol

from msnmpc_ros.config import Config
from msnmpc_ros.control.actuation.pedal_model import PedalModel
from msnmpc_ros.control.limits import ROLLING
from msnmpc_ros.control.sensing.motion import AT_REST, Motion
from msnmpc_ros.control.signals import Command

# So that it does not hunt between the pedals, the car coasts before it changes to the other one.
# It changes once it lacks this much acceleration, or once coasting has cost it this much speed.
_COASTING_ACCEL, _COASTING_SPEED = 0.35, 0.1  # m/s^2 and m/s
_MOVE_OFF = 0.05  # m/s^2 that must be asked for before the brake lets a standing car go
_RESTING_TIME = 0.3  # s; a slow car that is told to be at rest within this time is held at once
# An engine at idle answers late and then all at once, so a start begins with little throttle.
_START_THROTTLE = 0.3  # of the pedal's travel
_START_RISE = 0.15  # of the pedal's travel, which is added each second
_START_SPEED = 1.0  # m/s at which the start is over
# On a climb it is better to start briskly than to roll back. One that takes this many m/s^2 may
# have full throttle from the start, and a gentler one its share of that.
_STEEP = 1.0
_STUCK_TIME = 4.0  # s at rest under throttle, after which the car is blocked or does not obey
# After someone else has driven, learning waits for this many s. The pedals that we sent until then
# never reached the car, and must first fade from the model's lags.
_HANDOVER_TIME = 1.0


class _Gate(Protocol):
    """What the loop needs of safety.pedal_gate.PedalGate, which has the last word on the pedals."""

    sent: Command
    is_overruling: bool

    def configure(self, config: Config) -> None: ...
    def restart_stop(self) -> None: ...
    def is_shifting(self, gear: int) -> bool: ...
    def apply(
        self, now: float, wanted: Command, seen: Motion | None, allowed: float
    ) -> Command: ...
    def final_command(self, command: Command) -> Command: ...


class Pedals:
    """Adds the throttle, the brake and the gear to a command that has passed the gate."""

    def __init__(self, config: Config, gate: _Gate) -> None:
        self._model, self._gate = PedalModel(config), gate
        self.error: Exception | None = None  # of the last tick, on which the car was braked
        self._time: float | None = None
        self._is_braking = self._is_holding = True
        self._learns = False
        # Each entry is the duration and the value of one of the latest commanded accelerations.
        self._accels: deque[tuple[float, float]] = deque(maxlen=math.ceil(3 * config.control_rate))
        self._coasted = 0.0  # m/s that coasting has cost, where the other pedal was needed
        self._stuck_for = 0.0  # s
        self._starting = _START_THROTTLE  # the most throttle that this start may have by now
        self._unheard_at = -math.inf  # when someone else may last have driven the car

    def configure(self, config: Config) -> None:
        self._gate.configure(config)

    def restart_stop(self) -> None:
        """Drop the brake that has built up while someone else may have driven the car."""
        self._gate.restart_stop()
        self._accels.clear()

    def is_waiting(self, direction: int) -> bool:
        """Whether the brake holds the car, in a stop or until it is in the gear for `direction`."""
        return self._gate.is_shifting(direction)

    def command(
        self, now: float, command: Command, seen: Motion | None, direction: int, allowed: float
    ) -> Command:
        """Return the command with its pedals and gear. This never raises.

        `now` must not jump, and `seen` is None without fresh odometry. The car is stopped if
        `direction` or the `allowed` speed is zero.
        """
        elapsed, self._time = 0.0 if self._time is None else now - self._time, now
        self._accels.append((elapsed, command.accel))
        is_stop = not (direction and allowed > 0)
        try:
            self._learn(now, elapsed, seen, is_stop)
            if seen is None or is_stop or direction != self._gate.sent.gear:
                throttle, brake = 0.0, self._stop(command, seen)
            else:
                throttle, brake = self._drive(command, seen.speed, elapsed)
            if not math.isfinite(throttle + brake):
                raise FloatingPointError('a pedal is not finite')
            self.error = None
        except Exception as error:  # The pedal gate stops the car without the model.
            throttle, brake, self._is_holding, self.error = 0.0, 0.0, True, error
            self._model.start_over()
        wanted = replace(command, throttle=throttle, brake=brake, gear=direction)
        return self._gate.apply(now, wanted, seen, 0.0 if is_stop or self._is_holding else allowed)

    def speed_ahead(self, speed: float, age: float) -> float:
        """Predict a speed that is `age` s old, up to when the commands so far have acted."""
        span, gained = age + self._model.latency, 0.0
        for elapsed, accel in reversed(self._accels):
            gained, span = gained + accel * min(elapsed, span), span - elapsed
            if span <= 0:
                break
        gear = self._gate.sent.gear  # Brakes do not reverse the car.
        return gear * max(gear * (speed + gained), min(gear * speed, 0.0))

    def final_command(self, command: Command) -> Command:
        """Add the pedals for a car that will hear no more from us."""
        return self._gate.final_command(command)

    def _learn(self, now: float, elapsed: float, seen: Motion | None, is_stop: bool) -> None:
        """Update the model, for as long as the car answers its pedals.

        A car that does not is blocked, or driven by someone else. What was learnt meanwhile is
        dropped, or the car would leap once it answers again.
        """
        model, sent = self._model, self._gate.sent
        if seen and seen.is_at_rest and sent.throttle:
            self._stuck_for += elapsed
        elif seen and not seen.is_at_rest:
            self._stuck_for = 0.0
        is_stuck = self._stuck_for > (0.0 if is_stop else _STUCK_TIME)
        if is_stuck or (is_stop and self._learns and self._gate.is_overruling):
            model.restore()
            self._stuck_for, self._learns, self._starting = 0.0, False, _START_THROTTLE
        elif not is_stop and not self._stuck_for:
            model.checkpoint()
        is_rolling = seen is not None and abs(seen.speed) > ROLLING
        if is_rolling and not self._learns:
            self._unheard_at = now
        # A stop is learnt from only if it ends a drive of ours, and only until the car is slow.
        self._learns = not is_stop or (self._learns and is_rolling)
        model.press(now, elapsed, sent.throttle, sent.brake)
        is_heard = now - self._unheard_at > _HANDOVER_TIME
        model.observe(now, elapsed, seen, sent.gear, self._learns and is_heard)

    def _stop(self, command: Command, seen: Motion | None) -> float:
        """Return the brake for a stop. It cannot reverse the car, so it need not ease off."""
        self._is_holding, self._is_braking, self._starting = True, True, _START_THROTTLE
        sent, speed = self._gate.sent, seen.speed if seen else command.speed
        if abs(speed) < AT_REST:
            return sent.brake
        lacking = command.accel - self._model.coasting(speed, sent.gear)
        brake = self._model.brake_for(-lacking if speed > 0 else lacking, speed)
        return max(brake, sent.brake) if abs(command.speed) < ROLLING else brake

    def _drive(self, command: Command, speed: float, elapsed: float) -> tuple[float, float]:
        """Return the throttle and the brake that give the command's acceleration."""
        model, gear = self._model, self._gate.sent.gear
        accel, is_slow = gear * command.accel, abs(speed) < AT_REST
        if accel > _MOVE_OFF or not is_slow:
            self._is_holding = False
        elif gear * command.speed + _RESTING_TIME * accel <= 0:
            self._is_holding = True
        coasting = gear * model.coasting(speed, gear)
        lacking = accel - coasting
        other = lacking if self._is_braking else -lacking  # what the other pedal would be asked for
        self._coasted = self._coasted + elapsed * other if other > 0 else 0.0
        if other > _COASTING_ACCEL or self._coasted > _COASTING_SPEED or is_slow:
            self._is_braking = lacking < 0
        most = self._throttle_max(gear * speed, coasting, elapsed)
        if self._is_braking and accel > _MOVE_OFF and gear * speed < AT_REST / 2:
            # The model expects the car to roll off downhill by itself. If that is wrong, the brake
            # would keep it standing for ever, because nothing is learnt of a car that is held.
            return 0.0, 0.0
        if self._is_braking:
            return 0.0, model.brake_for(-lacking, speed)
        return min(model.throttle_for(lacking, speed), most), 0.0

    def _throttle_max(self, speed: float, coasting: float, elapsed: float) -> float:
        """Bound the throttle in a start. `speed` and `coasting` count in the gear's direction."""
        self._starting += elapsed * _START_RISE
        if self._is_holding or self._gate.is_shifting(self._gate.sent.gear):
            self._starting = _START_THROTTLE
        elif speed >= _START_SPEED:
            self._starting = 1.0
        elif speed <= -AT_REST:
            return 1.0  # The bound returns once the car is caught, or a strong one would leap.
        return max(self._starting, -coasting / _STEEP)
