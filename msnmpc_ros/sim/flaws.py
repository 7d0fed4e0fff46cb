"""How a simulated car differs from its description, and the fleets that `sim.flaws` draws from."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass, replace

from msnmpc_ros.config import Config
from msnmpc_ros.sim.plants.plant import true_wheelbase


@dataclass(frozen=True)
class Flaws:
    """SI units. The defaults are a perfect car. The `sim.*` parameters describe most of them."""

    delay: float = 0.0
    steer_lag: float = 0.0
    speed_lag: float = 0.0
    steer_gain: float = 1.0
    steer_offset: float = 0.0
    steer_play: float = 0.0  # the whole width
    speed_gain: float = 1.0
    dead_band: float = 0.0  # the drive takes a smaller target for zero
    slope: float = 0.0  # rise over run, ahead of the car
    stiffness: float = 0.0  # of the front tyres, per load and radian; 0 for no slip
    heading_bias: float = 0.0
    pose_age: float = 0.0  # s by which the pose is older than its stamp and its twist
    odom_rate: float = 0.0
    position_noise: float = 0.0
    heading_noise: float = 0.0
    speed_noise: float = 0.0
    yaw_rate_noise: float = 0.0
    friction: float = 0.0  # 0 for a grip of 1 g sideways, whatever the brakes do
    side_force: float = 0.0
    side_slope: float = 0.0
    side_wave: float = 0.0
    side_gusts: float = 0.0
    forward_wave: float = 0.0
    forward_gusts: float = 0.0
    steer_wander: float = 0.0
    steer_asymmetry: float = 0.0
    steer_damping: float = 0.0  # 0 for a first-order servo
    jitter: float = 0.0
    odom_latency: float = 0.0
    position_drift: float = 0.0
    heading_drift: float = 0.0
    drift_time: float = 1.5
    heading_drift_rate: float = 0.0
    jump_size: float = 0.0
    jump_interval: float = 8.0
    jump_fade: float = 1.0
    sway: float = 0.0
    speed_threshold: float = 0.0
    override_at: float = 0.0
    override_duration: float = 0.0
    override_offset: float = 0.0

    def wheel_angle(self, servo: float) -> float:
        """Return where the wheels point for a servo's angle, but for play and wander."""
        gain = self.steer_gain * (1 + self.steer_asymmetry * math.copysign(1, servo))
        return gain * servo + self.steer_offset

    def servo_angle(self, wheels: float) -> float:
        """The inverse of `wheel_angle`."""
        even = (wheels - self.steer_offset) / self.steer_gain
        return even / (1 + self.steer_asymmetry * math.copysign(1, even))

    @classmethod
    def of(cls, config: Config) -> 'Flaws':
        """Return the flaws of `sim.flaws`, overridden by any `sim.*` parameter of the same name."""
        drawn = cls() if config.sim.flaws == 'none' else _drawn(config)
        given = {name: v for name, v in vars(config.sim).items() if v and hasattr(drawn, name)}
        return replace(drawn, **given)


# The flaws that push a car sideways, which only tyres that slip give way to.
SIDE_FORCES = ('side_force', 'side_slope', 'side_wave', 'side_gusts')
# The flaws that a Road makes.
ROAD_FLAWS = (*SIDE_FORCES, 'forward_wave', 'forward_gusts', 'steer_wander')

FLEETS = ('small', 'cart', 'road')
# The range of each flaw in each fleet. The small one's come from public recordings of real cars.
_RANGES = {
    'delay': ((0.02, 0.14), (0.1, 0.4), (0.05, 0.3)),
    'steer_lag': ((0.03, 0.15), (0.15, 0.5), (0.1, 0.3)),
    'speed_lag': ((0.1, 0.4), (0.3, 1.0), (0.2, 0.6)),
    'steer_gain': ((0.75, 1.2), (0.8, 1.2), (0.85, 1.15)),
    'steer_offset': ((-0.04, 0.04), (-0.03, 0.03), (-0.01, 0.01)),
    'steer_play': ((0, 0.03), (0, 0.03), (0, 0.003)),
    'speed_gain': ((0.9, 1.1), (0.9, 1.1), (0.95, 1.05)),
    'heading_bias': ((-0.03, 0.03), (-0.04, 0.04), (-0.015, 0.015)),
    'position_noise': ((0.003, 0.02), (0.01, 0.04), (0.005, 0.04)),
    'odom_rate': ((15, 50), (8, 20), (10, 50)),
    'stiffness': ((3.5, 7), (7, 14), (11, 23)),
}
# Where in its range the typical car has a flaw: the middle, unless that would be no flaw at all.
_TYPICAL = {'steer_gain': 0.2, 'steer_offset': 0.75, 'speed_gain': 0.25, 'heading_bias': 0.75}
# The largest size of each disturbance for a rough car of each fleet. A car draws between half and
# all of it.
_ROUGH = {
    'side_wave': (0.3, 0.7, 0.7),
    'forward_wave': (0.4, 0.4, 0.4),
    'steer_wander': (0.015, 0.015, 0.003),
    'position_drift': (0.03, 0.03, 0.05),
    'heading_drift': (0.009, 0.006, 0.003),
    'steer_asymmetry': (0.2, 0.15, 0.1),
    'steer_damping': (0.6, 0.6, 0.5),  # 1 less the damping ratio
    'jitter': (0.04, 0.06, 0.04),
    'sway': (0.0, 0.012, 0.012),
}
_GUSTS = 0.4  # their RMS over the wave's amplitude


def fleet_of(wheelbase: float) -> str:
    """Return the name of the fleet that suits a wheelbase."""
    return FLEETS[(wheelbase >= 1.0) + (wheelbase >= 2.2)]


def _drawn(config: Config) -> Flaws:
    fleet = FLEETS.index(fleet_of(true_wheelbase(config)))
    draw = random.Random(f'flaws {fleet} {config.sim.seed}').random
    values = {}
    for name, ranges in _RANGES.items():
        low, high = ranges[fleet]
        share = _TYPICAL.get(name, 0.5) if config.sim.flaws == 'typical' else draw()
        values[name] = low + share * (high - low)
    if config.sim.flaws == 'rough':
        values |= _troubles(fleet, draw)
    noise = values['position_noise']
    return Flaws(**values, speed_noise=noise, yaw_rate_noise=noise / 2, heading_noise=noise / 4)


def _troubles(fleet: int, draw: Callable[[], float]) -> dict[str, float]:
    values = {name: most[fleet] * (1 + draw()) / 2 for name, most in _ROUGH.items()}
    values['side_gusts'] = _GUSTS * values['side_wave']
    values['forward_gusts'] = _GUSTS * values['forward_wave']
    values['steer_asymmetry'] *= 1 if draw() < 0.5 else -1
    values['steer_damping'] = 1 - values['steer_damping']
    return values
