"""What the solvers need to know of a vehicle model."""

from abc import ABC, abstractmethod
from typing import Any

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config

X, Y, YAW, SPEED, STEER = range(5)
LATERAL_SPEED, YAW_RATE = 5, 6  # only in a model whose tyres slip
POSE = 3  # the states up to the yaw
# Control i is the rate of state INTEGRATORS[i], in every model. These are the bounded states.
INTEGRATORS = [SPEED, STEER]
CONTROLS = 2
SLIP_SPEED_FLOOR = 0.2  # m/s: slip angles are taken against at least this speed


class Model(ABC):
    """A car whose state is x, y, yaw, speed and steer, at the rear axle.

    If its tyres slip, the lateral speed and the yaw rate follow. These are the two forms in which
    the state estimator can give a state.
    """

    states: int
    parameter_count: int

    @abstractmethod
    def parameters(self, config: Config) -> tuple[float, ...]:
        """The values for `step`'s p."""

    @abstractmethod
    def step(self, x: Any, u: Any, h: Any, p: Any) -> Any:
        """The state after h seconds under the constant control u, as a CasADi expression."""

    @abstractmethod
    def complete_state(self, state: Array, config: Config) -> Array:
        """This model's state for a car that has the five kinematic states and no slip."""

    @abstractmethod
    def complete_reference(self, x_ref: Array, u_ref: Array, config: Config) -> tuple[Array, Array]:
        """This model's states and controls along the motion of a kinematic reference."""
