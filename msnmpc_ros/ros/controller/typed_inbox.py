"""A topic that may have any of several types."""

import time
from collections.abc import Collection
from typing import Any

from msnmpc_ros.errors import InputError
from msnmpc_ros.ros.controller.inbox import Inbox
from msnmpc_ros.ros.messages import message_type

_DEPTH = 10
_DISCOVERY_TIME = 3.0  # s after which a topic without a publisher is worth a warning


class TypedInbox:
    """Subscribes once a publisher has shown which of `types` the topic has."""

    def __init__(self, node: Any, topic: str, types: Collection[str]) -> None:
        self._node, self._topic, self._types = node, topic, types
        self.name: str = node.resolve_topic_name(topic)
        self.type_name, self.type = '', None
        self.problem = ''
        self._inbox: Inbox | None = None
        self._began = time.monotonic()

    def match_publishers(self) -> None:
        if self._inbox is not None:
            return
        found = {info.topic_type for info in self._node.get_publishers_info_by_topic(self._topic)}
        known = sorted(found.intersection(self._types))
        if known:
            self._subscribe(known[0])
        elif found:
            wanted = ', '.join(name.rpartition('/')[2] for name in self._types)
            self.problem = f'{self.name} has the type {min(found)}, but must be one of {wanted}'
        elif time.monotonic() - self._began > _DISCOVERY_TIME:
            self.problem = f'nothing publishes {self.name}'

    def take(self) -> list[tuple[bytes, float]]:
        """As Inbox.take."""
        return self._inbox.take() if self._inbox else []

    def _subscribe(self, type_name: str) -> None:
        try:
            self.type = message_type(type_name, self.name)
        except InputError as error:
            self.problem = str(error)
        else:
            self.type_name, self.problem = type_name, ''
            self._inbox = Inbox(self._node, self.type, self._topic, _DEPTH)
