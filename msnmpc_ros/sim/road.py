"""What the road and the wind do to a car, whatever it is told."""

import math
import random

from msnmpc_ros.sim.flaws import Flaws
from msnmpc_ros.sim.plants.plant import State
from msnmpc_ros.sim.processes import SlowNoise
from msnmpc_ros.units import GRAVITY

_SIDE_WAVELENGTH, _FORWARD_WAVELENGTH = 190, 250  # wheelbases
_SIDE_GUST_TIME, _FORWARD_GUST_TIME, _WANDER_TIME = 1.0, 0.5, 0.7  # correlation times, s
# Below this speed the forward force fades, as brakes and rolling friction hold a car that stands.
_WALKING_PACE = 1.0  # m/s


class Road:
    """After `advance`, the forces are in m/s^2 and the wander of the wheels is in rad."""

    def __init__(self, wheelbase: float, seed: int) -> None:
        self.side_force = self.forward_force = self.wander = 0.0
        self._wheelbase = wheelbase
        self._time = self._distance = 0.0
        draw = random.Random(f'waves {seed}').random
        self._side_phase, self._forward_phase = draw(), draw()
        self._side_gusts = SlowNoise(f'side gusts {seed}')
        self._forward_gusts = SlowNoise(f'forward gusts {seed}')
        self._wander = SlowNoise(f'wander {seed}')

    def advance(self, flaws: Flaws, state: State, dt: float) -> None:
        yaw, speed = state[2:4]
        self._time = time = self._time + dt
        self._distance += speed * dt
        downhill = GRAVITY * math.sin(math.atan(flaws.side_slope))
        self.side_force = (
            flaws.side_force
            - downhill * math.cos(yaw)
            + flaws.side_wave * self._wave(_SIDE_WAVELENGTH, self._side_phase)
            + flaws.side_gusts * self._side_gusts.at(time, _SIDE_GUST_TIME)
        )
        self.forward_force = min(1.0, abs(speed) / _WALKING_PACE) * (
            -downhill * math.sin(yaw)
            + flaws.forward_wave * self._wave(_FORWARD_WAVELENGTH, self._forward_phase)
            + flaws.forward_gusts * self._forward_gusts.at(time, _FORWARD_GUST_TIME)
        )
        self.wander = flaws.steer_wander * self._wander.at(time, _WANDER_TIME)

    def _wave(self, wheelbases: float, phase: float) -> float:
        return math.sin(math.tau * (self._distance / (wheelbases * self._wheelbase) + phase))
