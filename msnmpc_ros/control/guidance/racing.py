"""Fits the speeds to the measured grip: downwards on any path, and upwards on a race's laps."""

import math
from collections.abc import Callable

import numpy as np

from msnmpc_ros.config import Config
from msnmpc_ros.control.causes import Cause
from msnmpc_ros.control.guidance.grip_meter import GripMeter
from msnmpc_ros.control.guidance.route_builder import Destination
from msnmpc_ros.control.limits import error_tolerance
from msnmpc_ros.control.sensing.motion import Motion
from msnmpc_ros.control.signals import Laps
from msnmpc_ros.control.worker import Worker
from msnmpc_ros.reference.progress import Progress
from msnmpc_ros.reference.speeds.grip import GripMap
from msnmpc_ros.reference.speeds.limits import Limits
from msnmpc_ros.scalars import smoothing

# The speeds may exceed the highest lateral acceleration so far by this share. The grip becomes
# measurable at 70 % of the limit, and one step from there stays under 90 %.
_STEP = 0.25
# This share of the declared grip may be used untried, because even a wet floor has more.
_TRUSTED = 0.45
_SHOWN_TIME = 3.0  # s before a new peak is trusted, as the measured grip is slow to show a slide
# The floor is slippery only below this share of the declared grip, as the measurement may be off.
_SURELY_LESS = 0.85
_NOT_RACING = 0.9  # share of a low grip that counts with racing off, as it may read a little high
_NOTICEABLE = 0.02  # share by which the grip must change before the speeds are planned again

_SECTION, _SECTIONS_MAX = 12.0, 1000  # wheelbases, which is about the braking for a bend
# Below this share of the allowed lateral acceleration, an error is not blamed on the speed.
_BUSY = 0.6
_BACK_OFF = 0.85  # of the lateral acceleration at which the car left its line, to use from then on
_BLAMED = np.arange(-2, 2)  # the sections to slow, counted from there; earlier ones set the entry
_LAPS_KEPT = 100


class SpeedAdapter:
    """Hands each route on to the guide, with its speeds planned for the measured grip."""

    def __init__(self, config: Config, worker: Worker, warn: Callable[[Cause, str], None]) -> None:
        self._worker, self._warn, self._meter = worker, warn, GripMeter(config)
        self._given: Destination | None = None
        self._sections: _Sections | None = None  # None unless the car is racing
        self._planned: GripMap | None = None  # None for the route's own speeds
        self._timer, self._is_slippery = _LapTimer(), False
        self._peak = self._shown = self._time = 0.0  # `_shown` trails the peak lateral acceleration
        self.configure(config)

    def configure(self, config: Config) -> None:
        """New accelerations for the first lap start the search again."""
        self._config, self._limits = config, Limits.of(config, 1)
        if self._sections is not None:
            self._sections.configure(config)

    def watch(self, now: float, progress: Progress, motion: Motion, steer: float) -> None:
        """Take the measurements of a tick on which the car was driven, and the steering sent."""
        config, meter, limits = self._config, self._meter, self._limits
        self._timer.watch(now, progress)
        if not (config.learning.enabled or config.racing.enabled):
            return
        meter.observe(motion, steer)
        self._peak = max(self._peak, abs(meter.lateral))
        self._shown += smoothing(now - self._time, _SHOWN_TIME) * (self._peak - self._shown)
        self._time = now
        is_sure = self._is_slippery or meter.grip < _SURELY_LESS * limits.grip.lateral
        self._is_slippery = is_sure and config.racing.grip_share * meter.grip < limits.lateral
        if self._sections is not None:
            self._sections.watch(progress, meter, self._peak)
        elif self._is_slippery:
            text = 'the tyres show less grip than vehicle.friction says, so the speeds are lowered'
            self._warn(Cause.LOW_GRIP, text)

    def review(
        self, now: float, new: Destination | None, progress: Progress | None
    ) -> Destination | None:
        """Take a new route, if any. Return one that the guide is to follow from now on.

        A new path is handed on at once. A repeated one is held back until its speeds are fitted.
        """
        before, at_once = self._given, None
        if new is not None and new is not before:
            self._given = new
            if before is None or new.route is None or new.geometry != before.geometry:
                self._begin(new)
            at_once = new if self._planned is None else None
        given, wanted = self._given, self._wanted()
        if given is None or (route := given.route) is None:
            return at_once
        if (given is not before and not at_once) or self._is_outdated(wanted, progress):
            self._planned = wanted
            self._worker.submit(lambda: (given, route.with_grip(wanted)), now)
        done = self._worker.poll(now)
        if done is not None and done.error is not None:
            self._planned = None  # It is tried again, and the car stands until it works.
            raise done.error
        return given._replace(route=done.value[1]) if done and done.value[0] is given else at_once

    def laps(self, progress: Progress | None) -> Laps:
        """The lap times, and the grip at the car's place."""
        planned, lateral = self._planned, self._limits.lateral
        if planned is not None and progress is not None:
            here = _section_of(progress, len(planned.lateral))
            lateral = min(planned.lateral.item(here), progress.leg.limits.lateral)
        return Laps(self._timer.count, self._timer.times, self._meter.grip, lateral)

    def _begin(self, new: Destination) -> None:
        leg, before = new.route.legs[0] if new.route else None, self._sections
        self._sections, self._planned, self._timer = None, None, _LapTimer()
        if self._config.racing.enabled and leg and leg.closed and leg.direction > 0:
            self._sections = _Sections(leg.length, self._config, before)

    def _wanted(self) -> GripMap | None:
        """Return the grip to plan with, or None for the route's own speeds.

        A high grip is used only once the car has shown it: a bend entered too fast cannot be saved.
        """
        config, limits, grip = self._config, self._limits, self._meter.expected
        share = config.racing.grip_share
        most = max(_TRUSTED * limits.grip.lateral, (1 + _STEP) * self._shown)
        if self._sections is not None:
            return self._sections.grip_map(grip, share, most)
        if self._is_slippery:
            grip *= _NOT_RACING
            most = min(most, share * grip)
        elif most < limits.lateral and config.learning.enabled:
            grip = most / share
        else:
            return None
        return GripMap(np.array([most]), np.array([grip]), limits.accel, limits.decel)

    def _is_outdated(self, wanted: GripMap | None, progress: Progress | None) -> bool:
        """Whether to plan again: for less grip anywhere, or for more within the next half lap."""
        if wanted is None or self._planned is None:
            return wanted is not self._planned
        ratios = wanted.lateral / self._planned.lateral
        here = _section_of(progress, len(ratios)) if progress else 0
        ahead = ratios.take(range(here, here + len(ratios) // 2 + 1), mode='wrap')
        is_new = (wanted.accel, wanted.decel) != (self._planned.accel, self._planned.decel)
        return bool(ratios.min() < 1 - _NOTICEABLE or ahead.max() > 1 + _NOTICEABLE or is_new)


class _Sections:
    """The grip measured in each section of a lap, and the accelerations to try there next."""

    def __init__(self, length: float, config: Config, before: '_Sections | None') -> None:
        self._count = min(math.ceil(length / (_SECTION * config.vehicle.wheelbase)), _SECTIONS_MAX)
        self._first: tuple[float, ...] = ()
        self._grip = np.full(self._count, math.inf)
        self._index, self._passed = -1, 0
        self._accel = self._decel = 0.0  # to plan with
        self._braking = self._driving = 0.0  # the most that the car has reached
        self._peak = self._peak_before = 0.0  # lateral accelerations: here, and one section back
        self._least, self._has_strayed = math.inf, False  # in this section
        self._is_off = False
        self.configure(config)
        if before is not None:  # A car that changes its line must not fall back to the first lap's.
            self._allowed[:] = before._allowed.min()
            self._accel, self._decel = before._accel, before._decel

    def configure(self, config: Config) -> None:
        first, self._tolerance = Limits.of(config, 1), error_tolerance(config)
        if self._first != (first.lateral, first.accel, first.decel):
            self._first = first.lateral, first.accel, first.decel
            self._allowed = np.full(self._count, first.lateral)
            self._steps = np.full(self._count, _STEP)
            self._accel, self._decel = first.accel, first.decel

    def grip_map(self, grip_now: float, share: float, most: float) -> GripMap:
        """A floor that has lost grip here may have lost it everywhere, until a bend shows more."""
        grip = np.minimum(self._grip, grip_now)
        lateral = np.minimum(self._allowed, share * grip).clip(max=most)
        return GripMap(lateral, grip, self._accel, self._decel)

    def watch(self, progress: Progress, meter: GripMeter, shown: float) -> None:
        index, lateral = _section_of(progress, self._count), abs(meter.lateral)
        if index != self._index:
            if self._index >= 0 and index == (self._index + 1) % self._count:
                self._leave(self._index, shown)
            self._index, self._least, self._has_strayed = index, math.inf, False
            self._peak_before, self._peak = self._peak, 0.0
        self._least, self._peak = min(self._least, meter.grip), max(self._peak, lateral)
        self._braking = max(self._braking, -meter.along)
        self._driving = max(self._driving, meter.along)
        is_busy = lateral > _BUSY * min(self._allowed.item(index), meter.grip)
        was_off = self._is_off
        # One excursion counts once, however many sections it lasts.
        self._is_off = abs(progress.lateral_error) > self._tolerance and (is_busy or was_off)
        self._has_strayed |= self._is_off
        if self._is_off and not was_off:
            near = (index + _BLAMED) % self._count
            safe = _BACK_OFF * min(max(self._peak, self._peak_before), self._allowed.item(index))
            self._allowed[near] = np.minimum(self._allowed[near], safe)
            self._steps[near] /= 2

    def _leave(self, index: int, shown: float) -> None:
        self._grip[index], self._passed = self._least, self._passed + 1
        if not self._has_strayed:
            allowed = self._allowed[index]
            self._allowed[index] = max(allowed, (1 + self._steps[index]) * min(allowed, shown))
        if self._passed % self._count == 0:
            self._accel = max(self._accel, (1 + _STEP) * min(self._driving, self._accel))
            self._decel = max(self._decel, (1 + _STEP) * min(self._braking, self._decel))


class _LapTimer:
    """A lap ends where the first began. A stop on the way counts towards its time."""

    def __init__(self) -> None:
        self.count = 0
        self.times: tuple[float, ...] = ()
        self._began: float | None = None
        self._line = self._time = self._place = 0.0  # places are in laps

    def watch(self, now: float, progress: Progress) -> None:
        if not progress.leg.closed:
            return
        place = progress.s / progress.leg.length
        if self._began is None or abs(place - self._place) > 0.25:  # The car has been moved.
            self._began, self._line = now, place + 1
        elif place >= self._line:
            crossed = now - (now - self._time) * (place - self._line) / (place - self._place)
            self.times = (*self.times[1 - _LAPS_KEPT :], crossed - self._began)
            self._began, self._line, self.count = crossed, self._line + 1, self.count + 1
        self._time, self._place = now, place


def _section_of(progress: Progress, count: int) -> int:
    return int(progress.s / progress.leg.length * count) % count
