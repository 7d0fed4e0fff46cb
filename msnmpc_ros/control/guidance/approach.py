"""A drivable reference from a car that is well off the path, onto it.

Tracking the path itself from there has local minima (at rest and facing away, every move adds
error), and at speed it asks for a swerve. This reference starts at the car and merges gradually.
"""

import math

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.ocp.models.model import INTEGRATORS
from msnmpc_ros.reference.leg import Leg
from msnmpc_ros.reference.progress import Progress
from msnmpc_ros.reference.speeds.limits import Limits
from msnmpc_ros.scalars import clamp, ramp

_HEADING_ERROR = 0.25  # rad
# A fast car takes away an error that it could drive in this many s with hardly a change of heading.
# The optimiser does that more smoothly than this reference, which ignores the steering's latency.
_NEAR_TIME = 0.065
_MERGE_TIME = 1.0  # s for the distance to fall by a factor of e, at speed
_BUILD_TIME = 0.25  # s to reach the lateral limit, for each m of wheelbase
_SPEED_TIME = 0.6  # s for the speed error to fall by a factor of e
_REACHES = 5.0  # falls by a factor of e that a merge should have room for before the end
_PATH_SAMPLES = 64


def needs_approach(progress: Progress, speed: float, config: Config) -> bool:
    """Whether the car is too far off to track the path directly."""
    near: float = max(0.15 + 0.15 * config.vehicle.wheelbase, _NEAR_TIME * abs(speed))
    return abs(progress.lateral_error) > near or abs(progress.heading_error) > _HEADING_ERROR


def approach_window(
    leg: Leg, s: float, run_in: float, state: Array, step: float, n: int
) -> tuple[Array, Array]:
    """Drive a kinematic car along a field of headings that leads onto `leg` from near `s`."""
    limits, direction = leg.limits, leg.direction
    wheelbase, grip = limits.wheelbase, limits.lateral * limits.wheelbase
    gain, loss = step * limits.accel, step * limits.decel
    end = math.inf if leg.closed else leg.length

    x, y, yaw, speed, steer = state[:5].tolist()
    speed *= direction
    grid = s + np.linspace(0, n * step * (abs(speed) + 0.5 * n * gain) + wheelbase, _PATH_SAMPLES)
    path, spacing = leg.sample_with_run_in(grid, run_in).tolist(), grid[1] - grid[0]
    rows, along = [(x, y, yaw, direction * speed, steer)], 0.0
    for _ in range(n):
        for _ in range(2):
            i = int(clamp(along / spacing + 0.5, 0, _PATH_SAMPLES - 1))
            path_x, path_y, path_yaw, path_steer = path[i]
            cos, sin = direction * math.cos(path_yaw), direction * math.sin(path_yaw)
            along = i * spacing + (x - path_x) * cos + (y - path_y) * sin
        left = (y - path_y) * cos - (x - path_x) * sin
        path_yaw += direction * (along - i * spacing) * math.tan(path_steer) / wheelbase
        heading_error = math.remainder(yaw - path_yaw, math.tau)
        rate = _steer_rate(speed, heading_error, limits)
        correction = _correction(left, heading_error, max(speed, 0.0), rate, limits)
        wanted = clamp(path_steer + direction * correction, -limits.steer, limits.steer)

        calm = min(
            math.sqrt(grip / (abs(math.tan(wanted)) + 1e-9)),
            _manoeuvring_speed(abs(heading_error), abs(wanted - steer), limits),
            max(_least_reach(limits), (end - s - along) / _REACHES) / _MERGE_TIME,
        )
        easing = clamp((calm - speed) * min(step / _SPEED_TIME, 1.0), -loss, gain)
        allowed = leg.speed_at(s + along + step * speed)
        braking = leg.profile.braking(s + along, speed, math.tan(steer) / wheelbase)
        next_speed = min(speed + easing, max(allowed, speed - step * braking))
        safe = math.atan(1.25 * grip / (next_speed**2 + 1e-9)) + abs(path_steer)
        bend_step = abs(path_steer - path[max(i - 1, 0)][3]) * abs(speed) * step / spacing
        turn_step = min(step * rate + bend_step, step * limits.steer_rate)
        next_steer = clamp(clamp(wanted, -safe, safe), steer - turn_step, steer + turn_step)
        distance = direction * step * (speed + next_speed) / 2
        turned = distance * math.tan((steer + next_steer) / 2) / wheelbase
        x += distance * math.cos(yaw + turned / 2)
        y += distance * math.sin(yaw + turned / 2)
        yaw, speed, steer = yaw + turned, next_speed, next_steer
        rows.append((x, y, yaw, direction * speed, steer))
    x_ref = np.array(rows)
    return x_ref, np.diff(x_ref[:, INTEGRATORS], axis=0) / step


def _steer_rate(speed: float, heading_error: float, limits: Limits) -> float:
    """Return a rate that does not jolt a fast car, unless that points well away from the path."""
    jerk = limits.lateral / (_BUILD_TIME * limits.wheelbase)
    urgent = limits.steer_rate * ramp(abs(heading_error), 0.0, _HEADING_ERROR) ** 2
    return clamp(jerk * limits.wheelbase / (speed * speed + 1e-9), urgent, limits.steer_rate)


def _correction(
    left: float, heading_error: float, speed: float, rate: float, limits: Limits
) -> float:
    """Return the steering towards the path, never more than the wheels can take back in time."""
    reach = max(_least_reach(limits), _MERGE_TIME * speed)
    # The metres driven while the wheels turn by a radian.
    sluggishness = speed / rate + 1e-9
    # Straightening from an angle a takes about a^1.5 sqrt(sluggishness wheelbase) of room sideways,
    room = abs(left) / math.sqrt(sluggishness * limits.wheelbase)
    angle = min(math.atan(abs(left) / reach), 0.6 * room ** (2 / 3))
    error = -math.copysign(angle, left) - heading_error
    # and centring the wheels from d turns the car by a further d^2 sluggishness / (2 wheelbase).
    reversible = 0.75 * math.sqrt(2 * limits.wheelbase * abs(error) / sluggishness)
    return clamp(math.atan(4 * limits.wheelbase * error / reach), -reversible, reversible)


def _least_reach(limits: Limits) -> float:
    """Return the distance over which a slow car's lateral error falls by a factor of e."""
    return 0.8 / limits.curvature


def _manoeuvring_speed(heading_error: float, steering_missing: float, limits: Limits) -> float:
    """Return a speed that keeps the turn tight while the car or its wheels point the wrong way."""
    half_radius_to_full_lock = 0.5 * limits.steer_rate / (limits.curvature * limits.steer)
    misalignment = max(0.6 * min(heading_error, 1.0), 2 * steering_missing / limits.steer)
    return half_radius_to_full_lock / (misalignment + 1e-9)
