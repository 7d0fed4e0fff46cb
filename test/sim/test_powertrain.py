"""The simulated car with pedals, against closed forms."""

import math

import numpy as np
import pytest

from msnmpc_ros import load_config
from msnmpc_ros.errors import InputError
from msnmpc_ros.sim.car import Car
from msnmpc_ros.sim.flaws import Flaws
from msnmpc_ros.sim.powertrain import Powertrain

PLAIN = Powertrain(5, 10, 1e-6, 1e-6, 0, 0, 2, 0, 0, 0, (), 1, 0, 0)


def speeds(pedals, duration, speed=0.0, slope=0.0, **changes):
    config = load_config('car', {'actuator.drive_input': 'pedals', 'sim.command_timeout': 0})
    car = Car(config, Flaws(slope=slope), powertrain=PLAIN._replace(**changes))
    car.reset(0, 0, 0, speed)
    car.send_pedals(*pedals, 0.0)
    return np.array([car.advance(0.1) or car.state[3] for _ in range(round(10 * duration))])


@pytest.mark.parametrize('gear', [1, -1])
def test_the_throttle_pushes_the_way_of_the_gear_against_drag(gear):
    expected = gear * 2.5 / 0.5 * (1 - math.exp(-0.5 * 2))
    assert speeds((0.5, 0, gear), 2, engine_drag=0.5)[-1] == pytest.approx(expected, rel=0.01)


def test_it_creeps_until_the_rolling_resistance_balances_that():
    assert speeds((0, 0, 1), 30, creep=0.5, rolling=0.1)[-1] == pytest.approx(1.6, abs=0.01)


def test_a_change_of_gear_interrupts_the_pull_and_lowers_it():
    gearbox = {'shift_speeds': (5.0,), 'ratio': 0.6, 'shift_time': 0.3}
    accels = 10 * np.diff(speeds((1, 0, 1), 2, **gearbox))
    assert (accels[0], accels.min(), accels[-1]) == pytest.approx((5, 1.5, 3))


@pytest.mark.parametrize('speed', [3.0, -3.0])
def test_brakes_stop_and_hold_on_a_slope_and_never_reverse(speed):
    record = speeds((0, 0.3, 1), 3, speed, slope=0.1)
    assert (record * speed).min() > -1e-9 and np.abs(record[-10:]).max() < 1e-9


def test_weak_brakes_slip_and_a_motor_reverses():
    assert speeds((0, 0.05, 1), 1, slope=0.1)[-1] == pytest.approx(0.5 - 0.976, abs=0.01)
    assert speeds((0, 0.2, 1), 2, 1.0, brake=0)[-1] == pytest.approx(-1)


def test_pedals_need_a_controller_that_sends_them():
    with pytest.raises(InputError, match=r'needs actuator\.drive_input=pedals'):
        Car(load_config('car', {'sim.command': 'pedals'}))
