"""The loops are as quick as the model's fit allows, and no quicker."""

import math
from itertools import pairwise

import numpy as np
import pytest
from rigs.flawed import Outing, straight

from msnmpc_ros import load_config
from msnmpc_ros.control import tuning
from msnmpc_ros.control.estimation.model import AT, CarState, Wiring
from msnmpc_ros.control.learning.caution import Caution

STEP = 0.04  # s


def weave(caution, misfit, duration, speed=20.0, drive_misfit=0.0):
    """Show it steering of which this share comes back as a disturbance."""
    angles = 0.003 * np.sin(4 * np.arange(0, duration, STEP))
    cars = [CarState(speed=speed, servo=a, steer_disturbance=misfit * a) for a in angles]
    for before, after in pairwise(cars):
        caution.judge(before, after, drive_misfit, STEP)
    return caution


@pytest.mark.parametrize(('misfit', 'early', 'late'), [(0.05, 0, 0), (0.4, 1, 0), (0.9, 1, 1)])
def test_caution_lasts_as_long_as_the_misfit(misfit, early, late):
    caution = Caution(load_config('car'))
    assert weave(caution, misfit, 6).steering == pytest.approx(early, abs=0.01)
    assert weave(caution, misfit, 15).steering == pytest.approx(late, abs=0.01)


def test_caution_comes_back_with_the_misfit():
    caution = weave(Caution(load_config('car')), 0.05, 15)
    assert caution.steering_time(20.0) == 0
    assert weave(caution, 1.0, 5).steering_time(20.0) >= tuning.CAUTIOUS_LOOP


def test_a_slow_car_is_never_steered_cautiously():
    assert weave(Caution(load_config('f1tenth')), 1.0, 5, speed=3.0).steering == 0


def test_a_cautious_loop_cancels_a_step_as_a_first_order_lag():
    caution = weave(Caution(load_config('car')), 1.0, 20, drive_misfit=1.0)
    before, after = CarState(), CarState(steer_disturbance=0.01, accel_disturbance=1.0)
    for _ in range(15):
        caution.defer(before, after, STEP)
        before = after
    used, share = caution.stand_ins(after, Wiring()), -math.expm1(-0.6 / tuning.CAUTIOUS_REJECTION)
    assert used[AT.steer_disturbance] == pytest.approx(0.01 * share, rel=0.01)
    assert used[AT.accel_disturbance] == pytest.approx(share, rel=0.01)


def test_a_fast_car_rejoins_its_path_without_a_jolt():
    settings = {'sim.flaws': 'none', 'sim.command': 'speed_angle', 'actuator.steer_lag': 0.2}
    outing = Outing('car', straight(1000), settings | {'sim.steer_lag': 0.2}).run(11)
    outing.car.push(dy=2.5)
    began = outing.ticks
    lateral = outing.run(7).speeds ** 2 * np.tan(outing.samples[:, 5]) / 2.7
    assert outing.speeds[began] > 17 and np.abs(np.diff(lateral)).max() / outing.period < 15
    assert outing.errors(since=17).max() < 0.2 and outing.samples[began:, 2].min() > -0.2


def test_a_filter_that_diverges_keeps_its_parameters():
    outing = Outing('f1tenth').understand()
    before = outing.learnt
    outing.driver._estimator.bank.means[:, AT.speed] = math.nan
    with np.errstate(invalid='ignore'):
        outing.run(0.2)
    assert outing.learnt['steer_gain'] == pytest.approx(before['steer_gain'], abs=0.03)
    assert outing.run(1).driver.status.mode == 'tracking'
