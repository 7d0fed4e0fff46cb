"""A model's step on numbers, for predicting the car outside the solver."""

import struct
from collections.abc import Iterable
from typing import Any

import casadi as ca
import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.ocp.models.model import CONTROLS, Model


class BufferedFunction:
    """Evaluates one CasADi vector from another, without a plain call's 30 us. Not thread-safe."""

    def __init__(self, argument: Any, result: Any) -> None:
        self.argument, self._result = np.zeros(argument.numel()), np.zeros(result.numel())
        self._function = ca.Function('buffered', [argument], [ca.cse(ca.densify(result))])
        self._buffer, self._evaluate = self._function.buffer()
        self._buffer.set_arg(0, self.argument.data)
        self._buffer.set_res(0, self._result.data)

    def __call__(self) -> Array:
        """Return the result for what `argument` now holds. A matrix comes column by column."""
        self._evaluate()
        return self._result.copy()


class Stepper:
    """Maps x, accel, steer_rate, duration and p to the next x. Each thread needs its own."""

    def __init__(self, model: Model) -> None:
        n = model.states
        argument = ca.SX.sym('argument', n + CONTROLS + 1 + model.parameter_count)
        x, u, h, p = ca.vertsplit(
            argument, [0, n, n + CONTROLS, n + CONTROLS + 1, argument.numel()]
        )
        self._step = BufferedFunction(argument, model.step(x, u, h, p))
        self._pack = struct.Struct(f'{argument.numel()}d').pack_into  # faster than numpy's slices
        self._argument = self._step.argument.data

    def __call__(
        self,
        x: Iterable[float],
        accel: float,
        steer_rate: float,
        duration: float,
        p: Iterable[float],
    ) -> Array:
        self._pack(self._argument, 0, *x, accel, steer_rate, duration, *p)
        return self._step()
