"""Vehicles and dynamics from `commonroad-vehicle-models`, which importing this module needs.

The package's states begin (x, y, steer, speed, yaw, yaw rate) at the centre of gravity, and its
inputs are (steering rate, acceleration).
"""

import copy
import functools
import math
from typing import Any

from vehiclemodels.init_mb import init_mb
from vehiclemodels.init_std import init_std
from vehiclemodels.parameters_vehicle2 import parameters_vehicle2
from vehiclemodels.utils.steering_constraints import steering_constraints
from vehiclemodels.vehicle_dynamics_ks import vehicle_dynamics_ks
from vehiclemodels.vehicle_dynamics_mb import vehicle_dynamics_mb
from vehiclemodels.vehicle_dynamics_st import vehicle_dynamics_st
from vehiclemodels.vehicle_dynamics_std import vehicle_dynamics_std

from msnmpc_ros.units import GRAVITY

Vector = list[float]

_SPUN = 0.1  # rolling speed over speed: 84 degrees of slip
_ROLLED_OVER = 0.35  # rad; well before this, the model's inner tyres have a negative load
_MASSES = ('m', 'm_s', 'm_uf', 'm_ur', 'I_z', 'I_Phi_s', 'I_y_s', 'I_uf', 'I_ur')
_load_road_car = functools.cache(parameters_vehicle2)


class Vehicle:
    """The package's BMW 320i, or with `is_small` the car of f1tenth_gym."""

    def __init__(self, is_small: bool, mass_factor: float, stiffness_factor: float) -> None:
        p = copy.deepcopy(_load_road_car())
        self.parameters: Any = p
        self.front_grip = 1.0  # the front cornering coefficient over the rear one
        self.slip_speed = 1.0  # m/s; below it the tyres do not slip
        if is_small:
            p.a, p.b, p.h_s, p.m, p.I_z = 0.15875, 0.17145, 0.074, 3.74, 0.04712
            p.steering.min, p.steering.max = -0.4189, 0.4189
            p.steering.v_min, p.steering.v_max = -3.2, 3.2
            p.longitudinal.v_min, p.longitudinal.v_max = -5.0, 20.0
            p.longitudinal.a_max, p.longitudinal.v_switch = 9.51, 7.319
            p.tire.p_dy1, p.tire.p_ky1 = 1.0489, -1.0489 * 5.4562
            self.front_grip, self.slip_speed = 4.718 / 5.4562, 0.5
        for name in _MASSES:
            setattr(p, name, getattr(p, name) * mass_factor)
        # The package's stiffness is per unit of load, so it would grow with the mass and hide it.
        p.tire.p_ky1 *= stiffness_factor / mass_factor
        self.wheelbase: float = p.a + p.b

    def kinematic_rates(self, x: Vector, u: Vector) -> Vector:
        """The rates of (x, y, steer, speed, yaw) at the rear axle, with no slip."""
        rates: Vector = vehicle_dynamics_ks(x, u, self.parameters)
        return rates


class SingleTrack:
    """Linear tyres with load transfer; the seventh state is the slip angle."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.vehicle = vehicle
        self._p = p = vehicle.parameters
        # The decay rate of the fastest mode, times the speed: here of side-slip and yaw together.
        self._decay = -p.tire.p_ky1 * GRAVITY * (1 + p.m * p.a * p.b / p.I_z)

    def start(self, core: Vector) -> Vector:
        """Return the whole state that goes with a single-track one."""
        return core

    def rates(self, x: Vector, u: Vector) -> Vector:
        # The package has one cornering coefficient. The angle enters only through the front slip,
        # and linearly, so scaling that slip is exactly the same as a second coefficient.
        travel = x[6] + self._p.a * x[5] / x[3]
        steer = travel + self.vehicle.front_grip * (x[2] - travel)
        rates: Vector = vehicle_dynamics_st([x[0], x[1], steer, *x[3:]], u, self._p)
        rates[2] = steering_constraints(x[2], u[0], self._p.steering)
        return rates

    def velocity(self, x: Vector) -> tuple[float, float]:
        """Return the forward and the leftward speed of the centre of gravity."""
        return x[3] * math.cos(x[6]), x[3] * math.sin(x[6])

    def rolling_speed(self, x: Vector) -> float:
        """Return the smallest speed that a slip is divided by."""
        return self.velocity(x)[0]

    def fastest_rate(self, x: Vector) -> float:
        """Return a bound on the eigenvalues of the dynamics, 1/s."""
        return float(self._decay / self.rolling_speed(x))

    def has_crashed(self, x: Vector) -> bool:
        """Whether the car is past what the equations describe."""
        return self.rolling_speed(x) < _SPUN * math.hypot(*self.velocity(x))

    def _wheel_decay(self, weight_share: float) -> float:
        """The same as `_decay`, for the spin of a wheel under this share of the car's weight."""
        p = self._p
        return float(p.R_w**2 * p.tire.p_kx1 * weight_share * p.m * GRAVITY / p.I_y_w)


class Drift(SingleTrack):
    """Pacejka tyres under combined slip, and a spinning wheel on each axle."""

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__(vehicle)
        self._decay += self._wheel_decay(0.7)

    def start(self, core: Vector) -> Vector:
        return list(init_std(core, self._p))

    def rates(self, x: Vector, u: Vector) -> Vector:
        rates: Vector = vehicle_dynamics_std(x, u, self._p)
        return rates


class MultiBody(SingleTrack):
    """A sprung body on two axles and four Pacejka tyres: 29 states."""

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__(vehicle)
        p = self._p
        axle_decay = -p.tire.p_ky1 * 0.7 * p.m * GRAVITY * (1 / p.m_uf + p.R_w**2 / p.I_uf)
        self._decay = max(self._wheel_decay(0.5), axle_decay)
        self._suspension_rate = p.K_rad * (
            1 / p.m_uf + p.R_w**2 / p.I_uf + 2 * p.h_s**2 / p.I_Phi_s
        )

    def start(self, core: Vector) -> Vector:
        x = list(init_mb(core, self._p))
        # The package starts all four wheels at one speed, which in a bend is a skid.
        x[23:27] = [speed / self._p.R_w for speed in self._wheel_speeds(x)]
        return x

    def rates(self, x: Vector, u: Vector) -> Vector:
        rates: Vector = vehicle_dynamics_mb(x, u, self._p)
        return rates

    def velocity(self, x: Vector) -> tuple[float, float]:
        return x[3], x[10]

    def rolling_speed(self, x: Vector) -> float:
        return min(self._wheel_speeds(x))

    def fastest_rate(self, x: Vector) -> float:
        return float(self._decay / self.rolling_speed(x) + self._suspension_rate)

    def has_crashed(self, x: Vector) -> bool:
        return super().has_crashed(x) or abs(x[6]) > _ROLLED_OVER

    def _wheel_speeds(self, x: Vector) -> Vector:
        p, cos = self._p, math.cos(x[2])
        front = x[3] * cos + (x[10] + p.a * x[5]) * math.sin(x[2])
        front_spread, rear_spread = 0.5 * p.T_f * x[5] * cos, 0.5 * p.T_r * x[5]
        return [front + front_spread, front - front_spread, x[3] + rear_spread, x[3] - rear_spread]


MODELS = {'commonroad': SingleTrack, 'commonroad_drift': Drift, 'commonroad_multibody': MultiBody}
