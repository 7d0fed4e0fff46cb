"""A motorway car whose power steering takes an effort, and which wanders when left alone."""

import dataclasses
import math
import random

import numpy as np

from msnmpc_ros.scalars import clamp
from msnmpc_ros.sim.car import Car
from msnmpc_ros.sim.flaws import Flaws
from msnmpc_ros.sim.processes import SlowNoise

SPEED = 25.0  # m/s
# The controller's settings for every run, and what a user declares for a rolling start.
SETTINGS = {'reference.speed_max': SPEED, 'sim.command': 'speed_angle'}
DECLARED = {'actuator.delay': 0.3, 'actuator.steer_lag': 0.15}

_LAG = 0.2  # s
_JERK_MAX = 5.0  # m/s^3
_ACCEL_MAX = 3.5  # m/s^2
_SLOWEST = 12.0  # m/s: any slower, the car steers as at this speed
_WANDER = 0.2  # m/s^2 RMS
_WANDER_TIME = 2 * 0.1 * (_WANDER / 0.03) ** 2  # s: this makes steps of 0.03 m/s^2 in 0.1 s
_BANK = 0.6  # m/s^2
_RADIUS_MIN = 400.0  # m


class MotorwayPlant:
    """Its steering angle is an effort: the lateral acceleration that a bicycle would have with it.

    The true one follows with a lag, at a bounded jerk, and saturates. The tyres do not slip.
    """

    lateral_speed = friction = side_force = forward_force = 0.0

    def __init__(self, wheelbase, seed):
        self._wheelbase, self._wander = wheelbase, SlowNoise(f'motorway wander {seed}')
        self._time = 0.0
        self.reset(0.0, 0.0, 0.0, 0.0, 0.0)

    def reset(self, x, y, yaw, speed, steer):
        self.state = tuple(map(float, (x, y, yaw, speed, steer)))
        self._steered = self.yaw_rate = 0.0

    def step(self, accel, steer_rate, dt):
        count = max(1, math.ceil(dt / 0.01 - 1e-9))
        x, y, yaw, speed, steer = self.state
        h = dt / count
        for _ in range(count):
            self._time += h
            speed, steer = speed + h * accel, steer + h * steer_rate
            squared = max(abs(speed), _SLOWEST) ** 2
            asked = _ACCEL_MAX * math.tanh(squared * math.tan(steer) / self._wheelbase / _ACCEL_MAX)
            change = (asked - self._steered) * -math.expm1(-h / _LAG)
            self._steered += clamp(change, -h * _JERK_MAX, h * _JERK_MAX)
            wander = _WANDER * self._wander.at(self._time, _WANDER_TIME)
            self.yaw_rate = speed * (self._steered + wander + self.side_force) / squared
            course, distance = yaw + h * self.yaw_rate / 2, h * (speed - h * accel / 2)
            x, y = x + distance * math.cos(course), y + distance * math.sin(course)
            yaw += h * self.yaw_rate
        self.state = (x, y, yaw, speed, steer)


def motorway_car(config):
    """Draw the delay, the user's error of gain and the bank, where no sim.* parameter sets them."""
    uniform, given = random.Random(f'motorway car {config.sim.seed}').uniform, Flaws.of(config)
    delay, gain, bank = uniform(0.2, 0.4), uniform(0.75, 1.25), _BANK * uniform(0.5, 1)
    flaws = dataclasses.replace(
        given,
        delay=given.delay or delay,
        steer_gain=gain,
        speed_lag=given.speed_lag or 0.4,
        side_wave=given.side_wave or bank,
    )
    return Car(config, flaws, MotorwayPlant(config.vehicle.wheelbase, config.sim.seed))


def motorway(seed, length=3000.0):
    """A road that starts straight at the origin, and then bends both ways."""
    wavelength = random.Random(f'motorway {seed}').uniform(700, 1200)
    spacing = 2.0
    s = np.arange(0.0, length, spacing)
    curvature = np.sin(math.tau * np.maximum(s - 150, 0) / wavelength) ** 3 / _RADIUS_MIN
    points = np.cumsum(spacing * np.exp(1j * spacing * np.cumsum(curvature))) - spacing
    return np.column_stack([points.real, points.imag])
