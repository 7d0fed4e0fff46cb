"""Judges how well the model explains the car, and so how cautious each loop must be.

A loop that cancels its disturbance at once also feeds back whatever the model gets wrong, and may
then oscillate. A cautious loop is slower, and cancels the disturbance only gradually.
"""

import math

from msnmpc_ros.config import Config
from msnmpc_ros.control import tuning
from msnmpc_ros.control.estimation.model import AT, CarState, Wiring
from msnmpc_ros.control.estimation.noise import disturbance_scale
from msnmpc_ros.control.limits import ROLLING, time_scale
from msnmpc_ros.scalars import clamp, ramp, smoothing

_QUICK = 0.2  # s, scaled: the time constant of the high-pass filter that picks out quick changes
_STILL = 3e-4  # rad: steering that moves less than this shows nothing


class Caution:
    """The two levels run from 0, for a model that fits, to 1."""

    def __init__(self, config: Config) -> None:
        self._misfit = _SteeringMisfit(config)
        self._steering, self._time_at_speed = 1.0, 0.0
        self.drive = 0.0
        self._deferred_angle = self._deferred_accel = 0.0  # of the disturbances: not cancelled yet
        self.configure(config)

    def configure(self, config: Config) -> None:
        self._scale, self._wheelbase = time_scale(config), config.vehicle.wheelbase
        # An oscillation takes a fast car out of its lane before the monitor can slow it.
        self._weight = ramp(config.reference.speed_max, *tuning.FAST_CAR)

    @property
    def steering(self) -> float:
        return self._weight * self._steering

    def steering_time(self, speed: float) -> float:
        """Return the least time constant of the steering loop, in s."""
        burst = clamp(self._misfit.peak / tuning.BURST, 1.0, tuning.BURST_SLOWING_MAX)
        time = tuning.CAUTIOUS_LOOP * burst
        # A slow car needs larger angles for the same correction, which its steering may not manage.
        slowness = (tuning.FAST_CAR[1] / (abs(speed) + 1e-9)) ** (2 / 3)
        return self.steering * self._scale * clamp(tuning.CAUTIOUS_LOOP * slowness, time, 1.0)

    def stand_ins(self, car: CarState, wiring: Wiring) -> dict[int, float]:
        """Return the values to control against, by their places in the state."""
        # A longer delay steers into bends too early, so only a clear misfit is worth that.
        doubt = self.steering * ramp(self._misfit.ratio, tuning.MISFIT_MAX / 2, tuning.MISFIT_MAX)
        found = {
            AT.accel_disturbance: car.accel_disturbance - self._deferred_accel,
            AT.delay: car.delay + doubt * self._scale * tuning.CAUTIOUS_DELAY,
        }
        if not wiring.takes_rate:  # for a rate, a lasting disturbance is part of the angle
            found[AT.steer_disturbance] = car.steer_disturbance - self._deferred_angle
        return found

    def defer(self, before: CarState, after: CarState, span: float) -> None:
        """Take the state filter's estimates before and after each measurement."""
        self._deferred_angle += after.steer_disturbance - before.steer_disturbance
        self._deferred_angle *= self._kept(self.steering, span)
        self._deferred_accel += after.accel_disturbance - before.accel_disturbance
        self._deferred_accel *= self._kept(self.drive, span)

    def clear(self) -> None:
        """Defer no steering disturbance. That of an override ends with it, and must not linger."""
        self._deferred_angle = 0.0

    def judge(self, before: CarState, after: CarState, drive_misfit: float, span: float) -> None:
        """Update both levels from the estimates around a measurement of a car that obeys."""
        if abs(after.speed) < ROLLING:
            return
        rises, falls = tuning.DRIVE_CAUTION_TIMES
        share = smoothing(span, rises if drive_misfit > self.drive else falls)
        self.drive += share * (drive_misfit - self.drive)
        self._time_at_speed += span / self._scale * (abs(after.speed) > tuning.FAST_CAR[0])
        self._misfit.observe(before, after, span)
        is_proven = self._time_at_speed > tuning.PROVING_TIME
        allowed = tuning.MISFIT_MAX if is_proven else tuning.EARLY_MISFIT_MAX
        excess = max(self._misfit.ratio / allowed, self._misfit.peak / tuning.BURST_MAX) - 1
        time = tuning.CAUTION_RISE if excess > 0 else tuning.CAUTION_FALL
        self._steering = clamp(self._steering + excess * span / time, 0.0, 1.0)

    def _kept(self, level: float, span: float) -> float:
        return math.exp(-span / (level * self._scale * tuning.CAUTIOUS_REJECTION + 1e-9))


class _SteeringMisfit:
    """The quick changes of the steering disturbance, over those of the steering itself."""

    def __init__(self, config: Config) -> None:
        self._quick, self._wheelbase = _QUICK * time_scale(config), config.vehicle.wheelbase
        self._disturbance = self._steering = 0.0  # rad, high-passed
        self._disturbance_power = self._steering_power = 0.0
        self.ratio = 0.0  # of their RMS values
        self.peak = 0.0  # of the high-passed disturbance, lately

    def observe(self, before: CarState, after: CarState, span: float) -> None:
        kept = math.exp(-span / self._quick)
        unit = disturbance_scale(after.speed, self._wheelbase)
        disturbed = after.steer_disturbance - before.steer_disturbance
        self._disturbance = kept * (self._disturbance + disturbed / unit)
        steered = after.steer_gain * (after.servo - before.servo)
        self._steering = kept * (self._steering + steered / unit)
        share = smoothing(span, tuning.MISFIT_MEMORY)
        self._disturbance_power += share * (self._disturbance**2 - self._disturbance_power)
        self._steering_power += share * (self._steering**2 - self._steering_power)
        self.peak = max(abs(self._disturbance), (1 - share) * self.peak)
        self.ratio = math.sqrt(self._disturbance_power / (self._steering_power + _STILL**2))
