"""A geometric path follower with the NMPC's own reference, delay prediction and output stage.

It exists for comparisons. It has no supervisor, and is not for a real car.
"""

import math

import numpy as np

from msnmpc_ros.config import Config
from msnmpc_ros.control.actuation.actuation import Actuation
from msnmpc_ros.control.estimation.estimator import Estimator
from msnmpc_ros.control.sensing.sensors import Sensors
from msnmpc_ros.control.signals import Command, Controls, Counters, Mode, Odometry, Status
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.leg import Schedule
from msnmpc_ros.reference.progress import Progress
from msnmpc_ros.reference.route import Route
from msnmpc_ros.study.steering_laws import LAWS, Gains, Pose, Situation, first_guess
from msnmpc_ros.units import GRAVITY

_CRAWL = 1.0  # m/s; below it, slip and yaw rate say little about the steering


class Baseline:
    """Has the Controller's tick interface. Gains that are left out keep their first guess."""

    def __init__(self, law: str, gains: Gains, config: Config, route: Route) -> None:
        if len(route.legs) > 1 or route.legs[0].direction < 0:
            raise InputError('the baselines drive only forwards, and this path reverses')
        self._correction = LAWS[law].correction
        self._gains = {**first_guess(law), **gains}
        self._config = config = config.updated(
            {'estimator.steer_gain': self._gains['steer_gain'], 'learning.enabled': False}
        )
        self._route, self._leg = route, route.legs[0]
        self._period = 1 / config.control_rate
        self._wheelbase = config.vehicle.wheelbase
        self._estimator, self._actuation = Estimator(config), Actuation(config)
        self._sensors = Sensors(config)
        self._progress: Progress | None = None
        self._schedule: tuple[float, Schedule] | None = None
        self._mode = Mode.WAITING
        self._speed = self._steer = self._yaw_rate = self._lateral_speed = 0.0

    def on_odometry(self, odometry: Odometry, now: float) -> None:
        if measured := self._sensors.on_odometry(odometry, now):
            self._estimator.correct(measured)
        self._yaw_rate = odometry.yaw_rate
        turning = self._config.odom.rear_axle_offset * odometry.yaw_rate
        self._lateral_speed = odometry.lateral_speed - turning if odometry.lateral_speed else 0.0

    def on_steering(self, angle: float, now: float) -> None:
        self._sensors.on_steering(angle, now)

    def tick(self, now: float) -> Command:
        estimate = self._estimator.predict(now)
        if estimate is None:
            return Command(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        state = estimate.ahead.state
        x, y, yaw, self._speed, self._steer, *slipping = state.tolist()
        if slipping:  # the dynamic model filters and predicts these two as well
            self._lateral_speed, self._yaw_rate = slipping
        progress = self._progress = self._progress or Progress(self._route, x, y, yaw)
        progress.update(x, y, yaw)
        arrived = progress.remaining <= self._config.reference.goal_tolerance
        self._mode = Mode.ARRIVED if arrived else Mode.TRACKING
        accel = -self._speed / self._period if arrived else self._accel(now, x, y, progress.s)
        steer_rate = (self._steer_target((x, y, yaw), accel, progress) - self._steer) / self._period
        controls = Controls(accel, steer_rate, math.inf if arrived else 0.0)
        command = self._actuation.command(estimate, controls, self._period, math.inf)
        self._estimator.sent.record(now, self._actuation.record(command))
        return command

    @property
    def status(self) -> Status:
        at = self._progress
        place = (at.lateral_error, at.heading_error, at.travelled) if at else (math.nan,) * 3
        return Status(self._mode, '', (), *place, self._speed, self._steer, 0, math.nan, Counters())

    def _accel(self, now: float, x: float, y: float, s: float) -> float:
        if self._config.reference.progress == 'nearest':
            # This window starts at the car's speed, and closes the loop by joining the profile.
            return float(self._leg.window(s, self._speed, self._period, 1)[1][0, 0])
        if self._schedule is None:
            self._schedule = now, self._leg.schedule(s, self._speed)
        began, schedule = self._schedule
        x_ref, u_ref = schedule.window(now - began, self._period, 1)
        x_due, y_due, yaw_due, speed_due, _ = x_ref[0].tolist()
        behind = (x_due - x) * math.cos(yaw_due) + (y_due - y) * math.sin(yaw_due)
        feedback = (
            self._gains['speed'] * (speed_due - self._speed) + self._gains['station'] * behind
        )
        return float(u_ref[0, 0]) + feedback

    def _steer_target(self, pose: Pose, accel: float, progress: Progress) -> float:
        """The angle to be at when the control period ends."""
        gains, wheelbase, speed = self._gains, self._wheelbase, max(self._speed, 0.0)
        previews = np.array((0.0, gains['preview'], gains['preview'] + self._period))
        beside, soon, then = self._leg.sample(progress.s + speed * previews).tolist()
        to_g, along_g = speed * speed / wheelbase / GRAVITY, accel / GRAVITY

        understeer = gains['understeer'] + gains['understeer_transfer'] * along_g
        feed_forward = then[3] + understeer * to_g * math.tan(then[3])

        slip = (gains['slip'] + gains['slip_transfer'] * along_g) * to_g * math.tan(beside[3])
        slip -= gains['measured_slip'] * math.atan(self._lateral_speed / max(speed, _CRAWL))
        situation = Situation(
            (pose[0], pose[1], pose[2] - slip),
            (beside[0], beside[1], beside[2]),
            lambda reach: self._path_ahead(progress.s + reach),
            progress.lateral_error,
            speed,
            wheelbase,
        )
        missing_turn = speed * math.tan(soon[3]) - wheelbase * self._yaw_rate
        damping = gains['yaw_damping'] * missing_turn / max(speed, _CRAWL)
        return float(feed_forward + self._correction(situation, gains) + damping)

    def _path_ahead(self, s: float) -> Pose:
        """The path at `s`, going straight on past an open end."""
        x, y, yaw, _ = self._leg.sample(np.array([s]))[0].tolist()
        beyond = 0.0 if self._leg.closed else max(s - self._leg.length, 0.0)
        return x + beyond * math.cos(yaw), y + beyond * math.sin(yaw), yaw
