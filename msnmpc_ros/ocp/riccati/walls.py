"""The corridor's part of a grid point's cost, with the derivatives that a sweep adds to its own."""

import casadi as ca

from msnmpc_ros.ocp.codegen.sweeps import Scope
from msnmpc_ros.ocp.corridor import overshoots
from msnmpc_ros.ocp.models.model import POSE, YAW
from msnmpc_ros.ocp.riccati.recursion import origin, packed

# The Hessian is discontinuous at a bound, so the gains are not derivatives when an end of the body
# is within this many m of one.
_ON_THE_BOUND = 1e-9


def add_walls(top: Scope, here: Scope, after: Scope) -> None:
    """Add the corridor's cost and derivatives to a row. This stage runs after a rollout."""
    pose = here.x[:POSE]
    distances, weights = overshoots(here.corridor, pose, origin(top)[:2])
    outside, normals = ca.fmax(distances, 0), ca.jacobian(distances, pose)
    push, stiffness = 2 * top.h * weights * outside, 2 * top.h * weights * (distances > 0)
    cost = 0.5 * ca.dot(push, outside)
    here.assign(
        spent=here.spent + top.wall_cost,
        wall_slope=normals.T @ push,
        wall_stiffness=packed(normals.T @ ca.diag(stiffness) @ normals),
        wall_curvature=ca.dot(push, ca.jacobian(normals[:, YAW], pose[YAW])),
        on_wall=ca.mmin(ca.fabs(distances)) < _ON_THE_BOUND,
    )
    top.assign(wall_cost=top.wall_cost + cost, cost=top.cost + cost)
