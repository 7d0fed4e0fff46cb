"""A bank of extended Kalman filters on the car's model. Each is a row of the same arrays."""

import functools
import math
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.linalg.lapack import dposv

from msnmpc_ros.arrays import Array
from msnmpc_ros.control import tuning
from msnmpc_ros.control.estimation import model
from msnmpc_ros.control.estimation.history import CommandHistory
from msnmpc_ros.control.estimation.model import (
    AT,
    MOVING,
    SIZE,
    CarState,
    Chassis,
    Reading,
    Wiring,
)

CHANNELS = len(Reading._fields)
CHANNEL = Reading(*range(CHANNELS))
_TURNING = np.array(Reading(x=0, y=0, yaw=1, speed=0, lateral_speed=1, yaw_rate=1, steer=1), float)
_STEP_MAX = 0.041  # s
_NUDGE = 0.02  # s more delay, for a command's derivative by it. Less would need future commands
_GIVEN = len(Chassis._fields)


class Correction(NamedTuple):
    """What one measurement did to each row."""

    steps: Array  # (rows, SIZE), before the update weights
    shrinks: Array  # (rows, SIZE): the variance of those steps, by which each state's own fell
    variances: Array  # (rows, SIZE), before the update
    log_likelihoods: Array  # (rows,), but for a constant
    turning_log_likelihoods: (
        Array  # (rows,): those of the heading, the yaw rate and the angle alone
    )
    errors: Array  # (rows,): the sums of the squared innovations, all on the scale of row 0's


class KalmanBank:
    """A row whose parameters have no variance is a filter with fixed parameters."""

    def __init__(self, means: Array, covariances: Array, wirings: list[Wiring]) -> None:
        self.means, self.covariances, self.wirings = means, covariances, wirings
        self._step, self._read = (_Mapped(function, len(means)) for function in functions())
        self._step.argument[:, SIZE + _GIVEN - 2 : SIZE + _GIVEN] = wirings
        self._transition = np.tile(np.eye(SIZE), (len(means), 1, 1))
        # The history's channel for the steering and for the drive, and the rows that read it.
        channels = np.array([(2 * w.takes_rate, 1 + 2 * w.takes_accel) for w in wirings])
        self._readers = [
            (channel, slice(None) if rows.all() else rows)
            for channel in range(4)
            if (rows := channels[:, channel % 2] == channel).any()
        ]

    def only(self, rows: list[int]) -> 'KalmanBank':
        """Return a bank with copies of these rows."""
        return KalmanBank(self.means[rows], self.covariances[rows], [self.wirings[r] for r in rows])

    @property
    def variances(self) -> Array:
        """The covariances' diagonals, as a view."""
        return self.covariances.reshape(-1, SIZE * SIZE)[:, :: SIZE + 1]

    def advance(self, start: float, span: float, chassis: Chassis, sent: CommandHistory) -> None:
        """The prediction step from the time `start`. The caller adds the process noise."""
        count = math.ceil(span / _STEP_MAX)
        delays = self.means[:, AT.delay : AT.speed_delay + 1, None, None]
        areas = (_grid(count) * span + (_NUDGES + start)) - delays
        for channel, rows in self._readers:
            areas[rows, channel % 2] = sent.integrals(channel, areas[rows, channel % 2])
        transition, argument, result = self._transition, self._step.argument, self._step.result
        argument[:, SIZE : SIZE + _GIVEN - 2], argument[:, -1] = chassis[:-2], span / count
        for i in range(count):
            argument[:, :SIZE] = self.means
            argument[:, SIZE + _GIVEN : -1] = areas[..., i : i + 2].reshape(-1, 8)
            self._step.evaluate()
            self.means[:, :MOVING] = result[:, :MOVING]
            transition[:, :MOVING] = result[:, MOVING:].reshape(-1, MOVING, SIZE)
            self.covariances = transition @ self.covariances @ transition.transpose(0, 2, 1)

    def compare(self, measured: Array) -> tuple[Array, Array]:
        """Return each row's innovations, and their variances but for the sensors' noise."""
        self._read.argument[:, :SIZE], self._read.argument[:, SIZE:] = self.means, measured
        self._read.evaluate()
        self._innovations = self._read.result[:, :CHANNELS]
        jacobians = self._read.result[:, CHANNELS:].reshape(-1, CHANNELS, SIZE)
        self._cross = jacobians @ self.covariances
        self._covariance = self._cross @ jacobians.transpose(0, 2, 1)
        self._diagonal = self._covariance.reshape(-1, CHANNELS * CHANNELS)[:, :: CHANNELS + 1]
        return self._innovations, self._diagonal

    def correct(self, noise: Array, weights: Array, steps_max: Array) -> Correction:
        """The update step, for the reading just compared and these variances of its channels.

        A state takes only its weight's share of its correction, and no more than its largest step.
        Its variance falls only as far as that warrants, as in a Schmidt filter.
        """
        innovations, cross = self._innovations, self._cross
        self._diagonal[:] = np.maximum(self._diagonal + noise, (innovations / tuning.HUBER) ** 2)
        inverse = np.linalg.inv(self._covariance)
        weighted = inverse @ innovations[..., None]
        steps = (weighted.transpose(0, 2, 1) @ cross)[:, 0]
        shrink = cross.transpose(0, 2, 1) @ (inverse @ cross)
        misfit = (innovations[:, None] @ weighted).ravel() + np.linalg.slogdet(self._covariance)[1]
        errors = (innovations * innovations) @ (1 / self._diagonal[0])
        shrinks = shrink.diagonal(0, 1, 2)
        turning = (innovations * innovations / self._diagonal + np.log(self._diagonal)) @ _TURNING
        result = Correction(steps, shrinks, self.variances, -0.5 * misfit, -0.5 * turning, errors)
        weights = np.minimum(weights, steps_max / (np.abs(steps) + 1e-30))
        self.means += steps * weights
        frozen = 1 - weights
        changed = self.covariances - shrink * (1 - frozen[..., None] * frozen[:, None])
        self.covariances = 0.5 * (changed + changed.transpose(0, 2, 1))
        return result

    def confine(self, low: Array, high: Array, weights: Array) -> None:
        """Bring states back within their bounds, and move their correlated states along.

        If a state were clipped alone, the others would go on to compensate for its missing
        correction.
        """
        lacking = np.minimum(np.maximum(self.means, low), high) - self.means
        if not lacking.any():
            return
        for mean, covariance, lack in zip(self.means, self.covariances, lacking, strict=True):
            if (outside := lack.nonzero()[0]).size:
                links = covariance.take(outside, axis=0)
                among = links.take(outside, axis=1)
                among.flat[:: outside.size + 1] += 0.01 * among.diagonal() + 1e-14
                mean += dposv(among, lack[outside])[1] @ links * weights
        np.minimum(np.maximum(self.means, low), high, out=self.means)

    def copy_states(self, at: list[int], source: int, target: int) -> None:
        """Give one row these states of another, uncorrelated with the rest of its own."""
        self.means[target, at] = self.means[source, at]
        self.covariances[target, at] = self.covariances[target, :, at] = 0.0
        self.covariances[target][np.ix_(at, at)] = self.covariances[source][np.ix_(at, at)]

    def forget(self, at: Any, variance: float) -> None:
        """Zero these states' covariances, so that correcting them moves no other state."""
        self.covariances[:, at, :] = self.covariances[:, :, at] = 0.0
        self.variances[:, at] = variance


_NUDGES = np.array([[0.0], [-_NUDGE]])


@functools.lru_cache(maxsize=64)
def _grid(count: int) -> Array:
    return np.linspace(0, 1, count + 1)


class _Mapped:
    """A function of one vector, for each row of `argument`."""

    def __init__(self, function: Any, count: int) -> None:
        self.argument = np.zeros((count, function.numel_in(0)))
        self.result = np.zeros((count, function.numel_out(0)))
        self._function = function.map(count)
        self._buffer, self.evaluate = self._function.buffer()
        self._buffer.set_arg(0, self.argument.data)
        self._buffer.set_res(0, self.result.data)


@functools.cache
def functions() -> tuple[Any, Any]:
    """A step, and a reading's innovation, each followed by the rows of its Jacobian."""
    state, given = ca.SX.sym('state', SIZE), ca.SX.sym('chassis', _GIVEN)
    areas, h = ca.SX.sym('areas', 2, 4), ca.SX.sym('h')
    car, chassis = CarState(*ca.vertsplit(state)), Chassis(*ca.vertsplit(given))
    means, linearised = ca.diff(areas) / h, ca.SX.sym('linearised', 2)
    delays = ca.vertcat(car.delay, car.speed_delay)
    steer, drive = (
        means[2 * i] + (means[2 * i + 1] - means[2 * i]) / _NUDGE * more
        for i, more in enumerate(ca.vertsplit(delays - linearised))
    )
    after = ca.vertcat(*model.step(car, chassis, steer, drive, h, h)[:MOVING])
    step = ca.substitute(_with_jacobian(after, after, state), linearised, delays)

    measured, expected = ca.SX.sym('measured', CHANNELS), ca.vertcat(*model.reading(car))
    innovation = measured - expected
    innovation[CHANNEL.yaw] = ca.remainder(innovation[CHANNEL.yaw], math.tau)
    read = _with_jacobian(innovation, expected, state)
    return (
        ca.Function('step', [ca.vertcat(state, given, ca.vec(areas), h)], [ca.cse(step)]),
        ca.Function('read', [ca.vertcat(state, measured)], [ca.cse(read)]),
    )


def _with_jacobian(value: Any, varied: Any, by: Any) -> Any:
    return ca.densify(ca.vertcat(value, ca.vec(ca.jacobian(varied, by).T)))
