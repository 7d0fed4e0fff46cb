"""The nav2_msgs/FollowPath action and `speed_limit`. What they decide is in control/goals.py."""

import math
import time
from functools import partial
from typing import Any

from rclpy.action import ActionServer, CancelResponse
from rclpy.serialization import serialize_message
from rclpy.task import Future

from msnmpc_ros.control.controller import Controller
from msnmpc_ros.control.goals import Code, Goals, Outcome, speed_limit
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.formats.path_messages import decode_path
from msnmpc_ros.reference.waypoints import Waypoints
from msnmpc_ros.ros.controller.action_fields import fill_feedback, fill_result

# rclpy would hold each goal, with its whole path, for 15 minutes, and one may come every second.
_RESULT_KEPT = 10  # s
# Nav2's behaviour tree cancels the last goal that it knows to be accepted, and only while that one
# is active. So a superseded goal is kept for as long as our trees wait for an acceptance.
_SUPERSEDED_KEPT = 1.0  # s


class FollowPathServer:
    """Serves `~/follow_path`. A new goal takes over at once, and the last is aborted soon after."""

    def __init__(self, node: Any, controller: Controller) -> None:
        try:
            from nav2_msgs.action import FollowPath
            from nav2_msgs.msg import SpeedLimit
        except ImportError as error:
            raise InputError(
                'nav2 needs the package nav2_msgs: install ros-$ROS_DISTRO-nav2-msgs'
            ) from error
        self._node, self._controller, self._action = node, controller, FollowPath
        self.goals = Goals(controller, node.config)
        self._handle: Any = None
        self._superseded: dict[bytes, float] = {}  # when each was, by the monotonic clock
        self._results: dict[bytes, Any] = {}  # a Future for each goal that has yet to be answered
        self._wake = node.create_guard_condition(lambda: None)
        self._server = ActionServer(
            node,
            FollowPath,
            '~/follow_path',
            self._await_result,
            handle_accepted_callback=self._on_goal,
            cancel_callback=self._on_cancel,
            result_timeout=_RESULT_KEPT,
        )
        node.create_subscription(SpeedLimit, 'speed_limit', self._on_speed_limit, 10)

    def review(self) -> None:
        """Give the goal its feedback, or its result."""
        self._abort_superseded(before=time.monotonic() - _SUPERSEDED_KEPT)
        if self._handle is None:
            return
        if outcome := self.goals.review(self._node.now()):
            log = self._node.get_logger()
            if outcome.code is not Code.NONE:
                log.warning(f'the goal failed with {outcome.code.name}: {outcome.message}')
            self._finish(outcome)
        elif not self._controller.path_view.is_pending:
            feedback, stamp = self._action.Feedback(), self._node.get_clock().now().to_msg()
            fill_feedback(feedback, stamp, self._controller.status, self._controller.path_view)
            self._handle.publish_feedback(feedback)

    def abort(self, cause: str) -> None:
        """End the goal, if there is one."""
        if self._handle is not None:
            self.goals.end()
            self._finish(Outcome(Code.UNKNOWN, cause))

    def _on_goal(self, handle: Any) -> None:
        if self._handle is not None:
            self._superseded[_key(self._handle)] = time.monotonic()
        self._handle, self._results[_key(handle)] = handle, Future(executor=self._node.executor)
        self.goals.begin(partial(_waypoints, handle.request.path), self._node.now())
        handle.execute()

    def _on_cancel(self, handle: Any) -> Any:
        if handle is self._handle or _key(handle) in self._superseded:
            self.abort('this goal was cancelled, or the one that it had just taken over from')
        return CancelResponse.ACCEPT if _key(handle) in self._results else CancelResponse.REJECT

    def _on_speed_limit(self, message: Any) -> None:
        limit = speed_limit(message.speed_limit, message.percentage, self._node.config)
        if not limit:
            self._node.get_logger().warning(f'speed_limit is {message.speed_limit}: stopping')
        self._controller.limit_speed(limit)

    async def _await_result(self, handle: Any) -> Any:
        is_success, outcome = await self._results[_key(handle)]
        del self._results[_key(handle)]
        if handle.is_cancel_requested:
            handle.canceled()
            outcome = Outcome(Code.NONE)
        elif is_success:
            handle.succeed()
        else:
            handle.abort()
        result = self._action.Result()
        fill_result(result, outcome)
        return result

    def _finish(self, outcome: Outcome) -> None:
        handle, self._handle = self._handle, None
        self._abort_superseded(before=math.inf)
        self._answer(_key(handle), outcome.code is Code.NONE, outcome)

    def _abort_superseded(self, before: float) -> None:
        for key in [key for key, since in self._superseded.items() if since < before]:
            del self._superseded[key]
            self._answer(key, False, Outcome(Code.NONE, 'a newer goal took over'))

    def _answer(self, key: bytes, is_success: bool, outcome: Outcome) -> None:
        self._results[key].set_result((is_success, outcome))
        self._wake.trigger()  # the executor sends the result, for which Nav2 waits only 50 ms


def _key(handle: Any) -> bytes:
    return bytes(handle.goal_id.uuid)


def _waypoints(path: Any) -> Waypoints:
    return decode_path(serialize_message(path))
