"""Runs the phases of learning: what is learnt when, how fast to go, and what to say of the car."""

import math
from collections.abc import Callable
from typing import NamedTuple

from msnmpc_ros.config import Config
from msnmpc_ros.control import tuning
from msnmpc_ros.control.causes import Cause
from msnmpc_ros.control.estimation.declared import declared
from msnmpc_ros.control.estimation.estimator import NO_LEARNING, Estimate, Estimator, Learning
from msnmpc_ros.control.estimation.kalman import CHANNEL
from msnmpc_ros.control.estimation.model import AT
from msnmpc_ros.control.learning import open_loop, parameters, planning
from msnmpc_ros.control.learning.acceptance import Acceptance
from msnmpc_ros.control.learning.caution import Caution
from msnmpc_ros.control.learning.excitation import MOTION_ONLY, Excitation
from msnmpc_ros.control.learning.hypotheses import Hypotheses, Start, candidates, column
from msnmpc_ros.control.learning.memory import Memory
from msnmpc_ros.control.learning.override import OverrideDetector, is_plausible
from msnmpc_ros.control.learning.phases import TRANSITIONS, Event, Phase
from msnmpc_ros.control.learning.probe import Probe, Probing
from msnmpc_ros.control.sensing.odometry_check import Measurement
from msnmpc_ros.control.sensing.sensors import RETRY
from msnmpc_ros.control.signals import Alert, Learnt, Transform
from msnmpc_ros.control.worker import Worker
from msnmpc_ros.reference.speeds.pace import FULL_PACE, Pace
from msnmpc_ros.scalars import clamp

_REVIEW_PERIOD, _SAVE_PERIOD = 0.2, 10.0  # s
_IDENTIFYING = Phase.PROBING, Phase.WATCHING, Phase.UNDERSTOOD

_MIRRORED = Alert(
    Cause.STEERING_MIRRORED,
    'the steering turns the wrong way: a positive angle must turn the car left. '
    f"Reverse the servo's sign in the car's driver{RETRY}",
)
_OVERRIDDEN = Alert(
    Cause.OVERRIDDEN,
    'the car does not follow its commands, as if something else drives it or holds it back; '
    'nothing is learnt meanwhile',
)
_OPEN_LOOP = 'the odometry only echoes the steering commands, as a VESC does'
_LOCALISED = Alert(
    Cause.ODOMETRY_OPEN_LOOP, f"{_OPEN_LOOP}; learning from the localiser's transform"
)
_BLIND = Alert(
    Cause.ODOMETRY_OPEN_LOOP,
    f'{_OPEN_LOOP}; nothing can be learnt from it, so the speed stays low: add a localiser, or set '
    'actuator.* and set learning.enabled to false',
)


class Advice(NamedTuple):
    """What learning hands on. It changes only a few times a second."""

    config: Config  # for the optimiser
    pace: Pace = FULL_PACE
    speed_lag: float | None = None  # for the route's speeds; None for the declared one
    warnings: tuple[Alert, ...] = ()
    fault: Alert | None = None  # the car must not drive


class Learner:
    """Stands between the sensors and the estimator. With learning off, it only passes on."""

    def __init__(
        self,
        config: Config,
        estimator: Estimator,
        look_up: Callable[[], Transform | None],
        file_worker: Worker,
    ) -> None:
        self._config, self._estimator, self.advice = config, estimator, Advice(config)
        self.phase = Phase.READY if config.learning.enabled else Phase.OFF
        self._memory, self._localiser = Memory(config, file_worker), open_loop.Localiser(look_up)
        self._start = self._memory.recalled or Start(declared(config))
        self._hypotheses = Hypotheses(estimator, config)
        self._acceptance = Acceptance(estimator, config)
        self._excitation, self._probe = Excitation(config.vehicle.wheelbase), Probe(config)
        self._override, self._caution = OverrideDetector(config), Caution(config)
        self._flicks: open_loop.FlickTest | None = None
        self._was_tested = self._is_disproved = self._is_driving = self._knows_commands = False
        self._drifts = column('drift', config) ** 2
        self._rates_max = tuning.EARLY_RATE * column('rate_max', config, math.inf)
        self._mismatches: dict[str, str] = {}
        self._reported: dict[str, str] = {}
        self._driven = 0.0  # s for which it has driven a car that it does not understand
        self._implausible = self._start_speed = self._review_in = self._save_in = 0.0
        if self.phase is Phase.READY:
            self._acceptance.start_from(candidates(self._start, config)[0])
            self.advice = Advice(config, self._pace(), self._start.car.speed_lag)

    @property
    def dither(self) -> float:
        """The width of the steering's dither, as declared or stored."""
        return self._memory.dither

    @property
    def learnt(self) -> Learnt:
        if self.phase is Phase.OFF:
            return Learnt()
        car = self._start.car if self.phase is Phase.BLIND else self._estimator.car
        return Learnt(self.phase.label, parameters.to_show(car, self._config))

    def configure(self, config: Config) -> None:
        """Take new live parameters. A new delay or lag is a new start."""
        before, self._config = self._config, config
        self.advice, self._review_in = self.advice._replace(config=config), 0.0
        self._override.configure(config)
        self._caution.configure(config)
        if self.phase is not Phase.OFF and vars(config.actuator) != vars(before.actuator):
            self._start = Start(declared(config))
            self._on(Event.DISPROVED)
            self._acceptance.start_from(candidates(self._start, config)[0])
            self._is_disproved = False

    def try_again(self, was_miswired: bool) -> None:
        """The user has enabled the controller, perhaps after putting the wiring right."""
        self._on(Event.RETRY)
        if was_miswired:
            self._on(Event.DISPROVED)

    def close(self) -> None:
        self._memory.close(self._to_store() if self.phase is Phase.UNDERSTOOD else {})

    def correct(self, measured: Measurement) -> None:
        """Filter a measurement, and learn from it if the car is obeying known commands."""
        estimator, hypotheses = self._estimator, self._hypotheses
        if self.phase is Phase.OFF:
            estimator.correct(measured)
            return
        if measured.refutes_the_past and self.phase is not Phase.UNDERSTOOD:
            self._on(Event.DISPROVED)
        screened, before = self._screen(measured), estimator.time
        if screened is None:
            return
        learns = self._knows_commands and self.phase in _IDENTIFYING
        learns &= not (self._override.is_overridden or screened.is_held)
        if self.phase is Phase.UNDERSTOOD:
            learns &= screened.odometry.stamp > estimator.disturbed_at + tuning.SETTLING
        learning = NO_LEARNING._replace(weights=MOTION_ONLY)
        if learns:
            weights = self._excitation.weights(is_probing=self.phase is Phase.PROBING)
            misfit = estimator.noise.intensities.item(hypotheses.best, 0) / tuning.MISFIT**2
            # A drive that overshoots or changes gear would pass for a strong one, or a slow brake.
            weights[[AT.speed_gain, AT.braking]] *= 1 - hypotheses.drive_misfit
            learning = Learning(
                weights,
                weights * self._drifts * (1 + misfit),
                self._rates_max,
                hypotheses.bounds,
            )
        earlier, correction = estimator.car, estimator.correct(screened, learning)
        if correction is None or before is None or estimator.time is None:
            return
        span, car = estimator.time - before, estimator.car
        self._excitation.observe(car.speed, car.yaw_rate, span)
        self._caution.defer(earlier, car, span)
        if learns:
            self._caution.judge(earlier, car, hypotheses.drive_misfit, span)
            hypotheses.observe(correction, span)
            self._acceptance.observe(correction, hypotheses.best, span)
        self._watch_for_override(span)
        if self._override.steering.lasted:
            self._caution.clear()

    def predict(self, now: float, is_held: bool) -> Estimate | None:
        """The estimator's prediction, in the odometry's frame."""
        car, wiring, stand_ins = self._estimator.car, self._estimator.bank.wirings[0], {}
        if self.phase is not Phase.OFF:
            stand_ins = self._caution.stand_ins(car, wiring) | self._override.stand_ins(wiring)
        estimate = self._estimator.predict(now, is_held, stand_ins)
        if estimate and self._localiser.is_in_use:
            self._localiser.look()
            self._localiser.to_odometry_frame(estimate.ahead.state)
        return estimate

    def probing(self, speed: float, elapsed: float) -> Probing:
        """What to add to this tick's commands, while the controller drives."""
        if self._flicks:
            return Probing(flick=self._flicks.next())
        is_moving = abs(speed) > 0.15 * self._gentle_speed()
        if self.phase is not Phase.PROBING or not is_moving or self._start.wiring:
            return Probing()
        noise = math.sqrt(self._estimator.noise.variances.item(0, CHANNEL.x))
        return self._probe.next(speed, noise, elapsed)

    def follow(
        self, estimate: Estimate, elapsed: float, is_driving: bool, reported: dict[str, str]
    ) -> None:
        """Close a tick. While somebody else's commands are known, `reported` has their kinds."""
        if self.phase is Phase.OFF:
            return
        if is_driving and not self._is_driving:
            self._start_speed = abs(estimate.car.speed)
        is_rolling = abs(estimate.car.speed) > self._gentle_speed() / 10
        # The commands of a stop are known too, but a disabled car may be in other hands.
        self._is_driving, self._knows_commands = is_driving, is_driving or bool(reported)
        self._reported = {} if is_driving else reported
        if self._knows_commands:
            self._on(Event.DRIVEN)
        if not is_driving:
            self._on(Event.INTERRUPTED)
        if self.phase in (Phase.PROBING, Phase.WATCHING):
            self._driven += elapsed * (is_driving and is_rolling)
        self._review_in, self._save_in = self._review_in - elapsed, self._save_in - elapsed
        if self._review_in <= 0:
            self._review_in = _REVIEW_PERIOD
            self._review_phase()
            self._advise(estimate)

    def _on(self, event: Event) -> None:
        """Follow the table of transitions, and do what entering the new phase takes."""
        phase = TRANSITIONS.get((self.phase, event))
        if phase is None:
            return
        self.phase, self._flicks, self._review_in = phase, None, 0.0
        if phase is Phase.PROBING:
            open_inputs = {
                n: kind for n, kind in self._reported.items() if self._config[n] == 'auto'
            }
            self._hypotheses.spawn(self._start, self._config.updated(open_inputs))
            self._implausible = 0.0
        elif phase is Phase.TESTING:
            now = self._estimator.sent.last_sent
            self._flicks = open_loop.FlickTest(self._config, self._estimator.car, now)
        elif phase is Phase.UNDERSTOOD:
            self._hypotheses.keep_best()
            is_rewired = len(set(self._estimator.bank.wirings)) > 1
            if self._acceptance.has_accepted or is_rewired or not self._start.is_told:
                self._acceptance.accept(1, 1.0)
            self._driven = 0.0
        elif phase is Phase.MISWIRED:
            self._hypotheses.drop()
        elif phase is not Phase.WATCHING:
            self._hypotheses.drop()
            if event is Event.DISPROVED:
                self._start, self._is_disproved = self._start._replace(wiring=None), True
            self._acceptance.start_from(candidates(self._start, self._config)[0])
            self._override, self._mismatches = OverrideDetector(self._config), {}
            self._was_tested &= self._localiser.is_in_use

    def _screen(self, measured: Measurement) -> Measurement | None:
        """Return what the filter is to see in place of odometry that may be open-loop."""
        if self._flicks:
            is_open_loop = self._flicks.observe(measured.odometry)
            if is_open_loop is not None:
                self._was_tested = True
                self._on(Event.OPEN_LOOP if is_open_loop else Event.CLOSED_LOOP)
            return measured._replace(has_yaw_rate=False)
        return self._localiser.measurement(measured) if self._localiser.is_in_use else measured

    def _watch_for_override(self, span: float) -> None:
        override, estimator = self._override, self._estimator
        was_overridden = override.is_overridden
        # Until the car is understood, wrong parameters explain a large disturbance too.
        if self.phase is Phase.UNDERSTOOD or was_overridden or not self._knows_commands:
            override.observe(estimator.car, estimator.bank.wirings[0], span)
        else:
            override.follow(estimator.car, span)
        if override.is_overridden != was_overridden and self.phase is Phase.UNDERSTOOD:
            self._acceptance.withdraw()
        if not self._knows_commands:  # this time does not count towards forgetting the car
            override.steering.lasted = min(override.steering.lasted, span)
        elif override.steering.lasted > tuning.OVERRIDE_MAX:
            self._on(Event.DISPROVED)

    def _review_phase(self) -> None:
        hypotheses, localiser = self._hypotheses, self._localiser
        if self.phase is not Phase.UNDERSTOOD:
            localiser.look()
        if self.phase is Phase.BLIND and localiser.transform:
            localiser.is_in_use = self._was_tested = True
            self._on(Event.NEW_SOURCE)
        if self.phase not in _IDENTIFYING:
            return
        is_early = self.phase is not Phase.UNDERSTOOD
        if is_early:
            hypotheses.share_drives()
            hypotheses.restore_tyres()
        hypotheses.prune()
        if hypotheses.rules_out(self._estimator.bank.wirings[0]):
            self._acceptance.accept(hypotheses.best, 1.0)
        # At speed, a sudden change of the parameters would jolt the steering.
        is_gentle = abs(self._estimator.car.speed) < 2 * self._gentle_speed()
        is_hasty = is_early and (is_gentle or hypotheses.age < tuning.EARLY_TIME)
        self._acceptance.review(hypotheses.best, _REVIEW_PERIOD, is_hasty, self._start.is_told)
        if not is_early:
            return
        car, (latency_doubt, gain_doubt) = hypotheses.car, hypotheses.doubts()
        least, share = tuning.UNDERSTOOD_LATENCY
        latency = car.delay + car.steer_lag
        is_known = latency_doubt < max(least + share * latency, tuning.PROMPT_LATENCY - latency)
        is_known &= gain_doubt < tuning.UNDERSTOOD_GAIN and hypotheses.age > 0
        is_spent = hypotheses.age > tuning.PROBE_TIME
        wiring = self._estimator.bank.wirings[hypotheses.best]
        self._implausible = 0.0 if is_plausible(car, wiring) else self._implausible + _REVIEW_PERIOD
        is_known &= not self._implausible
        if mirrored := hypotheses.mirrored:
            self._acceptance.accept(mirrored, 1.0)  # to steer the right way while it stops
            self._on(Event.MIRRORED)
        elif self._implausible > tuning.LASTING:
            self._on(Event.DISPROVED)
        elif not (is_known and (hypotheses.is_decided or is_spent)):
            if is_spent:
                self._on(Event.PROBE_SPENT)
        elif (
            not wiring.takes_rate
            and not self._was_tested
            and open_loop.may_be_open_loop(car, localiser.is_corrected)
        ):
            # The flick test cannot run while somebody else steers, so the suspicion must do.
            if not self._is_driving and self._knows_commands:
                self._on(Event.OPEN_LOOP)
            elif self._is_driving and open_loop.has_room(car, self._config):
                self._on(Event.TOO_GOOD)
        else:
            self._on(Event.IDENTIFIED)

    def _advise(self, estimate: Estimate) -> None:
        memory = self._memory
        memory.check()
        if self.phase is Phase.UNDERSTOOD:
            found = parameters.disagreements(
                self._estimator.car, self._estimator.bank.covariances[1], self._config
            )
            self._mismatches = {n: self._mismatches.get(n, text) for n, text in found.items()}
            if self._save_in <= 0:
                self._save_in = _SAVE_PERIOD
                memory.keep(self._to_store())
        warnings = [Alert(Cause.PARAMETER_MISMATCH, text) for text in self._mismatches.values()]
        for alert, holds in (
            (Alert(Cause.LEARNING_FILE, memory.trouble), memory.trouble),
            (_OVERRIDDEN, self._is_driving and self._override.is_lasting),
            (_LOCALISED, self._localiser.is_in_use),
            (_BLIND, self.phase is Phase.BLIND),
        ):
            warnings += [alert] * bool(holds)
        intensity = math.sqrt(self._estimator.noise.intensities.item(0, 0))
        self.advice = Advice(
            planning.for_planning(
                estimate, self._doubt(estimate), intensity, self._caution, self._config
            ),
            self._pace(),
            planning.coasting_lag(estimate, self.advice.speed_lag or 0.0),
            tuple(warnings),
            _MIRRORED if self.phase is Phase.MISWIRED else None,
        )

    def _doubt(self, estimate: Estimate) -> float:
        """How far the latency in use may be off: by the best hypothesis's doubt and distance."""
        if self._is_trusted():
            return tuning.UNDERSTOOD_LATENCY[0]
        if self.phase not in _IDENTIFYING:
            return tuning.COMMON_DELAY_DOUBT
        best, car = self._hypotheses.car, estimate.car
        distance = best.delay + best.steer_lag - car.delay - car.steer_lag
        return min(math.hypot(self._hypotheses.doubts()[0], distance / 2), tuning.DOUBT_MAX)

    def _is_trusted(self) -> bool:
        """Whether declared or stored values are in use, and the car has not shown itself later."""
        if (
            self.phase in (Phase.UNDERSTOOD, Phase.BLIND)
            or self._localiser.is_in_use
            or self._is_disproved
        ):
            return False
        start, car = self._start.car, self._estimator.car
        later = car.delay + car.steer_lag - start.delay - start.steer_lag
        return self._start.is_told and later < tuning.TRUSTED_LATENCY

    def _pace(self) -> Pace:
        """Return the speed limit for learning. A car that is enabled on the move is not braked."""
        if self.phase is Phase.UNDERSTOOD or self._is_trusted():
            return FULL_PACE
        if self.phase is Phase.BLIND:
            return Pace(speed_max=self._gentle_speed())
        rise = clamp((self._driven - tuning.GENTLE_TIME) / tuning.GENTLE_RISE, 0.0, 5.0)
        return Pace(speed_max=max(self._gentle_speed() * math.exp(rise), self._start_speed))

    def _gentle_speed(self) -> float:
        return tuning.GENTLE_SPEED * math.sqrt(self._config.vehicle.wheelbase)

    def _to_store(self) -> dict[str, float | str]:
        wiring, drive = self._estimator.bank.wirings[0], self._config.actuator.drive_input
        found = 'acceleration' if wiring.takes_accel else 'speed'
        return {
            **parameters.to_store(self._estimator.car, self._config),
            'learning.steer_dither': self.dither,
            'actuator.drive_input': found if drive == 'auto' else drive,
            'actuator.steer_input': 'rate' if wiring.takes_rate else 'angle',
        }
