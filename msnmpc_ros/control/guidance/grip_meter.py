"""Measures the grip from how the tyres' slip grows with the lateral acceleration.

Each axle follows `accel = grip * tanh(slip / (compliance * grip))`. Real tyre curves differ beyond
their peak, but bend alike below it, so the grip shows well before it is reached.
"""

import math

import numpy as np

from msnmpc_ros.config import Config
from msnmpc_ros.control.limits import time_scale
from msnmpc_ros.control.sensing.motion import Motion
from msnmpc_ros.scalars import clamp, smoothing
from msnmpc_ros.units import GRAVITY

# These four are for a road car, and are multiplied by `time_scale` for a smaller one.
_PERIOD = 0.1  # s between samples
_SMOOTHING = 0.125  # s, for each of two low-pass filters in a row, which hide the body's roll
_TRANSIENT = 0.15  # s by which the smoothed signals may be out of step
_SPEED_MIN = 2.0  # m/s: any slower, the slip angles are mostly noise

_POSE_SMOOTHING = 0.15  # s in place of _SMOOTHING, if the sideways speed comes from noisy poses
_POSE_LAG = 0.09  # s by which such a sideways speed trails the yaw rate
_TREND_TIME, _TREND_MIN = 10.0, 0.85  # s to extrapolate a falling grip, and the least share left
# Only a bend that uses this share of the grip measures it. The floor may change unseen until the
# next one, so after some seconds, the grip is taken to fall by a share in each second.
_MEASURING, _FRESH_TIME, _UNSEEN_FALL = 0.6, 4.0, 0.0125
_MEASURING_TIME = 0.5  # s that such a bend takes to renew the measurement
_GAP = 0.5  # s between samples, after which the smoothing starts anew
_HEIGHT_MAX = 0.3  # wheelbases: a higher centre of gravity is the default of a larger car
_GRIP_MIN = 1.5  # m/s^2, below which noise hides the curve
_GRIP_MAX = 1.25  # times the declared grip
_COMPLIANCE_MIN = 0.002  # rad for each m/s^2: a racing slick
_USED_MAX = 0.97  # share of the grip from which the curve goes on in a straight line

# The states of an axle's filter are the grip's logarithm, the compliance, and three ways in which
# slip is read where there is none: a bias, a wrong steering gain or sensor position, and latency.
_DEVIATIONS = np.array([0.25, 0.01, 0.04, 0.25, 0.2])  # standard deviations at the start
_DRIFTS = np.array([0.04, 0.0001, 0.001, 0.002, 0.001])  # the same, gained in one second
_ACCEL_NOISE = 0.3  # m/s^2 by which a sample may miss the curve
_COMBINED = 0.3  # m/s^2 more per m/s^2 of drive or braking, as each axle's part is not known
_SLIP_NOISE, _SLIP_NOISE_MIN = 0.02, 0.003  # rad: at the start, and at least
_NOISE_MEMORY = 50  # samples over which the slip's noise is measured
_OUTLIER = 3.0  # standard deviations, beyond which a sample counts for less


class GripMeter:
    """The grip is that of the axle which gives way first, in m/s^2."""

    def __init__(self, config: Config) -> None:
        car, self._scale = config.vehicle, time_scale(config)
        self._wheelbase, self._front_share = car.wheelbase, car.front_weight_share
        self._height = min(car.cog_height / car.wheelbase, _HEIGHT_MAX)
        self.grip = self._lately = car.friction * GRAVITY
        front = car.mass * car.front_weight_share / car.cornering_stiffness_front
        rear = car.mass * (1 - car.front_weight_share) / car.cornering_stiffness_rear
        self._axles = _Axle(self.grip, front), _Axle(self.grip, rear)
        self._time, self._age = -math.inf, 0.0  # `_age` is the time without a measuring bend
        self._delayed = self._once = self._twice = np.zeros(4)
        self.lateral = self.along = 0.0  # the smoothed accelerations

    def observe(self, motion: Motion, steer: float) -> None:
        """Take the measured motion, and the steering angle that the car was sent."""
        elapsed = motion.odometry.stamp - self._time
        if 0 <= elapsed < 0.75 * _PERIOD * self._scale:
            return
        self._time = motion.odometry.stamp
        signals = np.array((motion.speed, motion.yaw_rate, motion.sideways, steer))
        if not 0 < elapsed < _GAP or motion.speed < _SPEED_MIN * self._scale:
            self._delayed = self._once = self._twice = signals
            self.lateral = self.along = 0.0
            return
        self._delayed = self._delayed + smoothing(elapsed, _POSE_LAG) * (signals - self._delayed)
        lag = _SMOOTHING * self._scale
        if not motion.odometry.lateral_speed:
            lag, signals[1] = _POSE_SMOOTHING, self._delayed[1]
        share, before = smoothing(elapsed, lag), self._twice
        self._once = self._once + share * (signals - self._once)
        self._twice = before + share * (self._once - before)
        values, rates = (self._twice + before) / 2, (self._twice - before) / elapsed
        self._measure(values.tolist(), rates.tolist(), elapsed)

    def _measure(self, values: list[float], rates: list[float], elapsed: float) -> None:
        (speed, yaw_rate, sideways, steer), (along, yaw_accel, sliding, steer_rate) = values, rates
        speed = max(speed, _SPEED_MIN * self._scale)
        lateral = speed * yaw_rate + sliding + yaw_accel * self._wheelbase / 2
        out_of_step = _TRANSIENT * self._scale * (lateral - self.lateral) / elapsed
        self.lateral, self.along = lateral, along
        noise = math.hypot(_ACCEL_NOISE, out_of_step, _COMBINED * along)
        turn, moved = self._wheelbase * yaw_rate / speed, along * self._height / GRAVITY
        front_load = (1 - moved / self._front_share) * math.cos(steer)
        rear_load = 1 + moved / (1 - self._front_share)
        front, rear = self._axles
        for axle, slip, rate, load in (
            (front, steer - math.atan(sideways / speed + turn), steer_rate, front_load),
            (rear, -math.atan(sideways / speed), -sliding / speed, rear_load),
        ):
            axle.predict(elapsed)
            axle.correct(slip, turn, rate, lateral / max(load, 0.5), along, noise)
        self.grip = min(front.grip, rear.grip)
        self._lately += smoothing(elapsed, _TREND_TIME) * (self.grip - self._lately)
        is_measuring = abs(lateral) > _MEASURING * self.grip
        self._age += -smoothing(elapsed, _MEASURING_TIME) * self._age if is_measuring else elapsed

    @property
    def expected(self) -> float:
        """The grip for the next bends: less if it is falling, or was not measured of late."""
        unseen = 1 - _UNSEEN_FALL * max(self._age - _FRESH_TIME, 0.0)
        return self.grip * max(min(self.grip / self._lately, unseen), _TREND_MIN)


class _Axle:
    """An extended Kalman filter for one axle, which predicts the slip from the acceleration."""

    def __init__(self, grip: float, compliance: float) -> None:
        self._state = np.array([math.log(grip), compliance, 0.0, 0.0, 0.0])
        self._covariance, self._scatter = np.diag(_DEVIATIONS**2), _SLIP_NOISE**2
        self._range = math.log(min(_GRIP_MIN, grip)), math.log(_GRIP_MAX * grip)

    @property
    def grip(self) -> float:
        return math.exp(self._state.item(0))

    def predict(self, elapsed: float) -> None:
        """Let the variances grow with time, but not beyond their values at the start."""
        is_open = self._covariance.diagonal() < _DEVIATIONS**2
        self._covariance += np.diag(elapsed * _DRIFTS**2 * is_open)

    def correct(
        self, slip: float, turn: float, rate: float, accel: float, along: float, noise: float
    ) -> None:
        """`turn` is the kinematic steering angle, and `rate` times a latency reads as slip."""
        _, compliance, bias, per_turn, latency = self._state.tolist()
        left = math.sqrt(max(self.grip**2 - along**2, self.grip**2 / 2))  # of the friction circle
        used = clamp(accel / left, -_USED_MAX, _USED_MAX)
        steepness = 1 / (1 - used**2)
        linear = left * math.atanh(used) + steepness * (accel - left * used)  # slip over compliance
        miss = slip - (compliance * linear + bias + per_turn * turn + latency * rate)
        jacobian = np.array((compliance * (linear - steepness * accel), linear, 1.0, turn, rate))
        spread = self._covariance @ jacobian
        variance = jacobian @ spread + (compliance * steepness * noise) ** 2 + self._scatter
        variance = max(variance, (miss / _OUTLIER) ** 2)
        square = min(miss**2, _OUTLIER**2 * self._scatter) + _SLIP_NOISE_MIN**2
        self._scatter += (square - self._scatter) / _NOISE_MEMORY
        self._state += spread * (miss / variance)
        self._covariance -= np.outer(spread, spread / variance)
        self._state[0] = clamp(self._state.item(0), *self._range)
        self._state[1] = max(self._state.item(1), _COMPLIANCE_MIN)
