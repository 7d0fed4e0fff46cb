"""The path publisher: a track file as the reference, latched."""

from typing import Any

from nav_msgs.msg import Path
from rclpy.serialization import serialize_message
from std_msgs.msg import Header
from trajectory_msgs.msg import MultiDOFJointTrajectory

from msnmpc_ros.config import Config
from msnmpc_ros.config.settings import TRACK_PARAMETERS
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.route import build_route
from msnmpc_ros.reference.track_file import default_track, read_track
from msnmpc_ros.reference.walls.bounds import LEFT, RIGHT, edges_from_widths
from msnmpc_ros.reference.waypoints import Waypoints
from msnmpc_ros.ros import qos
from msnmpc_ros.ros.messages import path_message, trajectory_message
from msnmpc_ros.ros.node import ConfiguredNode
from msnmpc_ros.ros.node_options import OPTIONS

_BOUNDS = {LEFT: 'left_bound', RIGHT: 'right_bound'}


class PathPublisherNode(ConfiguredNode):
    """Publishes the points on `path`, any speeds or times on `trajectory`, and any edges."""

    def __init__(self, **node_arguments: Any) -> None:
        rows = (OPTIONS['track_file'], OPTIONS['frame'], *TRACK_PARAMETERS)
        super().__init__('msnmpc_path_publisher', rows, **node_arguments)
        name = self.options['track_file'] or default_track(self.config)
        track = read_track(name, self.config)
        for remark in track.remarks:
            self.get_logger().warning(f'{name}: {remark}')
        waypoints = track.waypoints

        # The common stamp tells the controller that the two messages are one reference, so it keeps
        # the speeds whichever arrives last. A stamp of zero, before the first /clock, would mean no
        # stamp.
        stamp = self.get_clock().now().to_msg()
        stamp.nanosec = stamp.nanosec or 1
        header = Header(stamp=stamp, frame_id=self.options['frame'])
        messages = {(Path, 'path'): path_message(header, waypoints.xy, waypoints.headings)}
        if waypoints.speeds is not None or waypoints.times is not None:
            messages[MultiDOFJointTrajectory, 'trajectory'] = trajectory_message(header, waypoints)
        if waypoints.widths is not None:  # first, so that the car does not move off without them
            edges = edges_from_widths(waypoints, _is_lap(waypoints, self.config))
            bounds = {
                (Path, _BOUNDS[side]): path_message(header, edges[side], None) for side in edges
            }
            messages = bounds | messages
        # Everything slow comes first, so that the speeds follow right behind the points.
        ready = [
            (self.create_publisher(kind, topic, qos.LATCHED), serialize_message(message))
            for (kind, topic), message in messages.items()
        ]
        for publisher, data in ready:
            publisher.publish(data)
        topics = ', '.join(topic for _, topic in messages)
        self.get_logger().info(
            f'{name}: {len(waypoints.xy)} points in {header.frame_id!r}, on {topics}'
        )


def _is_lap(waypoints: Waypoints, config: Config) -> bool:
    try:
        return build_route(waypoints, config).closed
    except InputError:  # the controller will refuse it, and say why
        return False
