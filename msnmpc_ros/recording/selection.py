"""Chooses the part of a recording that is fitted, and the commands that the car may have taken."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from msnmpc_ros.arrays import Array
from msnmpc_ros.control.actuation.twist import targets_from_twist
from msnmpc_ros.recording.channels import Steering
from msnmpc_ros.recording.motion import period, smoothed
from msnmpc_ros.recording.series import Recording, Series

SAMPLES_MIN = 50
_DURATION_MAX = 200.0  # s; more adds little but time
_SPEED_MIN = 0.05  # m/s
_OUTLIER = 100.0  # A command that is this many times a usual large one is an outlier.
_SETTLING = 1.5  # s for which commands that were not recorded may still act


@dataclass(frozen=True, eq=False)
class Commands:
    """One way in which the car may have been driven."""

    kind: str  # 'drive', 'twist', 'cmd' for its speed and angle, or 'rates' for its rates
    source: str  # in words
    steering: Steering
    drive: Series  # one column
    accelerates: bool = False  # the drive's column is an acceleration, not a speed


def fresh(odometry: Series) -> Series:
    """Leave out a moving car's repeated poses: odometry may be sent faster than it is computed."""
    is_new = np.append(True, np.diff(odometry.values[:, :3], axis=0).any(axis=1))
    kept = is_new | (np.abs(odometry.values[:, 3]) < _SPEED_MIN)
    return replace(odometry, t=odometry.t[kept], values=odometry.values[kept])


def busiest(odometry: Series) -> Series:
    """Return the stretch with the most changes of the yaw rate."""
    t = odometry.t
    if t[-1] - t[0] <= _DURATION_MAX:
        return odometry
    seconds = np.arange(t[0], t[-1]) if t[-1] - t[0] < len(t) else t
    yaw = np.interp(seconds, t, odometry.values[:, 2])
    activity = np.cumsum(np.abs(np.diff(yaw, 2, prepend=[yaw[0]] * 2)))
    start = seconds[np.argmax(np.interp(seconds + _DURATION_MAX, seconds, activity) - activity)]
    start = min(start, t[-1] - _DURATION_MAX)
    kept = (t >= start) & (t <= start + _DURATION_MAX)
    return replace(odometry, t=t[kept], values=odometry.values[kept])


def moving(odometry: Series) -> Array:
    """Mark the samples in or near motion. A car that stands may be held, or switched off."""
    t, speed = odometry.t, odometry.values[:, 3]
    if len(t) < SAMPLES_MIN:
        return np.zeros(len(t), bool)
    smooth = smoothed(t, speed, 0.6)
    threshold = max(_SPEED_MIN, 2 * _noise(speed, smooth))
    return maximum_filter1d(np.abs(smooth) > threshold, int(0.4 / period(t)) + 1)


def candidates(recording: Recording, odometry: Series, wheelbase: float) -> list[Commands]:
    """Return each reading of the commands. `cmd`'s angle counts only if there is no other."""

    def overlapping(series: Series | None) -> Series | None:
        known = series and np.isfinite(series.held(odometry.t, series.patience)[:, 0]).sum()
        if series is None or not known or known < SAMPLES_MIN:
            return None
        kept = (series.t >= odometry.t[0] - 5) & (series.t <= odometry.t[-1])
        size = np.abs(series.values)
        kept &= (size <= _OUTLIER * (np.percentile(size, 99, axis=0) + 1)).all(axis=1)
        return replace(series, t=series.t[kept], values=series.values[kept])

    def targets(kind: str, what: str, series: Series, drive: int = 0) -> Commands:
        steering = Steering(_column(series, 1), 'angle')
        source = f'the {what} in {series.topic}'
        return Commands(kind, source, steering, _column(series, drive), accelerates=drive > 0)

    found = []
    if drive := overlapping(recording.drive):
        if drive.values[:, 2:].any() and not drive.values[:, 0].any():
            found.append(targets('drive', 'acceleration and angle', drive, 2))
        else:
            found.append(targets('drive', 'speed and angle', drive))
    if twist := overlapping(recording.cmd_vel):
        values = [targets_from_twist(v, w, wheelbase) for v, w in twist.values.tolist()]
        found.append(targets('twist', 'Twist', replace(twist, values=np.array(values))))
    if cmd := overlapping(recording.cmd):
        found = found or [targets('cmd', 'speed and angle', cmd)]
        source = f'the acceleration and steering rate in {cmd.topic}'
        steering = Steering(_column(cmd, 3), 'rate', cmd.values[0, 1].item())
        found.append(Commands('rates', source, steering, _column(cmd, 2), accelerates=True))
    return found


def commanded(odometry: Series, used: Array, options: list[Commands]) -> Array:
    """Leave out gaps in the commands, and the time in which unrecorded ones may still act."""
    t, speed, used = odometry.t, odometry.values[:, 3], used.copy()
    rolling = np.abs(speed) > max(_SPEED_MIN, 4 * _noise(speed, smoothed(t, speed, 0.6)))
    for series in (option.drive for option in options):
        silent = np.isnan(series.held(t, series.patience)[:, 0])
        # The recorder may have lost the commands along with the odometry.
        blind = (
            silent | (np.diff(t, prepend=-np.inf) > max(series.patience, odometry.patience))
        ) & rolling
        last_blind = np.maximum.accumulate(np.where(blind, t, -np.inf))
        used &= ~silent & (t - last_blind > _SETTLING)
    return used


def _noise(values: Array, smooth: Array) -> float:
    return 1.5 * float(np.median(np.abs(values - smooth)))


def _column(series: Series, index: int) -> Series:
    return replace(series, values=series.values[:, index : index + 1])
