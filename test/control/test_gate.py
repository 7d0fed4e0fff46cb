"""The promises of docs/safety.md hold when all that is learnt or estimated is garbage."""

import math
import random

import numpy as np
import pytest
from rigs.flawed import Outing, circle, straight

from msnmpc_ros import Cause, Command, load_config
from msnmpc_ros.control.safety.gate import Gate

KINDS = ('speed_angle', 'acceleration')
TOP = 10.0  # m/s
CORRUPTIONS = {
    'wrong sign': lambda value, draw: -value,
    'zero': lambda value, draw: 0.0,
    'huge': lambda value, draw: 1e3 * (value + 0.01),
    'NaN': lambda value, draw: math.nan,
    'noise': lambda value, draw: value + draw.gauss(0, 1),
}


def corrupted(value, spoil):
    """Spoil every number, in tuples and arrays too, and toss a coin for every flag."""
    if isinstance(value, bool):
        return spoil(0.5) > 0.5
    if isinstance(value, float):
        return spoil(value)
    if isinstance(value, np.ndarray):
        return np.array([spoil(number) for number in value.tolist()])
    if hasattr(value, '_fields'):
        return type(value)(*(corrupted(field, spoil) for field in value))
    return value


class Garbage(Outing):
    """After `spoil`, the controller's estimate is garbage. Odd seeds change it on each tick."""

    def __init__(self, kind, seed, path):
        settings = {'sim.command': kind, 'reference.speed_max': TOP, 'sim.command_timeout': 0}
        # The monitor would stop the car early, and leave the gate less to do.
        settings |= {'reference.error_tolerance': 10000, 'reference.distance_max': 10000}
        super().__init__('car', path, settings | {'reference.heading_error_max': 3.2})
        self.seed, self.commands = seed, []

    def step(self):
        self.commands.append(command := super().step())
        return command

    def spoil(self):
        learner, ticks = self.driver._learner, iter(range(10**6))
        predict, names = learner.predict, [*CORRUPTIONS]

        def garbage(now, is_held):
            draw = random.Random(f'{self.seed} {next(ticks) * (self.seed % 2)}')
            # One NaN anywhere stops the car at once, so most seeds have none.
            kinds = [name for name in names if name != 'NaN' or self.seed % 5 == 4]
            sound = predict(now, is_held)
            spoilt = corrupted(sound, lambda value: CORRUPTIONS[draw.choice(kinds)](value, draw))
            # An outlier in the pose would only stop the car; one in the speed slows the solver.
            kept = 3 if self.seed % 3 else 5
            spoilt.ahead.state[:kept] = sound.ahead.state[:kept]
            spoilt.ahead.state[3:] = spoilt.ahead.state[3:].clip(-30, 30)
            return spoilt

        learner.predict = garbage
        return self


def broken_promises(kind, seed):
    outing = Garbage(kind, seed, circle(60)).run(7).spoil().run(3)
    outing.driver.set_enabled(False)
    began, before = outing.ticks, np.abs(outing.speeds).max()
    outing.run(6)
    while outing.time < 27.9 and np.abs(outing.speeds[-250:]).max() >= 0.1:  # until it stays put
        outing.run(1)
    speeds, yaw = np.abs(outing.speeds), outing.samples[:, 3]
    # The commands that were under way still act for this long.
    stopping = speeds[began + 40 :]
    promises = {
        'targets': max(command.speed_target for command in outing.commands) <= 1.15 * TOP + 1e-9,
        'speed': before < 1.15 * TOP + 3 * 0.6,  # full throttle for the car's latency
        'lateral': np.abs(speeds * np.gradient(yaw, outing.period)).max() < 6.0,
        'never faster': (stopping - np.minimum.accumulate(stopping)).max() < 1.0,
        'at rest': speeds[-50:].max() < 0.1,
        'zero target': kind != 'speed_angle'
        or not any(c.speed_target for c in outing.commands[-50:]),
    }
    return {name for name, is_kept in promises.items() if not is_kept}


@pytest.mark.parametrize('kind', KINDS)
@pytest.mark.parametrize('seed', range(6))
def test_the_promises_hold_on_garbage(kind, seed):
    assert not broken_promises(kind, seed)


@pytest.mark.parametrize('kind', KINDS)
def test_without_the_gate_they_do_not(kind, monkeypatch):
    def wave_through(gate, now, wanted, seen, allowed):
        gate.sent = wanted
        return wanted

    monkeypatch.setattr(Gate, 'apply', wave_through)
    assert any(broken_promises(kind, seed) for seed in range(3))


@pytest.mark.parametrize('value', [math.nan, math.inf, -1e9, 1e9])
def test_with_no_odometry_ever_nothing_gets_through(value):
    gate, config = Gate(load_config()), load_config()
    for tick in range(1, 50):
        sent = gate.apply(0.02 * tick, Command(*[value] * 6), None, TOP)
        assert sent.accel == sent.speed == sent.speed_target == 0
        assert abs(sent.steer_target) <= config.limits.steer_max
        assert abs(sent.steer_rate) <= config.limits.steer_rate_max


@pytest.mark.parametrize('kind', KINDS)
def test_declared_lateral_limits_bound_a_merge_and_the_gate_says_so(kind):
    limits = {'limits.lateral_accel_max': 1.0, 'limits.lateral_jerk_max': 4.0}
    settings = limits | {'sim.command': kind, 'sim.flaws': 'none', 'reference.speed_max': TOP}
    outing = Outing('car', straight(500), settings).run(8)
    outing.car.push(dyaw=0.2)
    seen = {cause for _ in range(20) for cause in outing.run(0.2).driver.status.warning_causes}
    lateral = outing.speeds[400:] ** 2 * np.tan(outing.samples[400:, 5]) / 2.7
    assert 0.8 < np.abs(lateral).max() < 1.0
    # A target that follows the gate's last one is limited too slightly for a warning.
    assert Cause.GATE_STEERING in seen or kind == 'speed_angle'
    assert np.abs(np.diff(lateral)).max() / outing.period < 4.0 * 1.05
