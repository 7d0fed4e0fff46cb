"""Checks the odometry's twist against its poses. Where they disagree, the poses are used."""

import cmath
import math

from msnmpc_ros.control.signals import Odometry
from msnmpc_ros.scalars import clamp, smoothing

_SKEW = 0.3  # s by which a twist may lead or trail its pose
_SCALE_ERROR = 0.15  # the largest relative error of a speed that is still used
_PATIENCE = 0.08  # s
_REFUTED = 0.5  # s for which the world's frame has failed to explain the twist
_TURN_SPAN, _TURN_MEMORY = 0.4, 4.0  # s: over which a turn is summed, and turns are compared
_QUICK = 0.12  # s: the smoothing of what is taken from the poses
_LATERAL_TIME = 1.0  # s over which the lateral speed is compared with the poses
_HEADING_ERROR, _LATERAL_DRIFT = 0.03, 0.05  # rad and m that a sound localiser may be off by

_WRONG_SIGN = "the odometry's speed has the wrong sign for its motion"
_WORLD_FRAME = (
    "the odometry's twist is in the world's frame, but must be in the car's (child_frame_id)"
)


class SpeedCheck:
    """Compares the distance that the speed claims with the distance that the pose has moved."""

    def __init__(self, wheelbase: float) -> None:
        self.sign = 1.0
        self.from_poses = 0.0  # m/s
        self._fault = ''
        self._noticeable = 0.08 + 0.04 * wheelbase  # m
        self._was_ever_set = self._may_be_world = False
        self._jitter = self._miss = self._contradicted = self._faces = self._unworldly = 0.0
        self.restart()

    def restart(self) -> None:
        """Begin again, after a gap or a jump."""
        self._moved = self._claimed = self._span = 0.0
        self._shift = self._as_body = self._as_world = 0j

    @property
    def is_usable(self) -> bool:
        return self._was_ever_set and not self._fault

    @property
    def fault(self) -> str:
        if self._fault or self.sign > 0:
            return self._fault
        # For a car that heads along -x, the two faults look the same.
        return _WRONG_SIGN + (", or its twist is in the world's frame" * self._may_be_world)

    @property
    def noise(self) -> float:
        """About the most that noise moves a pose by, m."""
        return 2 * self._jitter

    def turn_round(self) -> None:
        """The speed has changed its sign from one message to the next."""
        self.sign, self._may_be_world = -self.sign, False
        self.restart()

    def take(self, odometry: Odometry) -> None:
        """Note a message, whether or not it follows another."""
        self._was_ever_set |= odometry.speed != 0

    def compare(self, before: Odometry, after: Odometry) -> None:
        elapsed, shift = after.stamp - before.stamp, complex(after.x - before.x, after.y - before.y)
        ahead = cmath.rect(1, before.yaw + math.remainder(after.yaw - before.yaw, math.tau) / 2)
        along, self._faces = (shift / ahead).real, ahead.real
        twist = complex(before.speed + after.speed, before.lateral_speed + after.lateral_speed) / 2
        self.from_poses += -math.expm1(-elapsed / _QUICK) * (along / elapsed - self.from_poses)
        miss = along - self.sign * twist.real * elapsed
        self._jitter += 0.1 * (abs(miss - self._miss) - self._jitter)
        self._miss = miss

        # Slow motion must be watched for longer.
        pace = max(abs(twist), abs(self._moved) / (self._span + 0.5), 1e-3)
        kept = math.exp(-elapsed / clamp(8 * self._noticeable / pace, 0.5, 5.0))
        self._moved, self._span = kept * self._moved + along, kept * self._span + elapsed
        self._claimed = kept * self._claimed + twist.real * elapsed
        self._shift = kept * self._shift + shift
        self._as_body = kept * self._as_body + twist * ahead * elapsed
        self._as_world = kept * self._as_world + twist * elapsed
        self._judge(after.speed, elapsed)

    def _judge(self, speed: float, elapsed: float) -> None:
        moved, claimed = self._moved, self.sign * self._claimed
        noise, size = self._noticeable + self.noise, max(abs(moved), abs(claimed))
        error, skew = abs(moved - claimed), _SKEW * abs(speed - self._claimed / self._span)
        as_body, as_world = abs(self._shift - self._as_body), abs(self._shift - self._as_world)
        is_world = abs(self._as_world.imag) > 0.1 * size and as_world < 0.3 * as_body
        is_world = is_world and as_body > noise + 0.1 * size
        is_opposed = moved * claimed < 0 and min(abs(moved), abs(claimed)) > noise / 2 + skew / 4
        is_wrong = is_world or is_opposed or error > noise + _SCALE_ERROR * size + skew
        self._contradicted = self._contradicted + elapsed if is_wrong else 0.0
        fits_world = abs((self._shift - self._as_world).real) < noise + _SCALE_ERROR * size + skew
        self._unworldly = (
            0.0 if fits_world and self._unworldly < _REFUTED else self._unworldly + elapsed
        )
        if self._fault == _WORLD_FRAME and fits_world:
            return
        if self._contradicted <= _PATIENCE:
            if size > 3 * noise and error < _SCALE_ERROR * size / 2:
                self._fault = ''
        elif is_world:
            self._fault, self.sign = _WORLD_FRAME, 1.0
        elif abs(moved + claimed) < 0.3 * size + skew and is_opposed:
            self._fault, self.sign, self._may_be_world = '', -self.sign, self._faces < -0.9
        elif not self._was_ever_set:
            self._fault = "the odometry's twist is empty"
        elif abs((self._shift - self._as_world).real) < 0.2 * error and self._unworldly < _REFUTED:
            self._fault, self.sign = _WORLD_FRAME, 1.0
        elif not self._fault:
            self._fault = "the odometry's speed does not match its poses: check twist.linear.x"


class LateralSpeedCheck:
    """Once the lateral speed has contradicted the poses, it is ignored. Nothing needs it."""

    def __init__(self) -> None:
        self.is_usable = True
        self._miss = 0.0  # m/s, smoothed

    def compare(self, before: Odometry, after: Odometry, noise: float) -> None:
        if not after.lateral_speed:
            return
        elapsed, shift = after.stamp - before.stamp, complex(after.x - before.x, after.y - before.y)
        ahead = cmath.rect(1, before.yaw + math.remainder(after.yaw - before.yaw, math.tau) / 2)
        miss = (shift / ahead).imag / elapsed - (before.lateral_speed + after.lateral_speed) / 2
        self._miss += smoothing(elapsed, _LATERAL_TIME) * (miss - self._miss)
        explained = _HEADING_ERROR * abs(after.speed) + (_LATERAL_DRIFT + noise) / _LATERAL_TIME
        self.is_usable &= abs(self._miss) < explained


class YawRateCheck:
    """Regresses the turn of the poses on the turn that the yaw rate claims."""

    def __init__(self) -> None:
        self.is_proven = False
        self.fault = ''
        self.from_poses = 0.0  # rad/s
        self._jitter = 0.01  # rad
        self._step = self._turned = self._claimed = 0.0
        self._count = self._both = self._turns = self._claims = 0.0

    def restart(self) -> None:
        """Begin again, after a gap or a jump."""
        self._turned = self._claimed = 0.0

    def compare(self, before: Odometry, after: Odometry) -> None:
        elapsed, step = after.stamp - before.stamp, math.remainder(after.yaw - before.yaw, math.tau)
        self.from_poses += -math.expm1(-elapsed / _QUICK) * (step / elapsed - self.from_poses)
        self._jitter += 0.1 * (abs(step - self._step) / 2 - self._jitter)
        self._step = step
        if after.yaw_rate == 0:  # some sources leave the field empty
            return self.restart()
        kept = math.exp(-elapsed / _TURN_SPAN)
        self._turned = turned = kept * self._turned + step
        claim = (before.yaw_rate + after.yaw_rate) / 2 * elapsed
        self._claimed = claimed = kept * self._claimed + claim
        kept = math.exp(-elapsed / _TURN_MEMORY)
        self._count, self._both = kept * self._count + 1, kept * self._both + turned * claimed
        self._turns = kept * self._turns + turned * turned
        self._claims = kept * self._claims + claimed * claimed + 1e-18
        self._judge()

    def _judge(self) -> None:
        slope, error = self._both / self._claims, (self._jitter + 1e-4) / math.sqrt(self._claims)
        claimed, turned = (math.sqrt(s / self._count) for s in (self._claims, self._turns))
        if self._count < 4 or error > 0.2:
            return
        if 0.5 < slope < 1.5:
            self.is_proven, self.fault = True, ''
        elif claimed < 0.015:  # rad: a gyro's bias alone could give this
            return
        elif slope < -0.5:
            self._blame('has the wrong sign: twist.angular.z must be positive in a left turn')
        elif claimed / (turned + 1e-9) > 25 and 5 * error < slope < 0.04:
            self._blame('is in degrees per second, but twist.angular.z must be in rad/s')
        elif not 0.2 < slope < 2 and min(claimed, turned) > 0.03 and self._count > 20:
            self._blame('does not match its headings: check twist.angular.z')
        elif claimed > 5 * turned:
            self.is_proven = False

    def _blame(self, cause: str) -> None:
        self.is_proven, self.fault = False, f"the odometry's yaw rate {cause}"
