"""What a recording holds, as plain arrays on one clock."""

from dataclasses import dataclass, field

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.reference.waypoints import Waypoints


@dataclass(frozen=True, eq=False)
class Series:
    """The messages of one topic."""

    topic: str
    t: Array  # (n,), s, rising
    values: Array  # (n, k)

    def held(self, t: Array, age_max: float = np.inf) -> Array:
        """Return the newest values at each time; NaN where there are none, or only older ones."""
        newest = np.searchsorted(self.t, t + 1e-6) - 1
        is_known = (newest >= 0) & (t - self.t[newest] <= age_max)
        return np.where(is_known[:, None], self.values[newest], np.nan)

    @property
    def patience(self) -> float:
        """Return the age at which a message counts as stale."""
        return max(0.5, 3 * float(np.median(np.diff(self.t)))) if len(self.t) > 1 else 0.5


@dataclass(eq=False)
class Recording:
    """One car's topics. Times count from its first odometry."""

    name: str
    odometry: Series  # x, y, unwrapped yaw, speed, yaw rate; at the odometry's point
    frame: str = ''
    cmd: Series | None = None  # speed, steer, accel, steer_rate
    drive: Series | None = None  # speed, steer, accel
    cmd_vel: Series | None = None  # linear x, angular z
    steering: Series | None = None  # the measured angle
    paths: list[tuple[float, Waypoints]] = field(default_factory=list)
    # By child frame: its parent, and its x, y and yaw there. A static one has the time -inf.
    transforms: dict[str, tuple[str, Series]] = field(default_factory=dict)
    diagnostics: list[tuple[float, dict[str, str]]] = field(default_factory=list)
    topics: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
