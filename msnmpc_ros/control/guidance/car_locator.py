"""Places the car on its path in each tick, whatever the frames of the two."""

from collections.abc import Callable

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.causes import Cause
from msnmpc_ros.control.estimation.estimator import Estimator
from msnmpc_ros.control.guidance.guide import Guide, Measured
from msnmpc_ros.control.guidance.route_builder import NOWHERE
from msnmpc_ros.control.sensing.frames import FrameLink
from msnmpc_ros.control.sensing.motion import Motion
from msnmpc_ros.control.sensing.sensors import Sensors
from msnmpc_ros.control.signals import Decision, Mode


class CarLocator:
    """Calls `on_jump` when the pose or the transform has jumped, and `on_new_leg` at a cusp."""

    def __init__(
        self,
        sensors: Sensors,
        frames: FrameLink,
        estimator: Estimator,
        guide: Guide,
        on_jump: Callable[[], None],
        on_new_leg: Callable[[], None],
    ) -> None:
        self._sensors, self._frames = sensors, frames
        self._estimator, self._guide = estimator, guide
        self._on_jump, self._on_new_leg = on_jump, on_new_leg
        self.jumps = 0

    def locate(self, now: float, state: Array | None, config: Config) -> Decision | None:
        """Update the progress along the path. Return the path's reason to stop, if it has one."""
        destination, motion = self._guide.destination, self._sensors.motion
        if destination is None or destination is NOWHERE:
            return Decision(Mode.WAITING, Cause.NO_PATH, 'no path yet', is_fault=False)
        if destination.problem:
            return Decision(Mode.STOPPING, Cause.PATH_INVALID, destination.problem)
        if state is None or motion is None:
            return None
        trouble = self._frames.update(destination.frame, self._sensors.frame, state, now, config)
        self._notice_jumps()
        if trouble:
            return Decision(Mode.STOPPING, Cause.NO_TRANSFORM, trouble)
        decision, is_new_leg = self._guide.update(
            destination, self._frames.to_path_frame(state), self._measured(motion)
        )
        if is_new_leg:
            self._on_new_leg()
        return decision

    def in_path_frame(self, state: Array | None) -> Array | None:
        """Return a state of the odometry's frame in the frame of the path."""
        return None if state is None else self._frames.to_path_frame(state)

    def _measured(self, motion: Motion) -> Measured:
        seen = motion.odometry
        x, y, yaw = self._frames.to_path_frame(np.array((seen.x, seen.y, seen.yaw))).tolist()
        return Measured(x, y, yaw, motion.speed, motion.is_at_rest)

    def _notice_jumps(self) -> None:
        jumps = self._estimator.jumps + self._frames.jumps
        if jumps != self.jumps:
            self.jumps = jumps
            self._on_jump()
