"""A driver and a car joined in simulated time, one control tick at a step."""

from array import array
from collections import deque
from collections.abc import Callable, Iterable
from typing import Protocol

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.signals import Command, Odometry, Status
from msnmpc_ros.sim.car import Car

_INSTANT = 1e-9  # s


class Driver(Protocol):
    """The part of the Controller that a closed loop uses."""

    @property
    def status(self) -> Status: ...

    def on_odometry(self, odometry: Odometry, now: float) -> None: ...

    def on_steering(self, angle: float, now: float) -> None: ...

    def tick(self, now: float) -> Command: ...


class ClosedLoop:
    """Between steps, anything may be done to `driver` and `car`, and these may be set:

    `odometry_link` turns each measurement into those that arrive: none, late or damaged ones.
    `clock_offset` is added to the driver's clock and to the stamps, and so can make them jump.
    """

    def __init__(self, config: Config, driver: Driver, car: Car | None = None) -> None:
        self.driver = driver
        self.car = car or Car(config)
        self.period = 1 / config.control_rate
        self.odometry_link: Callable[[Odometry], Iterable[Odometry]] = lambda sent: (sent,)
        self.clock_offset = 0.0
        self.ticks = 0
        self._measurements = 0
        # Measurements on their way to the driver: when they arrive, the steering, the odometry.
        self._under_way: deque[tuple[float, float | None, Iterable[Odometry]]] = deque()
        self._arrival = 0.0  # the arrival time of the newest of them
        self._samples = array('d')

    @property
    def time(self) -> float:
        """The time of the next tick, since the start."""
        return self.ticks * self.period

    @property
    def now(self) -> float:
        """The time of the next tick, on the driver's clock."""
        return self.time + self.clock_offset

    @property
    def samples(self) -> Array:
        """A row for each tick so far: t, the true state, and the commanded accel and steer_rate."""
        return np.array(self._samples).reshape(-1, 8)

    def step(self) -> Command:
        """Measure, ask the driver, and move the car on to the next tick."""
        car, time = self.car, self.time
        if self._measurements * car.odom_period <= time + _INSTANT:
            self._measure(time)
        self._deliver(time)
        command = self.driver.tick(time + self.clock_offset)
        self._samples.extend((time, *car.state, command.accel, command.steer_rate))
        car.send(command)
        self.ticks += 1
        end = self.time
        while (due := self._measurements * car.odom_period) < end - _INSTANT:
            car.advance(due - time)
            self._measure(time := due)
        car.advance(end - time)
        return command

    def run(self, duration: float) -> None:
        """Step for `duration` seconds."""
        for _ in range(round(duration / self.period)):
            self.step()

    def _measure(self, time: float) -> None:
        car = self.car
        self._measurements += 1
        # A late message holds up those behind it, so that they stay in order.
        self._arrival = max(self._arrival, time + car.odometry_lateness())
        stamp = time + self.clock_offset
        if stamp == 0 and self._arrival > time:
            stamp = _INSTANT  # Zero means no stamp, and the driver would take it for fresh.
        angle, messages = car.steering(), self.odometry_link(car.odometry(stamp))
        self._under_way.append((self._arrival, angle, tuple(messages)))
        self._deliver(time)

    def _deliver(self, time: float) -> None:
        while self._under_way and self._under_way[0][0] <= time + _INSTANT:
            arrival, angle, messages = self._under_way.popleft()
            now = min(arrival, time) + self.clock_offset
            if angle is not None:
                self.driver.on_steering(angle, now)
            for odometry in messages:
                self.driver.on_odometry(odometry, now)
