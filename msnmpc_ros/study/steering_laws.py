"""Pure pursuit and Stanley, as feedback around a shared feed-forward, and their tunable gains."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

Gains = Mapping[str, float]
Pose = tuple[float, float, float]

_SOFTENING = 1.0  # m/s; keeps Stanley's cross-track term finite at rest


class Knob(NamedTuple):
    """A gain's first guess and range, and the change in it that is worth trying."""

    start: float
    low: float
    high: float
    step: float


class Situation(NamedTuple):
    """What a law can see. Angles are of the rear axle's velocity, so they allow for tyre slip."""

    car: Pose
    beside: Pose  # the nearest point of the path
    ahead: Callable[[float], Pose]  # the path, this far on from there
    lateral_error: float
    speed: float
    wheelbase: float


def pure_pursuit(at: Situation, gains: Gains) -> float:
    """Steer along the arc to a point ahead.

    What a car on the line would steer is taken off and left to the feed-forward, so that
    corners are not cut however long the look-ahead is.
    """
    reach = gains['lookahead'] * at.wheelbase + gains['lookahead_time'] * at.speed
    goal = at.ahead(math.hypot(reach, at.lateral_error))
    return math.atan(at.wheelbase * (_arc_to(at.car, goal) - _arc_to(at.beside, goal)))


def stanley(at: Situation, gains: Gains) -> float:
    """Point the wheels along the path, and turn them in by the front axle's distance from it."""
    heading_error = math.remainder(at.car[2] - at.beside[2], math.tau)
    front_error = at.lateral_error + at.wheelbase * math.sin(heading_error)
    turn_in = math.atan(gains['cross_track'] * front_error / (_SOFTENING + at.speed))
    # The loop's gain grows with speed over wheelbase, until a sampled or slipping car weaves.
    schedule = gains['heading'] / (1 + gains['easing_time'] * at.speed / at.wheelbase)
    return -schedule * (heading_error + turn_in)


def _arc_to(pose: Pose, goal: Pose) -> float:
    """The curvature of the circle that leaves `pose` and passes through `goal`."""
    dx, dy = goal[0] - pose[0], goal[1] - pose[1]
    return 2 * (dy * math.cos(pose[2]) - dx * math.sin(pose[2])) / (dx * dx + dy * dy + 1e-6)


class Law(NamedTuple):
    """A correction to the steering angle, its gains, and the grid on which their search begins."""

    correction: Callable[[Situation, Gains], float]
    knobs: Mapping[str, Knob]
    grid: Mapping[str, tuple[float, ...]]


LAWS = {
    'pure_pursuit': Law(
        pure_pursuit,
        {
            'lookahead': Knob(1.0, 0.1, 20.0, 0.5),  # wheelbases
            'lookahead_time': Knob(0.4, 0.0, 3.0, 0.1),  # s
        },
        {'lookahead_time': (0.1, 0.25, 0.5, 1.0), 'yaw_damping': (0.0, 0.5)},
    ),
    'stanley': Law(
        stanley,
        {
            'cross_track': Knob(1.5, 0.01, 100.0, 1.0),  # 1/s
            'heading': Knob(1.0, 0.01, 20.0, 0.3),
            'easing_time': Knob(0.1, 0.0, 10.0, 0.1),  # s
        },
        {'easing_time': (0.0, 0.1, 0.3, 0.8), 'yaw_damping': (0.0, 0.5)},
    ),
}

# What both laws share. Slip and understeer are in rad per g of lateral acceleration, and each
# `_transfer` is their change per g of acceleration along the path, which shifts the load.
STEERING_KNOBS = {
    'preview': Knob(0.0, -0.2, 1.0, 0.03),  # s, beyond the control period
    'yaw_damping': Knob(0.0, -0.9, 20.0, 0.3),
}
TYRE_KNOBS = {
    'understeer': Knob(0.0, -0.5, 0.5, 0.01),
    'understeer_transfer': Knob(0.0, -0.5, 0.5, 0.02),
    'slip': Knob(0.0, -0.5, 0.5, 0.03),
    'slip_transfer': Knob(0.0, -0.5, 0.5, 0.03),
    'measured_slip': Knob(0.5, 0.0, 1.5, 0.3),  # the share of the slip taken from the odometry
    'steer_gain': Knob(0.0, 0.0, 50.0, 1.0),  # as estimator.steer_gain: integral action
}
# These gains are for a reference that keeps to a schedule. A reference that waits for the car
# leaves no error along the path.
SCHEDULE_KNOBS = {
    'speed': Knob(2.0, 0.0, 100.0, 0.5),  # 1/s
    'station': Knob(2.0, 0.0, 1000.0, 1.0),  # 1/s^2
}


def first_guess(law: str) -> dict[str, float]:
    """Return a value for every gain of a baseline."""
    knobs = {**LAWS[law].knobs, **STEERING_KNOBS, **TYRE_KNOBS, **SCHEDULE_KNOBS}
    return {name: knob.start for name, knob in knobs.items()}
