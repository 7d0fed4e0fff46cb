"""Notices that the car does not obey: somebody else steers it, or something holds it back."""

import math

from msnmpc_ros.config import Config
from msnmpc_ros.control import tuning
from msnmpc_ros.control.estimation.model import AT, GIVE_TIME, CarState, Wiring
from msnmpc_ros.control.limits import ROLLING, Limits
from msnmpc_ros.scalars import smoothing

_USUAL_TIME = 10.0  # s over which a disturbance's usual size is averaged
_WORTH_A_WORD = 1.2  # s
_RELEASE = 0.4  # s for which a disturbance must be small again


def is_plausible(car: CarState, wiring: Wiring) -> bool:
    """Whether a hypothesis describes a car that obeys, and not somebody else's driving."""
    steers = tuning.OBEYING_GAIN[0] < car.steer_gain < tuning.OBEYING_GAIN[1]
    return bool(steers and abs(car.accel_disturbance) < _explained_accel(car, wiring))


def _explained_accel(car: CarState, wiring: Wiring) -> float:
    by_gain = 0.0 if wiring.takes_accel else abs(car.speed) / (car.speed_lag + GIVE_TIME)
    return float(tuning.OVERRIDE_ACCEL + tuning.OVERRIDE_SHARE * by_gain)


class _Channel:
    """One disturbance, beside the size that a road and a wrong gain can explain."""

    def __init__(self) -> None:
        self.lasted = 0.0  # s; zero while the car obeys
        self.mean = self._recent = self._square = self._calm = 0.0

    def observe(self, disturbance: float, total: float, explained: float, elapsed: float) -> None:
        """`total` includes what has been learnt as an offset, which may itself be wrong."""
        usual = tuning.OVERRIDE_USUAL * math.sqrt(self._square)
        if min(abs(disturbance), abs(total), abs(disturbance - self.mean)) > max(explained, usual):
            self.lasted, self._calm = self.lasted + elapsed, 0.0
            # A false alarm must end by itself. A true override outruns this, as the commands grow.
            self.mean += smoothing(elapsed, _USUAL_TIME) * (disturbance - self.mean)
        elif self.lasted and self._calm < _RELEASE:
            self.lasted, self._calm = self.lasted + elapsed, self._calm + elapsed
        else:
            self.lasted = 0.0
            self.average(disturbance, _USUAL_TIME, elapsed)

    def average(self, disturbance: float, time: float, elapsed: float) -> None:
        """Follow the disturbance's mean over this time, and its usual distance from that."""
        self.mean += smoothing(elapsed, time) * (disturbance - self.mean)
        # Two lags in a row keep an override that sets in slowly from passing for the usual.
        share = smoothing(elapsed, _USUAL_TIME / 2)
        self._recent += share * ((disturbance - self.mean) ** 2 - self._recent)
        self._square += share * (self._recent - self._square)


class OverrideDetector:
    """A car that ignores its commands shows as a disturbance about as large as they are."""

    def __init__(self, config: Config) -> None:
        self.steering, self.drive = _Channel(), _Channel()
        self._offset = 0.0  # the steering offset's recent mean
        self.configure(config)

    def configure(self, config: Config) -> None:
        self._limits = Limits(config)

    @property
    def is_lasting(self) -> bool:
        """Whether it is more than a gust or a bump, and so worth a warning."""
        return max(self.steering.lasted, self.drive.lasted) > _WORTH_A_WORD

    @property
    def is_overridden(self) -> bool:
        return bool(self.steering.lasted or self.drive.lasted)

    def follow(self, car: CarState, elapsed: float) -> None:
        """Take the present disturbance as the usual one, while the car is still being learnt."""
        self._offset = car.steer_offset
        self.steering.average(car.steer_disturbance, _RELEASE, elapsed)

    def observe(self, car: CarState, wiring: Wiring, elapsed: float) -> None:
        limits = self._limits
        road = limits.angle_for(tuning.OVERRIDE_LATERAL, car.speed)
        road = min(road, tuning.OVERRIDE_ANGLE * limits.steer_max)
        if abs(car.speed) > ROLLING or not self.steering.lasted:
            # Wrong tyre figures explain a share of the slip, as a wrong gain does of the angle.
            slip = 2 * abs(car.lateral_speed) / max(abs(car.speed), ROLLING)  # of both axles
            explained = road + tuning.OVERRIDE_SHARE * (abs(car.servo) + slip)
            # What has just been learnt as an offset may be the beginning of an override.
            learnt = car.steer_offset - self._offset
            total = car.steer_disturbance + car.steer_offset
            self.steering.observe(car.steer_disturbance + learnt, total, explained, elapsed)
            self._offset += smoothing(elapsed, _USUAL_TIME) * learnt * (not self.steering.lasted)
        accel = car.accel_disturbance
        self.drive.observe(accel, accel, _explained_accel(car, wiring), elapsed)
        if self.drive.lasted > tuning.OVERRIDE_MAX:  # it is a steep hill, or a heavy load
            self.drive.mean = car.accel_disturbance

    def stand_ins(self, wiring: Wiring) -> dict[int, float]:
        """Return the disturbances to control against, so that the commands do not wind up."""
        found = {AT.accel_disturbance: self.drive.mean} if self.drive.lasted else {}
        if self.steering.lasted and not wiring.takes_rate:  # a rate has nothing to wind up
            found |= {AT.steer_disturbance: self.steering.mean, AT.steer_offset: self._offset}
        return found
