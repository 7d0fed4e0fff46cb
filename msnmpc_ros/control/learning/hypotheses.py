"""The filters that identify the parameters. This is where it is settled what the car obeys."""

import math
from typing import NamedTuple

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control import tuning
from msnmpc_ros.control.estimation.declared import declared
from msnmpc_ros.control.estimation.estimator import Estimator
from msnmpc_ros.control.estimation.kalman import Correction
from msnmpc_ros.control.estimation.model import (
    AT,
    LAG_MIN,
    MOVING,
    PARAMETERS,
    SIZE,
    CarState,
    Wiring,
)
from msnmpc_ros.control.limits import time_scale
from msnmpc_ros.scalars import ramp

_SLUGGISH = 0.0, 1.0, 0.03  # s: the timing of a slow servo, which tuning.TIMINGS would miss
_CLOSE = 3.0  # evidence within which another hypothesis may yet be right
_STORED_DOUBT = 0.3  # share of the usual doubt that stored values have
_LATENCY = [AT.delay, AT.steer_lag, AT.pose_age]
_DRIVE = [AT.speed, AT.speed_demand, AT.past_speed, AT.accel_disturbance, AT.speed_delay]
_DRIVE += [AT.speed_lag, AT.braking, AT.accel_scale, AT.speed_gain]
_TYRES = [AT.front_compliance, AT.rear_compliance]


class Start(NamedTuple):
    """What is known of the car before it is driven."""

    car: CarState
    wiring: Wiring | None = None  # where learning.file has it

    @property
    def is_told(self) -> bool:
        """Whether somebody has said, or a file has stored, how late the steering is."""
        return bool(self.car.delay + self.car.steer_lag > 0 or self.wiring)


class Hypothesis(NamedTuple):
    car: CarState
    wiring: Wiring
    score: float  # the logarithm of its weight


def candidates(start: Start, config: Config) -> list[Hypothesis]:
    """Return the hypotheses to start from, the one to drive with first."""
    drive, steer, scale = (
        config.actuator.drive_input,
        config.actuator.steer_input,
        time_scale(config),
    )
    wirings = [
        Wiring(accel, rate)
        for accel, rate in ((False, False), (True, True), (True, False), (False, True))
        if drive in ('auto', 'speed') or accel
        if drive != 'speed' or not accel
        if steer in ('auto', 'rate' if rate else 'angle')
    ]
    if start.wiring in wirings:
        return [Hypothesis(start.car, start.wiring, 0.0)]

    def timed(delay: float, steer_lag: float, speed_lag: float) -> CarState:
        speed_lag = start.car.speed_lag or speed_lag
        return start.car._replace(
            delay=delay, speed_delay=delay, steer_lag=steer_lag, speed_lag=speed_lag
        )

    usual, prompt, late = (timed(*(scale * t for t in timing)) for timing in tuning.TIMINGS)
    told = start.car._replace(speed_lag=usual.speed_lag)  # a lag of zero may just be undeclared
    if not config.vehicle.has_slip:  # tyres that do not slip, as a simulator's may be
        prompt = (told if start.is_told else prompt)._replace(front_compliance=0, rear_compliance=0)
    # Whoever has turned on an output with targets most likely has a car that reads it.
    sends_targets = config.output.twist != 'none' or config.output.ackermann
    found = []
    for wiring in wirings:
        is_mixed = wiring.takes_accel != wiring.takes_rate
        cars = [usual] if is_mixed else [prompt, late]
        if wiring == wirings[0]:
            cars = [usual, prompt, late]
        score = -tuning.UNLIKELY * (is_mixed + 2 * (sends_targets and any(wiring)))
        if is_mixed and wiring.takes_rate:
            score = -tuning.RARE
        if start.is_told:
            found += [Hypothesis(car, wiring, score) for car in dict.fromkeys((start.car, told))]
            cars, score = [car for car in cars if car is not usual], score - tuning.UNLIKELY
        found += [Hypothesis(car, wiring, score) for car in cars]
        if wiring == wirings[0]:
            found.append(Hypothesis(timed(*_SLUGGISH), wiring, score - tuning.UNLIKELY))
        mirrored = (told if start.is_told else usual)._replace(steer_gain=-usual.steer_gain)
        found.append(Hypothesis(mirrored, wiring, score - tuning.UNLIKELY))
    return found


def column(name: str, config: Config, otherwise: float = 0.0) -> Array:
    """Return a column of tuning.PARAMETERS as a whole state, with its lengths in metres."""
    values = np.full(SIZE, otherwise)
    values[PARAMETERS] = [getattr(tuning.PARAMETERS[f], name) for f in AT._fields[PARAMETERS]]
    if name != 'relative_doubt':
        values[[AT.cog_height, AT.odom_point]] *= config.vehicle.wheelbase
    return values


def prior(hypothesis: Hypothesis, config: Config) -> Array:
    """Return the covariance of a hypothesis's parameters."""
    car, wiring, _ = hypothesis
    doubts = column('doubt', config) + column('relative_doubt', config) * np.abs(np.array(car))
    # With rate commands, an offset cannot be told from the angle at the start.
    doubts[AT.steer_offset] *= not wiring.takes_rate
    doubts[AT.motor_lag] = tuning.MOTOR_LAG_DOUBT * car.steer_lag * (not wiring.takes_rate)
    matrix = np.diag(doubts**2)
    share, least = tuning.COMMON_TYRE_DOUBT
    matrix[np.ix_(_TYRES, _TYRES)] += (share * declared(config).rear_compliance + least) ** 2
    delays = slice(AT.delay, AT.speed_delay + 1)
    matrix[delays, delays] += (tuning.COMMON_DELAY_DOUBT * time_scale(config)) ** 2
    if config.vehicle.has_slip and not config.estimator.tyre_learning:
        tyres = slice(AT.front_compliance, AT.inverse_inertia + 1)
        matrix[tyres] = matrix[:, tyres] = 0.0
    return matrix


class Hypotheses:
    """Rows 1 and up of the estimator's bank, and the evidence for each."""

    def __init__(self, estimator: Estimator, config: Config) -> None:
        self._estimator, self._config = estimator, config
        self._scores = self._by_steering = self._by_drive = np.zeros(0)
        self.bounds: tuple[Array, Array] | None = None
        self.age = 0.0  # s of driving that they have been judged on

    def spawn(self, start: Start, config: Config) -> None:
        """Forget what was identified, and let the candidates compete from the present motion on."""
        found, estimator = candidates(start, config), self._estimator
        estimator.bank.forget(_TYRES, 0.0)
        estimator.select([0] * (1 + len(found)))
        bank, heading_bias = estimator.bank, estimator.car.heading_bias
        for row, hypothesis in enumerate(found, 1):
            bank.means[row, PARAMETERS] = hypothesis.car[PARAMETERS]
            bank.means[row, AT.yaw] += heading_bias - hypothesis.car.heading_bias
            bank.wirings[row] = hypothesis.wiring
            bank.covariances[row] += prior(hypothesis, self._config) * (
                _STORED_DOUBT**2 if len(found) == 1 else 1.0
            )
            if hypothesis.wiring.takes_rate:  # it may stand at any angle
                steering = slice(AT.servo, AT.steer_demand + 1)
                bank.covariances[row, steering, steering] += 0.05**2
        bank.means[1:, AT.yaw] += bank.means[1:, AT.drift_yaw]
        bank.means[1:, AT.steer_disturbance] = bank.means[1:, AT.drift_yaw] = 0.0
        bank.covariances[1:, AT.drift_yaw] = bank.covariances[1:, :, AT.drift_yaw] = 0.0
        bank.means[1:, AT.steer_demand] = bank.means[1:, AT.servo]
        bank.means[1:, AT.speed_demand] = bank.means[1:, AT.speed]
        bank.variances[1:, : AT.yaw + 1] += 0.1
        if not config.vehicle.has_slip and config.reference.speed_max > tuning.FAST_CAR[0]:
            # Undeclared tyres first show in the first fast bend, which is too late to wait for
            # evidence. The slip that both axles share is measured whoever steers, so it is safe
            # for the state filter to follow it directly.
            tyres = np.ix_(_TYRES, _TYRES)
            bank.covariances[0][tyres] = bank.covariances[1][tyres][0, 1]
        estimator.noise.restart()
        self._scores, self.age = np.array([hypothesis.score for hypothesis in found]), 0.0
        self._by_steering, self._by_drive = self._scores.copy(), np.zeros(len(found))
        self._keep(list(range(len(found))))

    def drop(self) -> None:
        """Leave the state filter alone in the bank."""
        self._keep([])

    def observe(self, correction: Correction, span: float) -> None:
        """Add a measurement's evidence, for the steering and for the drive apart.

        Otherwise an engine's launch, which no hypothesis explains, would choose the steering too.
        """
        turning = correction.turning_log_likelihoods[1:]
        trust = 1 - tuning.DRIVE_DISTRUST * self.drive_misfit
        self._by_steering += turning
        self._by_drive += trust * (correction.log_likelihoods[1:] - turning)
        self._scores, self.age = self._by_steering + self._by_drive, self.age + span

    def share_drives(self) -> None:
        """Replace each beaten model of the drive by the best one for the same drive command."""
        bank, intensities = self._estimator.bank, self._estimator.noise.intensities
        takes_accel = np.array([wiring.takes_accel for wiring in bank.wirings[1:]])
        for index, own in enumerate(takes_accel):
            best = int(np.where(takes_accel == own, self._by_drive, -np.inf).argmax())
            if self._by_drive[index] < self._by_drive[best] - tuning.DRIVE_BEATEN:
                bank.copy_states(_DRIVE, best + 1, index + 1)
                intensities[index + 1, 1] = intensities[best + 1, 1]
                self._by_drive[index] = self._by_drive[best]
        self._scores = self._by_steering + self._by_drive

    def restore_tyres(self) -> None:
        """Give the declared tyres back to each row that has more latency than an ideal car.

        A gentle start cannot show that tyres do not slip, and a filter is slow to unlearn that.
        """
        given = declared(self._config)
        for mean in self._estimator.bank.means:
            is_late = mean[AT.delay] + mean[AT.steer_lag] > 2 * tuning.PROMPT_LATENCY
            if is_late and not mean[_TYRES].any():
                mean[_TYRES] = given.front_compliance, given.rear_compliance

    def prune(self) -> None:
        """Drop those that are beaten. The best that steers the right way always stays."""
        if self.age > tuning.GRACE and len(self._scores) > 1:
            rows = np.flatnonzero(self._scores > self._scores[self.best - 1] - tuning.BEATEN)
            if len(rows) < len(self._scores):
                self._keep(rows.tolist())

    def keep_best(self) -> None:
        self._keep([self.best - 1])

    @property
    def best(self) -> int:
        """The bank's row of the likeliest hypothesis that steers the right way."""
        if len(self._scores) == 1:
            return 1
        return 1 + int(np.where(self._gains > 0, self._scores, -np.inf).argmax())

    @property
    def car(self) -> CarState:
        return CarState._make(self._estimator.bank.means[self.best].tolist())

    @property
    def drive_misfit(self) -> float:
        """From 0 to 1: how badly even the best hypothesis explains the speed."""
        intensity = self._estimator.noise.intensities.item(self.best, 1)
        return ramp(math.sqrt(intensity), *tuning.DRIVE_MISFIT)

    @property
    def is_decided(self) -> bool:
        """Whether every hypothesis of another wiring is well behind the best."""
        wirings, best = self._estimator.bank.wirings, self.best
        is_other = (self._gains < 0) | [wiring != wirings[best] for wiring in wirings[1:]]
        return bool((self._scores[is_other] < self._scores[best - 1] - tuning.DECIDED).all())

    def rules_out(self, wiring: Wiring) -> bool:
        """Whether every hypothesis with this wiring is well behind the best."""
        is_its = [own == wiring for own in self._estimator.bank.wirings[1:]]
        return bool((self._scores[is_its] < self._scores[self.best - 1] - tuning.DECIDED).all())

    @property
    def mirrored(self) -> int | None:
        """The row of steering that turns the wrong way, if that explains the car far better."""
        top = int(self._scores.argmax())
        leads = self._scores[top] > self._scores[self.best - 1] + tuning.MIRRORED
        return top + 1 if leads and -1.8 < self._gains[top] < -0.45 else None

    def doubts(self) -> tuple[float, float]:
        """Return the standard deviations of the steering's latency and of its gain."""
        bank = self._estimator.bank
        covariance, close = bank.covariances[self.best], self._scores > self._scores.max() - _CLOSE
        latencies = bank.means[1:][close][:, _LATENCY].sum(axis=1)
        variance = covariance[np.ix_(_LATENCY, _LATENCY)].sum() + np.ptp(latencies) ** 2 / 4
        # At one speed, soft tyres pass for a lag. The two come apart as the car gathers speed.
        link = covariance[np.ix_(_LATENCY, _TYRES)].sum(axis=0)
        variance -= link @ np.linalg.solve(
            covariance[np.ix_(_TYRES, _TYRES)] + 1e-12 * np.eye(2), link
        )
        gain = covariance.item(AT.steer_gain, AT.steer_gain)
        return math.sqrt(max(variance, 0.0)), math.sqrt(max(gain, 0.0))

    @property
    def _gains(self) -> Array:
        gains: Array = self._estimator.bank.means[1:, AT.steer_gain]
        return gains

    def _keep(self, hypotheses: list[int]) -> None:
        self._estimator.select([0, *(index + 1 for index in hypotheses)])
        self._scores, bank = self._scores[hypotheses], self._estimator.bank
        self._by_steering, self._by_drive = (
            self._by_steering[hypotheses],
            self._by_drive[hypotheses],
        )
        low, high = (
            np.tile(column(name, self._config, end), (len(bank.means), 1))
            for name, end in (('low', -math.inf), ('high', math.inf))
        )
        low[:, AT.speed_lag] = [LAG_MIN * (not wiring.takes_accel) for wiring in bank.wirings]
        low[:, AT.steer_lag] = [LAG_MIN * (not wiring.takes_rate) for wiring in bank.wirings]
        gain = bank.means[:, AT.steer_gain] < 0, AT.steer_gain
        low[gain], high[gain] = -high[gain], -low[gain]
        # A declared value is plausible, whatever it is.
        self.bounds = np.minimum(low, bank.means), np.maximum(high, bank.means)
        self.bounds[0][:, :MOVING], self.bounds[1][:, :MOVING] = -math.inf, math.inf
