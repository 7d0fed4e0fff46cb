"""A topic that gives a state, such as `engaged_topic`, and that may be sent only on a change."""

from collections.abc import Callable
from typing import Any

from msnmpc_ros.ros import qos


class StateTopic:
    """Subscribes in the way that each publisher offers, so that a latched message arrives too."""

    def __init__(self, node: Any, kind: Any, topic: str, callback: Callable[[Any], None]) -> None:
        self._node, self._kind, self._topic, self._callback = node, kind, topic, callback
        self._profiles: list[Any] = []

    def match_publishers(self) -> None:
        for publisher in self._node.get_publishers_info_by_topic(self._topic):
            profile = qos.matching(publisher)
            is_ours = publisher.topic_type.rpartition('/')[2] == self._kind.__name__
            if is_ours and profile not in self._profiles:
                self._profiles.append(profile)
                events = qos.no_subscription_events()
                self._node.create_subscription(
                    self._kind, self._topic, self._callback, profile, event_callbacks=events
                )
