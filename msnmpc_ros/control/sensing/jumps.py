"""When a change of pose is too sudden to be motion."""

import math

from msnmpc_ros.config import Config

_JUMP_YAW = 0.3  # rad


def is_jump(shift: float, turn: float, config: Config) -> bool:
    """Whether a sudden change of pose is a relocalisation, rather than noise."""
    too_far = shift > 0.15 + 0.15 * config.vehicle.wheelbase
    return too_far or abs(math.remainder(turn, math.tau)) > _JUMP_YAW
