"""A path as it arrives, from a file or a message."""

from dataclasses import dataclass

from msnmpc_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class Waypoints:
    """Points for the rear axle to pass, in order. Nothing about them has been checked yet."""

    xy: Array  # (n, 2), m; n = 0 means stop
    speeds: Array | None = None  # (n,), m/s
    times: Array | None = None  # (n,), s; used only where they clearly are a schedule
    headings: Array | None = None  # (n,), rad, of the body; often meaningless
    frame: str = ''  # empty: the odometry's
    widths: Array | None = None  # (n, 2), m: to the left and the right edge, facing along the path
    # The time at which a frame that moves with the car is looked up. None is the time of arrival.
    stamp: float | None = None
