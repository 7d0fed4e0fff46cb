"""The numbers that define the optimal control problem. None of them is ever compiled in."""

from typing import NamedTuple

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.ocp.models.model import INTEGRATORS, Model

# Barrier methods need an interior, so a bound that has to be relaxed is relaxed slightly more than
# it must.
INTERIOR_EFFORT = 1 - 1e-7


class Problem(NamedTuple):
    """Minimise h (sum |x - x_ref|^2_V + |u - u_ref|^2_W + terminal |x_n - x_ref_n|^2_V).

    s stands for the bounded states, speed and steer.
    """

    h: float
    V: Array
    W: Array
    terminal: float
    u_min: Array
    u_max: Array
    s_min: Array
    s_max: Array
    p: Array

    @classmethod
    def from_config(cls, model: Model, config: Config) -> 'Problem':
        """Collect the problem's numbers."""
        V = np.zeros(model.states)
        weights = config.weights
        V[:5] = weights.position, weights.position, weights.heading, weights.speed, weights.steer
        rate, steer = config.limits.steer_rate_max, config.limits.steer_max
        return cls(
            h=config.horizon.step,
            V=V,
            W=np.array([config.weights.accel, config.weights.steer_rate]),
            terminal=config.weights.terminal,
            u_min=np.array([config.limits.accel_min, -rate]),
            u_max=np.array([config.limits.accel_max, rate]),
            s_min=np.array([config.limits.speed_min, -steer]),
            s_max=np.array([config.limits.speed_max, steer]),
            p=np.array(model.parameters(config)),
        )

    @property
    def scale(self) -> float:
        """The size of the weights, which makes tolerances independent of a common factor."""
        return float(max(self.V.max(), self.W.max())) or 1.0

    def state_bounds(self, x0: Array, n: int) -> tuple[Array, Array]:
        """Return the bounds on s at k = 1..n, each (n, 2).

        Where x0 lies outside, they give way to what the controls can reach, and a little more.
        """
        reach = self.h * INTERIOR_EFFORT * np.arange(1, n + 1)[:, None]
        s0 = x0[INTEGRATORS]
        return (
            np.minimum(self.s_min, s0 + reach * self.u_max),
            np.maximum(self.s_max, s0 + reach * self.u_min),
        )
