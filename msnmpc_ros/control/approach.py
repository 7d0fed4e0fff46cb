"""A drivable reference from a car that is well off the path, onto it.

Tracking the path itself from there has local minima (at rest and facing away, every move adds
error), and at speed it asks for a swerve. This reference starts at the car and merges gradually.
"""

import math

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.limits import clamp
from msnmpc_ros.ocp.model import INTEGRATORS
from msnmpc_ros.reference.leg import Leg

_HEADING_ERROR = 0.4  # rad
_MERGE_TIME = 1.0  # s for the distance to fall by a factor of e, at speed
_PATH_SAMPLES = 64


def needs_approach(distance: float, heading_error: float, config: Config) -> bool:
    """Whether the car is too far off to track the path directly."""
    too_far: bool = distance > 0.15 + 0.25 * config['vehicle.wheelbase']
    return too_far or abs(heading_error) > _HEADING_ERROR


def approach_window(leg: Leg, s: float, state: Array, config: Config) -> tuple[Array, Array]:
    """Drive a kinematic car along a field of headings that leads onto `leg` from near `s`."""
    n, h = config['horizon.intervals'], config['horizon.step']
    wheelbase, lock = config['vehicle.wheelbase'], 0.95 * config['limits.steer_max']
    turn_step = 0.8 * h * config['limits.steer_rate_max']
    gain = h * min(config['reference.accel_max'], 0.9 * config['limits.accel_max'])
    loss = h * min(config['reference.decel_max'], -0.9 * config['limits.accel_min'])
    radius, direction = wheelbase / math.tan(lock), leg.direction
    # At this speed the wheels get from straight to full lock within half a turning radius.
    manoeuvring = 0.5 * radius * turn_step / (h * lock)

    x, y, yaw, speed, steer = state[:5].tolist()
    speed *= direction
    grid = s + np.linspace(0, n * h * (abs(speed) + 0.5 * n * gain) + wheelbase, _PATH_SAMPLES)
    path, spacing = leg.sample(grid).tolist(), grid[1] - grid[0]
    rows, along = [(x, y, yaw, direction * speed, steer)], 0.0
    for _ in range(n):
        for _ in range(2):
            i = int(clamp(along / spacing + 0.5, 0, _PATH_SAMPLES - 1))
            path_x, path_y, path_yaw, path_steer = path[i]
            cos, sin = direction * math.cos(path_yaw), direction * math.sin(path_yaw)
            along = i * spacing + (x - path_x) * cos + (y - path_y) * sin
        left, reach = (y - path_y) * cos - (x - path_x) * sin, max(radius, _MERGE_TIME * speed)
        error = math.remainder(path_yaw - math.atan(left / reach) - yaw, math.tau)
        turn = math.tan(path_steer) + direction * wheelbase * 4 * error / reach
        wanted = clamp(math.atan(turn), -lock, lock)

        grip = config['reference.lateral_accel_max'] * wheelbase
        target = min(
            leg.speed_at(s + max(along, 0.0) + h * speed),
            math.sqrt(grip / (abs(math.tan(wanted)) + 1e-9)),
            manoeuvring * lock / (abs(wanted - steer) + 1e-9),
        )
        next_speed = clamp(target, speed - loss, speed + gain)
        safe = math.atan(1.25 * grip / (next_speed**2 + 1e-9)) + abs(path_steer)
        next_steer = clamp(clamp(wanted, -safe, safe), steer - turn_step, steer + turn_step)
        distance = direction * h * (speed + next_speed) / 2
        turned = distance * math.tan((steer + next_steer) / 2) / wheelbase
        x += distance * math.cos(yaw + turned / 2)
        y += distance * math.sin(yaw + turned / 2)
        yaw, speed, steer = yaw + turned, next_speed, next_steer
        rows.append((x, y, yaw, direction * speed, steer))
    x_ref = np.array(rows)
    return x_ref, np.diff(x_ref[:, INTEGRATORS], axis=0) / h
