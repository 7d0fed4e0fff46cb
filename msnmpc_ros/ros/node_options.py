"""The nodes' parameters that no preset holds, and parameter values as ROS takes them."""

from typing import Any

from msnmpc_ros.config import Parameter

NO_TRACK = 'none'
OPTIONS = {
    row.name: row
    for row in (
        Parameter('track_file', '', 'A bundled track or a file. Empty: one that suits the car.'),
        Parameter('frame', 'map', 'The frame of the track and of the simulated odometry.'),
        Parameter('publish_clock', False, 'Whether the simulator publishes its time on /clock.'),
    )
}


def ros_value(value: Any) -> Any:
    """Return a checked value as ROS can hold it: an empty list has no type there."""
    return (list(value) or ['']) if isinstance(value, tuple) else value
