"""Plays recorded commands through the response model that the controller learns."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca
import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.control.estimation import model
from msnmpc_ros.control.estimation.model import CarState, Chassis
from msnmpc_ros.recording.motion import integral, smoothed
from msnmpc_ros.recording.series import Series

STEP = 0.02  # s
_LEAD_IN = 3.0  # s of commands before the first odometry
_UNLIMITED, _DIVERGED = 1e3, 1e6
# What a fit may vary, and the value that each has otherwise.
_LIMITS = ('steer_rate_max', 'accel_max', 'decel_max')
_GIVEN = {'wheelbase': 1.0, **dict.fromkeys(_LIMITS, _UNLIMITED)}
_STEERING = ('steer_lag', 'steer_gain', 'steer_offset', 'steer_play')
_TYRES = ('front_compliance', 'inverse_friction')
_FITTED = (*_STEERING, *_TYRES, 'speed_lag', 'speed_gain', 'accel_disturbance', 'braking')
_DEFAULTS = (
    _GIVEN | {name: getattr(CarState(), name) for name in _FITTED} | {'inverse_friction': 1e-3}
)
_TURNING = ('yaw', 'servo', 'linkage', 'steer_demand', 'lateral_speed', 'yaw_rate')
_DRIVING = ('speed', 'speed_demand')
# With its weight on the rear axle and no inertia, the body understeers but answers at once. At one
# speed a recording cannot tell the tyres' lag from the servo's, so the fitted lag stands for both.
_WEIGHT_SHARE, _INVERSE_INERTIA = 0.01, 100.0


class Replay:
    """One command, or a measured angle, on an even grid of times. Not thread-safe."""

    def __init__(self, sent: Series, t: Array, is_rate: bool, is_held: bool = True) -> None:
        self.grid = np.arange(max(min(t[0], sent.t[0]), t[0] - _LEAD_IN), t[-1] + 2 * STEP, STEP)
        self._t, self._is_rate, self._is_held = t, is_rate, is_held
        values = sent.values[:, 0]
        self._times = np.array([min(sent.t[0], t[0]) - 10, *sent.t, max(sent.t[-1], t[-1]) + 10])
        self._values = np.array([0.0 if is_rate else values[0], *values, values[-1]])
        self._rollouts: dict[tuple[str, ...], Callable[[Array, Array, Array], Array]] = {}

    def headings(self, speed: Array, start: float) -> Callable[[Mapping[str, float]], Array]:
        """Return the model's heading as a function of its values, at the measured speed."""
        speed = np.interp(self.grid, self._t, smoothed(self._t, speed))
        speed = (speed[1:] + speed[:-1]) / 2

        def heading(values: Mapping[str, float]) -> Array:
            steer = self._delayed(values['delay'], values.get('steer_max', math.inf))
            angle = start if self._is_rate else steer[0]
            state = np.array([0, angle, angle, angle, 0, 0])
            return self._played(_TURNING, state, np.column_stack([steer, speed]), values)

        return heading

    def speeds(self, start: float) -> Callable[[Mapping[str, float]], Array]:
        """Return the model's speed as a function of its values."""

        def speed(values: Mapping[str, float]) -> Array:
            drive = self._delayed(values['speed_delay'], values.get('speed_max', math.inf))
            inputs = np.column_stack([drive, 0 * drive])
            return self._played(_DRIVING, np.array([start, start]), inputs, values)

        return speed

    def _delayed(self, delay: float, limit: float) -> Array:
        """Return the delayed command as means over each step, which are smooth in the delay."""
        values = np.clip(self._values, -limit, limit)
        area = np.append(0, np.cumsum(values[:-1] * np.diff(self._times)))
        area = area if self._is_held else integral(self._times, values)
        return np.diff(np.interp(self.grid - delay, self._times, area)) / STEP

    def _played(
        self, fields: tuple[str, ...], start: Array, inputs: Array, values: Mapping[str, float]
    ) -> Array:
        if fields not in self._rollouts:
            self._rollouts[fields] = _rollout(_step(fields, self._is_rate), len(inputs))
        fitted = np.array([values.get(name, default) for name, default in _DEFAULTS.items()])
        states = self._rollouts[fields](start, inputs, fitted)
        # In reverse, a trial with much understeer is unstable. It must give a bad fit rather than
        # an error.
        played = np.nan_to_num(states[:, 0], nan=_DIVERGED).clip(-_DIVERGED, _DIVERGED)
        return np.interp(self._t, self.grid, np.append(start[0], played))


@functools.cache
def _step(fields: tuple[str, ...], is_rate: bool) -> Any:
    """One step of the steering at a given speed, or of the drive."""
    state, inputs = ca.SX.sym('state', len(fields)), ca.SX.sym('inputs', 2)
    fitted = ca.SX.sym('fitted', len(_DEFAULTS))
    named = dict(zip(_DEFAULTS, ca.vertsplit(fitted), strict=True))
    is_turning = fields == _TURNING
    chassis = Chassis(
        front_weight_share=_WEIGHT_SHARE,
        takes_accel=ca.SX(is_rate),
        takes_rate=ca.SX(is_rate),
        is_held=ca.SX(is_turning),
        **{name: named.pop(name) for name in _GIVEN},
    )
    named |= {'speed': inputs[1], **dict(zip(fields, ca.vertsplit(state), strict=True))}
    steer, drive = (inputs[0], 0.0) if is_turning else (0.0, inputs[0])
    after = model.step(
        CarState(inverse_inertia=_INVERSE_INERTIA, **named), chassis, steer, drive, STEP, STEP
    )
    result = ca.cse(ca.vertcat(*(getattr(after, name) for name in fields)))
    return ca.Function('step', [state, inputs, fitted], [result])


def _rollout(step: Any, count: int) -> Callable[[Array, Array, Array], Array]:
    """Return `count` steps in a row. Buffers save converting the arrays, which takes longer."""
    function = step.mapaccum(count)
    start, inputs, fitted = (np.zeros(function.size_in(i)[::-1]) for i in range(3))
    states = np.zeros(function.size_out(0)[::-1])
    buffer, evaluate = function.buffer()
    for index, array in enumerate((start, inputs, fitted)):
        buffer.set_arg(index, array.data)
    buffer.set_res(0, states.data)

    def play(*arguments: Array, _alive: Any = (function, buffer)) -> Array:
        start[:], inputs[:], fitted[:] = arguments
        evaluate()
        return states

    return play
