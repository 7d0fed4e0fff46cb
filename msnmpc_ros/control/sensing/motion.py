"""Judges the car's speed, whether it is at rest and which way is forwards, by the odometry alone.

The gate and the arrival depend on this, so it uses no model of the car.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from msnmpc_ros.control.signals import Odometry
from msnmpc_ros.scalars import clamp, smoothing

AT_REST = 0.1  # m/s: the one speed below which the controller takes a car to be at rest

_YAW_RATE_TIME = 0.06  # s of smoothing
_POSE_SPEED_TIME = 0.15  # s of each of the two smoothings that give a speed from the poses
_NOISE_TIME = 2.0  # s over which the poses' noise is averaged
# A standing car's pose may jitter by this many m, and this many standard deviations of its noise.
_PLAY_MIN, _PLAY_NOISES = 0.005, 3.0
_STANDING_TIME = 0.5  # s for which a standing car's poses have stayed within that play
# A standing car's mean speed is less than this many m/s plus this share of the speed's jitter.
_MEAN_SPEED_MAX, _JITTER_SHARE = 0.008, 0.45
_PROOF = 0.5  # m driven the way that was asked, which prove the direction
_BACKWARDS = 0.25  # m driven the other way, beyond what a slope explains, which disprove it
_SLOPE, _ROLLING_TIME = 2.0, 1.2  # m/s^2 of a 20 % slope, and s until a slow drive has caught it


class Motion(NamedTuple):
    """The newest measurement at the rear axle, and what the measurements so far show."""

    odometry: Odometry
    age: float  # s from its stamp to its arrival
    speed: float  # exactly zero while the car stands
    yaw_rate: float  # smoothed
    sideways: float  # m/s of the rear axle, to the left
    sideways_noise: float  # the most that noise adds to that
    odometer: float  # m forwards by the poses; their noise does not move it
    is_at_rest: bool  # by the speed and by the poses
    creeps: bool  # its mean speed is more than noise, however low
    is_standing: bool  # at rest, and the poses have stayed the same for a while
    is_direction_proven: bool  # the car has been seen to go the way that it was told
    is_backwards: bool  # it went the other way; `speed` and `odometer` are turned round to match


class MotionWatch:
    """Takes the odometry that has passed its checks."""

    def __init__(self) -> None:
        self.motion: Motion | None = None
        self._direction = _DirectionCheck()
        self._watched = self._distance = self._odometer = 0.0
        self._mean_speed = self._speed_jitter = 0.0
        self._moved_at = -math.inf
        self._sideways = self._rough_speed = self._pose_speed = self._miss = self._noise = 0.0

    def shift_clock(self, shift: float) -> None:
        """Keep the newest measurement's age when the clock jumps."""
        self._moved_at += shift
        if self.motion:
            seen = self.motion.odometry
            self.motion = self.motion._replace(odometry=replace(seen, stamp=seen.stamp + shift))

    def try_again(self) -> None:
        """Forget that the car went the wrong way."""
        self._direction = _DirectionCheck()

    def observe(self, seen: Odometry, now: float, follows: bool, asked: int) -> Motion:
        """`follows` is false after a gap or a jump. `asked` is the way to drive: 1, -1 or 0."""
        before, yaw_rate, speed_noise = self.motion, seen.yaw_rate, 0.0
        if before and follows and seen.stamp > before.odometry.stamp:
            elapsed = seen.stamp - before.odometry.stamp
            along = self._follow_poses(before.odometry, seen, elapsed)
            self._direction.observe(along, seen.speed, elapsed, asked)
            yaw_rate += (1 - smoothing(elapsed, _YAW_RATE_TIME)) * (before.yaw_rate - yaw_rate)
            speed_noise = self._noise * math.sqrt(elapsed / _POSE_SPEED_TIME**3) / 2
        else:
            self._rough_speed = self._pose_speed = seen.speed
            turn = math.remainder(seen.yaw - before.odometry.yaw, math.tau) if before else 0.0
            if abs(turn) > math.pi / 2 or not self._direction.is_proven:
                self._direction.restart()
        rolls = abs(self._pose_speed) > AT_REST + _PLAY_NOISES * speed_noise
        # Some wheel sensors read zero at a low speed.
        speed = self._pose_speed if rolls and seen.speed == 0 else seen.speed
        is_at_rest = abs(speed) < AT_REST and not rolls
        creeps = abs(self._mean_speed) > _MEAN_SPEED_MAX + self._speed_jitter * _JITTER_SHARE
        is_standing = is_at_rest and not creeps and seen.stamp - self._moved_at > _STANDING_TIME
        check = self._direction
        sign = -1 if check.is_backwards else 1
        self.motion = Motion(
            seen,
            max(now - seen.stamp, 0.0),
            0.0 if is_standing else sign * speed,
            yaw_rate,
            seen.lateral_speed or self._sideways,
            _PLAY_NOISES * self._noise / (1.0 if seen.lateral_speed else _POSE_SPEED_TIME),
            self._odometer,
            is_at_rest,
            creeps,
            is_standing,
            check.is_proven,
            check.is_backwards,
        )
        return self.motion

    def _follow_poses(self, before: Odometry, after: Odometry, elapsed: float) -> float:
        """Return how far the car has moved along its heading."""
        yaw = before.yaw + math.remainder(after.yaw - before.yaw, math.tau) / 2
        along = (after.x - before.x) * math.cos(yaw) + (after.y - before.y) * math.sin(yaw)
        share = smoothing(elapsed, _POSE_SPEED_TIME)
        aside = (after.y - before.y) * math.cos(yaw) - (after.x - before.x) * math.sin(yaw)
        self._sideways += share * (aside / elapsed - self._sideways)
        self._rough_speed += share * (along / elapsed - self._rough_speed)
        self._pose_speed += share * (self._rough_speed - self._pose_speed)
        # The mean size of this second difference is two standard deviations of white noise.
        miss = along - after.speed * elapsed
        self._watched = min(self._watched + elapsed, _NOISE_TIME)
        self._noise += (
            elapsed / max(self._watched, elapsed) * (abs(miss - self._miss) / 2 - self._noise)
        )
        self._miss, share = miss, smoothing(elapsed, _STANDING_TIME)
        self._mean_speed += share * (after.speed - self._mean_speed)
        self._speed_jitter += share * (abs(after.speed - before.speed) - self._speed_jitter)
        self._distance += -along if self._direction.is_backwards else along
        play = _PLAY_MIN + _PLAY_NOISES * self._noise
        odometer = clamp(self._odometer, self._distance - play, self._distance + play)
        if odometer != self._odometer:
            self._odometer, self._moved_at = odometer, after.stamp
        return along


class _DirectionCheck:
    """Watches a start from rest, to see whether the car goes the way that it is told."""

    def __init__(self) -> None:
        self.is_backwards = False
        self.restart()

    def restart(self) -> None:
        """Begin again, as the odometry may have turned round."""
        self.is_proven = self._began_at_rest = False
        self._asked = 0
        self._by_poses = self._by_speed = self._rolled = 0.0

    def observe(self, along: float, speed: float, elapsed: float, asked: int) -> None:
        if self.is_proven or self.is_backwards:
            return
        if asked != self._asked:
            self.restart()
            self._asked, self._began_at_rest = asked, abs(speed) < 2 * AT_REST
        self._by_poses += asked * along
        self._by_speed += asked * speed * elapsed
        self._rolled += elapsed * (abs(speed) > AT_REST / 2)
        by_slope = _SLOPE * min(self._rolled, _ROLLING_TIME) ** 2 / 2
        # The speed must agree, since a localiser's correction moves the poses alone.
        self.is_proven = min(self._by_poses, self._by_speed) > _PROOF
        went_back = -max(self._by_poses, self._by_speed)
        self.is_backwards = self._began_at_rest and went_back > _BACKWARDS + by_slope
