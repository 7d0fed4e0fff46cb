"""Odometry that computes its turning from our own commands, and the localiser that sees past it."""

import math
import statistics
from bisect import bisect_right
from collections import deque
from dataclasses import replace

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.learning.response import Belief
from msnmpc_ros.control.sensing.odometry_check import Measurement
from msnmpc_ros.control.signals import Odometry, Transform

_PROMPT = 0.045  # s of delay and lag together: quicker than any real servo or drive
_BUZZ_MIN, _BUZZ_TIME, _BUZZ_SAMPLES = 0.06, 0.15, 3  # rad, s and messages
_FADE = 0.05  # from tick to tick; the angle is held meanwhile, so that the servo returns to it
_AFTERMATH = 0.2  # s, until a real servo has come to rest
_KEPT = 200  # messages, to find the one at a transform's stamp
_UNCHANGED = 0.5  # s after which a transform that stays the same counts as confirmed


def may_be_echo(car: Belief, is_corrected: bool) -> bool:
    """Whether the steering is too good to be true. Only a simulator's drive is as good."""
    is_ideal = car.speed_delay + car.speed_lag < _PROMPT and abs(car.steer_gain - 1) < 0.03
    return bool(car.delay + car.steer_lag < _PROMPT and (is_corrected or not is_ideal))


class EchoTest:
    """Flicks the steering target to and fro, too fast for a servo, but not for an echo."""

    def __init__(self, config: Config, car: Belief, now: float) -> None:
        period, self._wheelbase = 1 / config.control_rate, config.vehicle.wheelbase
        self._size = self._buzz = max(2.5 * config.limits.steer_rate_max * period, _BUZZ_MIN)
        self._car, self._from = car, now + _PROMPT + period
        self._swings: list[float] = []
        self._is_over = self._size + abs(car.servo) > config.limits.steer_max  # no room to tell
        self._quiet_at = now
        self.verdict: bool | None = None

    def buzz(self) -> float:
        """Return what to add to this tick's target."""
        self._buzz = -self._buzz * (_FADE if self._is_over else 1)
        return self._buzz if abs(self._buzz) > 1e-6 else 0.0

    def observe(self, seen: Odometry) -> None:
        swings = self._swings
        if self._is_over and seen.stamp > self._quiet_at:
            self.verdict = bool(swings) and statistics.median(swings) > 0.7 * self._size
        elif not self._is_over and seen.stamp >= self._from:
            car = self._car
            angle = math.atan(self._wheelbase * seen.yaw_rate / (seen.speed or 1e-9))
            swings.append(abs((angle - car.steer_offset) / car.steer_gain - car.servo))
            self._is_over = seen.stamp > self._from + _BUZZ_TIME and len(swings) >= _BUZZ_SAMPLES
            self._quiet_at = seen.stamp + _AFTERMATH


class Localised:
    """Turns each new transform into a pose in the path's frame, as of the transform's stamp."""

    def __init__(self) -> None:
        self.transform: Transform | None = None
        self.is_corrected = False  # the transform has been seen to move
        self._recent: deque[Measurement] = deque(maxlen=_KEPT)
        self._used: Transform | None = None
        self._used_at = -math.inf

    def note(self, transform: Transform | None) -> None:
        """Take the newest transform. A static one is no localiser."""
        before = self.transform
        self.transform = transform if transform and transform.stamp is not None else None
        self.is_corrected |= bool(before and transform and _place(before) != _place(transform))

    def measurement(self, measured: Measurement) -> Measurement | None:
        """Take odometry, and return what the localiser has newly seen."""
        self._recent.append(measured)
        transform, newest = self.transform, measured.odometry.stamp
        if transform is None:
            return None
        is_new = self._used is None or _place(transform) != _place(self._used)
        if not is_new and 0 <= newest - self._used_at < _UNCHANGED:
            return None
        self._used, self._used_at = transform, newest
        stamps = [earlier.odometry.stamp for earlier in self._recent]
        then = self._recent[max(bisect_right(stamps, (transform.stamp or newest) + 1e-6) - 1, 0)]
        return in_path_frame(then, transform)

    def forget(self) -> None:
        self._recent.clear()


def in_path_frame(measured: Measurement, transform: Transform) -> Measurement:
    """Return odometry moved by a transform, without the turning that it only echoes."""
    seen, cos, sin = measured.odometry, math.cos(transform.yaw), math.sin(transform.yaw)
    x, y = transform.x + cos * seen.x - sin * seen.y, transform.y + sin * seen.x + cos * seen.y
    moved = replace(seen, x=x, y=y, yaw=seen.yaw + transform.yaw, lateral_speed=0.0)
    return Measurement(moved, measured.has_speed, False)


def in_odometry_frame(state: Array, transform: Transform) -> tuple[float, float, float]:
    x, y, yaw = state[:3].tolist()
    cos, sin = math.cos(transform.yaw), math.sin(transform.yaw)
    x, y = x - transform.x, y - transform.y
    return cos * x + sin * y, cos * y - sin * x, yaw - transform.yaw


def _place(transform: Transform) -> tuple[float, float, float]:
    return transform.x, transform.y, transform.yaw
