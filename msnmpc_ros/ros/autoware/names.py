"""Autoware's topics, as autoware_launch's control.launch.xml has them. Imports no ROS."""

TRAJECTORY = '/planning/trajectory'
ODOMETRY = '/localization/kinematic_state'
STEERING = '/vehicle/status/steering_status'
GEAR = '/vehicle/status/gear_status'
CONTROL_MODE = '/vehicle/status/control_mode'
OPERATION_MODE = '/system/operation_mode/state'
APPLIED = '/control/command/control_cmd'
CONTROL = '/control/trajectory_follower/control_cmd'
PREDICTION = '/control/trajectory_follower/lateral/predicted_trajectory'
