"""The `path` and `trajectory` topics: which message is the newest reference."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from nav_msgs.msg import Path
from rclpy.subscription import Subscription
from trajectory_msgs.msg import MultiDOFJointTrajectory

from msnmpc_ros.reference.formats.cdr import Cdr
from msnmpc_ros.reference.formats.path_messages import decode_path, decode_trajectory
from msnmpc_ros.reference.waypoints import Waypoints
from msnmpc_ros.ros import qos

_TYPES = {'path': Path, 'trajectory': MultiDOFJointTrajectory}


@dataclass(frozen=True)
class _Arrival:
    topic: str
    sent: int  # ns; 0 where unknown
    data: bytes


class ReferenceInput:
    """Hands `set_path` a function that decodes the newest reference, for the path worker to call.

    No single subscription both gets a latched message and matches a volatile publisher, so a
    topic gets one for each kind of publisher that it has.
    """

    def __init__(self, node: Any, set_path: Callable[[Callable[[], Waypoints]], None]) -> None:
        self._node = node
        self._set_path = set_path
        self._newest = _Arrival('', 0, b'')
        self._trajectory: bytes | None = None  # while it is the reference
        self._has_had_speeds = False  # written on the path worker
        self._subscribed: set[tuple[str, int]] = set()
        for topic in _TYPES:
            self._subscribe(topic, qos.RELIABLE)

    def match_publishers(self) -> None:
        """Subscribe for new kinds of publisher; doing so ahead would make the others warn."""
        for topic in _TYPES:
            for publisher in self._node.get_publishers_info_by_topic(topic):
                self._subscribe(topic, qos.matching(publisher))

    def _subscribe(self, topic: str, profile: Any) -> None:
        if (topic, id(profile)) in self._subscribed:
            return
        self._subscribed.add((topic, id(profile)))
        may_be_old = profile is qos.ALL_LATCHED

        def with_info(data: bytes, info: dict[str, Any]) -> None:
            self._receive(_Arrival(topic, info['source_timestamp'], data), may_be_old)

        def without_info(data: bytes) -> None:  # Humble does not tell when a message was sent
            self._receive(_Arrival(topic, Cdr(data).stamp, data), may_be_old)

        self._node.create_subscription(
            _TYPES[topic],
            topic,
            with_info if hasattr(Subscription, 'CallbackType') else without_info,
            profile,
            event_callbacks=qos.no_subscription_events(),
            raw=True,
        )

    def _receive(self, arrival: _Arrival, may_be_old: bool) -> None:
        # What is sent while we listen always counts, so that a sender whose clock is behind
        # another's can still stop the car.
        if arrival == self._newest or (may_be_old and 0 < arrival.sent < self._newest.sent):
            return
        self._newest, data = arrival, arrival.data
        if arrival.topic == 'trajectory':
            self._trajectory = data
            self._set_path(partial(self._decode_trajectory, data))
        elif self._trajectory and 0 != Cdr(data).stamp == Cdr(self._trajectory).stamp:
            self._set_path(partial(self._decode_pair, data, self._trajectory))
        else:
            self._trajectory = None
            self._set_path(partial(decode_path, data))

    def _decode_trajectory(self, data: bytes) -> Waypoints:
        """Decode a trajectory. Zero speeds from a planner that gives speeds mean a stop."""
        trajectory = decode_trajectory(data, zeros_count=self._has_had_speeds)
        self._has_had_speeds |= trajectory.speeds is not None
        return trajectory

    def _decode_pair(self, path_data: bytes, trajectory_data: bytes) -> Waypoints:
        """Decode a path.

        One with a trajectory's stamp and points keeps that trajectory's speeds.
        """
        path, trajectory = decode_path(path_data), self._decode_trajectory(trajectory_data)
        is_picture = path.frame == trajectory.frame and np.array_equal(path.xy, trajectory.xy)
        return trajectory if is_picture else path
