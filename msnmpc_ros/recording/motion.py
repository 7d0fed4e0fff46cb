"""The measured motion, cut into short windows so that a gap or a jump spoils only its own."""

import numpy as np
from scipy.signal import savgol_filter

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.sensing.jumps import is_jump
from msnmpc_ros.recording.fitting import Data, Fit, Unknown, Values
from msnmpc_ros.recording.series import Series

_WINDOW = 1.0  # s for which a heading that is integrated from a model is trusted not to drift
_WINDOW_SAMPLES = 8  # at least, for slow odometry
_GAP = 0.3  # s, or three messages
# A step in the heading is a localiser's correction if it exceeds both this many rad and this
# multiple of the usual step.
_CORRECTION_MIN, _CORRECTION_FACTOR = 0.02, 8.0
_SKEW_MIN = 0.015  # s between pose and twist that is worth allowing for
_GYRO = {
    'age': Unknown(-0.5, 0.5, 0.05),
    'bias': Unknown(-0.5, 0.5, 0.01),
    'scale': Unknown(0.5, 2, 0.05),
}
HEADING_NOISE_MIN = 2e-4  # rad


class Motion:
    """One car's odometry. Only the samples marked `used` are fitted."""

    def __init__(self, odometry: Series, used: Array, config: Config) -> None:
        self.odometry, self.t, self.used = odometry, odometry.t, used
        self.yaw, speed, self.yaw_rate = odometry.values[:, 2:5].T
        steps = np.diff(self.t)
        span = max(_WINDOW, _WINDOW_SAMPLES * period(self.t))
        moved, claimed = np.diff(advance(odometry.values)), np.diff(integral(self.t, speed))
        turns = np.diff(self.yaw) - np.diff(integral(self.t, self.smooth_yaw_rate()))
        changes = zip(np.abs(moved - claimed).tolist(), turns.tolist(), strict=True)
        is_broken = np.array([is_jump(shift, turn, config) for shift, turn in changes])
        usual = np.median(np.abs(turns[used[1:]]))
        is_broken |= np.abs(turns) > max(_CORRECTION_MIN, _CORRECTION_FACTOR * usual)
        is_broken |= (steps > max(_GAP, 3 * period(self.t))) | ~used[1:] | ~used[:-1]
        ends = is_broken | (np.diff(self.t // span) > 0)
        self.windows = np.unique(np.cumsum([0, *ends])[used], return_inverse=True)[1]
        # Wheel odometry is some percent off, which would pass for a steering gain.
        forwards = np.sign(claimed) * ~is_broken
        scale = (forwards @ moved) / (forwards @ claimed) if forwards.any() else 1.0
        self.speed = speed * (scale if 0.5 < scale < 2 else 1.0)

    def smooth_yaw_rate(self) -> Array:
        """Return the yaw rate that the poses show."""
        return smoothed(self.t, np.gradient(self.yaw, self.t))

    def within_windows(self, values: Array, *shapes: Array) -> Array:
        """Return the used values, less each window's mean and its multiples of `shapes`."""
        values, rest = values[self.used], [shape[self.used] for shape in shapes]
        shape = np.ones(len(values))
        while True:
            size = np.bincount(self.windows, shape * shape) + 1e-12
            values, *rest = (
                v - shape * (np.bincount(self.windows, shape * v) / size)[self.windows]
                for v in (values, *rest)
            )
            if not rest:
                return values
            shape = rest.pop(0)

    def headings(self) -> tuple[list[Array], float]:
        """Return the earlier of the poses' and the twist's headings, or both, and an age.

        The age is the time by which the poses trail the yaw rate. Below zero, the yaw rate trails.
        """
        if not self.yaw_rate.any():  # some odometry leaves it at zero
            return [self.yaw], 0.0
        t, turned = self.t, integral(self.t, self.yaw_rate)

        def by_twist(gyro: Values) -> Array:
            # The gyro's scale and bias are fitted, or they would be taken for a steering gain and
            # offset.
            return gyro['scale'] * turned - gyro['bias'] * t

        def errors(gyro: Values) -> Array:
            aged = np.interp(t - gyro['age'], t, by_twist(gyro))
            return self.within_windows(self.yaw - aged)[None]

        data = Data(self.within_windows(self.yaw)[None], errors, self.windows, HEADING_NOISE_MIN)
        fit = Fit(data, _GYRO, {'age': 0.0, 'bias': 0.0, 'scale': 1.0}).settled()
        age = fit.values['age']
        if abs(age) < max(_SKEW_MIN, fit.margin('age')):
            return [by_twist(fit.values), self.yaw], 0.0
        return [by_twist(fit.values) if age > 0 else self.yaw], age


def advance(poses: Array) -> Array:
    """Return how far rows of (x, y, unwrapped yaw) have moved forwards since the first."""
    yaw = (poses[1:, 2] + poses[:-1, 2]) / 2
    steps = np.diff(poses[:, 0]) * np.cos(yaw) + np.diff(poses[:, 1]) * np.sin(yaw)
    return np.append(0, np.cumsum(steps))


def integral(t: Array, values: Array) -> Array:
    return np.append(0, np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(t)))


def period(t: Array) -> float:
    """Return the usual time between messages, though they have gaps or come in bursts."""
    stride = min(len(t) - 1, 20)
    return float(np.median(t[stride:] - t[:-stride])) / stride


def smoothed(t: Array, values: Array, span: float = 0.3) -> Array:
    """Return the values with less noise and no shift in time."""
    samples = round(span / period(t)) // 2 * 2 + 1
    return savgol_filter(values, samples, 2) if 3 < samples <= len(values) else values
