"""The paper's kinematic bicycle."""

from typing import Any

import casadi as ca

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.ocp.models.model import INTEGRATORS, YAW, Model


class KinematicModel(Model):
    """Wheels that roll where they point, integrated by one classical Runge-Kutta step."""

    states = 5
    parameter_count = 1

    def parameters(self, config: Config) -> tuple[float, ...]:
        return (config.vehicle.wheelbase,)

    def step(self, x: Any, u: Any, h: Any, p: Any) -> Any:
        # Speed and steer are linear in time, which Runge-Kutta follows exactly.
        def pose_rate(t: Any, rate_before: Any) -> Any:
            speed, steer = ca.vertsplit(x[INTEGRATORS] + t * u)
            yaw = x[YAW] + t * rate_before[YAW]
            return speed * ca.vertcat(ca.cos(yaw), ca.sin(yaw), ca.tan(steer) * (1 / p[0]))

        k1 = pose_rate(0, ca.SX.zeros(3))
        k2 = pose_rate(h * 0.5, k1)
        k3 = pose_rate(h * 0.5, k2)
        k4 = pose_rate(h, k3)
        return ca.vertcat(x[:3] + h / 6 * (k1 + 2 * (k2 + k3) + k4), x[INTEGRATORS] + h * u)

    def complete_state(self, state: Array, config: Config) -> Array:
        return state

    def complete_reference(self, x_ref: Array, u_ref: Array, config: Config) -> tuple[Array, Array]:
        return x_ref, u_ref


MODEL = KinematicModel()
