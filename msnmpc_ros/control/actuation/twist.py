"""Commands as a Twist, the way Gazebo's AckermannSteering and ros2_control read one.

Both steer to atan(wheelbase * angular_z / linear_x), so a Twist cannot hold an angle at rest:
(0, 0) centres the wheels, and (0, w) means full lock to one and 90 degrees to the other.
"""

import math

from msnmpc_ros.control.signals import Command


def twist_from_command(command: Command, wheelbase: float) -> tuple[float, float]:
    """Return (linear_x, angular_z) at the rear axle; in reverse both change sign.

    Both come from the same target speed, so their ratio is the target angle even while the car's
    own speed lags. Gazebo also centres the wheels while |angular_z| < 0.001 rad/s. That costs
    less than 0.001 rad/s of yaw rate, whereas rounding up would ask a creeping car for full lock.
    """
    speed, steer = command.speed_target, command.steer_target
    if speed == 0.0 or not (math.isfinite(speed) and math.isfinite(steer)):
        return 0.0, 0.0
    return speed, speed * math.tan(steer) / wheelbase


def targets_from_twist(linear_x: float, angular_z: float, wheelbase: float) -> tuple[float, float]:
    """Return the (speed, steering angle) that a Twist asks for; at rest the wheels centre."""
    if linear_x == 0.0:
        return 0.0, 0.0
    return linear_x, math.atan(wheelbase * angular_z / linear_x)
