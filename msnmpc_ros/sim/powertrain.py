"""What pedals do to a simulated car. It shares no code with the controller."""

import math
from typing import NamedTuple

from msnmpc_ros.scalars import clamp, smoothing


class Powertrain(NamedTuple):
    """Accelerations are in m/s^2. The defaults are a road car with an automatic gearbox."""

    throttle: float = 5.0  # at full travel, in the lowest gear
    brake: float = 10.0  # at full travel; 0 where the motor brakes, and would go on to reverse
    throttle_lag: float = 0.3  # s
    brake_lag: float = 0.15  # s
    free_travel: float = 0.04  # share of each pedal that does nothing
    creep: float = 0.5  # at rest; it fades out at `creep_speed`
    creep_speed: float = 2.0  # m/s
    rolling: float = 0.12
    engine_drag: float = 0.02  # for each m/s
    air_drag: float = 0.0003  # for each (m/s)^2
    shift_speeds: tuple[float, ...] = (5.0, 11.0, 18.0)  # m/s at which it changes up
    ratio: float = 0.68  # each gear's force over that of the gear below
    shift_time: float = 0.25  # s for which half of the force is lost
    reversing_time: float = 0.4  # s without any force, between forwards and reverse


# A 1:10 car whose ESC takes one signed throttle.
HOBBY_ESC = Powertrain(12.0, 0.0, 0.05, 0.05, 0.04, 0.0, 1.0, 0.3, 1.0, 0.0, (), 1.0, 0.0, 0.0)
_DOWNSHIFT = 0.8  # share of the speed at which it changed up


class PedalDrive:
    """Friction and brakes oppose the motion and hold a standing car, but never reverse it."""

    def __init__(self, powertrain: Powertrain) -> None:
        self.powertrain = powertrain
        self.reset()

    def reset(self) -> None:
        self._throttle, self._brake, self._gear, self._step = 0.0, 1.0, 1, 0
        self._shifting = self._reversing = 0.0  # s that are left

    def accel(
        self, pedals: tuple[float, float, int], speed: float, disturbance: float, h: float
    ) -> float:
        """Return the acceleration over `h`, less the `disturbance` of the slope and the wind."""
        car, (throttle, brake, gear) = self.powertrain, pedals
        throttle, brake = (self._past_free_travel(pedal) for pedal in (throttle, brake))
        if not car.brake:
            throttle -= brake
        self._throttle += smoothing(h, car.throttle_lag) * (throttle - self._throttle)
        self._brake += smoothing(h, car.brake_lag) * (brake - self._brake)
        self._shift(gear, abs(speed), h)
        push = car.throttle * car.ratio**self._step * self._throttle
        push += car.creep * clamp(1 - gear * speed / car.creep_speed, 0.0, 1.0)
        push *= gear * (0.0 if self._reversing > 0 else 0.5 if self._shifting > 0 else 1.0)
        drag = car.engine_drag * abs(speed) + car.air_drag * speed**2
        friction = car.brake * self._brake + car.rolling + drag
        return push - clamp(speed / h + push + disturbance, -friction, friction)

    def _past_free_travel(self, pedal: float) -> float:
        free = self.powertrain.free_travel
        return clamp((pedal - free) / (1 - free), 0.0, 1.0) if math.isfinite(pedal) else 0.0

    def _shift(self, gear: int, speed: float, h: float) -> None:
        car = self.powertrain
        self._shifting, self._reversing = self._shifting - h, self._reversing - h
        if gear != self._gear:
            self._gear, self._reversing = gear, car.reversing_time
        lowest = sum(speed > limit for limit in car.shift_speeds)
        highest = sum(speed > _DOWNSHIFT * limit for limit in car.shift_speeds)
        if not lowest <= self._step <= highest:
            self._step, self._shifting = clamp(self._step, lowest, highest), car.shift_time
