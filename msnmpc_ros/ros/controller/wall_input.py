"""The `map`, `left_bound` and `right_bound` topics."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

from nav_msgs.msg import OccupancyGrid, Path

from msnmpc_ros.control.controller import Controller
from msnmpc_ros.reference.formats.path_messages import decode_path
from msnmpc_ros.ros import qos
from msnmpc_ros.ros.controller.raw_grids import decode_grid


class WallInput:
    """Hands the controller each message undecoded: that is work for its worker."""

    def __init__(self, node: Any, controller: Controller) -> None:
        def on_grid(data: bytes) -> None:
            controller.set_map(partial(decode_grid, data))

        def on_bound(side: Literal['left', 'right'], data: bytes) -> None:
            controller.set_bound(side, partial(decode_path, data))

        self._topics = [
            _Topic(node, OccupancyGrid, 'map', on_grid),
            _Topic(node, Path, 'left_bound', partial(on_bound, 'left')),
            _Topic(node, Path, 'right_bound', partial(on_bound, 'right')),
        ]

    def match_publishers(self) -> None:
        for topic in self._topics:
            topic.match_publishers()


class _Topic:
    """Subscribes once for each kind of publisher that exists, so no large map comes twice."""

    def __init__(self, node: Any, kind: Any, name: str, receive: Callable[[bytes], None]) -> None:
        self._node, self._kind, self._name, self._receive = node, kind, name, receive
        self._subscriptions: dict[str, Any] = {}
        self.match_publishers()

    def match_publishers(self) -> None:
        publishers = self._node.get_publishers_info_by_topic(self._name)
        wanted = {_profile_for(info.qos_profile) for info in publishers} or {'RELIABLE'}
        for profile in wanted - set(self._subscriptions):
            self._subscriptions[profile] = self._node.create_subscription(
                self._kind,
                self._name,
                lambda data: self._receive(data),
                getattr(qos, profile),
                event_callbacks=qos.no_subscription_events(),
                raw=True,
            )
        for profile in set(self._subscriptions) - wanted:
            self._node.destroy_subscription(self._subscriptions.pop(profile))


def _profile_for(offered: Any) -> str:
    if offered.reliability == qos.BEST_EFFORT.reliability:
        return 'BEST_EFFORT'
    return 'LATCHED' if offered.durability == qos.LATCHED.durability else 'RELIABLE'
