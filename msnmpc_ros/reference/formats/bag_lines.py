"""Reads a rosbag2 recording as a track, so that a drive can be recorded once and then repeated."""

import math
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.formats.bag_files import ODOMETRY, PATH, TF, Bag
from msnmpc_ros.reference.formats.sheet import Extras, NumberSheet
from msnmpc_ros.reference.geometry import polyline
from msnmpc_ros.reference.geometry.shape import POINTS_MAX
from msnmpc_ros.reference.waypoints import Waypoints

_LAYOUT = 'a rosbag2 recording'
_SPEED_WINDOW = 0.25  # s before and after a pose, over which its speed is computed
_TWIST_ERROR_MAX = 0.2  # share of the distance driven


def is_bag(path: Path) -> bool:
    if path.is_dir():
        return (
            any(path.glob('*.db3')) or any(path.glob('*.mcap')) or any(path.glob('metadata.yaml'))
        )
    return path.suffix in ('.db3', '.mcap') or (
        path.name == 'metadata.yaml' and is_bag(path.parent)
    )


def bag_sheets(path: Path, config: Config) -> list[NumberSheet]:
    """Return each odometry topic as a line, and then the last message of each Path topic.

    An odometry is moved into the map's frame if the bag holds the transforms for that.
    """
    contents = _Contents(path)
    sheets = []
    for (topic, frame), rows in contents.odometries.items():
        drive = np.array(rows)
        drive = drive[(np.abs(drive) < 1e12).all(axis=1)]
        if len(drive) < 2:
            continue
        warnings = list(contents.warnings)
        if len(drive) < len(rows):
            warnings.append(f'{len(rows) - len(drive)} invalid odometry messages are left out')
        received, stamps, x, y, yaw, speeds = drive.T
        offset = config.odom.rear_axle_offset
        poses = np.column_stack([x - offset * np.cos(yaw), y - offset * np.sin(yaw), yaw])
        by_poses = _speeds(stamps if np.ptp(stamps) > 0 else received, poses)
        if abs(np.sum((speeds - by_poses) * by_poses)) > _TWIST_ERROR_MAX * np.sum(by_poses**2):
            speeds = by_poses
            warnings.append("the odometry's speed disagrees with its poses, and is taken from them")
        placed, root = contents.in_root_frame(received, poses, frame)
        versions = [(f'{topic} in {root}', root, placed)] * (root != frame)
        for title, where, points in [*versions, (topic, frame, poses)]:
            values = np.column_stack([points, speeds])
            extras = Extras(frame=where, warnings=tuple(warnings), is_si=True)
            sheets.append(NumberSheet(_LAYOUT, title, ('x', 'y', 'yaw', 'speed'), values, extras))
    # Lines in a map's frame come first, because dead reckoning drifts and has a new origin each
    # time.
    sheets.sort(key=lambda sheet: (sheet.extras.frame != 'map', ' in ' in sheet.title))
    for topic, line in contents.paths.items():
        yaw = np.full(len(line.xy), np.nan) if line.headings is None else line.headings
        values = np.column_stack([line.xy, yaw])
        extras = Extras(frame=line.frame, warnings=(*contents.warnings,))
        sheets.append(NumberSheet(_LAYOUT, topic, ('x', 'y', 'yaw'), values, extras))
    if not sheets:
        raise InputError(
            ' '.join(
                [f'{_LAYOUT} with no nav_msgs/Odometry or Path to follow.', *contents.warnings]
            )
        )
    return sheets


def _speeds(t: Array, poses: Array) -> Array:
    """Return the signed speeds that the poses give."""
    t = np.maximum.accumulate(t)
    heading = np.column_stack([np.cos(poses[1:, 2]), np.sin(poses[1:, 2])])
    if poses[:, 2].any():
        driven = polyline.running_sum(polyline.dot(polyline.steps(poses), heading))
    else:
        driven = polyline.stations(poses)
    before, after = (np.clip(t + side * _SPEED_WINDOW, t[0], t[-1]) for side in (-1, 1))
    span = np.maximum(after - before, 1e-9)
    return (np.interp(after, t, driven) - np.interp(before, t, driven)) / span


class _Contents:
    """The odometries, transforms and paths of a bag."""

    def __init__(self, path: Path) -> None:
        # By topic and frame: time of arrival, stamp, x, y, yaw, speed.
        self.odometries: dict[tuple[str, str], list[tuple[float, ...]]] = defaultdict(list)
        self.paths: dict[str, Waypoints] = {}
        self._parents: dict[str, str] = {}
        self._links: dict[str, list[tuple[float, ...]]] = defaultdict(list)
        with ExitStack() as stack:
            bag = Bag(path, stack)
            self.warnings = bag.warnings
            wanted = [topic for topic, kind in bag.types.items() if kind in (ODOMETRY, PATH, TF)]
            for topic, (received, stamp, content) in bag.messages(wanted):
                if bag.types[topic] == ODOMETRY:
                    frame, (x, y, yaw, speed, *_) = content
                    rows = self.odometries[topic, frame]
                    rows.append((received, stamp, x, y, 0.0 if math.isnan(yaw) else yaw, speed))
                    if len(rows) > POINTS_MAX:
                        raise InputError(f'{topic}: over the limit of {POINTS_MAX:,} points')
                elif bag.types[topic] == TF:
                    (parent, child), pose = content
                    self._parents[child] = parent
                    self._links[child].append((received, *pose))
                elif len(content.xy) > 1:
                    self.paths[topic] = content

    def in_root_frame(self, received: Array, poses: Array, frame: str) -> tuple[Array, str]:
        """Transform poses up the tf tree to `map`, each by the newest transform at its time."""
        passed = {'map'}
        while frame in self._parents and frame not in passed:
            passed.add(frame)
            link = np.array(self._links[frame])
            newest = np.maximum(np.searchsorted(link[:, 0], received, side='right') - 1, 0)
            _, x, y, yaw = link[newest].T
            moved = x + 1j * y + np.exp(1j * yaw) * (poses[:, 0] + 1j * poses[:, 1])
            poses = np.column_stack([moved.real, moved.imag, poses[:, 2] + yaw])
            frame = self._parents[frame]
        return poses, frame
