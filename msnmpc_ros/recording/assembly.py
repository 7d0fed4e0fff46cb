"""Puts a bag's messages on one clock, and leaves out those that cannot be trusted."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.errors import InputError
from msnmpc_ros.recording.series import Recording, Series
from msnmpc_ros.recording.twist import with_sound_twist
from msnmpc_ros.reference.formats.bag_files import Message
from msnmpc_ros.scalars import bicycle_angle

_CLOCK_DIFFERENCE_MAX = 0.5  # s; a stamp further from its arrival comes from another clock
_VALUE_MAX = 1e9


class _Clock:
    """The odometry's clock, counted from its first message. The recorder's may be another."""

    def __init__(self, odometry: Sequence[Message]) -> None:
        self._received, stamps = np.array([message[:2] for message in odometry]).T
        self._ages = median_filter(self._received - stamps, 5, mode='mirror')
        self.is_recorders = np.percentile(np.abs(self._ages), 95) < _CLOCK_DIFFERENCE_MAX
        # The ages must also stay constant: in a simulation that runs slower than real time, they
        # keep growing.
        self.is_recorders &= abs(self._ages[-1] - self._ages[0]) < 0.05
        self._start = stamps[0]

    def arrivals(self, messages: Sequence[Message]) -> Array:
        received = np.array([message.received for message in messages])
        age = 0.0 if self.is_recorders else np.interp(received, self._received, self._ages)
        return received - age - self._start

    def stamps(self, messages: Sequence[Message]) -> Array | None:
        """Return the messages' own times, or None where those are not on this clock."""
        stamps = np.array([message.stamp for message in messages]) - self._start
        difference = np.median(np.abs(stamps - self.arrivals(messages)))
        return stamps if difference < _CLOCK_DIFFERENCE_MAX and np.ptp(stamps) > 0 else None

    def times(self, messages: Sequence[Message]) -> Array:
        stamps = self.stamps(messages)
        return self.arrivals(messages) if stamps is None else stamps


def assemble(
    name: str,
    messages: Mapping[str, list[Message]],
    roles: Mapping[str, str],
    config: Config,
    warnings: list[str],
) -> Recording:
    """Return the recording that the messages of each topic make, or raise InputError."""
    odometry_topic = next(topic for topic, role in roles.items() if role == 'odom')
    odometry = _usable_odometry(messages.get(odometry_topic, []), warnings)
    clock = _Clock(odometry)
    values = np.array([message.content[1] for message in odometry])
    series = _series(odometry_topic, clock.times(odometry), values)
    series = with_sound_twist(series, config, warnings)
    recording = Recording(name, series, odometry[0].content[0])
    recording.topics, recording.warnings = [odometry_topic], warnings
    first, last = odometry[0].received, odometry[-1].received
    links: dict[tuple[str, str], list[Message]] = defaultdict(list)
    for topic, role in roles.items():
        given = messages.get(topic, [])
        if role != 'tf':  # a path may be far older than the drive, and still be in force
            since = -np.inf if role in ('path', 'trajectory') else first - 0.5
            given = [message for message in given if since <= message.received <= last]
        if role == 'odom' or not given:
            continue
        recording.topics.append(topic)
        contents = [message.content for message in given]
        if role in ('cmd', 'drive', 'cmd_vel'):
            commands = _series(topic, clock.times(given), np.array(contents, float))
            setattr(recording, role, commands if len(commands.t) else None)
            if clock.stamps(given) is None and not clock.is_recorders:
                warnings.append(
                    f"{topic} has no stamps on the odometry's clock and is timed by arrival, so "
                    "the delay includes the odometry's latency. In simulation, record with "
                    '--use-sim-time.'
                )
        elif role in ('path', 'trajectory'):
            recording.paths += zip(clock.arrivals(given).tolist(), contents, strict=True)
        elif role == 'joint_states':
            recording.steering = _steering(topic, clock.times(given), contents, config, warnings)
        elif role == 'diagnostics':
            recording.diagnostics = _our_diagnostics(clock.times(given), contents, odometry_topic)
        else:
            for message in given:
                received = -np.inf if topic.endswith('_static') else message.received
                if received == -np.inf or first - 10 <= received <= last:
                    links[message.content[0]].append(message._replace(received=received))
    recording.paths.sort(key=lambda entry: entry[0])
    for (parent, child), given in links.items():
        poses = np.array([message.content[1] for message in given])
        # As the controller does, take the newest that has arrived: AMCL stamps its own ahead.
        series = _series(child, clock.arrivals(given), poses)
        if len(series.t):
            recording.transforms[child] = parent, series
    return recording


def _series(topic: str, t: Array, values: Array) -> Series:
    """Return the finite rows in order of time, and of those at one time the last."""
    sound = (np.abs(values) < _VALUE_MAX).all(axis=1)
    t, last = np.unique(t[sound][::-1], return_index=True)
    return Series(topic, t, values[sound][::-1][last])


def _usable_odometry(messages: list[Message], warnings: list[str]) -> list[Message]:
    sound = [m for m in messages if all(abs(value) < _VALUE_MAX for value in m.content[1])]
    if len(sound) < len(messages):
        warnings.append(
            f'{len(messages) - len(sound)} odometry messages are invalid, and left out.'
        )
    if len({message.stamp for message in sound}) == 1:
        warnings.append('The odometry has no stamps, and is timed by its arrival.')
        sound = [message._replace(stamp=message.received) for message in sound]
    breaks = [
        index
        for index, (old, new) in enumerate(pairwise(sound), 1)
        if old.content[0] != new.content[0]
        or not -1 < new.stamp - old.stamp < 10 + new.received - old.received
    ]
    start, end = max(pairwise([0, *breaks, len(sound)]), key=lambda span: span[1] - span[0])
    if len({message.stamp for message in sound[start:end]}) < 2:
        raise InputError('fewer than two valid odometry messages were recorded.')
    if breaks:
        warnings.append(
            "The odometry's clock jumps, or its frame changes. Only the longest part is used: "
            f'{end - start} of {len(sound)} messages.'
        )
    return sound[start:end]


def _steering(
    topic: str, t: Array, joints: list[dict[str, float]], config: Config, warnings: list[str]
) -> Series | None:
    # A joint's name does not tell a road wheel from a steering wheel, so none is guessed.
    names = config.odom.steering_joints
    rows = [[state.get(name, np.nan) for name in names or ['']] for state in joints]
    angles = _series(topic, t, np.array(rows, float))
    if not len(angles.t):
        known = ', '.join(sorted({name for state in joints for name in state})[:12])
        warnings.append(f'{topic} is unused: set odom.steering_joints to one or two of {known}.')
        return None
    rows = [[bicycle_angle(row[0], row[-1])] for row in angles.values.tolist()]
    return replace(angles, values=np.array(rows))


def _our_diagnostics(
    t: Array, entries: list[dict[str, dict[str, str]]], odometry_topic: str
) -> list[tuple[float, dict[str, str]]]:
    """Pick our controller's entries from the shared /diagnostics, by the odometry's namespace."""
    nodes = {node for entry in entries for node in entry}
    if len(nodes) > 1:
        nodes = {node for node in nodes if odometry_topic.startswith(node.rpartition('/')[0] + '/')}
    node = max(nodes, key=len, default='')
    return [(time, entry[node]) for time, entry in zip(t, entries, strict=True) if node in entry]
