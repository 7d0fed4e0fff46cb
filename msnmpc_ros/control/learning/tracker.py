"""The belief about the car, carried from one measurement to the next."""

import math
from typing import NamedTuple

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.learning import guesses, response
from msnmpc_ros.control.learning.excitation import Excitation
from msnmpc_ros.control.learning.history import CommandHistory
from msnmpc_ros.control.learning.kalman import CHANNEL, CHANNELS, Filter
from msnmpc_ros.control.learning.noise import Noise
from msnmpc_ros.control.learning.response import AT, MOTION, SIZE, Belief, Chassis, Reading
from msnmpc_ros.control.learning.rivals import Rivals
from msnmpc_ros.control.sensing.jumps import is_jump
from msnmpc_ros.control.sensing.odometry_check import Measurement
from msnmpc_ros.scalars import clamp

_UNMEASURED = 1e8  # a variance
_WILD = 6.0  # standard deviations
_WILD_FLOORS = Reading(0.03, 0.03, 0.03, 0.3, 0.3, 0.4, 0.1)  # a smaller surprise is never wild
_WILD_IN_A_ROW = 2  # any more are the truth
_STATE_OF = Reading(AT.x, AT.y, AT.yaw, AT.speed, AT.sideways, AT.wobble, AT.servo)
_TIMING_DOUBT, _TIMING_DOUBT_SHARE, _GAIN_DOUBT = 0.02, 0.04, 0.08  # standard deviations
_PROBING_HASTE = 4.0  # times the pace at which traits may change later
_OCCAM = 45.0  # in log-likelihood: the lead that an exact guess can owe to its certainty alone
_CLEAN = 0.005  # m of noise: with more, a gentle start cannot show that a car is exact
_CLOSE = 3.0  # in log-likelihood: a rival that may yet be right
_UPSET, _UPSET_ANGLE = 1.5, 0.01  # s without learning after one, and rad
_AT_REST = 0.03  # m/s
_ROLLING_MAX = 0.7  # m/s: faster than this under a stop command, somebody else is driving


class Lesson(NamedTuple):
    """What a measurement may teach."""

    is_driven: bool
    is_probing: bool
    is_shaken: bool  # faster than the model is meant for


class Tracker:
    """One filter for the motion and every trait. It has a row for each rival guess."""

    rivals: Rivals
    time: float  # at which the belief holds
    seen_at: float  # the newest measurement's stamp
    _before_gap: tuple[Array, Array, float] | None

    def __init__(
        self,
        config: Config,
        start: Belief,
        first: Measurement,
        steer: float | None = None,
        moving: Array | None = None,
    ) -> None:
        self._config = config
        self._noise, self._excitation = Noise(config), Excitation(config.vehicle.wheelbase)
        self._bounds = np.array([guesses.bounds(config, rates) for rates in (False, True)])
        self._wild, self._upset = [0] * CHANNELS, 0.0
        self.is_at_rest = False
        self._spawn(
            np.array(start, float) if moving is None else moving, guesses.guesses(start, config)[:1]
        )
        self._place(first)
        if moving is None:
            self._turn_wheels(first, steer)

    @property
    def mean(self) -> Array:
        """The belief that drives the car."""
        row: Array = self._filter.means[self.rivals.leader]
        return row

    @property
    def covariance(self) -> Array:
        matrix: Array = self._filter.covariances[self.rivals.leader]
        return matrix

    @property
    def takes_rates(self) -> bool:
        return bool(self._filter.takes_rates[self.rivals.leader])

    @property
    def turning_misfit(self) -> float:
        return self._noise.turning_misfit

    @property
    def drive_misfit(self) -> float:
        return self._noise.drive_misfit

    @property
    def position_noise(self) -> float:
        return math.sqrt(self._noise.variances[CHANNEL.x])

    def start_learning(self, start: Belief, alone: bool = False, is_dithered: bool = False) -> None:
        """Forget the traits, and let rival guesses compete from the present motion on."""
        self._noise = Noise(self._config)
        # A dithered servo follows only on average, so an exact guess could win only by chance.
        rivals = [
            g for g in guesses.guesses(start, self._config) if not (g.is_exact and is_dithered)
        ]
        self._spawn(self.mean, rivals[:1] if alone else rivals)

    def settle(self) -> None:
        """Keep the leading guess alone. An exact one is from now on as open to doubt as any."""
        covariances, doubter = self._filter.covariances, self.rivals.doubter
        apart = self._filter.means[doubter] - self.mean
        behind = self._filter.scores[self.rivals.leader] - self._filter.scores[doubter]
        is_later = abs(apart[AT.delay] + apart[AT.steer_lag]) > _TIMING_DOUBT
        if (is_later or self.position_noise > _CLEAN) and behind < _OCCAM:
            self.rivals.leader = doubter
        else:
            covariances[self.rivals.leader] = covariances[doubter] + np.outer(apart, apart)
        self._keep([self.rivals.leader])

    @property
    def knows_the_wiring(self) -> bool:
        return self.rivals.is_decided(self._filter.scores.tolist())

    def doubt(self) -> float:
        """How uncertain the steering is, where under 1 is good enough for any speed."""
        mean, spread = self.mean, self._filter.covariances[self.rivals.doubter]
        timing = [AT.delay, AT.steer_lag, AT.pose_age]
        late = mean.item(AT.delay) + mean.item(AT.steer_lag)
        scores = self._filter.scores
        rivals = self._filter.means[scores > scores.max() - _CLOSE][:, timing].sum(axis=1)
        # At one speed, soft tyres pass for a lag. The two come apart as the car gathers speed.
        tyres = [AT.front_compliance, AT.rear_compliance]
        link, of_tyres = spread[np.ix_(timing, tyres)].sum(axis=0), spread[np.ix_(tyres, tyres)]
        variance = spread[np.ix_(timing, timing)].sum() + np.ptp(rivals) ** 2 / 4
        variance -= link @ np.linalg.solve(of_tyres + 1e-12 * np.eye(2), link)
        gain = math.sqrt(max(spread.item(AT.steer_gain, AT.steer_gain), 0.0))
        allowed = _TIMING_DOUBT + _TIMING_DOUBT_SHARE * late
        return max(math.sqrt(max(variance, 0.0)) / allowed, gain / _GAIN_DOUBT)

    def resume(self, measured: Measurement, sent: CommandHistory, now: float) -> bool:
        """Take a measurement after time that is unaccounted for. Return whether the pose jumped."""
        seen, (before, covariances, time) = measured.odometry, self._last_seen()
        reach = abs(seen.speed) * self._config.odom.timeout
        was_frozen = math.dist(before[self.rivals.leader, :2], (seen.x, seen.y)) < reach
        if was_frozen and now - time > self._config.odom.timeout:
            # A paused simulator: the stop commands of the meantime never acted.
            self._filter.means, self._filter.covariances = before, covariances
            sent.overwrite(now, *response.steady_targets(Belief(*self.mean.tolist())))
        expected, self._before_gap = self.mean[:3].copy(), None
        self._place(measured)
        self._take_upset()
        dx, dy, turn = (self.mean[:3] - expected).tolist()
        return is_jump(math.hypot(dx, dy) - reach, turn, self._config)

    def shift_clock(self, shift: float) -> None:
        self.time, self.seen_at = self.time + shift, self.seen_at + shift
        if self._before_gap:
            self._before_gap = (*self._before_gap[:2], self._before_gap[2] + shift)

    def _take_upset(self) -> None:
        """After a jump or a gap the motion is in doubt, and the traits are not to blame."""
        self._upset, variances = _UPSET, np.zeros(SIZE)
        variances[[AT.steer_demand, AT.wobble]] = _UPSET_ANGLE**2
        self._filter.add_variance(variances)

    def _last_seen(self) -> tuple[Array, Array, float]:
        return self._before_gap or (self._filter.means.copy(), self._filter.covariances, self.time)

    def _place(self, measured: Measurement) -> None:
        """Put the car where a measurement says, and learn nothing from it."""
        seen, means = measured.odometry, self._filter.means
        self.time = self.seen_at = seen.stamp
        means[:, [AT.speed, AT.speed_demand, AT.past_speed]] = seen.speed
        means[:, [AT.yaw_rate, AT.past_yaw_rate]] = seen.yaw_rate * (abs(seen.yaw_rate) < 5)
        self._filter.forget(AT.speed, 1.0 if not measured.has_speed else 0.01)
        self._move_to(measured)

    def _turn_wheels(self, measured: Measurement, steer: float | None) -> None:
        """Start from a sensor's angle, or from the bend that the car is in."""
        seen, vehicle, lock = measured.odometry, self._config.vehicle, self._config.limits.steer_max
        if steer is None and abs(seen.speed) > _ROLLING_MAX:
            steer = clamp(math.atan(vehicle.wheelbase * seen.yaw_rate / seen.speed), -lock, lock)
        self._filter.means[:, [AT.servo, AT.linkage, AT.steer_demand]] = steer or 0.0

    def advance(self, until: float, chassis: Chassis, sent: CommandHistory) -> None:
        """Go on by dead reckoning."""
        self._before_gap = self._last_seen()
        self._advance(until, chassis, sent, self._excitation.shares(False, False, False))

    def correct(
        self,
        measured: Measurement,
        steer: float | None,
        chassis: Chassis,
        sent: CommandHistory,
        lesson: Lesson,
    ) -> bool:
        """Take a measurement, and return whether the pose jumped."""
        seen, filter_, span = measured.odometry, self._filter, measured.odometry.stamp - self.time
        speed, noise, self._before_gap = self.mean.item(AT.speed), self._noise, None
        is_driven, is_probing, is_shaken = lesson
        still = _AT_REST + (2 * math.sqrt(noise.variances[CHANNEL.speed]) * measured.has_speed)
        self.is_at_rest = abs(seen.speed) < still and abs(speed) < 2 * still
        # A dead band, friction or a dead-man switch decide when a car moves off: not its drive.
        is_held = self.is_at_rest and is_driven
        feels_slope = not is_held and (is_driven or abs(speed) < _ROLLING_MAX)
        if span > self._config.odom.timeout or not measured.follows:
            self._take_upset()
        self._upset -= span
        is_calm = is_probing or self._upset < 0
        teaches = is_driven and is_calm and not (is_held or is_shaken)
        shares = self._excitation.shares(teaches, is_probing, feels_slope and is_calm)
        self._advance(seen.stamp, chassis._replace(is_held=is_held), sent, shares)
        self.seen_at = seen.stamp
        if is_held:
            filter_.forget(AT.speed, (chassis.accel_max * span / 4) ** 2 + still**2)

        values = (*_pose(measured), seen.speed, seen.lateral_speed, seen.yaw_rate, steer or 0.0)
        reading = np.array(values)
        twist = measured.has_speed, bool(seen.lateral_speed), measured.has_yaw_rate
        used = [True, True, True, *twist, steer is not None]
        surprises, spreads = filter_.compare(reading)
        dx, dy, turn = surprises[self.rivals.leader, :3].tolist()
        jumped = is_jump(math.hypot(dx, dy) - 0.02 * abs(speed), turn, self._config)
        jumped = jumped and math.hypot(dx, dy, turn) > _WILD * math.sqrt(noise.variances[0])
        if jumped:
            self._move_to(measured)
            self._take_upset()
        if self._screen(surprises, spreads, used) or jumped:
            surprises, spreads = filter_.compare(reading)
        best = int(filter_.scores.argmax()) if len(surprises) > 1 else 0
        if not is_shaken:
            noise.observe(surprises[best].tolist(), spreads[best].tolist(), used)
        variances = [
            v if use else _UNMEASURED for v, use in zip(noise.variances, used, strict=True)
        ]
        steps_max = guesses.PACE * (span * (_PROBING_HASTE if is_probing else 1.0))
        scores = filter_.scores.copy()
        filter_.correct(np.array(variances), shares, steps_max)
        if not self.takes_rates:
            guesses.blame_the_gain(self.mean)
        filter_.confine(self._limits[0], self._limits[1], shares)
        if is_held:
            filter_.means[:, AT.speed_demand] = filter_.means[:, AT.speed]
            filter_.scores = scores  # a car that stands fits the surest guess best, not the truest

        speed = self.mean.item(AT.speed)
        self._excitation.observe(speed, self.mean.item(AT.yaw_rate), span)
        changes = noise.changes(span)
        if any(changes) and not is_probing and self._excitation.is_gentle:
            filter_.add_variance(guesses.change(*changes) * shares)
        if len(surprises) > 1:
            self._keep(
                self.rivals.judge(
                    filter_, abs(speed) * span, span * (not is_held), noise.turning_misfit
                )
            )
        return jumped

    def _advance(self, until: float, chassis: Chassis, sent: CommandHistory, shares: Array) -> None:
        span = until - self.time
        if span > 0:
            self._filter.advance(self.time, span, chassis, sent)
            self._filter.add_variance(self._noise.process(self.mean.item(AT.speed), span) * shares)
            self.time = until

    def _screen(self, surprises: Array, spreads: Array, used: list[bool]) -> bool:
        """Leave wild values out, until they last. Return whether a state then gave way to one."""
        misfit = (surprises * surprises / (spreads + self._noise.variances)).min(axis=0).tolist()
        gave_way = False
        for i, size in enumerate(misfit):
            surprise = abs(surprises.item(self.rivals.leader, i)) if size > _WILD**2 else 0.0
            self._wild[i] = self._wild[i] + 1 if used[i] and surprise > _WILD_FLOORS[i] else 0
            if self._wild[i] > _WILD_IN_A_ROW:
                self._filter.forget(_STATE_OF[i], min(surprise**2, 1e2 if i < 4 else 0.01))
                if i == CHANNEL.speed:
                    self._filter.forget(AT.speed_demand, surprise**2)
                if i < CHANNEL.sideways:
                    self._upset = _UPSET
                gave_way = True
            elif self._wild[i]:
                used[i] = False
        return gave_way

    def _move_to(self, measured: Measurement) -> None:
        reading, filter_ = np.zeros(CHANNELS), self._filter
        reading[:3] = _pose(measured)
        for fields in (slice(2, 3), slice(0, 2)):  # the heading first: the odometry's point turns
            filter_.means[:, fields] += filter_.compare(reading)[0][:, fields]
        for at in (AT.x, AT.y, AT.yaw):
            filter_.forget(at, 0.1)

    def _spawn(self, moving: Array, rivals: list[guesses.Guess]) -> None:
        means = np.array([guesses.with_motion_of(moving, guess.mean) for guess in rivals])
        covariances = np.array([guesses.covariance(guess, self._config) for guess in rivals])
        spread = np.full(MOTION, 0.02)
        spread[[AT.x, AT.y, AT.yaw]] = 0.3
        spread[[AT.speed, AT.speed_demand]] = 0.1
        covariances[:, range(MOTION), range(MOTION)] = spread**2
        # A servo and its linkage are one unknown, as far as they are unknown at all.
        steering = np.ix_(range(len(rivals)), *[[AT.servo, AT.linkage, AT.steer_demand]] * 2)
        rates = np.array([guess.takes_rates for guess in rivals])
        is_unknown = np.array([guess.takes_rates and not guess.is_exact for guess in rivals])
        covariances[steering] = np.where(is_unknown, 0.05, 0.002)[:, None, None] ** 2
        self._filter = Filter(means, covariances, rates, np.array([g.score for g in rivals]))
        self._before_gap = None
        self.rivals = Rivals(
            rivals, self._config.vehicle.wheelbase, abs(moving[AT.speed]) > _ROLLING_MAX
        )
        self._limits = self._bounds[rates.astype(int)].transpose(1, 0, 2)
        np.clip(means, *self._limits, out=means)

    def _keep(self, rows: list[int]) -> None:
        if len(rows) < len(self._filter.means):
            self._filter, self._limits = self._filter.only(rows), self._limits[:, rows]
            self.rivals.keep(rows)
            self._before_gap = None


def _pose(measured: Measurement) -> tuple[float, float, float]:
    return measured.odometry.x, measured.odometry.y, measured.odometry.yaw
