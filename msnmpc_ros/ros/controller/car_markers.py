"""The car for RViz: its body, its mode and reason beside it, and a tf frame to follow."""

import cmath
import math
import textwrap
from typing import Any

from geometry_msgs.msg import Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from msnmpc_ros.config import Config
from msnmpc_ros.control.signals import Mode, Odometry, Status
from msnmpc_ros.ros import qos
from msnmpc_ros.ros.launching.rviz import car_frame
from msnmpc_ros.ros.messages import time_message
from msnmpc_ros.ros.rotations import set_yaw
from msnmpc_ros.ros.tf_output import HAS_TF, FramePublisher

_COLOURS = {
    Mode.TRACKING: (0.0, 0.62, 0.45),
    Mode.ARRIVED: (0.34, 0.71, 0.91),
    Mode.WAITING: (0.94, 0.89, 0.26),
    Mode.STOPPING: (0.84, 0.37, 0.0),
}
_LINE_LENGTH = 40  # characters

Pose = tuple[float, float, float]


class CarMarkers:
    """Publishes `~/markers` and the frame of the rear axle, only while the markers are subscribed.

    The frame is a leaf under the odometry's. So RViz can follow any car, whatever its body frame
    is called and whether or not it has a tf tree.
    """

    def __init__(self, node: Any) -> None:
        self._node = node
        events = qos.no_publisher_events()
        self._markers = node.create_publisher(MarkerArray, '~/markers', 1, event_callbacks=events)
        self._frame = FramePublisher(node, car_frame(node.get_namespace(), node.get_name()))
        self._is_watched = False
        self._place: tuple[str, Pose] = ('map', (0.0, 0.0, 0.0))  # until there is odometry
        self._sent = math.nan

    def follow(self, odometry: Odometry) -> None:
        """Take the newest measurement."""
        if self._is_watched and math.isfinite(odometry.x + odometry.y + odometry.yaw):
            offset = cmath.rect(self._node.config.odom.rear_axle_offset, odometry.yaw)
            pose = odometry.x - offset.real, odometry.y - offset.imag, odometry.yaw
            self._place = odometry.frame or 'map', pose
            self._send_frame()

    def publish(self, status: Status) -> None:
        """Draw the car as it stands."""
        self._is_watched = self._markers.get_subscription_count() > 0
        if self._is_watched:
            # Otherwise the text about missing odometry would have no frame to be drawn in.
            self._send_frame()
            frame, pose = (self._frame.frame, (0.0, 0.0, 0.0)) if HAS_TF else self._place
            self._markers.publish(car_markers(self._node.config, status, frame, pose))

    def _send_frame(self) -> None:
        # Stamped by our own clock: tf2 complains of repeated stamps, and odometry may have any.
        now = self._node.now()
        if now != self._sent:
            frame, pose = self._place
            self._frame.publish(Header(stamp=time_message(now), frame_id=frame), *pose)
            self._sent = now


def car_markers(config: Config, status: Status, frame: str, pose: Pose) -> Any:
    """Return the picture of a car whose rear axle has `pose` in `frame`."""
    x, y, yaw = pose
    wheelbase = config.vehicle.wheelbase
    behind, ahead, half_width = config.vehicle.body
    height = 0.3 * wheelbase

    def marker(name: str, kind: int, place: complex, z: float, size: Pose, colour: Any) -> Any:
        drawn = Marker(header=Header(frame_id=frame), ns=name, type=kind, frame_locked=True)
        place = complex(x, y) + place * cmath.rect(1, yaw)
        drawn.pose.position.x, drawn.pose.position.y = place.real, place.imag
        drawn.pose.position.z = z
        set_yaw(drawn.pose.orientation, yaw)
        drawn.scale = Vector3(x=size[0], y=size[1], z=size[2])
        drawn.color = ColorRGBA(**dict(zip('rgba', colour, strict=True)))
        return drawn

    size = behind + ahead, 2 * half_width, height
    colour = (*_COLOURS[status.mode], 0.7)  # the path shows through
    body = marker('body', Marker.CUBE, (ahead - behind) / 2, height / 2, size, colour)
    white = (1.0, 1.0, 1.0, 1.0)
    size = wheelbase, 0.06 * wheelbase, 0.06 * wheelbase
    heading = marker('heading', Marker.ARROW, 0, height, size, white)
    letter = 0.5 * wheelbase
    # For text, x is the width of a space.
    label = marker(
        'status', Marker.TEXT_VIEW_FACING, 0, 2 * height, (letter / 3, 0.0, letter), white
    )
    lines = [f'{status.mode.value}, {abs(status.speed):.1f} m/s']
    for text in (status.reason, *status.warnings):
        lines += textwrap.wrap(text, _LINE_LENGTH)
    # Text is centred on its place and faces the screen. Blank lines above it put it below the
    # car, whichever way that points.
    clearance = math.ceil(2 * ahead / letter) + 1
    label.text = '\n' * (len(lines) + clearance) + '\n'.join(lines)
    return MarkerArray(markers=[body, heading, label])
