"""Corrects a recording's twist where it contradicts the poses, using the controller's checks."""

from collections import Counter
from dataclasses import replace

import numpy as np

from msnmpc_ros.config import Config
from msnmpc_ros.control.causes import Cause
from msnmpc_ros.control.sensing.motion import AT_REST
from msnmpc_ros.control.sensing.odometry_check import OdometryCheck
from msnmpc_ros.control.signals import Odometry
from msnmpc_ros.recording.motion import advance, smoothed
from msnmpc_ros.recording.series import Series

_RATE_MAX = 100.0  # Hz; more messages only take longer
# This share of the messages in motion must be faulty, as a wheel may slip for a moment.
_FAULTY_SHARE = 0.2


def with_sound_twist(odometry: Series, config: Config, warnings: list[str]) -> Series:
    """Take rows of Odometry's numbers; return x, y, unwrapped yaw, speed and yaw rate.

    The controller judges each message as it comes. Here its findings decide for the whole drive.
    """
    t, check = odometry.t, OdometryCheck(config)
    speed_faults: Counter[str] = Counter()
    yaw_rate_faults: Counter[str] = Counter()
    taken = np.unique(t // (1 / _RATE_MAX), return_index=True)[1]
    values = odometry.values[:, :5].copy()
    for row in taken.tolist():
        stamp = float(t[row] - t[0]) + 1
        measured = check.admit(Odometry(stamp, *odometry.values[row].tolist()), stamp)
        if measured and check.newest:  # which has no spikes
            values[row, 3:] = check.newest.speed, check.newest.yaw_rate
        if measured and abs(measured.odometry.speed) > AT_REST:
            faults = dict(check.faults)
            speed_faults[faults.get(Cause.ODOMETRY_SPEED, '')] += 1
            yaw_rate_faults[faults.get(Cause.ODOMETRY_YAW_RATE, '')] += 1
    values[:, 2] = np.unwrap(values[:, 2])
    if fault := _lasting(speed_faults):
        by_poses = smoothed(t, np.gradient(advance(values), t))
        is_opposed = np.median(np.abs(values[:, 3] + by_poses)) < 0.15 * np.median(np.abs(by_poses))
        values[:, 3] = -values[:, 3] if is_opposed else by_poses
        warnings.append(f'{fault}. The poses are used instead.')
    if fault := _lasting(yaw_rate_faults):
        values[:, 4] = 0.0
        warnings.append(f'{fault}. The poses are used instead.')
    return replace(odometry, values=values)


def _lasting(faults: Counter[str]) -> str:
    """Return the cause that was most often named, if the messages were faulty often enough."""
    sound = faults.pop('', 0)
    if faults.total() <= _FAULTY_SHARE * (sound + faults.total()):
        return ''
    cause = faults.most_common(1)[0][0]
    return cause[0].upper() + cause[1:]
