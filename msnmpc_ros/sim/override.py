"""Someone who takes over the car without telling the controller."""

import math

from msnmpc_ros.sim.flaws import Flaws
from msnmpc_ros.sim.plants.plant import State

# The driver looks ahead by a wheelbase and this much travel, which damps the steering's lag.
_PREVIEW, _PREVIEW_PER_LAG = 0.4, 2.5  # s, and s per s of steering lag


class Override:
    """Keeps the speed, and steers onto a straight line beside the course that the car had.

    It is pure pursuit on the true state, by a driver who knows the car's gains and offset.
    """

    def __init__(self, state: State, lateral_speed: float, wheelbase: float) -> None:
        self._x, self._y, yaw, self._speed, _ = state
        self._slip = math.atan(lateral_speed / self._speed) if self._speed else 0.0
        self._course, self._wheelbase = yaw + self._slip, wheelbase

    def command(self, state: State, flaws: Flaws) -> tuple[float, float]:
        """Return the speed and the steering angle that the driver asks for."""
        x, y, yaw, speed, _ = state
        aside = (y - self._y) * math.cos(self._course) - (x - self._x) * math.sin(self._course)
        reach = self._wheelbase + abs(speed) * (_PREVIEW + _PREVIEW_PER_LAG * flaws.steer_lag)
        askew = math.copysign(1, speed) * (yaw + self._slip - self._course)
        bearing = math.atan2(flaws.override_offset - aside, reach) - askew
        wheels = math.atan(2 * self._wheelbase * math.sin(bearing) / reach)
        return self._speed / flaws.speed_gain, (wheels - flaws.steer_offset) / flaws.steer_gain
