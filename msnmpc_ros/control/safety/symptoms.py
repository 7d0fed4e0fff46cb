"""Tells from a car's lateral error whether it tracks badly, and from its measured motion why."""

import math
from collections import deque
from enum import Enum
from typing import NamedTuple

from msnmpc_ros.config import Config
from msnmpc_ros.control.limits import ROLLING, error_tolerance
from msnmpc_ros.scalars import clamp, smoothing
from msnmpc_ros.units import GRAVITY

PERIOD = 0.05  # s between samples, about
TIGHT_REACH = 3.0  # turning radii around a bend too tight to steer, in which any error is expected
SYMPTOM_SPEED_MIN = 0.15  # m/s: a slower car shows nothing, and keeps its last symptom

_GAP = 1.0  # s between samples, after which the drive has begun anew
_ALARM = 2.0  # s times squared tolerances: twice the tolerance for 0.7 s, longer than a gust lasts
_MERGE_TIME = 1.0  # s of driving, in which a merge comes a factor of e nearer
_MERGE_SLACK = 3.0  # how many times longer it may take

_STEADY_SWINGS, _STEADY = 6, 1.3  # so many swings within this ratio of each other are no chance
_GROWTH = 1.8  # of each swing over the last, which a disturbance does not keep up
_SWING_TIME_MAX = 6.0  # s from one side to the other

_EVIDENCE_TIME = 0.7  # s over which the motion is averaged: longer than a steering's latency
_CORNERING = 1.5  # m/s^2: with less, no tyre is near its limit, even on snow
_SLIDE = 0.2  # rad of side-slip, which is past the peak of any tyre
_NEAR_GRIP = 0.8  # of vehicle.friction: a bend that asks for more leaves little for corrections
_BEND_MEMORY = 7.0  # s in which such a bend is forgotten, as the error may come well after it
_CRAB = 0.045  # rad between heading and course, which is more than an ordinary mounting error
_TYRE_LAG = 0.15  # s by which the course may trail the heading before the kinematic model suffers
_SHORTFALL = 0.4  # share of the steering that the car may fail to turn by, as by understeer


class Symptom(Enum):
    """The name is that of its `Cause`. The more telling ones come first."""

    CRABBING = (
        "the car stays off the path, and does not move the way it points: the odometry's heading "
        'is biased or drifts, or a slope pushes the car sideways'
    )
    SLIDING = 'the car slides: it is too fast for its grip; lower reference.lateral_accel_max'
    UNDERSTEER = (
        'the car runs wide in bends, and turns less than it is steered: the front tyres slide or '
        'the steering is weak; lower reference.lateral_accel_max'
    )
    TYRE_SLIP = (
        'the tyres slip more than the kinematic model allows for: if they are soft, set '
        'vehicle.model to dynamic, and on a slippery road lower reference.lateral_accel_max'
    )
    WEAVING = (
        'the car weaves about the path: such an oscillation comes from latency, or from slow or '
        'strong steering; check actuator.delay, actuator.steer_lag and limits.steer_rate_max'
    )
    STEERING_INEFFECTIVE = (
        'the car does not turn as it is steered: the wheels turn less than they are told or have '
        'an offset, or someone else steers; check the steering and actuator.steer_offset'
    )
    BAD_TRACKING = 'the car strays from the path, for a cause that its motion does not show'


class Sample(NamedTuple):
    """Signs are those of the car's body, whichever way it drives."""

    time: float
    lateral_error: float
    heading_error: float
    x: float  # this and the next four are as measured
    y: float
    yaw: float
    speed: float
    yaw_rate: float
    steer: float  # NaN where it is not known
    bend: float  # the curvature that the path asks for
    is_tight: bool = False  # near a bend that the car cannot steer
    is_new_path: bool = False


class SymptomWatch:
    """A cumulative sum (CUSUM) of the squared error raises the alarm, and ends it.

    An error that came in a step, by a start, a replan or a jump, gets the room of a merge.
    """

    def __init__(self, config: Config) -> None:
        self._tolerance = error_tolerance(config)
        self._wheelbase, self._steer_rate = config.vehicle.wheelbase, config.limits.steer_rate_max
        self._radius = config.vehicle.wheelbase / math.tan(config.limits.steer_max)
        self._last: Sample | None = None
        self._swings, self._evidence = _Swings(self._tolerance), _Evidence(config)
        self._room = self._sum = 0.0  # m and s
        self.symptom: Symptom | None = None
        self.error = 0.0  # beyond a merge's room, in tolerances
        self.severity = 0.0  # the same, or a weave's width if that is more

    def observe(self, sample: Sample) -> Symptom | None:
        """Take the next sample of a car that is being driven along its path."""
        last, self._last = self._last, sample
        if last is None or not 0 < sample.time - last.time < _GAP:
            self._sum, self.symptom = 0.0, None
            self._begin_merge(sample, math.inf)
        elif step := self._step(last, sample):
            self._begin_merge(sample, step)
        elif abs(sample.speed) > SYMPTOM_SPEED_MIN:
            self._evidence.follow(last, sample, self._reach(sample))
            self._judge(sample, sample.time - last.time)
        return self.symptom

    def _judge(self, sample: Sample, elapsed: float) -> None:
        pace = 1.0 if abs(sample.heading_error) < 0.5 else 0.25  # It must turn round first.
        driven = pace * elapsed * abs(sample.speed)
        self._room *= math.exp(-driven / (_MERGE_SLACK * self._reach(sample)))
        self._room = min(self._room, 2 * self._room_needed(sample))
        weave = self._swings.follow(sample)
        self.error = max(abs(sample.lateral_error) - self._room, 0.0) / self._tolerance
        self.severity = max(self.error, weave / self._tolerance)
        self._sum = _ALARM if weave else clamp(self._sum + elapsed * (self.error**2 - 1), 0, _ALARM)
        if self._sum == 0:
            self.symptom = None
        elif self._sum == _ALARM:
            # One trouble keeps its name, unless a more telling one is found.
            seen = {*self._evidence.symptoms, self.symptom, Symptom.BAD_TRACKING}
            seen |= {Symptom.WEAVING} if weave else set()
            self.symptom = next(symptom for symptom in Symptom if symptom in seen)

    def _step(self, last: Sample, sample: Sample) -> float:
        """Return the room that a change needs which the car did not make; zero for any other."""
        if sample.is_tight:
            return math.inf
        elapsed, speed = sample.time - last.time, sample.speed
        turn = math.remainder(sample.heading_error - last.heading_error, math.tau)
        aside = sample.lateral_error - last.lateral_error
        aside -= elapsed * speed * math.sin(last.heading_error + turn / 2)
        turn -= elapsed * (sample.yaw_rate - speed * sample.bend)
        swerve = self._reach(sample) * abs(turn)
        # Noise explains most of a tolerance, and a slide half of the way driven and a turn at 3 g.
        spin = 0.0 if sample.is_new_path else min(swerve, 3 * GRAVITY * elapsed * _MERGE_TIME)
        usual = 0.75 * self._tolerance + 0.5 * abs(speed) * elapsed + spin
        return 2 * (abs(aside) + swerve) if abs(aside) + swerve > usual else 0.0

    def _begin_merge(self, sample: Sample, step: float) -> None:
        self._room = max(self._room, min(self._room + step, self._room_needed(sample)))
        self._swings, self.error, self.severity = _Swings(self._tolerance), 0.0, 0.0

    def _room_needed(self, sample: Sample) -> float:
        """Return the largest error of a merge from here."""
        # Wheels that point the wrong way turn the car further while they unwind.
        turning = sample.yaw_rate / sample.speed if abs(sample.speed) > ROLLING else sample.bend
        wheels = math.atan(self._wheelbase * turning) - math.atan(self._wheelbase * sample.bend)
        unwinding = abs(sample.speed) * wheels**2 / (self._wheelbase * self._steer_rate)
        heading = abs(sample.heading_error) + unwinding
        turn = 2 * self._radius * (1 - math.cos(heading)) + self._reach(sample) * min(heading, 1)
        return 1.5 * abs(sample.lateral_error) + turn

    def _reach(self, sample: Sample) -> float:
        return max(self._radius, _MERGE_TIME * abs(sample.speed))


class _Swings:
    """The error's moves from one extreme to the next.

    A disturbance gives swings of any size. A loop that oscillates repeats them, or makes them grow.
    """

    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self._sizes: deque[float] = deque(maxlen=_STEADY_SWINGS)
        self._ends: tuple[Sample, Sample] | None = None  # of the swing that is under way
        self._duration = 0.0  # of the one before

    def follow(self, sample: Sample) -> float:
        """Return the width of the weave, or zero if there is none."""
        start, extreme = self._ends or (sample, sample)
        swing, least = extreme.lateral_error - start.lateral_error, 0.3 * self._tolerance
        onwards = sample.lateral_error - extreme.lateral_error
        if onwards * swing >= 0:
            extreme = sample
        elif abs(onwards) > least or abs(swing) < least:
            self._duration = extreme.time - start.time
            self._sizes.append(abs(swing))
            # On a winding path the error swings with the bends, which turn the car far harder.
            bends = abs(extreme.bend - start.bend) * (sample.speed * self._duration / math.pi) ** 2
            if abs(swing) < max(least, bends):
                self._sizes.clear()
            start, extreme = extreme, sample
        if sample.time - start.time > min(2 * self._duration + 0.5, _SWING_TIME_MAX):
            self._sizes.clear()
        self._ends = start, extreme
        sizes, size = list(self._sizes), abs(extreme.lateral_error - start.lateral_error)
        if len(sizes) == _STEADY_SWINGS and min(sizes) > max(self._tolerance, max(sizes) / _STEADY):
            return sizes[-1]
        sizes.append(size)
        return max(self._width(sizes[-3:]), self._width(sizes[-4:-1]))

    def _width(self, sizes: list[float]) -> float:
        """Three swings are a weave if they grow fast, or leave the tolerance and do not fade."""
        if len(sizes) < 3:
            return 0.0
        first, second, third = (size / self._tolerance for size in sizes)
        grows = third > max(_GROWTH * second, 2) and second > _GROWTH * first
        lasts = min(first, second, third) > 3 and third * _STEADY > first
        return sizes[-1] if grows or lasts else 0.0


class _Evidence:
    """Running means of how the car moves, beside how it is steered."""

    def __init__(self, config: Config) -> None:
        self._wheelbase = config.vehicle.wheelbase
        self._grip = _NEAR_GRIP * config.vehicle.friction * GRAVITY
        self._is_kinematic = not config.vehicle.has_slip
        self._aside, self._along = 0.0, self._wheelbase  # m lately driven outside bends
        self._slip = 0.0  # rad of side-slip
        self._accel = self._demand = 0.0  # m/s^2 sideways: the car's, and the most that bends asked
        self._steered = self._turned = 0.0  # curvatures
        self._shown: dict[Symptom, float] = {}  # s for which each has been supported

    @property
    def symptoms(self) -> set[Symptom]:
        """Those that the motion has supported for longer than it takes to enter a bend."""
        return {symptom for symptom, time in self._shown.items() if time > _EVIDENCE_TIME / 2}

    def follow(self, last: Sample, sample: Sample, reach: float) -> None:
        """`reach` is the distance over which the controller takes an error away."""
        elapsed, speed = sample.time - last.time, sample.speed
        share, along = smoothing(elapsed, _EVIDENCE_TIME), elapsed * abs(speed)
        yaw = last.yaw + math.remainder(sample.yaw - last.yaw, math.tau) / 2
        aside = (sample.y - last.y) * math.cos(yaw) - (sample.x - last.x) * math.sin(yaw)
        aside = clamp(aside, -2 * along, 2 * along)  # More is a jump of the pose.
        self._slip += share * (aside / along - self._slip)
        self._accel += share * (speed * sample.yaw_rate - self._accel)
        if max(abs(self._accel), abs(speed * sample.yaw_rate)) < _CORNERING:
            self._aside += aside - share / 2 * self._aside
            self._along += along - share / 2 * self._along
        remembered = self._demand * math.exp(-elapsed / _BEND_MEMORY)
        self._demand = max(remembered, abs(sample.bend) * speed**2)
        turned = sample.yaw_rate / speed
        steered = math.tan(sample.steer) / self._wheelbase
        self._turned += share * (turned - self._turned)
        self._steered += share * ((turned if math.isnan(steered) else steered) - self._steered)
        seen = self._supported(sample, reach).items()
        self._shown = {name: self._shown.get(name, 0) + elapsed for name, holds in seen if holds}

    def _supported(self, sample: Sample, reach: float) -> dict[Symptom, bool]:
        """A cause must act towards the side of the error, and be large enough to explain it."""
        side, error = math.copysign(1, sample.lateral_error), abs(sample.lateral_error)
        crab, is_cornering = self._aside / self._along, abs(self._accel) > _CORNERING
        outwards = (crab - self._slip) * math.copysign(is_cornering, self._accel)
        is_soft = outwards * abs(sample.speed) > _TYRE_LAG * abs(self._accel)
        # The newest yaw rate counts too, or steering that is merely late would seem weak.
        turned = min(side * self._turned, side * sample.yaw_rate / sample.speed)
        shortfall = turned - side * self._steered
        turns_less = shortfall > max(_SHORTFALL * abs(self._steered), error / reach**2)
        return {
            Symptom.CRABBING: side * crab > max(_CRAB, error / (2 * reach)),
            Symptom.SLIDING: outwards > _SLIDE or self._demand > self._grip,
            Symptom.TYRE_SLIP: is_soft and self._is_kinematic and not turns_less,
            Symptom.UNDERSTEER: turns_less and is_cornering and side * self._accel < 0,
            Symptom.STEERING_INEFFECTIVE: turns_less
            and abs(turned) < _SHORTFALL * abs(self._steered),
        }
