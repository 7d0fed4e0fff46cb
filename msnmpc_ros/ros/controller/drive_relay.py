"""Under Nav2, `drive` carries what has come through the velocity smoother and collision monitor."""

import math
from typing import Any

from msnmpc_ros.config import Config
from msnmpc_ros.control.actuation.twist import targets_from_twist
from msnmpc_ros.control.signals import Command
from msnmpc_ros.ros.controller.inbox import Inbox
from msnmpc_ros.scalars import clamp

TOPIC = 'cmd_vel_checked'
_SILENCE_MAX = 0.3  # s: three periods of Nav2's recoveries, which publish the least often


class DriveRelay:
    """Turns Nav2's last Twist back into a speed and an angle, be it ours or a recovery's."""

    def __init__(self, node: Any, config: Config, twist_type: Any) -> None:
        self._inbox, self._config = Inbox(node, twist_type, TOPIC, depth=1), config
        self._speed = self._steer = self._heard_at = 0.0

    def command(self, own: Command | None, now: float, is_disabled: bool) -> Command | None:
        """Return the command for `drive`, if any. `own` is the controller's of this tick."""
        twist = self._inbox.take_newest(lambda message: getattr(message, 'twist', message))
        speed, steer = 0.0, self._steer if own is None else own.steer_target
        if own is not None and own.speed_target == 0:
            pass  # A stop needs no check, and must get through when Nav2 has ended.
        elif own is None and is_disabled:  # Then no recovery may move the car either.
            if not self._speed:
                return None
        elif twist is not None:
            self._heard_at, linear, angular = now, twist.linear.x, twist.angular.z
            if linear and math.isfinite(linear + angular):  # a Twist holds no angle at rest
                speed, steer = targets_from_twist(linear, angular, self._config.vehicle.wheelbase)
        elif not self._speed or 0 <= now - self._heard_at <= _SILENCE_MAX:
            return None
        # Recoveries back up even where limits.speed_min keeps our own plans from reversing.
        limits = self._config.limits
        self._speed = speed = clamp(speed, -limits.speed_max, limits.speed_max)
        self._steer = steer = clamp(steer, -limits.steer_max, limits.steer_max)
        return Command(0.0, 0.0, speed, steer, speed, steer)


def drive_relay(node: Any, config: Config, twist_type: Any) -> DriveRelay | None:
    """Return the relay, or warn that `drive` has to bypass Nav2."""
    if config.output.ackermann_signed:
        cause = 'a Twist cannot carry what output.ackermann_signed sends'
    elif node.resolve_topic_name(TOPIC) == node.resolve_topic_name(TOPIC, only_expand=True):
        cause = f"remap {TOPIC} to Nav2's cmd_vel to change that"
    else:
        return DriveRelay(node, config, twist_type)
    node.get_logger().warning(f"drive bypasses Nav2's collision monitor and recoveries: {cause}")
    return None
