"""Guesses from their numbers what the unnamed columns after x and y hold."""

from itertools import pairwise

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.reference.formats.headings import heading_unit
from msnmpc_ros.reference.geometry import polyline

_SPEED_MAX = 100.0  # m/s
_SPEED_MIN = 0.1  # m/s; a column that stays below is a height or a curvature
_AGREEMENT = 0.1  # the share by which two measures of one distance may differ


def column_advice(xy: Array, others: dict[int, Array], first: int) -> str:
    """Return advice on how to read the columns `others`, or '' if there is none.

    x is in column `first`.
    """
    others = {index: v for index, v in others.items() if np.isfinite(v).all() and len(v) > 2}
    step = polyline.norm(polyline.steps(xy))
    rising = {index: v for index, v in others.items() if _only_rises(v)}
    units = {index: heading_unit(v, xy) for index, v in others.items()}
    yaws = [index for index in others if units[index] in ('rad', 'deg') and np.ptp(others[index])]
    known = {index: 'yaw' if units[index] == 'rad' else 'yaw_deg' for index in yaws[:1]}
    clocks = [i for i, v in rising.items() if i not in yaws and _may_be_time(v, step)]
    counters = [i for i, v in rising.items() if i not in clocks or v[0] < 3 * (v[1] - v[0])]
    taken = {*yaws, *counters, *_quaternion(others)}
    free = [i for i, v in others.items() if i not in taken and _may_be_speed(v)]

    def option(more: dict[int, str]) -> str:
        names = {first: 'x', first + 1: 'y', **known, **more}
        return 'track.columns=' + ','.join(names.get(i, 'skip') for i in range(max(names) + 1))

    def span(index: int) -> str:
        return f'column {index + 1} ({others[index].min():.3g} to {others[index].max():.3g})'

    for index in free:
        if any(_agrees(others[index][1:] * np.diff(others[c]), step) for c in clocks):
            return f'{span(index)} is the speed, going by the times: {option({index: "speed"})}'
    if len(free) == 2 and free == [first + 2, first + 3] and not yaws:
        widths = dict(zip(free, ('width_right', 'width_left'), strict=True))
        return f'if {span(free[0])} and {span(free[1])} are track widths, set {option(widths)}'
    choices = [f'if {span(i)} is the speed in m/s, set {option({i: "speed"})}' for i in free[:3]]
    if set(free) <= set(clocks):
        choices += [f'if {span(i)} is the time in s, set {option({i: "t"})}' for i in clocks[:2]]
    return '; '.join(choices) or (f'for the headings, set {option({})}' if known else '')


def _only_rises(values: Array) -> bool:
    rises = np.diff(values)
    return bool(rises.min() >= 0 and np.mean(rises > 0) > 0.9)


def _quaternion(others: dict[int, Array]) -> tuple[int, ...]:
    """Return the two columns that may be an orientation's z and w."""
    for z, w in pairwise(others):
        if np.ptp(others[z]) and np.allclose(np.hypot(others[z], others[w]), 1, atol=0.01):
            return z, w
    return ()


def _agrees(distances: Array, step: Array) -> bool:
    return bool(np.abs(distances - step).sum() <= _AGREEMENT * step.sum())


def _may_be_time(values: Array, step: Array) -> bool:
    """Whether a column looks like a time.

    Rising is not enough: an index and an arc length rise too.
    """
    rises = np.diff(values)
    return not (_agrees(rises, step) or (rises == 1).all())


def _may_be_speed(values: Array) -> bool:
    is_flag = np.isin(values, (0, 1)).all() and not values.all()
    return bool(
        not is_flag and values.min() > -_SPEED_MIN and _SPEED_MIN < values.max() < _SPEED_MAX
    )
