"""The estimate with learning on: when to probe, how fast to go, and what to say about the car."""

import math
from collections.abc import Callable
from dataclasses import replace

from msnmpc_ros.config import Config
from msnmpc_ros.control.causes import Cause
from msnmpc_ros.control.estimation.estimate import Actuators, Drive, Estimate, Steering
from msnmpc_ros.control.learning import guesses, kalman, traits
from msnmpc_ros.control.learning.dither import Dither
from msnmpc_ros.control.learning.echo_watch import EchoWatch
from msnmpc_ros.control.learning.history import CommandHistory
from msnmpc_ros.control.learning.memory import Memory
from msnmpc_ros.control.learning.obedience import Obedience
from msnmpc_ros.control.learning.predictor import Prediction, Predictor
from msnmpc_ros.control.learning.probe import Probe
from msnmpc_ros.control.learning.response import AT, Belief, Chassis, steady_targets
from msnmpc_ros.control.learning.standstill import Standstill
from msnmpc_ros.control.learning.tracker import Lesson, Tracker
from msnmpc_ros.control.sensing.jumps import is_jump
from msnmpc_ros.control.sensing.odometry_check import Measurement
from msnmpc_ros.control.sensing.sensors import RETRY
from msnmpc_ros.control.signals import Alert, Command, Learnt, Transform
from msnmpc_ros.control.worker import Worker
from msnmpc_ros.reference.speeds.pace import FULL_PACE, Pace
from msnmpc_ros.scalars import clamp

# Of odometry that comes more often than the first, in s, one message in the second is enough.
_FAST_ODOMETRY, _INTERVAL = 0.015, 0.028
_REPLAY_MAX = 0.6  # s: without odometry, dead reckoning is carried forward instead of replayed
_HISTORY = 5.0  # s: the longest delay, twice, and the replay
_GENTLE = 2.2  # m/s for a wheelbase of 1 m, and with its root: safe with the wrong timing
_REVIEW_PERIOD, _SAVE_PERIOD = 0.25, 10.0  # s
_ROLLING = 0.1  # m/s
_UNWATCHED = 1.0  # s without a measurement
_FIRST_MOMENT = 0.1  # s of driving, within which the first message may turn out to be wild
_YOUNG = 10.0  # s of driving in which a fault of the twist may have misled the filter
_SURPRISING = 0.1  # s of delay and lag beyond the declared ones, which end the trust in those

_STEERS_WRONGLY = (
    'the steering turns the wrong way: a positive angle must turn the car left. '
    "Reverse the servo's sign in the car's driver"
)


class Learner:
    """One filter learns the car for as long as it drives."""

    def __init__(
        self, config: Config, localiser: Callable[[], Transform | None], file_worker: Worker
    ) -> None:
        self._config = self._planned = config
        self._echo, self._memory = EchoWatch(localiser), Memory(config, file_worker)
        self._start = self._memory.recalled or guesses.declared(config)
        self._is_told = bool(self._memory.recalled) or guesses.is_declared(config)
        self._sent = CommandHistory(math.ceil(2 * _HISTORY * config.control_rate))
        self._predictor = Predictor(config.vehicle.model == 'dynamic', 1 / config.control_rate)
        kalman.functions()  # built now, or the first measurement would hold up the timer
        self._standstill = Standstill()
        self._obedience = Obedience()
        self._tracker: Tracker | None = None
        self._frame = ''
        self._lost_time = self._is_driven = self._has_begun = self._is_understood = False
        self._is_misled = self._has_angle = False
        self._dither = Dither(config, self._memory.dither)
        self._probe, self._shake = Probe(config), 0.0
        self._now = self._stamp = self._driven = 0.0
        self._review_in = self._save_in = 0.0
        self._disagreements: dict[str, str] = {}
        self._pace, self._understeer = FULL_PACE, 1.0
        self._coasting_lag = self._start.speed_lag
        self._review_pace()

    def shift_clock(self, shift: float) -> None:
        self._sent.shift_clock(shift)
        self._echo.forget()
        self._now, self._lost_time = self._now + shift, True
        if self._tracker:
            self._tracker.shift_clock(shift)

    def configure(self, config: Config) -> None:
        """Take new live parameters. A new delay or lag is a new starting belief."""
        before, self._config, self._planned = self._config, config, config
        if vars(config.actuator) != vars(before.actuator):
            self._start, self._is_told = guesses.declared(config), guesses.is_declared(config)
            self._begin_again()

    def try_again(self, was_miswired: bool) -> None:
        if was_miswired or self._fault():
            self.distrust_the_past()

    def close(self) -> None:
        self._memory.close(self._parameters() if self._is_sound() else {})

    @property
    def learnt(self) -> Learnt:
        is_blind = self._echo.is_blind
        phase = 'blind' if is_blind else 'understood' if self._is_understood else 'learning'
        return Learnt(phase, traits.beliefs(self._start if is_blind else self._car(), self._config))

    def correct(self, measured: Measurement, steering: tuple[float, float] | None) -> bool:
        """Take odometry, and the time and angle of a steering sensor. Return whether it jumped."""
        was_misled, self._is_misled = self._is_misled, False
        return self._correct(measured, steering) and not was_misled

    def _correct(self, measured: Measurement, steering: tuple[float, float] | None) -> bool:
        seen, tracker = measured.odometry, self._tracker
        moved, self._frame = self._frame != seen.frame, seen.frame
        is_first_angle = steering is not None and not self._has_angle
        self._has_angle |= is_first_angle
        is_news = is_first_angle or not measured.follows
        if tracker is None or (is_news and self._driven < _FIRST_MOMENT):
            self._has_begun = False
            self._tracker = Tracker(self._config, self._start, measured, steering and steering[1])
            if tracker is None or is_first_angle:
                since = self._now if tracker else seen.stamp
                self._sent.overwrite(since, *steady_targets(self._car()))
            if tracker is None:
                return False
            dx, dy, turn = (self._tracker.mean - tracker.mean)[:3].tolist()
            return moved or is_jump(math.hypot(dx, dy), turn, self._config)
        if self._echo.is_testing or not self._config.estimator.steer_gain:
            measured = measured._replace(has_yaw_rate=False)
        screened, is_new_source = self._echo.screen(measured)
        if screened is None:
            return False
        if is_new_source:
            self._tracker = Tracker(self._config, self._start, screened, moving=tracker.mean)
            self._lost_time = False
            self._begin_again()
            return False
        if screened is not measured:
            measured, steering = screened, None
        if self._lost_time or moved:
            self._lost_time = False
            return tracker.resume(measured, self._sent, self._now) or moved
        stamp, before, self._stamp = measured.odometry.stamp, self._stamp, measured.odometry.stamp
        if stamp - tracker.time < (_INTERVAL if stamp - before < _FAST_ODOMETRY else 1e-4):
            return False
        steer = None
        if steering and abs(steering[0] - seen.stamp) < 2 * _FAST_ODOMETRY:
            steer = steering[1]
        lesson = Lesson(self._is_driven, not self._is_understood, self._echo.is_testing)
        return tracker.correct(measured, steer, self._chassis(), self._sent, lesson)

    def distrust_the_past(self) -> None:
        """The odometry has turned out to be wrong."""
        self._lost_time = self._is_misled = True
        if self._driven < _YOUNG or not self._is_understood:
            self._begin_again()

    def record(self, now: float, command: Command, direction: int) -> None:
        if self._config.output.twist != 'none' and command.speed_target == 0:
            command = replace(command, steer_target=0.0)  # a Twist holds no angle at rest
        elif self._shake:
            command = replace(command, steer_target=command.steer_target - self._shake)
        self._sent.record(now, command)
        elapsed, self._now = self._since(now), now
        self._is_driven = bool(direction and (command.speed_target or self._moves()))
        if self._tracker is None:
            return
        if self._is_driven and not self._has_begun:
            self._has_begun = True
            self._tracker.start_learning(self._start, is_dithered=self._dither.width > 0)
        at_rest = self._tracker.is_at_rest
        doubt = math.sqrt(abs(self._tracker.covariance.item(AT.pull, AT.pull)))
        self._standstill.observe(self._car(), doubt, command, self._is_driven, at_rest, elapsed)
        self._driven += elapsed * (self._is_driven and not at_rest)
        self._review_in, self._save_in = self._review_in - elapsed, self._save_in - elapsed
        if self._review_in <= 0:
            self._review_in = _REVIEW_PERIOD
            self._review(self._tracker)

    def predict(self, now: float) -> Estimate:
        tracker = self._tracker
        trouble = self._memory.trouble
        warnings = [Alert(Cause.LEARNING_FILE, trouble)] if trouble else []
        if tracker is None:
            return Estimate(None, self._config, warnings=warnings)
        chassis = self._chassis()
        if now - tracker.time > 2 * _REPLAY_MAX:
            tracker.advance(now - _REPLAY_MAX, chassis, self._sent)
        chassis = chassis._replace(is_held=self._standstill.is_stuck)
        ahead = self._predictor.predict(tracker.mean, tracker.time, chassis, self._sent, now)
        if self._echo.is_echo or not self._is_understood:
            self._echo.look()
        self._echo.to_odometry_frame(ahead.state)
        warnings += [Alert(Cause.ODOMETRY_OPEN_LOOP, text) for text in self._echo.warnings]
        warnings += [Alert(Cause.PARAMETER_MISMATCH, t) for t in self._disagreements.values()]
        if not self._is_understood:
            warnings += [Alert(Cause.OVERRIDDEN, text) for text in self._obedience.warnings]
        self._understeer = ahead.understeer
        actuators = self._actuators(ahead, now)
        fault, lag = self._fault(), self._coasting_lag
        return Estimate(ahead.state, self._planned, actuators, self._pace, fault, warnings, lag)

    def _actuators(self, ahead: Prediction, now: float) -> Actuators:
        car, rest, probe = self._car(), self._standstill, 0.0
        is_moving = abs(car.speed) > 0.15 * self._gentle_speed()
        if self._is_driven and is_moving and not (self._is_understood or self._probe.is_spent):
            probe = self._probe.steer_rate(ahead.speed, self._position_noise(), self._since(now))
        buzz = self._echo.buzz() if self._is_driven else 0.0
        shake = self._shake = self._dither.next(car.speed)
        turn = math.tan(ahead.state.item(4)) ** 2
        gain = car.steer_gain * (1 + turn * ahead.understeer**2) / (1 + turn) / ahead.understeer
        slack = ahead.servo - ahead.linkage
        # Unwatched, a target that is meant to hold the car might drive it away.
        is_watched = bool(self._tracker and now - self._tracker.seen_at < _UNWATCHED)
        takes_rates = bool(self._tracker and self._tracker.takes_rates)
        is_wired = not (probe and self._tracker) or self._tracker.knows_the_wiring
        is_watched &= not takes_rates
        return Actuators(
            Steering(
                ahead.servo, slack, car.steer_play, car.steer_lag, gain, car.steer_offset,
                probe, is_wired, buzz, shake,
            ),
            Drive(
                car.speed_lag, car.speed_lag * math.exp(car.braking), car.speed_gain, car.pull,
                rest.needs_holding and is_watched, rest.is_stuck,
            ),
            takes_rates,
        )  # fmt: skip

    def _review(self, tracker: Tracker) -> None:
        """What need not be done on every tick."""
        if self._has_begun and not (self._is_understood or self._echo.is_testing or self._fault()):
            self._review_understanding(tracker)
        if not self._is_driven:
            self._echo.drop_test()
        self._review_pace()
        self._memory.check()
        car = self._car()
        self._planned = traits.for_planning(car, self._understeer, self._config)
        self._coasting_lag = traits.coasting_lag(car, tracker.takes_rates, self._coasting_lag)
        if self._is_sound():
            found = traits.disagreements(car, tracker.covariance, self._config)
            self._disagreements = {n: self._disagreements.get(n, text) for n, text in found.items()}
            if self._save_in <= 0:
                self._save_in = _SAVE_PERIOD
                self._memory.keep(self._parameters())

    def _review_understanding(self, tracker: Tracker) -> None:
        car, dither = self._car(), self._dither
        misfits = tracker.turning_misfit, tracker.drive_misfit
        if self._obedience.is_lost(car.steer_gain, *misfits, _REVIEW_PERIOD * self._is_driven):
            self._begin_again()
            return
        evidence = tracker.turning_misfit, tracker.position_noise
        is_plain = self._echo.is_echo or tracker.takes_rates
        is_coarse = not is_plain and dither.is_needed(car, *evidence)
        is_early = not is_plain and dither.is_in_question(car, *evidence, self._probe.time)
        is_early |= self._obedience.is_in_doubt and not self._probe.is_spent
        is_known = tracker.knows_the_wiring and tracker.doubt() < 1 and not is_early
        is_suspect = is_known and self._echo.suspects(car)
        if (is_coarse or is_suspect) and not (self._echo.was_tested or tracker.takes_rates):
            self._echo.start_test(self._config, car, self._now)
        elif is_coarse:
            dither.switch_on()
            self._begin_again()
        elif is_known or self._probe.is_spent:
            self._is_understood = is_known
            tracker.settle()

    def _review_pace(self) -> None:
        car, start, gentle = self._car(), self._start, self._gentle_speed()
        surprise = car.delay + car.steer_lag - start.delay - start.steer_lag
        is_trusted = self._is_told and surprise < _SURPRISING and not self._echo.is_echo
        if self._is_sound() or is_trusted:
            self._pace = FULL_PACE
        elif self._tracker and self._probe.is_spent and not self._is_understood:
            self._pace = Pace(speed_max=gentle * max(1.0, 4 / self._tracker.doubt()))
        else:
            self._pace = Pace(speed_max=gentle)

    def _begin_again(self) -> None:
        self._has_begun = self._is_understood = False
        self._probe, self._disagreements = Probe(self._config), {}
        self._echo.drop_test()
        if self._tracker:
            self._tracker.start_learning(self._start, alone=True)
        self._review_pace()

    def _is_sound(self) -> bool:
        """Whether the belief is of the real car."""
        return self._is_understood and not (self._echo.is_misleading or self._fault())

    def _parameters(self) -> dict[str, float]:
        learnt = traits.parameters(self._car(), self._config)
        return learnt | {'learning.steer_dither': self._dither.width}

    def _fault(self) -> Alert | None:
        is_mirrored = self._tracker and self._tracker.rivals.wiring.steers_wrongly
        unless = ', unless something else was driving it' * self._obedience.was_lost
        text = _STEERS_WRONGLY + unless + RETRY
        return Alert(Cause.STEERING_MIRRORED, text) if is_mirrored else None

    def _car(self) -> Belief:
        return Belief._make(self._tracker.mean.tolist()) if self._tracker else self._start

    def _since(self, now: float) -> float:
        return clamp(now - self._now, 0.0, 1.0)

    def _position_noise(self) -> float:
        return self._tracker.position_noise if self._tracker else math.inf

    def _moves(self) -> bool:
        return bool(self._tracker and abs(self._tracker.mean.item(AT.speed)) > _ROLLING)

    def _chassis(self) -> Chassis:
        vehicle, limits = self._config.vehicle, self._config.limits
        return Chassis(
            vehicle.wheelbase,
            vehicle.front_weight_share,
            limits.steer_rate_max,
            limits.accel_max,
            -limits.accel_min,
            int(bool(self._tracker and self._tracker.takes_rates)),
        )

    def _gentle_speed(self) -> float:
        return _GENTLE * math.sqrt(self._config.vehicle.wheelbase)
