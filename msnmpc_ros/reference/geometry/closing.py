"""Decides whether a path is a lap, and joins its ends."""

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.reference.geometry import polyline

_OVERLAP_SHARE_MAX = 0.25
_KINK_MAX = 0.3  # rad, beyond the turning on either side of the joint
_TURN_MAX = 1.0  # rad
_CORNER_MAX = 2.2  # rad, between points further apart than a wheelbase
_REPEAT_DISTANCE = 0.05  # wheelbases
_MISSING_STEPS_MAX = 6.5
_MISSING_SHARE_MAX = 0.1  # as a share of the path's length
_MISSING_STEPS_ANYWAY = 2.1


def closed_lap(
    points: Array, wheelbase: float, scatter: float, insist: bool
) -> tuple[Array, float] | None:
    """Return one lap and the sideways offset between its ends, or None if they do not join.

    The lap does not repeat its first point. With `insist`, any three points make a lap.
    """
    if len(points) < 3:
        return None
    sideways_max = max(0.5 * wheelbase, 0.3)
    stride = max(wheelbase, 15 * scatter)  # the least distance that gives a direction
    share_max = 1.0 if insist else _OVERLAP_SHARE_MAX
    lap, apart = _without_overlap(points, wheelbase, sideways_max, share_max)
    if len(lap) > 2:
        lap, offset = _without_offset(lap, wheelbase, sideways_max)
        apart = max(apart, offset)
    last_step = polyline.norm(lap[-1] - lap[-2])
    if polyline.norm(lap[-1] - lap[0]) < min(0.05 * (wheelbase + last_step), wheelbase):
        lap = lap[:-1]
    if len(lap) < 3:
        return None
    if insist or _joins_smoothly(points, lap, stride, sideways_max):
        return lap, apart
    repeats = bool(polyline.norm(points[-1] - points[0]) < _REPEAT_DISTANCE * wheelbase)
    if len(lap) < len(points) and not repeats:  # it overlaps
        return (lap, apart) if _joins_like_the_rest(lap, False, wheelbase) else None
    lap = points[:-1] if repeats else points
    return (lap, 0.0) if len(lap) > 2 and _joins_like_the_rest(lap, repeats, wheelbase) else None


def _fade(distance: Array, length: float) -> Array:
    """Return a column that falls smoothly from 1 to 0 over `length`."""
    share = np.minimum(distance / length, 1)[:, None]
    return 1 - share + np.sin(2 * np.pi * share) / (2 * np.pi)


def _fade_length(offset: float, wheelbase: float, lap_length: float) -> float:
    """Return a length over which a sideways offset can be taken with little steering."""
    return min(20 * float(np.sqrt(offset * wheelbase)) + wheelbase, lap_length / 3)


def _without_overlap(
    points: Array, wheelbase: float, sideways_max: float, share_max: float
) -> tuple[Array, float]:
    """Cut the path where it last passes its start, and blend the overlap into the beginning."""
    station = polyline.stations(points)
    forwards = polyline.interpolated(points, station, np.array([wheelbase]))[0] - points[0]
    ahead = polyline.dot(points - points[0], forwards)
    before = np.flatnonzero((ahead[:-1] < 0) & (ahead[1:] >= 0))
    share = ahead[before] / (ahead[before] - ahead[before + 1])
    passes = station[before] + share * (station[before + 1] - station[before])
    misses = polyline.norm(polyline.interpolated(points, station, passes) - points[0])
    passes = passes[(misses < sideways_max) & (station[-1] <= (1 + share_max) * passes)]
    if not len(passes):
        return points, 0.0
    lap_length = passes[-1]
    lap = points[station < lap_length].copy()
    twice = np.minimum(station[: len(lap)], station[-1] - lap_length)
    apart = polyline.interpolated(points, station, lap_length + twice)
    apart -= polyline.interpolated(points, station, twice)
    widest = float(polyline.norm(apart).max())
    if len(lap) < 3 or widest > 2 * sideways_max:
        return points, 0.0
    if station[1] < wheelbase:  # between sparse points the two passes differ by their chords
        length = max(twice[-1], _fade_length(widest, wheelbase, lap_length))
        lap += apart * _fade(station[: len(lap)], length)
        return lap, widest
    return lap, 0.0


def _without_offset(lap: Array, wheelbase: float, sideways_max: float) -> tuple[Array, float]:
    """Bend the end of a closely sampled lap sideways, if it would otherwise miss the start."""
    station = polyline.stations(lap)
    if max(station[1], station[-1] - station[-2]) > wheelbase / 2:
        return lap, 0.0
    stride = np.array([wheelbase, station[-1] - wheelbase])
    after, before = polyline.interpolated(lap[:, :2], station, stride)
    forwards = (after - lap[0, :2]) + (lap[-1, :2] - before)
    left = np.array([-forwards[1], forwards[0]]) / (polyline.norm(forwards) + 1e-12)
    offset = float(polyline.dot(lap[0] - lap[-1], left))
    if not 0.005 * wheelbase < abs(offset) < sideways_max:
        return lap, 0.0
    lap = lap.copy()
    length = _fade_length(abs(offset), wheelbase, station[-1])
    lap[:, :2] += offset * left * _fade(station[-1] - station, length)
    return lap, abs(offset)


def _gap_max(points: Array) -> float:
    """Return the largest gap that a lap may leave: a few steps, and a small share of its length."""
    step = polyline.norm(polyline.steps(points))
    end_step = step[[0, 1, -2, -1]].max()
    few = min(_MISSING_STEPS_MAX * end_step, _MISSING_SHARE_MAX * step.sum())
    return float(max(_MISSING_STEPS_ANYWAY * end_step, few))


def _joins_like_the_rest(lap: Array, repeats: bool, wheelbase: float) -> bool:
    """Whether a lap with a kink at its joint has equally sharp kinks elsewhere."""
    ring = polyline.wrapped_around(lap, 1)
    turn, step = np.abs(polyline.turns(ring)[1:-1]), polyline.norm(polyline.steps(ring))
    if repeats:
        is_sparse = min(step[:2]) > wheelbase
        return bool(
            turn[0] < min(turn[1:].max() + _KINK_MAX, _CORNER_MAX if is_sparse else _TURN_MAX)
        )
    if step[0] > min(_gap_max(lap), _MISSING_SHARE_MAX * step.sum()):
        return False
    curvature = 2 * turn / (step[:-1] + step[1:])
    joint = [0, -1]
    return bool(turn[joint].max() < _TURN_MAX and curvature[joint].max() <= curvature[1:-1].max())


def _joins_smoothly(points: Array, lap: Array, stride: float, sideways_max: float) -> bool:
    station = polyline.stations(lap)
    gap = lap[0, :2] - lap[-1, :2]
    gap_length = float(polyline.norm(gap))
    if gap_length > max(_gap_max(points), stride, 2 * sideways_max):
        return False
    stride = max(stride, gap_length, station[1], station[-1] - station[-2])
    length = station[-1] + gap_length
    if length < 5.5 * stride:
        return False
    ring = np.vstack((lap, lap[:1]))
    around = polyline.interpolated(
        ring, np.append(station, length), (np.arange(-3, 4) * stride) % length
    )
    turn = polyline.turns(around)[1:-1]
    beside = 0.5 * (turn[0] + turn[4])
    # The joint lies at the lap's first point or its last: the kink shows in the three middle turns.
    kinks = turn[1:4] - beside
    return bool(
        np.abs(turn[1:4]).max() < _TURN_MAX
        and max(np.abs(kinks).max(), abs(kinks.sum()) / 2) < _KINK_MAX
    )
