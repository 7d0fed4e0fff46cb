"""A recording as a Run: the car measured against the path that was in force at each time."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import fields

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.signals import Counters
from msnmpc_ros.errors import InputError
from msnmpc_ros.recording.series import Recording, Series
from msnmpc_ros.reference.deviation import lateral_errors
from msnmpc_ros.reference.route import build_route
from msnmpc_ros.reference.waypoints import Waypoints
from msnmpc_ros.sim.run import Run

_STOPS_SHOWN = 5


def recorded_run(recording: Recording, config: Config) -> Run:
    """Return the drive at the odometry's times, in the last path's frame where tf leads there."""
    t, (x, y, yaw, speed, _) = recording.odometry.t, recording.odometry.values.T
    offset = config.odom.rear_axle_offset
    poses = np.column_stack([x - offset * np.cos(yaw), y - offset * np.sin(yaw), yaw])
    warnings = list(recording.warnings)
    errors = np.full(len(t), np.nan)
    placed = {recording.frame: poses}
    lines: dict[str, list[Array]] = {}
    shown = recording.frame
    spans = list(_path_spans(recording))
    if not spans:
        warnings.append('No path was recorded (path, plan or trajectory), so no error is known.')
    for waypoints, start, end in spans:
        frame = waypoints.frame or recording.frame
        if frame not in placed:
            placed[frame] = _moved(poses, _transform(recording, frame))
        rows = start + np.flatnonzero(np.isfinite(placed[frame][start:end, 0]))
        if not len(rows):
            warnings.append(
                f'The path is in {frame!r} and the odometry in {recording.frame!r}, with no '
                'transform between them, so the error is not known. Record /tf and /tf_static.'
            )
            continue
        try:
            route = build_route(waypoints, config)
        except InputError as error:
            warnings.append(f'A recorded path is unusable: {error}.')
            continue
        # A jump of the pose may land on any part of the route.
        steps = np.hypot(*np.diff(placed[frame][rows, :2], axis=0).T)
        jumps = steps > np.abs(speed[rows[1:]]) * np.diff(t[rows]) + config.vehicle.wheelbase
        for part in np.split(rows, np.flatnonzero(jumps | (np.diff(t[rows]) > 1)) + 1):
            errors[part] = lateral_errors(route, placed[frame][part])
        line = np.vstack([leg.curve.xy for leg in route.legs])
        # The part of a path that lay ahead when a new one came was never to be driven.
        if end < len(t):
            here = placed[frame][rows, :2]
            driven = np.hypot(*np.diff(here, axis=0).T).sum() + np.hypot(*(here[0] - line[0]))
            along = np.append(0, np.cumsum(np.hypot(*np.diff(line, axis=0).T)))
            nearest = along[np.hypot(*(line - here[0]).T).argmin()]
            line = line[: np.searchsorted(along, max(driven, nearest + driven)) + 1]
        lines.setdefault(frame, []).extend([line, np.full((1, 2), np.nan)])
        shown = frame
    reports = [values for _, values in recording.diagnostics]
    with contextlib.suppress(IndexError, KeyError, InputError):
        config = config.updated({'scheme': reports[-1]['scheme']})
    return Run(
        config,
        t - t[0],
        np.column_stack([placed[shown], speed, _steering(recording, config)]),
        _held(recording.cmd, t, 4)[:, 2:],
        errors,
        np.vstack(lines[shown][:-1]) if lines else np.empty((0, 2)),
        recording.name,
        solve_times=_solve_times(reports),
        counters=_counters(reports),
        warnings=(*dict.fromkeys(warnings), *_stops(recording)),
    )


def _path_spans(recording: Recording) -> Iterator[tuple[Waypoints, int, int]]:
    """Yield each path with the odometry rows for which it was in force."""
    changes: list[tuple[float, Waypoints]] = []
    for time, path in recording.paths:
        last = changes[-1][1] if changes else None
        if last is None or last.frame != path.frame or not np.array_equal(last.xy, path.xy):
            changes.append((time, path))
    t = recording.odometry.t
    starts = [*np.searchsorted(t, [time for time, _ in changes]).tolist(), len(t)]
    for (_, path), start, end in zip(changes, starts, starts[1:], strict=False):
        if end > start and len(path.xy):
            yield path, start, end


def _transform(recording: Recording, frame: str) -> Array:
    """Return the pose of the odometry's frame in `frame` at each time; NaN where it is unknown."""
    ours, theirs = _in_ancestors(recording, recording.frame), _in_ancestors(recording, frame)
    common = next((name for name in ours if name in theirs), None)
    if common is None:
        return np.full((len(recording.odometry.t), 3), np.nan)
    zeros = np.zeros((len(recording.odometry.t), 2))
    unturned = np.column_stack([zeros, -theirs[common][:, 2]])
    return _moved(ours[common] - np.column_stack([theirs[common][:, :2], zeros[:, 0]]), unturned)


def _in_ancestors(recording: Recording, frame: str) -> dict[str, Array]:
    """Return the pose of `frame` in itself and in each frame above it, the nearest first."""
    t = recording.odometry.t
    poses = {frame: np.zeros((len(t), 3))}
    while frame in recording.transforms and recording.transforms[frame][0] not in poses:
        parent, link = recording.transforms[frame]
        poses[parent] = _moved(poses[frame], link.held(t))
        frame = parent
    return poses


def _moved(poses: Array, by: Array) -> Array:
    cos, sin = np.cos(by[:, 2]), np.sin(by[:, 2])
    x, y, yaw = poses.T
    return by + np.column_stack([cos * x - sin * y, sin * x + cos * y, yaw])


def _held(series: Series | None, t: Array, width: int) -> Array:
    return series.held(t, series.patience) if series else np.full((len(t), width), np.nan)


def _steering(recording: Recording, config: Config) -> Array:
    """Return the measured angle, or else the commanded one."""
    t = recording.odometry.t
    if recording.steering:
        return _held(recording.steering, t, 1)[:, 0]
    if commands := recording.cmd or recording.drive:
        return _held(commands, t, 2)[:, 1]
    speed, yaw_rate = _held(recording.cmd_vel, t, 2).T
    return np.arctan(config.vehicle.wheelbase * yaw_rate / np.where(speed == 0, np.inf, speed))


def _number(report: dict[str, str], key: str) -> float:
    try:
        return float(report[key])
    except (KeyError, ValueError):
        return math.nan


def _solve_times(reports: list[dict[str, str]]) -> Array:
    """Return a sample of the solve times: the diagnostics give only the newest one."""
    by_solve = {report.get('solves'): _number(report, 'solve_time') for report in reports}
    return np.array([time for time in by_solve.values() if 0 < time < math.inf])


def _counters(reports: list[dict[str, str]]) -> Counters:
    """Return what was counted during the recording; the totals run from the controller's start."""
    counts = {}
    for counter in fields(Counters):
        totals = np.array([_number(report, counter.name) for report in reports])
        rises = np.diff(totals[np.isfinite(totals)]).clip(min=0)
        counts[counter.name] = rises.sum().item() if counter.type is float else int(rises.sum())
    return Counters(**counts)


def _stops(recording: Recording) -> list[str]:
    stops, was_stopping = [], False
    for time, report in recording.diagnostics:
        is_stopping = report.get('mode') == 'stopping'
        if is_stopping and not was_stopping:
            stops.append(f'At {time:.1f} s the controller stopped the car: {report.get("reason")}')
        was_stopping = is_stopping
    more = len(stops) - _STOPS_SHOWN
    return stops[:_STOPS_SHOWN] + [f'It stopped the car {more} more times.'] * (more > 0)
