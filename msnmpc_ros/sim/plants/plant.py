"""What a simulated vehicle offers, and the kinematic one. It shares no code with the controller."""

import math
from typing import Protocol, runtime_checkable

from msnmpc_ros.config import Config

State = tuple[float, float, float, float, float]  # x, y, yaw, speed, steer at the rear axle


class Body(Protocol):
    """The true motion of a vehicle, at its rear axle."""

    @property
    def state(self) -> State:
        """The yaw counts on over turns."""

    @property
    def yaw_rate(self) -> float: ...

    @property
    def lateral_speed(self) -> float:
        """Positive to the left."""

    def reset(self, x: float, y: float, yaw: float, speed: float, steer: float) -> None: ...


class Plant(Body, Protocol):
    """A vehicle that takes an acceleration and a steering rate."""

    def step(self, accel: float, steer_rate: float, dt: float) -> None:
        """Move on by `dt`, however long, with both inputs held."""


@runtime_checkable
class TyrePlant(Plant, Protocol):
    """A plant that gives way to a side force. These hold until they are set again."""

    friction: float
    side_force: float  # m/s^2, to the left
    forward_force: float  # m/s^2: the part of a step's acceleration that is not the tyres' work


class TwistPlant(Body, Protocol):
    """A vehicle with actuators of its own, which takes a Twist."""

    def drive(self, linear_x: float, angular_z: float, dt: float) -> None:
        """Move on by `dt`, however long, with the Twist held."""


def true_wheelbase(config: Config) -> float:
    """Return the simulated car's wheelbase, which the controller may have wrong."""
    return float(config.sim.wheelbase or config.vehicle.wheelbase)


class KinematicPlant:
    """A bicycle whose tyres never slip."""

    lateral_speed = 0.0

    def __init__(self, wheelbase: float, step_max: float = 0.01) -> None:
        self._wheelbase = wheelbase
        self._step_max = step_max
        self.state: State = (0.0, 0.0, 0.0, 0.0, 0.0)

    @property
    def yaw_rate(self) -> float:
        return self.state[3] * math.tan(self.state[4]) / self._wheelbase

    def reset(self, x: float, y: float, yaw: float, speed: float, steer: float) -> None:
        self.state = (float(x), float(y), float(yaw), float(speed), float(steer))

    def step(self, accel: float, steer_rate: float, dt: float) -> None:
        # Speed and steering are linear in time, so yaw and then position are plain integrals:
        # Simpson's rule, not the Runge-Kutta step of the controller's model.
        x, y, yaw, speed, steer = self.state
        count = max(1, math.ceil(dt / self._step_max - 1e-9))
        h = dt / count
        wheelbase = self._wheelbase
        turn = speed * math.tan(steer) / wheelbase
        for _ in range(count):
            speed_mid, speed_end = speed + accel * h / 2, speed + accel * h
            turn_mid = speed_mid * math.tan(steer + steer_rate * h / 2) / wheelbase
            steer += steer_rate * h
            turn_end = speed_end * math.tan(steer) / wheelbase
            yaw_mid = yaw + h / 24 * (5 * turn + 8 * turn_mid - turn_end)
            yaw_end = yaw + h / 6 * (turn + 4 * turn_mid + turn_end)
            first, middle, last = h / 6 * speed, 2 * h / 3 * speed_mid, h / 6 * speed_end
            x += first * math.cos(yaw) + middle * math.cos(yaw_mid) + last * math.cos(yaw_end)
            y += first * math.sin(yaw) + middle * math.sin(yaw_mid) + last * math.sin(yaw_end)
            yaw, speed, turn = yaw_end, speed_end, turn_end
        self.state = (x, y, yaw, speed, steer)
