"""The speeds that the controller plans for a lap, and the lap time that they give."""

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.reference.leg import Leg
from msnmpc_ros.reference.route import Route
from msnmpc_ros.reference.speeds.motion import Motion, Profile


def speeds_at(leg: Leg, s: Array) -> Array:
    """Return the speeds at these arc lengths of a leg that has not been slowed."""
    assert isinstance(leg.profile, Profile)
    return np.sqrt(leg.profile.squares_at(s))


def lap_time(route: Route) -> float:
    """Return the seconds of a flying lap of a closed route, for a car that keeps to its speeds."""
    leg = route.legs[0]
    return Motion(leg.curve.s, speeds_at(leg, leg.curve.s) ** 2).duration
