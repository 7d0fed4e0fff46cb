"""A subscription that is read when its owner wants, and never wakes the executor.

Waking rclpy's executor costs more than a whole tick, and sensors often send at 250 to 1000 Hz.
"""

import time
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from msnmpc_ros.ros import qos


class _NeverRuns(CallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False

    def beginning_execution(self, entity: Any) -> bool:
        return False

    def ending_execution(self, entity: Any) -> None:
        pass


class Inbox:
    """Holds the newest `depth` messages of a topic. Best effort, which matches every publisher."""

    def __init__(self, node: Any, kind: Any, topic: str, depth: int) -> None:
        self._kind, self._depth, self._emptied_at = kind, depth, time.time_ns()
        self._handle = node.create_subscription(
            kind,
            topic,
            lambda _: None,
            QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT),
            callback_group=_NeverRuns(),
            event_callbacks=qos.no_subscription_events(),
        ).handle

    def take(self) -> list[tuple[bytes, float]]:
        """Empty the inbox. Return each message's bytes, oldest first, and the seconds it waited."""
        before, self._emptied_at = self._emptied_at, time.time_ns()
        return [(data, waiting_time(info, before, self._emptied_at)) for data, info in self._take()]

    def take_newest(self, read: Any) -> Any:
        """Empty the inbox. Returns the newest `read(message)` that is not None, or None."""
        newest_first = reversed(self._take())
        values = (read(deserialize_message(data, self._kind)) for data, _ in newest_first)
        return next((value for value in values if value is not None), None)

    def _take(self) -> list[tuple[Any, dict[str, Any]]]:
        taken: list[tuple[Any, dict[str, Any]]] = []
        with self._handle:
            while len(taken) < self._depth and (
                item := self._handle.take_message(self._kind, True)
            ):
                taken.append(item)
        return taken


def waiting_time(info: dict[str, Any], last_emptied: int, now: int) -> float:
    """Return the seconds that a message waited in the inbox, or zero where that is not known.

    Some middlewares give no time of arrival, and Cyclone DDS on Jazzy gives the time at which the
    message is taken. The time of sending is used then, if it is plausible: the sender may have
    another clock.
    """
    received, sent = info.get('received_timestamp', 0), info.get('source_timestamp', 0)
    if 0 < received < now:
        return float(now - received) * 1e-9
    return float(now - sent) * 1e-9 if last_emptied <= sent < now else 0.0
