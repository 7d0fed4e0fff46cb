"""Where the car will be when the next command takes effect."""

import math
from collections.abc import Callable

from msnmpc_ros.config import Config
from msnmpc_ros.control.estimation.estimate import Estimate
from msnmpc_ros.control.estimation.given_car import GivenCar
from msnmpc_ros.control.learning.learner import Learner
from msnmpc_ros.control.sensing.odometry_check import OdometryCheck
from msnmpc_ros.control.signals import Command, Learnt, Odometry, Transform
from msnmpc_ros.control.worker import InlineWorker, Worker


class Estimator:
    """Checks the measurements, and hands them to the learner or to the car as it is described."""

    def __init__(
        self,
        config: Config,
        localiser: Callable[[], Transform | None] = lambda: None,
        file_worker: Worker | None = None,
    ) -> None:
        self._config, self._gate = config, OdometryCheck(config)
        self._learner: Learner | None = None
        if config.learning.enabled:
            self._learner = Learner(config, localiser, file_worker or InlineWorker())
        self._car = self._learner or GivenCar(config)
        self.jumps = 0
        self.frame = ''  # of the predicted state
        self.measured_speed = 0.0
        self._steering: tuple[float, float] | None = None
        self._rejections_told = 0

    def shift_clock(self, shift: float) -> None:
        """Go on by dead reckoning on a clock that has jumped, until odometry comes on it."""
        self._gate.forget()
        self._steering = None
        self._car.shift_clock(shift)

    def configure(self, config: Config) -> None:
        """Take new live parameters."""
        self._config = config
        self._gate.configure(config)
        self._car.configure(config)

    @property
    def rejected(self) -> int:
        """How many odometry messages have been dropped."""
        return self._gate.rejected

    @property
    def complaint(self) -> str:
        """What was wrong with the newest one."""
        return self._gate.complaint

    @property
    def learnt(self) -> Learnt:
        return self._learner.learnt if self._learner else Learnt()

    def is_fresh(self, now: float) -> bool:
        """Whether the estimate rests on odometry within the time-out."""
        newest = self._gate.newest
        return newest is not None and now - newest.stamp <= self._config.odom.timeout

    def on_steering(self, angle: float, now: float) -> None:
        """Take a measured steering angle. An impossible one is ignored."""
        if abs(angle) < math.pi / 2:
            self._steering = now, angle

    def on_odometry(self, odometry: Odometry, now: float) -> None:
        """Take a raw measurement."""
        known = self._gate.warnings
        measured = self._gate.admit(odometry, now)
        if self._learner and set(self._gate.warnings) - set(known):
            self._learner.distrust_the_past()
        if measured is not None:
            seen = measured.odometry
            self.jumps += self._car.correct(measured, self._steering_at(seen.stamp))
            self.frame, self.measured_speed = seen.frame, seen.speed

    def record(self, now: float, command: Command, direction: int) -> None:
        """Note a command that has been sent, and which way it is to drive the car: 1, -1 or 0."""
        self._car.record(now, command, direction)

    def predict(self, now: float) -> Estimate:
        estimate, gate = self._car.predict(now), self._gate
        warnings = gate.warnings
        if gate.rejected != self._rejections_told and self.is_fresh(now):
            warnings.append(f'odometry was dropped: {gate.last_rejection}')
        self._rejections_told = gate.rejected
        if self._config.odom.steering_joints and self._lacks_angle():
            warnings.append('no angle for odom.steering_joints on joint_states; estimating it')
        return estimate._replace(warnings=(*warnings, *estimate.warnings)) if warnings else estimate

    def try_again(self) -> None:
        """Give a car that was found miswired another chance."""
        if self._learner:
            self._learner.try_again()

    def close(self) -> None:
        if self._learner:
            self._learner.close()

    def _lacks_angle(self) -> bool:
        """Judged as of the newest odometry: where both fall silent, the joints are not to blame."""
        newest = self._gate.newest
        return newest is not None and not self._steering_at(newest.stamp)

    def _steering_at(self, time: float) -> tuple[float, float] | None:
        steering = self._steering
        return steering if steering and time - steering[0] <= self._config.odom.timeout else None
