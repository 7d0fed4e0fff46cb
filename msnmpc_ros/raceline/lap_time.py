"""The lap time that a route's speeds give."""

from msnmpc_ros.reference.route import Route
from msnmpc_ros.reference.speeds.motion import Motion


def lap_time(route: Route) -> float:
    """Return the seconds of a flying lap of a closed route, for a car that keeps to its speeds."""
    leg = route.legs[0]
    return Motion(leg.curve.s, leg.profile.squares_at(leg.curve.s)).duration
