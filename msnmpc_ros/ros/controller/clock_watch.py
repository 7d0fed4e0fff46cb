"""Tells a paused simulation from a clock that has failed under a moving car. Imports no ROS."""

from msnmpc_ros.control.signals import Odometry

_MOVES_IN_FLIGHT = 2  # checks that may still find odometry from before the pause


class ClockWatch:
    """In a pause the car is frozen with the clock, and must find its last command on resuming.

    So a clock that stands has failed only if it never ran, or if the pose goes on changing.
    """

    def __init__(self, reading: float, steady: float) -> None:
        self._reading, self._moved_at = reading, steady
        self._pose: tuple[float, float] | None = None
        self._pose_changed = False
        self._moves = 0

    def on_odometry(self, odometry: Odometry) -> None:
        pose = odometry.x, odometry.y
        self._pose_changed |= pose != self._pose
        self._pose = pose

    def standing_for(self, reading: float, steady: float) -> float:
        """Look at the ROS clock. Returns the steady seconds since it was last seen to move."""
        if reading != self._reading:
            self._reading, self._moved_at, self._moves = reading, steady, 0
        else:
            self._moves += self._pose_changed
        self._pose_changed = False
        return steady - self._moved_at

    @property
    def is_pause(self) -> bool:
        """Whether a clock that stands does so because the whole simulation does."""
        return self._reading > 0 and self._moves <= _MOVES_IN_FLIGHT
