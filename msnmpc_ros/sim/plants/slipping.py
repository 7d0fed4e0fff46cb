"""The fleets' car: a bicycle whose tyres slip and saturate."""

import math

from msnmpc_ros.scalars import clamp
from msnmpc_ros.sim.plants.plant import KinematicPlant, State

_GRIP = 9.81  # m/s^2: a friction of 1
_REAR_STIFFNESS = 1.15  # of the front's, so that the car understeers
_STEP_MAX = 0.0025  # s
_GRIP_MIN = 1e-6  # m/s^2, so that locked wheels divide nothing by zero


class SlippingPlant:
    """Half of the mass sits on each axle. `stiffness` is the front's, per load and radian.

    With a `friction`, braking and driving take their share of its circle first, and cornering
    gets what is left. Without one, cornering always has 1 g.
    """

    def __init__(self, wheelbase: float, stiffness: float) -> None:
        self._wheelbase, self._stiffness = wheelbase, stiffness
        self.friction = self.side_force = self.forward_force = 0.0
        self._rolling = KinematicPlant(wheelbase)
        # Any slower, the tyres settle within two steps, and slip by less than can be measured.
        self._slip_speed = 2 * _STEP_MAX * _GRIP * _REAR_STIFFNESS * stiffness
        self.reset(0.0, 0.0, 0.0, 0.0, 0.0)

    def reset(self, x: float, y: float, yaw: float, speed: float, steer: float) -> None:
        self._rolling.reset(x, y, yaw, speed, steer)
        self.state: State = self._rolling.state
        self.yaw_rate, self.lateral_speed = self._rolling.yaw_rate, 0.0

    def step(self, accel: float, steer_rate: float, dt: float) -> None:
        grip = _GRIP
        if self.friction:
            radius = self.friction * _GRIP
            traction = clamp(accel - self.forward_force, -radius, radius)
            accel = traction + self.forward_force
            grip = max(math.sqrt(radius**2 - traction**2), _GRIP_MIN)
        count = max(1, math.ceil(dt / _STEP_MAX - 1e-9))
        for _ in range(count):
            if abs(self.state[3]) < self._slip_speed:
                self._rolling.reset(*self.state)
                self._rolling.step(accel, steer_rate, dt / count)
                self.reset(*self._rolling.state)
            else:
                self._slip(accel, steer_rate, grip, dt / count)

    def _slip(self, accel: float, steer_rate: float, grip: float, h: float) -> None:
        x, y, yaw, speed, steer = self.state
        sideways, turn, length = self.lateral_speed, self.yaw_rate, self._wheelbase
        pace, wheels = abs(speed), steer + steer_rate * h / 2
        front_slip = speed / pace * wheels - math.atan((sideways + length * turn) / pace)
        rear_slip = -math.atan(sideways / pace)
        # Less grip must not change the tyre's slope at zero slip.
        stiffness = self._stiffness * (_GRIP / grip)
        front = grip * math.tanh(stiffness * front_slip) * math.cos(wheels)
        rear = grip * math.tanh(_REAR_STIFFNESS * stiffness * rear_slip)
        self.lateral_speed += h * (rear + self.side_force - speed * turn)
        self.yaw_rate += h * (front - rear) / length
        turn, sideways = (turn + self.yaw_rate) / 2, (sideways + self.lateral_speed) / 2
        cos, sin = math.cos(yaw + turn * h / 2), math.sin(yaw + turn * h / 2)
        ahead = speed + accel * h / 2
        x, y = x + h * (ahead * cos - sideways * sin), y + h * (ahead * sin + sideways * cos)
        self.state = (x, y, yaw + h * turn, speed + h * accel, steer + h * steer_rate)
