"""Where the car is in relation to the newest path, for whoever sent that path."""

import math
from typing import NamedTuple

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.control.guidance.route_builder import Destination
from msnmpc_ros.control.signals import Decision
from msnmpc_ros.reference.geometry import polyline
from msnmpc_ros.reference.progress import Progress


class PathView(NamedTuple):
    """While `is_pending`, the other fields still describe the previous path."""

    is_pending: bool
    destination: Destination
    progress: Progress | None
    frame: str
    odometry_state: Array | None
    state: Array | None  # in the path's frame
    stop: Decision | None = None  # the path's or the walls' reason to stop, even while disabled

    @property
    def odometry_xy(self) -> list[float] | None:
        """Where the car is in a frame that does not jump."""
        return None if self.odometry_state is None else list(self.odometry_state[:2].tolist())

    @property
    def pose(self) -> list[float] | None:
        """The car's x, y and yaw in the path's frame."""
        return None if self.state is None else list(self.state[:3].tolist())

    @property
    def problem(self) -> str:
        """Why the path was refused, or nothing."""
        return self.destination.problem

    @property
    def to_goal(self) -> float:
        """The straight distance to the path's last point."""
        waypoints = self.destination.waypoints
        goal = self.destination.spot if waypoints is None else waypoints.xy[-1]
        return 0.0 if goal is None or self.pose is None else math.dist(self.pose[:2], goal)

    @property
    def remaining(self) -> float:
        """The distance to the end, along the path."""
        if self.progress is None:
            return self.to_goal
        return max(float(self.progress.route.length - self.progress.travelled), 0.0)

    @property
    def nearest_point(self) -> int:
        """The index of the given point that the car has come to."""
        waypoints, progress = self.destination.waypoints, self.progress
        if waypoints is None or progress is None:
            return 0
        stations: Array = polyline.stations(waypoints.xy)
        along = stations[-1] * progress.travelled / progress.route.length
        return int(np.abs(stations - along).argmin())
