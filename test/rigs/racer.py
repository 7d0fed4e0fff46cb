"""A 1:10 car with f1tenth_gym's figures, on tyres that saturate. It shares no code with ours.

Each axle has a Pacejka curve of shape 1.5 inside a friction circle, and load moves between them.
"""

import math

WHEELBASE, TO_FRONT, HEIGHT, MASS, INERTIA = 0.3302, 0.15875, 0.074, 3.74, 0.04712
FRICTION, CORNERING = 1.0489, (4.718, 5.4562)  # The stiffness is their product, times the load.
_TO_REAR, _G, _SHAPE = WHEELBASE - TO_FRONT, 9.81, 1.5
_ROLLS_BELOW, _STEP = 0.7, 0.0025  # m/s and s


class RacerPlant:
    """As in f1tenth_gym the stiffness falls with the friction, unless `keeps_stiffness` is set."""

    def __init__(self, keeps_stiffness=False):
        self.friction = self.side_force = self.forward_force = 0.0
        self._keeps_stiffness = keeps_stiffness
        self.reset(0.0, 0.0, 0.0, 0.0, 0.0)

    def reset(self, x, y, yaw, speed, steer):
        self.state = (x, y, yaw, speed, steer)
        self.yaw_rate, self.lateral_speed = speed * math.tan(steer) / WHEELBASE, 0.0

    def step(self, accel, steer_rate, dt):
        friction = self.friction or FRICTION
        accel = max(-0.98 * friction * _G, min(accel, 0.98 * friction * _G))
        count = max(1, math.ceil(dt / _STEP - 1e-9))
        for _ in range(count):
            self._step(accel, steer_rate, friction, dt / count)

    def _step(self, accel, steer_rate, friction, h):
        x, y, yaw, speed, steer = self.state
        turn, sideways = self.yaw_rate, self.lateral_speed
        if speed < _ROLLS_BELOW:
            turn, sideways = speed * math.tan(steer) / WHEELBASE, 0.0
        else:
            left = math.sqrt(friction**2 - (accel / _G) ** 2)
            scale = (FRICTION if self._keeps_stiffness else friction) / (left * _SHAPE)
            slips = (
                steer - math.atan((sideways + WHEELBASE * turn) / speed),
                -math.atan(sideways / speed),
            )
            loads = _G * _TO_REAR - accel * HEIGHT, _G * TO_FRONT + accel * HEIGHT
            front, rear = (
                load / WHEELBASE * left * math.sin(_SHAPE * math.atan(scale * cornering * slip))
                for load, cornering, slip in zip(loads, CORNERING, slips, strict=True)
            )
            front *= math.cos(steer)
            yaw_accel = MASS * (TO_FRONT * front - _TO_REAR * rear) / INERTIA
            sideways += h * (front + rear - speed * turn - _TO_REAR * yaw_accel)
            turn += h * yaw_accel
        cos, sin = math.cos(yaw + turn * h / 2), math.sin(yaw + turn * h / 2)
        x, y = x + h * (speed * cos - sideways * sin), y + h * (speed * sin + sideways * cos)
        self.state = (x, y, yaw + h * turn, speed + h * accel, steer + h * steer_rate)
        self.yaw_rate, self.lateral_speed = turn, sideways
