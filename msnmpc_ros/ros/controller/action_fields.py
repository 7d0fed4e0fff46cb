"""FollowPath's feedback and result, whose fields differ between distributions. Imports no ROS."""

import math
from typing import Any

from msnmpc_ros.control.goals import Outcome
from msnmpc_ros.control.guidance.path_view import PathView
from msnmpc_ros.control.signals import Status
from msnmpc_ros.ros.rotations import set_yaw


def fill_result(result: Any, outcome: Outcome) -> None:
    """Fill in the action's result. On Humble it has no fields."""
    for name, value in (('error_code', int(outcome.code)), ('error_msg', outcome.message)):
        if hasattr(result, name):
            setattr(result, name, value)


def fill_feedback(feedback: Any, stamp: Any, status: Status, view: PathView) -> None:
    """Fill in the feedback: two numbers up to Kilted, and a TrackingFeedback on Lyrical."""
    tracking = getattr(feedback, 'tracking_feedback', None)
    if tracking is None:
        feedback.distance_to_goal, feedback.speed = view.remaining, abs(status.speed)
        return
    tracking.speed, tracking.remaining_path_length = abs(status.speed), view.remaining
    for header in (tracking.header, tracking.robot_pose.header):
        header.stamp, header.frame_id = stamp, view.frame
    if view.pose is None:
        return
    (x, y, yaw), pose = view.pose, tracking.robot_pose.pose
    pose.position.x, pose.position.y = x, y
    set_yaw(pose.orientation, yaw)
    tracking.distance_to_goal, tracking.current_path_index = view.to_goal, view.nearest_point
    if math.isfinite(status.lateral_error):
        tracking.position_tracking_error = status.lateral_error
        tracking.heading_tracking_error = -status.heading_error  # Nav2 counts it to the right
