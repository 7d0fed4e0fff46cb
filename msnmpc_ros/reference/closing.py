"""Decides whether a path is a lap, and joins its ends."""

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.reference import polyline

_OVERLAP_SHARE_MAX = 0.25
_KINK_MAX = 0.3  # rad, beyond the turning on either side of the joint
_TURN_MAX = 1.0  # rad


def closed_lap(points: Array, wheelbase: float, insist: bool) -> Array | None:
    """Return one lap, without a repeat of its start, or None where the ends do not join smoothly.

    With `insist`, any path that encloses something is a lap.
    """
    if len(points) < 3:
        return None
    sideways_max = max(0.5 * wheelbase, 0.3)
    lap = _without_overlap(points, wheelbase, sideways_max, 1.0 if insist else _OVERLAP_SHARE_MAX)
    last_steps = polyline.norm(polyline.steps(lap[-2:]))
    if polyline.norm(lap[-1] - lap[0]) < min(0.05 * wheelbase + 0.05 * last_steps[0], wheelbase):
        lap = lap[:-1]
    if len(lap) < 3:
        return None
    return lap if insist or _joins_smoothly(points, lap, wheelbase, sideways_max) else None


def _without_overlap(
    points: Array, wheelbase: float, sideways_max: float, share_max: float
) -> Array:
    """Cut the path where it last passes its start, and fade what ran on into the beginning."""
    station = polyline.stations(points)
    forwards = polyline.interpolated(points, station, np.array([wheelbase]))[0] - points[0]
    ahead = polyline.dot(points - points[0], forwards)
    before = np.flatnonzero((ahead[:-1] < 0) & (ahead[1:] >= 0))
    share = ahead[before] / (ahead[before] - ahead[before + 1])
    passes = station[before] + share * (station[before + 1] - station[before])
    misses = polyline.norm(polyline.interpolated(points, station, passes) - points[0])
    passes = passes[(misses < sideways_max) & (station[-1] <= (1 + share_max) * passes)]
    if not len(passes):
        return points
    lap_length = passes[-1]
    overlap = station[-1] - lap_length
    lap = points[station < lap_length].copy()
    twice = station[station < overlap]
    second_pass = polyline.interpolated(points, station, lap_length + np.append(twice, overlap))
    first_pass = polyline.interpolated(points, station, np.append(twice, overlap))
    apart = second_pass - first_pass
    if len(lap) < 3 or polyline.norm(apart).max() > 2 * sideways_max:
        return points
    lap[: len(twice)] += apart[:-1] * (0.5 + 0.5 * np.cos(np.pi * twice / overlap))[:, None]
    return lap


def _joins_smoothly(points: Array, lap: Array, wheelbase: float, sideways_max: float) -> bool:
    station = polyline.stations(lap)
    end_steps = np.diff(polyline.stations(points))[[0, 1, -2, -1]]
    gap = lap[0, :2] - lap[-1, :2]
    gap_length = float(polyline.norm(gap))
    if gap_length > max(1.5 * end_steps.max(), wheelbase, 2 * sideways_max):
        return False
    stride = max(wheelbase, gap_length, station[1], station[-1] - station[-2])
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
