"""Where the car will be when the next command takes effect."""

from collections.abc import Callable

from msnmpc_ros.config import Config
from msnmpc_ros.control.estimation.estimate import Estimate
from msnmpc_ros.control.estimation.given_car import GivenCar
from msnmpc_ros.control.learning.learner import Learner
from msnmpc_ros.control.sensing.odometry_check import Measurement
from msnmpc_ros.control.signals import Command, Learnt, Transform
from msnmpc_ros.control.worker import InlineWorker, Worker


class Estimator:
    """Hands the measurements to the learner, or to the car as it is described."""

    def __init__(
        self,
        config: Config,
        localiser: Callable[[], Transform | None] = lambda: None,
        file_worker: Worker | None = None,
    ) -> None:
        self._learner: Learner | None = None
        if config.learning.enabled:
            self._learner = Learner(config, localiser, file_worker or InlineWorker())
        self._car = self._learner or GivenCar(config)
        self.jumps = 0

    def shift_clock(self, shift: float) -> None:
        """Go on by dead reckoning on a clock that has jumped, until odometry comes on it."""
        self._car.shift_clock(shift)

    def configure(self, config: Config) -> None:
        """Take new live parameters."""
        self._car.configure(config)

    @property
    def learnt(self) -> Learnt:
        return self._learner.learnt if self._learner else Learnt()

    def correct(self, measured: Measurement) -> None:
        if self._learner and measured.refutes_the_past:
            self._learner.distrust_the_past()
        self.jumps += self._car.correct(measured, measured.steering)

    def record(self, now: float, command: Command, direction: int) -> None:
        """Note a command that has been sent, and which way it is to drive the car: 1, -1 or 0."""
        self._car.record(now, command, direction)

    def predict(self, now: float) -> Estimate:
        return self._car.predict(now)

    def try_again(self, was_miswired: bool) -> None:
        """Give a car that was found miswired another chance."""
        if self._learner:
            self._learner.try_again(was_miswired)

    def close(self) -> None:
        if self._learner:
            self._learner.close()
