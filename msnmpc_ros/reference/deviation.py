"""How far a driven trace was from its route."""

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.reference.progress import Progress
from msnmpc_ros.reference.route import Route

_BACKED_AWAY = 0.02  # wheelbases


def lateral_errors(route: Route, poses: Array) -> Array:
    """Return the distance to the left of the route for each row (x, y, yaw, ...) of a trace.

    Each pose is compared with the part of the route that the car had reached, not with whichever
    part is nearest. On a clean track the route is the cubic spline through the given points.
    """
    errors = np.empty(len(poses))
    if not len(poses):
        return errors
    wheelbase = route.locator.wheelbase
    trace = np.asarray(poses)[:, :3].tolist()
    progress = Progress(route, *trace[0])
    furthest = progress.s
    for index, pose in enumerate(trace):
        progress.update(*pose)
        furthest = max(furthest, progress.s)
        turned_back = progress.s < furthest - _BACKED_AWAY * wheelbase
        if turned_back and not progress.is_last_leg and progress.leg.length - furthest < wheelbase:
            progress.next_leg()
            furthest = progress.s
        errors[index] = progress.lateral_error
    return errors
