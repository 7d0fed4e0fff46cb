"""The estimate with learning off: the car is taken to be as the parameters say."""

import math
from bisect import bisect_right
from collections.abc import Iterator

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.estimation.estimate import Estimate
from msnmpc_ros.control.estimation.slip_filter import SlipFilter
from msnmpc_ros.control.estimation.steer_observer import SteerObserver
from msnmpc_ros.control.sensing.jumps import is_jump
from msnmpc_ros.control.sensing.odometry_check import Measurement
from msnmpc_ros.control.signals import Command, Odometry
from msnmpc_ros.ocp.models.model import YAW
from msnmpc_ros.ocp.models.stepper import Stepper
from msnmpc_ros.ocp.planner import MODELS

_REPLAY_MAX = 0.5  # s: without odometry, dead reckoning is carried forward instead of replayed
_HISTORY = 2.0  # s of commands kept beyond what the delay and the time-out need


class GivenCar:
    """Keeps the state at the newest odometry's stamp, and replays the commands sent since."""

    def __init__(self, config: Config) -> None:
        self._model = MODELS[config.vehicle.model]
        self._stepper = Stepper(self._model)
        dynamic = config.vehicle.model == 'dynamic'
        self._observer = SlipFilter(config) if dynamic else SteerObserver(config)
        self._before: Odometry | None = None
        self._frame = ''
        self._state: Array | None = None
        self._time = 0.0
        self._sent_at, self._sent = [-math.inf], [(0.0, 0.0)]
        self.configure(config)

    def shift_clock(self, shift: float) -> None:
        """Go on by dead reckoning on a clock that has jumped, until odometry comes on it."""
        self._before = None
        self._time += shift
        self._sent_at = [sent_at + shift for sent_at in self._sent_at]

    def configure(self, config: Config) -> None:
        """Take new live parameters."""
        self._observer.configure(config)
        self._p = self._model.parameters(self.config)
        self._delay = config.actuator.delay
        self._timeout = config.odom.timeout

    @property
    def config(self) -> Config:
        """The configuration, with what has been learnt about the car."""
        return self._observer.config

    def correct(self, measurement: Measurement, steering: tuple[float, float] | None) -> bool:
        """Take odometry, and the time and angle of a steering sensor. Return whether it jumped."""
        before, jumped = self._before, False
        measured = self._before = measurement.odometry
        expected, elapsed = None, 0.0
        if self._state is not None:
            expected = self._replay(self._state, self._time, measured.stamp)
            elapsed = min(measured.stamp - before.stamp, _HISTORY) if before else _HISTORY
            if self._frame != measured.frame or self._is_jump(expected, measured):
                jumped = True
                expected = expected.copy()
                expected[:4] = measured.x, measured.y, measured.yaw, measured.speed
                if before is None:  # the clock jumped too: a simulation has been reset
                    expected = None
        config = self.config
        steer = steering and self._steer_at(measured.stamp, *steering)
        self._state = self._observer.correct(expected, measured, steer, elapsed)
        self._time, self._frame = measured.stamp, measured.frame
        if self.config is not config:
            self._p = self._model.parameters(self.config)
        return jumped

    def record(self, now: float, command: Command, direction: int) -> None:
        """Note a command that has been sent."""
        self._sent_at.append(max(now, self._sent_at[-1]))
        self._sent.append((command.accel, command.steer_rate))
        if len(self._sent) % 256 == 0:
            horizon = now - self._timeout - self._delay - _HISTORY
            old = slice(1, max(bisect_right(self._sent_at, horizon) - 1, 1))
            del self._sent_at[old], self._sent[old]

    def predict(self, now: float) -> Estimate:
        """The car at now + actuator.delay."""
        if self._state is None:
            return Estimate(None, self.config)
        if now - self._time > _REPLAY_MAX:
            self._state = self._replay(self._state, self._time, now - _REPLAY_MAX)
            self._time = now - _REPLAY_MAX
        return Estimate(self._replay(self._state, self._time, now + self._delay), self.config)

    def _commands(self, start: float, end: float) -> Iterator[tuple[float, float, float]]:
        """Accel, steer rate and duration of each command that acts between two times."""
        times, start, end = self._sent_at, start - self._delay, end - self._delay
        i = bisect_right(times, start) - 1
        while end - start > 1e-9:
            until = min(times[i + 1], end) if i + 1 < len(times) else end
            if until - start > 1e-9:
                yield *self._sent[i], until - start
            start, i = until, i + 1

    def _replay(self, state: Array, start: float, end: float) -> Array:
        for accel, steer_rate, duration in self._commands(start, end):
            state = self._stepper(state, accel, steer_rate, duration, self._p)
        return state

    def _steer_at(self, stamp: float, seen_at: float, angle: float) -> float:
        commands = self._commands(*sorted((seen_at, stamp)))
        turned = sum(steer_rate * duration for _, steer_rate, duration in commands)
        return angle + (turned if stamp > seen_at else -turned)

    def _is_jump(self, expected: Array, measured: Odometry) -> bool:
        x, y = expected[:2].tolist()
        shift = math.hypot(measured.x - x, measured.y - y) - 0.02 * abs(measured.speed)
        return is_jump(shift, measured.yaw - expected.item(YAW), self.config)
