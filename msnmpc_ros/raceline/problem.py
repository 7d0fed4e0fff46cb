"""The minimum-time problem for a lap that stays near a given line, solved by IPOPT.

Each node moves at right angles to the given line. The curvature changes steadily from one node to
the next, and so does the squared speed, as in the reference that the controller builds.
"""

import casadi
import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.raceline.lane import PARTS
from msnmpc_ros.reference.geometry import polyline
from msnmpc_ros.reference.speeds.grip import TYRE_SHARE
from msnmpc_ros.reference.speeds.limits import Limits

_STEER_SHARE = 0.9  # share of limits.steer_max; the rest is left for corrections
# These two costs are multiples of the typical time from one node to the next.
_STEERING_COST = 0.02  # for steering at the fastest rate; without it, the steering would chatter
_OVERLAP_COST = 1000.0  # for each wheelbase of room that is missing
_TURN_MAX = 0.7  # rad from the given line; further off, the room that was measured is wrong
_FOLD_SHARE = 0.6  # of a bend's radius that a node may move inwards; at 1, the nodes would meet
_SIZE = 7  # variables of a node
_OPTIONS = {
    'print_level': 0,
    'sb': 'yes',
    'tol': 1e-4,
    'mu_target': 2e-5,  # a smaller barrier would gain millimetres, for a third more iterations
    'max_cpu_time': 30.0,  # s; whatever a solve ends with is measured before it is used
    'max_iter': 100,
    'mu_init': 1e-2,
    'mumps_pivot_order': 0,  # approximate minimum degree, which suits a chain of nodes
}


class LapProblem:
    """Built once for a number of nodes, and solved for one line after another."""

    def __init__(self, count: int, limits: Limits, step_time: float, speed: float) -> None:
        """`step_time` and `speed` are typical values, which scale the problem."""
        self._limits = limits
        steer = _STEER_SHARE * limits.steer
        # A node has an offset, a heading from the line's, a steering angle, a speed, the room that
        # it lacks, and the shares of the limits along and across the car that it uses.
        self._scale = np.array((limits.wheelbase, 1, 1, speed, limits.wheelbase, 1, 1))
        self._low = np.array((-np.inf, -_TURN_MAX, -steer, 0.01 * speed, 0, 0, -1))
        self._high = np.array((np.inf, _TURN_MAX, steer, limits.speed, np.inf, 1, 1))
        step, low, high = self._step(step_time)
        self._bounds = {'lbg': np.tile(low, count), 'ubg': np.tile(high, count)}
        nodes, data = casadi.MX.sym('x', _SIZE, count), casadi.MX.sym('p', step.size1_in(2), count)
        following = casadi.horzcat(nodes[:, 1:], nodes[:, 0])
        costs, rows = step.map(count)(nodes, following, data)
        problem = {'x': nodes, 'p': data, 'g': rows}
        problem = {name: casadi.vec(value) for name, value in problem.items()}
        options = {'print_time': False, 'calc_lam_p': False, 'no_nlp_grad': True, 'ipopt': _OPTIONS}
        self._solver = casadi.nlpsol('lap', 'ipopt', {**problem, 'f': casadi.sum2(costs)}, options)

    def solve(self, line: Array, speeds: Array, room: Array, lever: Array) -> Array:
        """Return the new line's points. `line` has rows of x, y, heading and steering angle."""
        following, heading = np.roll(line, -1, axis=0), line[:, 2]
        axes = np.column_stack((np.cos(heading), np.sin(heading)))
        chord, turn = (
            following[:, :2] - line[:, :2],
            polyline.angle_between(axes, np.roll(axes, -1, 0)),
        )
        seen = polyline.dot(axes, chord), polyline.cross(axes, chord), turn
        data = np.column_stack((*seen, room.reshape(len(line), -1), lever.reshape(len(line), -1)))
        low, high = np.tile(self._low, (len(line), 1)), np.tile(self._high, (len(line), 1))
        bends = np.array([turn / polyline.norm(chord), np.roll(turn / polyline.norm(chord), 1)])
        high[:, 0] = _FOLD_SHARE / np.maximum(bends.max(axis=0), 1e-6)
        low[:, 0] = _FOLD_SHARE / np.minimum(bends.min(axis=0), -1e-6)
        zeros, missing = np.zeros(len(line)), np.maximum(-room.min(axis=(1, 2)), 0)
        across = speeds**2 * np.tan(line[:, 3]) / self._limits.wheelbase / self._limits.lateral
        guess = np.column_stack((zeros, zeros, line[:, 3], speeds, missing, zeros + 0.5, across))
        x0, lbx, ubx = ((values / self._scale).ravel() for values in (guess, low, high))
        found = self._solver(x0=x0, lbx=lbx, ubx=ubx, p=data.ravel(), **self._bounds)
        offsets = self._scale[0] * np.array(found['x']).reshape(-1, _SIZE)[:, :1]
        return line[:, :2] + offsets * axes[:, ::-1] * (-1, 1)

    def _step(self, step_time: float) -> tuple[casadi.Function, Array, Array]:
        """Return the cost and the constraints from one node to the next, and their bounds."""
        limits = self._limits
        node, following = casadi.SX.sym('node', _SIZE), casadi.SX.sym('following', _SIZE)
        data = casadi.SX.sym('data', 3 + 4 * PARTS)
        offset, heading, steer, speed, missing, along, across = casadi.vertsplit(node * self._scale)
        offset_1, heading_1, steer_1, speed_1, _, _, across_1 = casadi.vertsplit(
            following * self._scale
        )
        ahead, left, turn = casadi.vertsplit(data[:3])
        room, lever = casadi.vertsplit(data[3:], 2 * PARTS)

        dx, dy = ahead - offset_1 * casadi.sin(turn), left + offset_1 * casadi.cos(turn) - offset
        length = casadi.sqrt(dx**2 + dy**2)
        bend, bend_1 = casadi.tan(steer) / limits.wheelbase, casadi.tan(steer_1) / limits.wheelbase
        time, accel = 2 * length / (speed + speed_1), (speed_1**2 - speed**2) / (2 * length)
        steering = (steer_1 - steer) / time / limits.steer_rate
        rows = [
            (0, casadi.atan2(dy, dx) - heading - length * (2 * bend + bend_1) / 6, 0),
            (0, turn + heading_1 - heading - length * (bend + bend_1) / 2, 0),
            (0, speed**2 * bend / limits.lateral - across, 0),
            (-np.inf, accel / limits.accel - along, 0),
            (-np.inf, -accel / limits.decel - along, 0),
            (-1, steering, 1),
        ]
        if limits.shares_grip:
            rows += [(-np.inf, along**2 + share**2, 1) for share in (across, across_1)]
        if limits.has_slip:  # These are the limits of `Grip.left_along`.
            grip, friction = limits.grip, TYRE_SHARE * limits.grip.lateral
            used = (across**2 + across_1**2) / 2 * (limits.lateral / friction) ** 2
            for load in (1 - grip.transfer[0] * accel, 1 + grip.transfer[1] * accel):
                rows.append((-np.inf, used - load**2 * (1 - (accel / friction) ** 2), 0))
            stable = grip.stable_braking(speed * speed_1, used)
            rows.append((-np.inf, -(accel + stable) / friction, 0))
        for k in range(2 * PARTS):
            moved = (offset + lever[k] * heading) * (1 if k < PARTS else -1)
            rows.append((-np.inf, (moved - room[k] - missing) / limits.wheelbase, 0))
        cost = time / step_time * (1 + _STEERING_COST * steering**2)
        cost += _OVERLAP_COST * missing / limits.wheelbase
        low, values, high = zip(*rows, strict=True)
        step = casadi.Function('step', [node, following, data], [cost, casadi.vertcat(*values)])
        return step, np.array(low, float), np.array(high, float)
