"""Checks whether a column of headings fits the path, and in which unit."""

import math

import numpy as np

from msnmpc_ros.arrays import Array

_MISFIT_MAX = 0.2  # the mean sine of the angle between heading and path
_CLEARLY_BETTER = 0.5  # times the other unit's misfit


def _misfit(yaw: Array, xy: Array) -> float:
    # Directions are taken over several steps, because noise can turn a single step any way.
    stride = min(len(xy) // 100 + 1, 10)
    chords = xy[stride:] - xy[:-stride]
    middle = yaw[stride // 2 :][: len(chords)]
    across = np.abs(chords[:, 1] * np.cos(middle) - chords[:, 0] * np.sin(middle))
    return float(across.sum() / max(np.hypot(*chords.T).sum(), 1e-300))


def runs_along(yaw: Array, xy: Array) -> bool:
    """Whether these headings, in radians, lie along the path, forwards or backwards."""
    return bool(np.isfinite(yaw).all()) and _misfit(yaw, xy) <= _MISFIT_MAX


def heading_unit(yaw: Array, xy: Array) -> str:
    """Return the unit in which the headings lie along the path: rad, deg, either or neither."""
    if not np.isfinite(yaw).all():
        return 'neither'
    misfits = {'rad': _misfit(yaw, xy), 'deg': _misfit(yaw * math.pi / 180, xy)}
    best, other = sorted(misfits, key=misfits.__getitem__)
    if misfits[best] > _MISFIT_MAX:
        return 'neither'
    is_clear = misfits[other] > _MISFIT_MAX or misfits[best] < _CLEARLY_BETTER * misfits[other]
    return best if is_clear else 'either'
