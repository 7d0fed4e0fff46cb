"""What surrounds Autoware's trajectory follower, written from the figures in autoware_launch."""

import math
from collections import deque

import numpy as np

from msnmpc_ros import Controller, Odometry, load_config
from msnmpc_ros.ros.autoware.follower import Control, Follower
from msnmpc_ros.ros.autoware.trajectory import Trajectory
from msnmpc_ros.ros.controller.interlocks import Interlocks
from rigs.path_shapes import distances

WHEELBASE = 2.79
PERIOD = 0.02
# The preset starts from this very vehicle's delays and lags. These settings take that away.
UNTOLD = {'learning.extra_speed_delay': 0}
UNTOLD |= {f'actuator.{name}': 0 for name in ('delay', 'steer_lag', 'speed_lag')}


class SampleVehicle:
    """DELAY_STEER_ACC_GEARED: an angle and an acceleration, each with its dead time and lag."""

    def __init__(self, speed=0.0, steer=0.0, slope=0.0):
        self.x = self.y = self.yaw = self.accel = 0.0
        self.speed, self.steer, self.slope, self.gear = speed, steer, slope, 1
        self._angles, self._accels = deque([steer] * 12), deque([0.0] * 5)

    def shift(self, velocity):
        """Choose the gear as the shift decider does."""
        if abs(velocity) > 0.01:
            self.gear = 1 if velocity > 0 else -1

    def step(self, control):
        self._angles.append(control.steer)
        self._accels.append(control.acceleration)
        angle, accel = self._angles.popleft(), self._accels.popleft()
        for _ in range(4):
            dt = PERIOD / 4
            speed, steer = self.speed, self.steer
            self.steer += (angle - self.steer) * dt / 0.27
            self.accel += (self.gear * accel - 9.81 * self.slope - self.accel) * dt / 0.1
            self.speed = self.gear * max(self.gear * (self.speed + self.accel * dt), 0.0)
            moved = (speed + self.speed) / 2 * dt
            turn = moved * math.tan((steer + self.steer) / 2) / WHEELBASE
            self.x += moved * math.cos(self.yaw + turn / 2)
            self.y += moved * math.sin(self.yaw + turn / 2)
            self.yaw += turn

    def odometry(self, stamp):
        yaw_rate = self.speed * math.tan(self.steer) / WHEELBASE
        return Odometry(stamp, self.x, self.y, self.yaw, self.speed, yaw_rate, frame='map')


def gate_excess(control, last, speed):
    """Name the nominal limits of vehicle_cmd_gate that a command exceeds."""
    lateral = [speed**2 * math.tan(c.steer) / WHEELBASE for c in (control, last)]
    jerk_max = np.interp(abs(speed), [0.1, 0.3], [80, 5])
    shares = {
        'velocity': control.velocity / 25,
        'change of velocity': (control.velocity - last.velocity) / PERIOD / 5,
        'acceleration': control.acceleration / 5,
        'jerk': (control.acceleration - last.acceleration) / PERIOD / jerk_max,
        'angle': control.steer,
        'change of angle': (control.steer - last.steer) / PERIOD,
        'steering rate': control.steer_rate * max(1, speed**2 / WHEELBASE / 10),
        'lateral acceleration': lateral[0] / 5,
        'lateral jerk': (lateral[0] - lateral[1]) / PERIOD / 7,
    }
    return {name for name, share in shares.items() if abs(share) > 1}


class Planner:
    """Like the velocity smoother, it samples the road anew around the car for each trajectory."""

    def __init__(self, xy, speed, stop=None):
        self.xy = xy = xy[:, :2]
        self.speed = speed
        self.s = np.append(0, np.cumsum(np.hypot(*np.diff(xy, axis=0).T)))
        self.stop = self.s[-1] if stop is None else stop
        self._yaws = np.unwrap(np.arctan2(*np.gradient(xy, axis=0).T[::-1]))
        bends = np.abs(np.gradient(self._yaws, self.s))
        self._squares = np.minimum(speed**2, 1.0 / (bends + 1e-9))
        for index in range(len(xy) - 2, -1, -1):
            gain = 1.4 * (self.s[index + 1] - self.s[index])
            self._squares[index] = min(self._squares[index], self._squares[index + 1] + gain)
        self._last = None

    def place(self, car):
        index = np.argmin(np.hypot(*(self.xy - (car.x, car.y)).T))
        dx, dy = (car.x, car.y) - self.xy[index]
        return self.s[index] + dx * math.cos(self._yaws[index]) + dy * math.sin(self._yaws[index])

    def trajectory(self, car):
        here, step = self.place(car), max(0.1, 0.1 * abs(car.speed))
        ahead = np.append(step * np.arange(50), 50 * step + np.arange(100))
        s = here + np.append(np.arange(-5, 0, 0.5), ahead)
        s = np.sort(np.append(s[abs(s - self.stop) > 0.01], self.stop))
        s = s[(s >= 0) & (s <= self.s[-1])]
        # It goes on from its last plan, and starts a standing car at 0.25 m/s.
        start = max(np.interp(here, *self._last) if self._last else car.speed**2, 0.25**2)
        squares = np.minimum(np.interp(s, self.s, self._squares), 1.4 * (self.stop - s).clip(0))
        squares = np.minimum(squares, start + 2 * (s - here).clip(0)) * (here < self.stop)
        self._last = s, squares
        x, y, yaws = (np.interp(s, self.s, column) for column in (*self.xy.T, self._yaws))
        speeds = np.copysign(np.sqrt(squares), self.speed).astype(np.float32).astype(float)
        return Trajectory(
            'map', np.column_stack([x, y, 0 * s]), yaws + math.pi * (self.speed < 0), speeds
        )


class Stack:
    """The follower between the planner, the gate, the shift decider and the vehicle."""

    def __init__(self, planner=None, car=None, settings=None):
        self.planner, self.car = planner, car or SampleVehicle()
        config = load_config('autoware', settings)
        self.controller = Controller(config)
        self.follower = Follower(self.controller, config, Interlocks(self.controller))
        self.follower.set_engaged(True)
        self.override = None  # gives the gate's output in place of the follower's
        self.ticks, self.controls, self.trace, self.excess = 0, [], [], set()

    @property
    def now(self):
        return 100 + self.ticks * PERIOD

    def step(self):
        car, follower, now = self.car, self.follower, self.now
        if self.planner and self.ticks % 5 == 0:
            follower.on_trajectory(self.planner.trajectory(car), now)
        follower.on_gear(car.gear)
        follower.on_steering(car.steer, now)
        self.controller.on_odometry(car.odometry(now), now)
        follower.on_odometry(car.odometry(now))
        follower.review(now)
        control = follower.control(self.controller.tick(now), now)
        if control is not None:
            if self.controls and not self.override:
                self.excess |= gate_excess(control, self.controls[-1], car.speed)
            self.controls.append(control)
        applied = self.override(car) if self.override else control
        applied = applied or Control(car.speed, 0.0, car.steer, 0.0)
        self.controller.on_applied(now, **follower.applied(applied))
        if self.ticks % 5 == 0:
            car.shift(applied.velocity)
        car.step(applied)
        self.trace.append((car.x, car.y, car.speed))
        self.ticks += 1
        return control

    def run(self, duration):
        for _ in range(round(duration / PERIOD)):
            self.step()
        return self

    def errors(self):
        return distances(np.array(self.trace)[::5, :2], self.planner.xy)
