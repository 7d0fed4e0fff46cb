"""A single-track model with saturating tyres, which becomes the kinematic one at a standstill.

It adds two states: the rear axle's lateral speed and the yaw rate. They settle in a time that
shrinks with the speed, so an L-stable implicit Runge-Kutta method (2-stage SDIRK) integrates them.
"""

import math
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.ocp.models.model import (
    INTEGRATORS,
    LATERAL_SPEED,
    SLIP_SPEED_FLOOR,
    SPEED,
    STEER,
    YAW,
    YAW_RATE,
    Model,
)
from msnmpc_ros.units import GRAVITY

_GAMMA = 1 - math.sqrt(0.5)
_GRIP_USED_MAX = 0.95  # a steady state needs a force below the tyre's limit


class Vehicle(NamedTuple):
    """The model's p, under the names of the vehicle.* parameters."""

    wheelbase: Any
    mass: Any
    yaw_inertia: Any
    front_weight_share: Any
    cog_height: Any
    cornering_stiffness_front: Any
    cornering_stiffness_rear: Any
    friction: Any

    def loads(self, accel: Any) -> tuple[Any, Any]:
        """The front and rear axle loads, as factors on those at rest."""
        moved = accel * self.cog_height / (GRAVITY * self.wheelbase)
        share = self.front_weight_share
        factors = (1 - moved / share, 1 + moved / (1 - share))
        front, rear = (0.5 * (f + (f * f + 1e-3) ** 0.5) for f in factors)  # never below zero
        return front, rear

    @property
    def saturation_slips(self) -> tuple[Any, Any]:
        """The slips at which linear front and rear tyres would reach the limit of friction."""
        grip, share = self.friction * self.mass * GRAVITY, self.front_weight_share
        return (
            grip * share / self.cornering_stiffness_front,
            grip * (1 - share) / self.cornering_stiffness_rear,
        )


class DynamicModel(Model):
    """An axle's side force is friction x load x tanh(slip / saturation slip)."""

    states = 7
    parameter_count = len(Vehicle._fields)

    def parameters(self, config: Config) -> Vehicle:
        return Vehicle(*(config[f'vehicle.{name}'] for name in Vehicle._fields))

    def step(self, x: Any, u: Any, h: Any, p: Any) -> Any:
        car, half = Vehicle(*ca.vertsplit(p)), 0.5 * h
        s, lateral, yaw = x[INTEGRATORS], x[LATERAL_SPEED:], x[YAW]
        velocities = [_velocity(s, lateral, yaw)]
        tyres = _tyre_damping(car, s, lateral, u[0])
        for _ in range(2):
            early = _implicit_stage(car, s + _GAMMA * half * u, lateral, _GAMMA * half, tyres)
            tyres = _tyre_damping(car, s + _GAMMA * half * u, early, u[0])
            s = s + half * u
            carried = lateral + (1 - _GAMMA) / _GAMMA * (early - lateral)
            lateral = _implicit_stage(car, s, carried, _GAMMA * half, tyres)
            tyres = _tyre_damping(car, s, lateral, u[0])
            yaw += half * ((1 - _GAMMA) * early[1] + _GAMMA * lateral[1])
            velocities.append(_velocity(s, lateral, yaw))
        position = x[:2] + h / 6 * (velocities[0] + 4 * velocities[1] + velocities[2])
        return ca.vertcat(position, yaw, x[INTEGRATORS] + h * u, lateral)

    def complete_state(self, state: Array, config: Config) -> Array:
        yaw_rate = state[SPEED] * math.tan(state[STEER]) / config.vehicle.wheelbase
        return np.append(state, (0.0, yaw_rate))

    def complete_reference(self, x_ref: Array, u_ref: Array, config: Config) -> tuple[Array, Array]:
        """Use each bend's steady state: the rear axle follows the line, the body turns in."""
        car, h = self.parameters(config), config.horizon.step
        speed, turn = x_ref[:, SPEED], np.tan(x_ref[:, STEER])
        used = speed * np.abs(speed) * turn / (car.wheelbase * car.friction * GRAVITY)
        accel = np.convolve(np.concatenate([u_ref[:1, 0], u_ref[:, 0], u_ref[-1:, 0]]), (0.5, 0.5))
        front_load, rear_load = car.loads(accel[1:-1])

        def slip(axle: int, share: Array) -> Any:
            return car.saturation_slips[axle] * np.arctanh(
                share.clip(-_GRIP_USED_MAX, _GRIP_USED_MAX)
            )

        used /= np.hypot(1, slip(1, used / rear_load))  # only this part acts across the body
        front, rear = slip(0, used * np.hypot(1, turn) / front_load), slip(1, used / rear_load)
        drift = np.arctan(rear)
        front_course = turn / np.cos(drift) - rear
        states = np.empty((len(x_ref), self.states))
        states[:, :2] = x_ref[:, :2]
        states[:, YAW] = x_ref[:, YAW] + drift
        states[:, SPEED] = speed * np.cos(drift)
        states[:, STEER] = np.arctan(front_course) + np.arcsin(
            (front / np.hypot(1, front_course)).clip(-1, 1)
        )
        states[:, LATERAL_SPEED] = -speed * np.sin(drift)
        states[:, YAW_RATE] = speed * turn / car.wheelbase
        slip_effect = states[:, INTEGRATORS] - x_ref[:, INTEGRATORS]
        return states, u_ref + np.diff(slip_effect, axis=0) / h


MODEL = DynamicModel()


def _velocity(s: Any, lateral: Any, yaw: Any) -> Any:
    cos, sin = ca.cos(yaw), ca.sin(yaw)
    return ca.vertcat(s[0] * cos - lateral[0] * sin, s[0] * sin + lateral[0] * cos)


def _tyre_damping(car: Vehicle, s: Any, lateral: Any, accel: Any) -> list[Any]:
    """Return each axle's side force divided by its sideways sliding speed, which it resists."""
    speed, steer, front_speed = s[0], s[1], lateral[0] + car.wheelbase * lateral[1]
    sliding = (front_speed * ca.cos(steer) - speed * ca.sin(steer), lateral[0])
    slowness = 1 / ca.sqrt(speed * speed + SLIP_SPEED_FLOOR**2)
    stiffness = (car.cornering_stiffness_front, car.cornering_stiffness_rear)
    damping = []
    for axle in range(2):
        depth = ca.sqrt((sliding[axle] * slowness * (1 / car.saturation_slips[axle])) ** 2 + 1e-4)
        linear = stiffness[axle] * car.loads(accel)[axle] * slowness
        damping.append(linear * (ca.tanh(depth) / depth))
    return damping


def _implicit_stage(car: Vehicle, s: Any, start: Any, tau: Any, tyres: list[Any]) -> Any:
    """Solve z = start + tau dz/dt for z = (lateral speed, yaw rate); linear, given the damping."""
    speed, cos, sin, length = s[0], ca.cos(s[1]), ca.sin(s[1]), car.wheelbase
    behind = car.front_weight_share * length
    # What a unit side force at each axle does to dz/dt, times tau.
    front_turn, rear_turn = (
        tau * (length - behind) / car.yaw_inertia,
        -tau * behind / car.yaw_inertia,
    )
    by_front = ca.vertcat(tau / car.mass - behind * front_turn, front_turn)
    by_rear = ca.vertcat(tau / car.mass - behind * rear_turn, rear_turn)
    front = tyres[0] * cos**2
    a, c = ca.vertsplit(ca.vertcat(1, 0) + by_front * front + by_rear * tyres[1])
    b, d = ca.vertsplit(ca.vertcat(tau * speed, 1) + by_front * length * front)
    right = start + by_front * (tyres[0] * (speed * (cos * sin)))
    return ca.vertcat(d * right[0] - b * right[1], a * right[1] - c * right[0]) * (
        1 / (a * d - b * c)
    )
