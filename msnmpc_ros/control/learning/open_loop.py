"""Open-loop odometry computes its turning from our own commands, as a VESC's does.

It shows a perfect car. Behind it, the filter works in the path's frame, on the localiser's poses.
"""

import math
import statistics
from bisect import bisect_right
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.estimation.model import CarState
from msnmpc_ros.control.sensing.odometry_check import Measurement
from msnmpc_ros.control.signals import Odometry, Transform

_PROMPT = 0.045  # s of delay and lag together: quicker than any real servo or drive
_FLICK_MIN, _FLICK_TIME, _FLICK_SAMPLES = 0.06, 0.15, 3  # rad, s and messages
_FOLLOWED = 0.45  # share of a flick: a servo manages 0.2, and at speed the gate lets 0.5 through
_FADE = 0.05  # from tick to tick; the angle is held meanwhile, so that the servo returns to it
_AFTERMATH = 0.2  # s, until a real servo has come to rest
_KEPT = 200  # messages, to find the one at a transform's stamp
_UNCHANGED = 0.5  # s after which a transform that stays the same counts as confirmed


def may_be_open_loop(car: CarState, is_corrected: bool) -> bool:
    """Whether the steering is too good to be true. Only a simulator's drive is as good."""
    is_ideal = car.speed_delay + car.speed_lag < _PROMPT and abs(car.steer_gain - 1) < 0.03
    return bool(car.delay + car.steer_lag < _PROMPT and (is_corrected or not is_ideal))


def has_room(car: CarState, config: Config) -> bool:
    """Whether the steering is far enough from its lock to be flicked."""
    return bool(_flick_size(config) + abs(car.servo) < config.limits.steer_max)


def _flick_size(config: Config) -> float:
    return max(2.5 * config.limits.steer_rate_max / config.control_rate, _FLICK_MIN)


class FlickTest:
    """Flicks the steering target to and fro, too fast for a servo but not for a formula."""

    def __init__(self, config: Config, car: CarState, now: float) -> None:
        period, self._wheelbase = 1 / config.control_rate, config.vehicle.wheelbase
        self._size = self._flick = _flick_size(config)
        self._car, self._from = car, now + _PROMPT + period
        self._swings: list[float] = []
        self._is_over = False
        self._quiet_at = now

    def next(self) -> float:
        """Return what to add to this tick's target."""
        self._flick = -self._flick * (_FADE if self._is_over else 1)
        return self._flick if abs(self._flick) > 1e-6 else 0.0

    def observe(self, seen: Odometry) -> bool | None:
        """Return whether the odometry followed the flicks, once the test is over."""
        swings, car = self._swings, self._car
        if self._is_over and seen.stamp > self._quiet_at:
            return bool(swings) and statistics.median(swings) > _FOLLOWED * self._size
        if not self._is_over and seen.stamp >= self._from:
            angle = math.atan(self._wheelbase * seen.yaw_rate / (seen.speed or 1e-9))
            swings.append(abs((angle - car.steer_offset) / car.steer_gain - car.servo))
            self._is_over = seen.stamp > self._from + _FLICK_TIME and len(swings) >= _FLICK_SAMPLES
            self._quiet_at = seen.stamp + _AFTERMATH
        return None


class Localiser:
    """Turns each new transform into a pose in the path's frame, as of the transform's stamp."""

    def __init__(self, look_up: Callable[[], Transform | None]) -> None:
        self._look_up = look_up
        self.transform: Transform | None = None  # the last one; a static one is no localiser
        self.is_corrected = False  # the transform has been seen to move
        self.is_in_use = False
        self._recent: deque[Measurement] = deque(maxlen=_KEPT)
        self._used: Transform | None = None
        self._used_at = -math.inf

    def look(self) -> None:
        before, found = self.transform, self._look_up()
        if found and found.stamp is not None:
            self.transform = found
            self.is_corrected |= bool(before and _place(before) != _place(found))

    def measurement(self, measured: Measurement) -> Measurement | None:
        """Take odometry, and return what the localiser has newly seen."""
        if not measured.follows:
            self._recent.clear()
        self._recent.append(measured)
        transform, newest = self.transform, measured.odometry.stamp
        assert transform is not None
        is_new = self._used is None or _place(transform) != _place(self._used)
        if measured.follows and not is_new and 0 <= newest - self._used_at < _UNCHANGED:
            return None
        stamps = [earlier.odometry.stamp for earlier in self._recent]
        then = self._recent[max(bisect_right(stamps, (transform.stamp or newest) + 1e-6) - 1, 0)]
        seen, cos, sin = then.odometry, math.cos(transform.yaw), math.sin(transform.yaw)
        x, y = transform.x + cos * seen.x - sin * seen.y, transform.y + sin * seen.x + cos * seen.y
        moved = replace(seen, x=x, y=y, yaw=seen.yaw + transform.yaw, lateral_speed=0.0)
        is_first, self._used, self._used_at = self._used is None, transform, newest
        return then._replace(
            odometry=moved,
            has_yaw_rate=False,
            steering=None,
            follows=measured.follows and not is_first,
            refutes_the_past=is_first,
        )

    def to_odometry_frame(self, state: Array) -> None:
        transform = self.transform
        if self._used and transform:
            cos, sin = math.cos(transform.yaw), math.sin(transform.yaw)
            x, y = state.item(0) - transform.x, state.item(1) - transform.y
            state[:3] = cos * x + sin * y, cos * y - sin * x, state.item(2) - transform.yaw


def _place(transform: Transform) -> tuple[float, float, float]:
    return transform.x, transform.y, transform.yaw
