"""Carries the estimate from one measurement to the next, and predicts it over the delay."""

import math
from typing import NamedTuple

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control import tuning
from msnmpc_ros.control.estimation import declared, kalman, model
from msnmpc_ros.control.estimation.history import CommandHistory
from msnmpc_ros.control.estimation.kalman import CHANNEL, CHANNELS, Correction, KalmanBank
from msnmpc_ros.control.estimation.model import AT, MOVING, SIZE, CarState, Reading, Wiring
from msnmpc_ros.control.estimation.noise import AdaptiveNoise, FixedNoise
from msnmpc_ros.control.estimation.predictor import Prediction, Predictor
from msnmpc_ros.control.limits import ROLLING
from msnmpc_ros.control.sensing.jumps import is_jump
from msnmpc_ros.control.sensing.motion import AT_REST
from msnmpc_ros.control.sensing.odometry_check import Measurement
from msnmpc_ros.scalars import clamp

_REPLAY_MAX = 0.6  # s: without odometry, dead reckoning is carried forward instead of replayed
_HISTORY = 5.0  # s of commands: the longest delay, twice, and the replay
_UNMEASURED, _DIVERGED = 1e8, 1e5  # variances
_SLOPE_DOUBT = 0.4  # m/s^2, before the car has moved
_STEERING = [AT.servo, AT.linkage, AT.steer_demand]
# For each channel, the states whose variance is raised when its outliers persist.
_GIVES_WAY = Reading(
    [AT.x, AT.drift_x],
    [AT.y, AT.drift_y],
    [AT.yaw],
    [AT.speed, AT.speed_demand],
    [AT.lateral_speed],
    [AT.steer_disturbance],
    [AT.servo],
)


class Estimate(NamedTuple):
    """What the estimator hands on."""

    ahead: Prediction  # in the odometry's frame
    car: CarState  # at the newest measurement, with the parameters in use
    wiring: Wiring
    slope_doubt: float  # the standard deviation of `car.accel_disturbance`


class Learning(NamedTuple):
    """What a measurement may do to the parameters of the hypotheses. The motion always follows."""

    weights: Array  # (SIZE,): the share of its correction that each field takes
    drifts: Array  # (SIZE,): the variance that each gains in a second
    rates_max: Array  # (SIZE,)
    bounds: tuple[Array, Array] | None


NO_LEARNING = Learning(np.ones(SIZE), np.zeros(SIZE), np.full(SIZE, np.inf), None)


class Estimator:
    """Row 0 of the bank is the state filter, whose parameters are fixed. It drives the car.

    The learner may add rows, which identify the parameters, and may change those of row 0.
    """

    def __init__(self, config: Config) -> None:
        has_slip = config.vehicle.has_slip
        self._adapts = config.learning.enabled or has_slip
        self.noise = AdaptiveNoise(config) if self._adapts else FixedNoise(config)
        self.sent = CommandHistory(math.ceil(4 * _HISTORY * config.control_rate))
        self._predictor = Predictor(has_slip, 1 / config.control_rate)
        kalman.functions()  # built now, or the first measurement would hold up the timer
        car, wiring = declared.fixed_car(config)
        self.bank = KalmanBank(np.array([car], float), np.zeros((1, SIZE, SIZE)), [wiring])
        self.time: float | None = None  # at which the bank holds; None before any odometry
        self.jumps = 0
        self.disturbed_at = -math.inf  # the last jump, gap or run of outliers
        self._reckoned: tuple[KalmanBank, float] | None = None
        self._outliers = [0] * CHANNELS
        self._frame, self._stamp = '', 0.0
        self._has_angle = self._has_moved = False
        self.configure(config)

    def configure(self, config: Config) -> None:
        self._config, self._chassis = config, declared.chassis(config)
        self.noise.configure(config)
        if not config.learning.enabled:
            for name in ('delay', 'speed_delay', 'steer_lag', 'speed_lag'):
                self.bank.means[0, getattr(AT, name)] = getattr(declared.fixed_car(config)[0], name)

    def select(self, rows: list[int]) -> None:
        """Keep these rows, in this order. One may be named more than once."""
        self.bank = self.bank.only(rows)
        self.noise.select(rows)

    def shift_clock(self, shift: float) -> None:
        self.sent.shift_clock(shift)
        self.disturbed_at += shift
        if self.time is not None:
            self.time += shift
        if self._reckoned:
            self._reckoned = self._reckoned[0], self._reckoned[1] + shift

    def correct(self, measured: Measurement, learning: Learning = NO_LEARNING) -> Correction | None:
        """Take a measurement. Return what it did, if that is evidence of the car."""
        seen, steering = measured.odometry, measured.steering
        is_first_angle = steering is not None and not self._has_angle and not self._has_moved
        interval, self._stamp = seen.stamp - self._stamp, seen.stamp
        self._has_angle = steering is not None
        if self.time is None or is_first_angle or not measured.follows or seen.frame != self._frame:
            self.restart(measured)
            return None
        least = (
            tuning.MEASUREMENT_INTERVAL
            if interval < tuning.FAST_ODOMETRY and self._adapts
            else 1e-4
        )
        if seen.stamp - self.time < least:
            return None
        span, self._reckoned = seen.stamp - self.time, None
        self._has_moved |= not measured.is_held and abs(seen.speed) > ROLLING
        parameters = self.bank.means[:, MOVING:].copy()
        self._advance(span, measured.is_held and self._adapts, learning)
        self.time = seen.stamp
        correction = self._update(measured, span, learning)
        if not self.bank.variances.max() + abs(self.bank.means.sum()) / 1e9 < _DIVERGED:
            self._recover(measured, parameters)
            return None
        return correction

    def restart(self, measured: Measurement) -> None:
        """Put the car where a measurement says, after time that is unaccounted for."""
        seen, bank, before = measured.odometry, self.bank, self.time
        reach = abs(seen.speed) * self._config.odom.timeout
        is_new = before is None or not self._has_moved
        expected = bank.means[0, :3].copy()
        if before is not None and seen.stamp > before:
            # A car that has kept its speed and yet hardly moved is in a paused simulator.
            was_paused = self._reckoned and math.dist(expected[:2], (seen.x, seen.y)) < reach
            if was_paused and abs(bank.means.item(0, AT.speed) - seen.speed) < 0.3 * abs(
                seen.speed
            ):
                # The stop commands of the meantime never acted.
                self.sent.overwrite(seen.stamp, *model.steady_targets(self.car))
            else:
                reckoned = self._reckon(seen.stamp).means[0]
                expected, bank.means[:, _STEERING] = reckoned[:3], reckoned[_STEERING]
        self.time, self.disturbed_at, self._reckoned = seen.stamp, seen.stamp, None
        bank.means[:, [AT.speed, AT.speed_demand, AT.past_speed]] = seen.speed
        bank.means[:, [AT.yaw_rate, AT.past_yaw_rate]] = seen.yaw_rate * (abs(seen.yaw_rate) < 5)
        bank.forget([AT.speed, AT.speed_demand], 0.01 if measured.has_speed else 1.0)
        if is_new:
            self._find_wheels(measured, is_first=before is None)
        self._move_to(measured)
        dx, dy, turn = (bank.means[0, :3] - expected).tolist()
        has_leapt = is_jump(
            math.hypot(dx, dy) - reach * (not measured.has_leapt), turn, self._config
        )
        if before is not None and not measured.refutes_the_past:
            self.jumps += has_leapt or seen.frame != self._frame
        self._frame = seen.frame

    @property
    def car(self) -> CarState:
        """The state filter's estimate at the newest measurement."""
        return CarState._make(self.bank.means[0].tolist())

    def predict(
        self, now: float, is_held: bool = False, stand_ins: dict[int, float] | None = None
    ) -> Estimate | None:
        """`stand_ins` replace estimated values, by their places in the state."""
        if self.time is None:
            return None
        bank, time = self._reckoned or (self.bank, self.time)
        if now - time > 2 * _REPLAY_MAX:
            bank, time = self._reckon(now - _REPLAY_MAX), now - _REPLAY_MAX
        mean, wiring = bank.means[0].copy(), bank.wirings[0]
        for at, value in (stand_ins or {}).items():
            mean[at] = value
        chassis = model.Chassis(*self._chassis[:-3], is_held, *wiring)
        ahead = self._predictor.predict(mean, time, chassis, self.sent, now)
        doubt = math.sqrt(abs(bank.covariances.item(0, AT.accel_disturbance, AT.accel_disturbance)))
        return Estimate(ahead, CarState._make(mean.tolist()), wiring, doubt)

    def _reckon(self, until: float) -> KalmanBank:
        """Carry a copy of the state filter forward on the commands alone."""
        assert self.time is not None
        bank, time = self._reckoned or (self.bank.only([0]), self.time)
        if until > time:
            bank.covariances[:] = 0.0
            bank.advance(
                max(time, until - _HISTORY), min(until - time, _HISTORY), self._chassis, self.sent
            )
        self._reckoned = bank, until
        return bank

    def _advance(self, span: float, is_held: bool, learning: Learning) -> None:
        assert self.time is not None
        bank = self.bank
        # Brakes, friction or a dead-man switch hold a standing car, whatever its drive is told.
        bank.advance(self.time, span, self._chassis._replace(is_held=is_held), self.sent)
        speed = bank.means.item(0, AT.speed)
        variances = bank.variances
        variances += (gained := self.noise.process(speed, span, self._has_angle))
        variances[1:] += learning.drifts * (span * min(abs(speed), 1.0))
        for row, wiring in enumerate(bank.wirings):
            # For a car that takes rates, a lasting disturbance is simply part of the angle.
            if wiring.takes_rate and self._adapts:
                variances[row, AT.steer_demand] += gained[row, AT.steer_disturbance] / 2
        if is_held:
            bank.forget(AT.speed, (self._chassis.accel_max * span / 4) ** 2)
            # A slope cannot be observed at rest, and its variance must not grow for ever.
            if variances[:, AT.accel_disturbance].max() > _SLOPE_DOUBT**2:
                bank.forget(AT.accel_disturbance, _SLOPE_DOUBT**2)

    def _update(self, measured: Measurement, span: float, learning: Learning) -> Correction | None:
        seen, bank, noise, steering = measured.odometry, self.bank, self.noise, measured.steering
        angle = self._angle_at(seen.stamp, *steering) if steering else 0.0
        reading = np.array(
            (seen.x, seen.y, seen.yaw, seen.speed, seen.lateral_speed, seen.yaw_rate, angle)
        )
        has_yaw_rate = measured.has_yaw_rate or not self._adapts
        has_yaw_rate &= self._config.estimator.steer_gain > 0
        has_speed = measured.has_speed or not self._adapts
        used = [True, True, True, has_speed, bool(seen.lateral_speed), has_yaw_rate, bool(steering)]
        innovations, variances = bank.compare(reading)
        dx, dy, turn = innovations[0, :3].tolist()
        shift = math.hypot(dx, dy) - 0.02 * abs(seen.speed)
        noise_max = tuning.OUTLIER * math.sqrt(noise.variances.item(0, CHANNEL.x))
        if is_jump(shift, turn, self._config) and math.hypot(dx, dy, turn) > noise_max:
            # If another filter has predicted this pose, the fault lies with the state filter.
            nearest = float(np.hypot(innovations[:, 0], innovations[:, 1]).min())
            self.jumps += is_jump(nearest, turn, self._config)
            self.disturbed_at = seen.stamp
            self._move_to(measured)
            innovations, variances = bank.compare(reading)
        if self._screen(innovations, variances, used):
            self.disturbed_at = seen.stamp
            innovations, variances = bank.compare(reading)
        mask = np.array(used, float)
        noise.see_innovations(innovations, variances, mask)
        correction = bank.correct(
            noise.variances + _UNMEASURED * (1 - mask), learning.weights, learning.rates_max * span
        )
        if learning.bounds:
            bank.confine(*learning.bounds, learning.weights)
        if measured.is_held or not self._adapts:
            bank.means[:, AT.speed_demand] = bank.means[:, AT.speed]
        if steering and not self._adapts:
            bank.means[0, _STEERING] = bank.means[0, AT.servo]
        if measured.is_held or abs(seen.speed) < AT_REST:
            # At rest, the hypothesis with the least variance fits best, even if it is wrong.
            return None
        noise.see_correction(correction, span)
        return correction

    def _angle_at(self, stamp: float, seen_at: float, angle: float) -> float:
        """Carry a steering sensor's angle to the odometry's stamp, by the rates that were sent."""
        if abs(stamp - seen_at) < 1e-3:
            return angle
        times = np.array((seen_at, stamp)) - self.bank.means.item(0, AT.delay)
        return angle + float(np.diff(self.sent.integrals(2, times))[0])

    def _screen(self, innovations: Array, variances: Array, used: list[bool]) -> bool:
        """Reject outliers unless they persist. Return whether a state had to follow one."""
        squares = innovations * innovations / (variances + self.noise.variances)
        gave_way = False
        for i, square in enumerate(squares.min(axis=0).tolist()):
            size = abs(innovations.item(0, i)) if square > tuning.OUTLIER**2 and used[i] else 0.0
            is_outlier = self._adapts and size > tuning.OUTLIER_FLOORS[i]
            self._outliers[i] = self._outliers[i] + 1 if is_outlier else 0
            if self._outliers[i] > tuning.OUTLIERS_IN_A_ROW:
                is_angle = i > CHANNEL.lateral_speed
                self.bank.forget(_GIVES_WAY[i], min(size**2, 0.01 if is_angle else 1e2))
                gave_way = True
            elif is_outlier:
                used[i] = False
        return gave_way

    def _find_wheels(self, measured: Measurement, is_first: bool) -> None:
        """Start from a sensor's angle, or from the bend that the car is in."""
        seen, bank, lock = measured.odometry, self.bank, self._config.limits.steer_max
        if measured.steering:
            bank.means[:, _STEERING] = measured.steering[1]
        elif abs(seen.speed) > ROLLING:
            turn = math.atan(self._chassis.wheelbase * seen.yaw_rate / seen.speed)
            bank.means[:, _STEERING] = clamp(turn, -lock, lock)
        if is_first or measured.steering:
            self.sent.overwrite(seen.stamp, *model.steady_targets(self.car))
        if is_first and self._adapts:
            bank.variances[:, AT.accel_disturbance] = _SLOPE_DOUBT**2
            bank.variances[:, [AT.steer_disturbance, AT.drift_yaw]] = 0.01**2, 0.03**2

    def _move_to(self, measured: Measurement) -> None:
        seen, bank = measured.odometry, self.bank
        reading = np.array((seen.x, seen.y, seen.yaw, 0, 0, 0, 0))
        bank.means[:, [AT.drift_x, AT.drift_y]] = 0.0
        for fields in (slice(2, 3), slice(0, 2)):  # the heading first: the odometry's point turns
            bank.means[:, fields] += bank.compare(reading)[0][:, fields]
        bank.forget([AT.x, AT.y, AT.yaw], 0.1)

    def _recover(self, measured: Measurement, parameters: Array) -> None:
        """Where the filter has diverged, go back to these parameters and find the motion afresh."""
        bank = self.bank
        is_lost = ~np.isfinite(bank.means.sum(axis=1) + bank.covariances.sum(axis=(1, 2)))
        bank.means[:, MOVING:] = parameters
        bank.covariances[is_lost], bank.means[:, :MOVING] = 0.0, 0.0
        bank.forget(slice(MOVING), 1e-4)
        self.noise.restart()
        self.time = None
        self.restart(measured)
