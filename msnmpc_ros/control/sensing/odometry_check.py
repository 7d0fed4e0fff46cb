"""Decides which odometry to use."""

import math
from dataclasses import replace
from typing import NamedTuple

from msnmpc_ros.config import Config
from msnmpc_ros.control.causes import Cause
from msnmpc_ros.control.sensing.jumps import is_jump
from msnmpc_ros.control.sensing.twist_check import LateralSpeedCheck, SpeedCheck, YawRateCheck
from msnmpc_ros.control.signals import Alert, Odometry

_OTHER_CLOCK = 10.0  # s between a stamp and now
_EARLY = 0.25  # s: in simulated time a message may come before the /clock that it is stamped with
_CLEAR_SPEED = 0.5  # m/s at which the pose must change, and the speed's sign cannot be noise
_PLAUSIBLE_RATE, _PLAUSIBLE_POSITION = 1e3, 1e9
_SPIKES_IN_A_ROW = 2  # Gazebo sends that many
_ACCEL_MAX = 30.0  # m/s^2, at either axle: no tyre gives it
CLOCK_HINT = 'is use_sim_time the same in every node?'


class Measurement(NamedTuple):
    """Odometry at the rear axle. A speed or yaw rate that it lacks is taken from the poses."""

    odometry: Odometry
    has_speed: bool
    has_yaw_rate: bool
    follows: bool = True  # it follows the measurement before, with no gap or jump
    has_leapt: bool = False  # it is further from the one before than the car can have moved
    steering: tuple[float, float] | None = None  # the time and angle of a steering sensor
    is_held: bool = False  # it stands, or has yet to move off though it is told to
    refutes_the_past: bool = False  # it shows that the twist has been wrong


class OdometryCheck:
    """Passes on sound, new measurements."""

    def __init__(self, config: Config) -> None:
        self.configure(config)
        self.rejected = 0
        self.complaint = ''  # about the newest message
        self.last_rejection = ''
        self.newest: Odometry | None = None  # as it came, except that spikes are removed
        self._speed, self._yaw_rate = SpeedCheck(config.vehicle.wheelbase), YawRateCheck()
        self._lateral_speed = LateralSpeedCheck()
        self._leap: Odometry | None = None
        self._spikes, self._is_alone = 0, False

    def configure(self, config: Config) -> None:
        self._config = config

    @property
    def faults(self) -> list[Alert]:
        """What is wrong with the twist."""
        if self._config.odom.source != 'odometry':  # The other sources have no twist.
            return []
        checks = (Cause.ODOMETRY_SPEED, self._speed), (Cause.ODOMETRY_YAW_RATE, self._yaw_rate)
        return [Alert(cause, text) for cause, check in checks if (text := check.fault)]

    def forget(self) -> None:
        """Take the next message as the first."""
        self.newest = self._leap = None

    def admit(self, odometry: Odometry, now: float) -> Measurement | None:
        """Return the measurement to use, or None."""
        if odometry.stamp == 0:
            odometry = replace(odometry, stamp=now)
        self.complaint = self._complaint(odometry, now)
        if self.complaint:
            self.rejected, self.last_rejection = self.rejected + 1, self.complaint
            return None
        before = self.newest
        if before and before.frame != odometry.frame:
            before = None
        is_repeated = before and (odometry.x, odometry.y) == (before.x, before.y)
        if before and is_repeated and min(abs(odometry.speed), abs(before.speed)) > _CLEAR_SPEED:
            # This is no fault yet: odometry is often published faster than it is computed.
            self.complaint = 'its pose stands still though its speed is not zero'
            return None
        if before and odometry.stamp - before.stamp > self._config.odom.timeout + 1e-9:
            before = None
        is_spike = before is not None and self._is_spike(before, odometry)
        if is_spike and self._is_alone:  # The first of the two is as likely to be the outlier.
            before, is_spike, self._spikes = None, False, 0
        self._is_alone = before is None
        if before and is_spike:
            twist = before.speed, before.yaw_rate, before.lateral_speed
            odometry = Odometry(odometry.stamp, *_pose(odometry), *twist, odometry.frame)
        has_leapt = before is not None and self._is_leap(before, odometry)
        if before and has_leapt:
            # A single pose may be an outlier. There is time to wait for the next one to show it.
            if not self._leap and odometry.stamp - before.stamp < self._config.odom.timeout / 2.5:
                self._leap = odometry
                return None
            before = self._leap if self._leap and not self._is_leap(self._leap, odometry) else None
        self.newest, self._leap = odometry, None
        self._check(before, odometry)
        measured = self._measurement(before, odometry, is_spike)
        return measured._replace(follows=False, has_leapt=True) if has_leapt else measured

    def _check(self, before: Odometry | None, odometry: Odometry) -> None:
        self._speed.take(odometry)
        if before is None:
            self._speed.restart()
            self._yaw_rate.restart()
            return
        speed = odometry.speed
        if abs(speed) > _CLEAR_SPEED and abs(speed + before.speed) < 0.5 * abs(speed):
            self._speed.turn_round()  # No car reverses between two measurements.
        else:
            self._speed.compare(before, odometry)
        self._yaw_rate.compare(before, odometry)
        self._lateral_speed.compare(before, odometry, self._speed.noise)

    def _measurement(self, before: Odometry | None, seen: Odometry, is_spike: bool) -> Measurement:
        has_speed, yaw_rate = self._speed.is_usable, seen.yaw_rate
        if self._yaw_rate.fault:
            yaw_rate = self._yaw_rate.from_poses
        elif before and yaw_rate == 0:  # some sources leave the field empty
            yaw_rate = math.remainder(seen.yaw - before.yaw, math.tau) / (seen.stamp - before.stamp)
        offset = self._config.odom.rear_axle_offset
        has_yaw_rate = self._yaw_rate.is_proven and seen.yaw_rate != 0 and not is_spike
        has_lateral = seen.lateral_speed and has_speed and self._speed.sign > 0 and not is_spike
        has_lateral = has_lateral and self._lateral_speed.is_usable
        at_axle = Odometry(
            seen.stamp,
            seen.x - offset * math.cos(seen.yaw),
            seen.y - offset * math.sin(seen.yaw),
            seen.yaw,
            self._speed.sign * seen.speed if has_speed else self._speed.from_poses,
            yaw_rate,
            seen.lateral_speed - offset * yaw_rate if has_lateral else 0.0,
            seen.frame,
        )
        return Measurement(at_axle, has_speed and not is_spike, has_yaw_rate, before is not None)

    def _is_spike(self, before: Odometry, after: Odometry) -> bool:
        change = max(
            abs(after.speed - before.speed),
            abs(after.lateral_speed - before.lateral_speed),
            abs(after.yaw_rate - before.yaw_rate) * self._config.vehicle.wheelbase,
        )
        possible = 1.0 + _ACCEL_MAX * (after.stamp - before.stamp)
        is_spike = change > possible and self._spikes < _SPIKES_IN_A_ROW
        self._spikes = self._spikes + 1 if is_spike else 0
        return is_spike

    def _is_leap(self, before: Odometry, after: Odometry) -> bool:
        elapsed = after.stamp - before.stamp
        dx, dy = after.x - before.x, after.y - before.y
        cos, sin = math.cos(before.yaw), math.sin(before.yaw)
        ahead, aside = dx * cos + dy * sin, dy * cos - dx * sin
        # While the speed is unknown, any that the car may have will do.
        known = max(abs(after.speed), abs(self._speed.from_poses))
        reach = elapsed * (known if self._speed.is_usable else self._config.limits.speed_max)
        shift = math.hypot(
            max(abs(ahead) - 1.5 * reach, 0), max(abs(aside) - 0.3 * known * elapsed, 0)
        )
        turning = elapsed * min(abs(self._yaw_rate.from_poses), 5.0)
        turn = max(abs(math.remainder(after.yaw - before.yaw, math.tau)) - turning, 0)
        return is_jump(shift - self._speed.noise, turn, self._config)

    def _complaint(self, odometry: Odometry, now: float) -> str:
        rates = abs(odometry.speed) + abs(odometry.yaw_rate) + abs(odometry.lateral_speed)
        if not (
            rates < _PLAUSIBLE_RATE and abs(odometry.x) + abs(odometry.y) < _PLAUSIBLE_POSITION
        ):
            return 'it holds NaN or an impossible value'
        if not math.isfinite(odometry.yaw):
            return 'its orientation is NaN or a zero quaternion'
        age = now - odometry.stamp
        if not abs(age) < _OTHER_CLOCK:
            return f'its stamps are from another clock: {CLOCK_HINT}'
        if age < -_EARLY:
            return f'its stamps lie in the future: are the clocks synchronised, and {CLOCK_HINT}'
        if age > self._config.odom.timeout:
            return 'it arrives later than odom.timeout'
        if self.newest and odometry.stamp <= self.newest.stamp:
            return 'its stamps repeat or are out of order'
        return ''


def _pose(odometry: Odometry) -> tuple[float, float, float]:
    return odometry.x, odometry.y, odometry.yaw
