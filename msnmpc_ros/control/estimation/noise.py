"""The filters' measurement noise and process noise, for each row of the bank."""

import math

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control import tuning
from msnmpc_ros.control.estimation.kalman import CHANNELS, Correction
from msnmpc_ros.control.estimation.model import AT, DISTURBANCES, SIZE, Reading

_TABLE = np.array(list(tuning.DISTURBANCES.values())).T
(_START, _LEAST, _MOST), _STEP_SIZES = np.square(_TABLE[1:4]), _TABLE[4]
_ROAD_MAX = np.square(tuning.ROAD_MAX)
_FLOORS = np.square(tuning.NOISE_FLOORS)
_CLIP = 3.0  # standard deviations: one outlier must not move a noise level far
_PAST = 0.7  # s: the longest that a correction is compared with earlier ones
_EXACT, _FREE = 1e-12, 1e3  # variances


def _fields(**deviations: float) -> Array:
    variances = np.zeros(SIZE)
    variances[[getattr(AT, name) for name in deviations]] = np.square([*deviations.values()])
    return variances


# What the model misses even on a calm road, as standard deviations after a second.
_MODEL = _fields(x=1e-3, y=1e-3, yaw=5e-4, lateral_speed=3e-3, yaw_rate=3e-3)
_MODEL += _fields(speed=0.02, speed_demand=0.02)
# No steering angle explains a misfit of tyres that the model thinks saturated, so a steering
# intensity beyond a road's also frees the motion itself.
_SATURATED = _fields(lateral_speed=5.0, yaw_rate=5.0)
# Each disturbance's intensity also reaches the states that take over what lasts of it.
_REACH = np.array(
    [
        _fields(steer_disturbance=1.0),
        _fields(accel_disturbance=1.0, speed=0.1, speed_demand=0.1),
        _fields(crab=1.0),
        _fields(drift_x=1.0, x=0.3),
        _fields(drift_y=1.0, y=0.3),
        _fields(drift_yaw=1.0),
    ]
)


def disturbance_scale(speed: float, wheelbase: float) -> float:
    """Return the share of a steering disturbance that is left at this speed.

    The same side force stands for a smaller angle at speed, but the wheels' own wander does not.
    """
    return math.sqrt(1 / (1 + speed * speed / (25 * wheelbase)))


class AdaptiveNoise:
    """Estimates the noise by recursive maximum likelihood.

    A sensor's variance follows the size of its innovations. A disturbance's intensity rises while
    its corrections are too large or repeat their sign, and falls while they alternate.
    """

    def __init__(self, config: Config) -> None:
        position, heading = config.estimator.position_noise, config.estimator.heading_noise
        start = Reading(position, position, heading, position, 2 * position, 2 * heading, 0.005)
        self.variances = np.maximum(np.square([start]), _FLOORS)  # (rows, CHANNELS)
        self.intensities = _START[None].copy()  # (rows, disturbances), squared
        self._past = np.zeros_like(self.intensities)  # the fading sum of the earlier corrections
        self._innovations = np.zeros_like(self.variances)  # the last ones
        self._counts, self._time = np.zeros(CHANNELS), 0.0
        self._scale = np.ones(len(_START))
        self.configure(config)

    def configure(self, config: Config) -> None:
        self._wheelbase, self._has_slip = config.vehicle.wheelbase, config.vehicle.has_slip

    def select(self, rows: list[int]) -> None:
        """Follow the bank, when it drops or copies rows."""
        self.variances, self.intensities = self.variances[rows], self.intensities[rows]
        self._past, self._innovations = self._past[rows], self._innovations[rows]

    def restart(self) -> None:
        """Be quick to change again, as at the start."""
        self.intensities[:], self._past[:], self._time = _START, 0.0, 0.0
        self._innovations[:] = 0.0
        self.variances = np.where(np.isfinite(self.variances), self.variances, _FLOORS)

    def process(self, speed: float, span: float, has_angle: bool) -> Array:
        """Return the variance that each state gains in `span` seconds."""
        moving = min(0.02 + abs(speed), 1.0)
        self._scale[0] = moving * disturbance_scale(speed, self._wheelbase) ** 2
        self._scale[2] = moving
        gained: Array = span * ((self.intensities * self._scale) @ _REACH + _MODEL)
        if self._has_slip:
            gained[0] += span * max(self.intensities.item(0, 0) - _ROAD_MAX[0], 0.0) * _SATURATED
        return gained

    def see_innovations(self, innovations: Array, variances: Array, used: Array) -> None:
        """`variances` are those that the state's uncertainty alone gives the innovations."""
        total = variances + self.variances
        # Differences leave out what lasts. That is a disturbance, and must not pass for noise.
        changes, self._innovations = innovations - self._innovations, innovations * used
        squares = np.minimum(changes * changes / (2 * total), _CLIP**2)
        self._counts = np.minimum(self._counts + used, tuning.NOISE_MEMORY)
        factor = 1 + (squares - 1) * (self.variances / total) * (used / (self._counts / 2 + 2))
        self.variances = np.maximum(self.variances * factor, _FLOORS)

    def see_correction(self, correction: Correction, span: float) -> None:
        shrinks = correction.shrinks[:, DISTURBANCES] + 1e-30
        sizes = (correction.steps[:, DISTURBANCES] / np.sqrt(shrinks)).clip(-_CLIP, _CLIP)
        score = sizes * (self._past + 0.5 * sizes) - 0.5
        gains = shrinks / (correction.variances[:, DISTURBANCES] + 1e-20)
        kept = 1 - np.maximum(gains, min(span / _PAST, 1.0))
        self._past = (kept * (self._past + sizes)).clip(-2 * _CLIP, 2 * _CLIP)
        self._time = min(self._time + span, tuning.INTENSITY_MEMORY)
        change = np.exp(_STEP_SIZES * (min(span, 0.1) / (self._time + 2.0)) * score)
        self.intensities = np.minimum(np.maximum(self.intensities * change, _LEAST), _MOST)
        # What no road explains is the parameters' fault, so the hypotheses must not absorb it.
        np.minimum(self.intensities[1:, :2], _ROAD_MAX, out=self.intensities[1:, :2])


class FixedNoise(AdaptiveNoise):
    """The paper's setting: the pose, the speed and a measured angle are taken as they come.

    The yaw rate draws the steering offset after it at estimator.steer_gain.
    """

    def configure(self, config: Config) -> None:
        self._wheelbase, self._gain = config.vehicle.wheelbase, config.estimator.steer_gain
        self.variances = np.array([Reading(_EXACT, _EXACT, _EXACT, _EXACT, _FREE, 1e-4, _EXACT)])

    def process(self, speed: float, span: float, has_angle: bool) -> Array:
        gained = np.zeros(SIZE)
        gained[: AT.speed + 1] = gained[AT.speed_demand] = _FREE
        gained[AT.servo] = _FREE * has_angle
        # At a crawl the yaw rate says nothing of the angle. A sensor leaves only a slow offset.
        rate = self._gain * (0.3 if has_angle else 1.0)
        per_angle = (speed * speed + 0.25 * self._wheelbase) / self._wheelbase**2
        gained[AT.steer_offset] = 1e-4 * (rate * span) ** 2 / per_angle
        return gained

    def see_innovations(self, innovations: Array, variances: Array, used: Array) -> None:
        """The noise stays as it is."""

    def see_correction(self, correction: Correction, span: float) -> None:
        """The noise stays as it is."""
