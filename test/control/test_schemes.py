import numpy as np
import pytest
from rigs.oracle import bicycle_step
from rigs.rig import Rig

from msnmpc_ros import Planner, load_config
from msnmpc_ros.config.groups.control import SCHEMES
from msnmpc_ros.control.controller import Controller
from msnmpc_ros.control.signals import Odometry
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.waypoints import Waypoints

H, N, M, STEPS = 0.3, 10, 3, 12
AS_IN_THE_PAPER = {'control_rate': 1 / H, 'estimator.steer_gain': 0, 'reference.speed_max': 10}
FREE_STEERING = {'weights.steer_rate': 0, 'weights.lateral_jerk': 0}
AS_TOLD = {'learning.enabled': False}
PUSHES = np.random.default_rng(1).uniform(-0.05, 0.05, (STEPS, 5)) * [1, 1, 0, 1, 0]


def closed_loop(law, pushes):
    state, controls = np.array([0, -1.0, 0, 10, 0]), []
    for k, push in enumerate(pushes):
        controls.append(law(k, state))
        state = np.array(bicycle_step(state, np.array(controls[-1]), H, 4.0)).ravel() + push
    return np.array(controls)


def product(scheme, pushes, changes=()):
    """The controls that the Controller gives, and the number of solves."""
    config = load_config('paper', AS_IN_THE_PAPER | {'scheme': scheme} | dict(changes))
    controller = Controller(config)
    controller.set_path(Waypoints(np.array([[0.0, 0], [1000, 0]])))

    def law(k, state):
        now = 1 + k * H
        controller.on_steering(state[4], now)
        controller.on_odometry(Odometry(now, *state[:4]), now)
        command = controller.tick(now)
        return command.accel, command.steer_rate

    return closed_loop(law, pushes), controller.status.counters.solves


def paper(scheme, pushes):
    """The same from the algorithms as printed."""
    planner, plans = Planner(load_config('paper')), {}
    x_ref = np.outer(np.arange(STEPS + N), [10 * H, 0, 0, 0, 0]) + np.array([0, 0, 0, 10, 0])

    def solve(k, state, n):
        return planner.solve(state, x_ref[k : k + n + 1], np.zeros((n, 2)))

    def law(k, state):
        j = 0 if scheme == 'classic' else k % M
        if j == 0:
            plans['nominal'] = solve(k, state, N)
        elif scheme == 'reoptimize':
            return solve(k, state, N - j).controls[0]
        plan = plans['nominal']
        update = plan.gains[j] @ (state - plan.states[j]) * (scheme == 'sensitivity')
        return np.clip(plan.controls[j] + update, [-12, -0.5], [3, 0.5])

    return closed_loop(law, pushes)


@pytest.mark.parametrize(('scheme', 'solves'), list(zip(SCHEMES, (12, 4, 12, 4), strict=True)))
def test_each_scheme_is_the_papers_algorithm(scheme, solves):
    controls, count = product(scheme, PUSHES)
    np.testing.assert_allclose(controls, paper(scheme, PUSHES), atol=1e-5)
    assert count == solves


@pytest.mark.parametrize('scheme', SCHEMES[1:])
def test_with_one_control_step_every_scheme_is_classic(scheme):
    one, _ = product(scheme, PUSHES, {'horizon.control_steps': 1})
    np.testing.assert_allclose(one, product('classic', PUSHES)[0], atol=1e-9)


@pytest.mark.parametrize('scheme', ['reoptimize', 'sensitivity'])
def test_undisturbed_the_multistep_schemes_agree_and_nothing_is_solved_again(scheme):
    controls, solves = product(scheme, 0 * PUSHES)
    np.testing.assert_allclose(controls, product('multistep', 0 * PUSHES)[0], atol=1e-7)
    assert solves == STEPS / M and np.abs(controls).max() > 0.1


def test_a_large_deviation_is_solved_again_on_the_shrinking_horizon():
    controls, solves = product('sensitivity', PUSHES, {'horizon.deviation_max': 0.001})
    np.testing.assert_allclose(controls, paper('reoptimize', PUSHES), atol=1e-5)
    assert solves == STEPS


def test_invalid_gains_are_not_used():
    rig = Rig({'reference.progress': 'time', 'weights.terminal': 0} | FREE_STEERING | AS_TOLD)
    rig.run(1)
    rig.car.push(dy=0.01)
    rig.run(1)
    assert not rig.driver._scheduler.current.gains_valid[0] and min(rig.planner.lengths) < 20


@pytest.mark.parametrize(
    ('scheme', 'learns'), [*((s, False) for s in SCHEMES), ('sensitivity', True)]
)
def test_no_correction_breaks_a_limit(scheme, learns):
    limits = {'limits.steer_max': 0.075, 'limits.speed_max': 8.0, 'horizon.deviation_max': 100}
    rig = Rig(limits | {'scheme': scheme, 'reference.progress': 'time', 'learning.enabled': learns})
    rig.run(4 * learns)
    for push in np.random.default_rng(0).uniform(-0.3, 0.3, (40, 2)):
        rig.run(0.3)
        rig.car.push(*push)
    speed, steer = np.abs(rig.samples[:, 4:6]).max(axis=0)
    slack = 1.03 if learns else 1 + 1e-5  # a learnt state is an estimate
    assert 7.9 < speed <= 8 * slack and 0.072 < steer <= 0.075 * slack


@pytest.mark.parametrize('scheme', SCHEMES)
@pytest.mark.parametrize('latency', [0.005, 0.07, 0.45])
def test_slow_solves_are_made_ahead_of_time(scheme, latency):
    told = {} if latency > 0.4 else AS_TOLD
    rig = Rig({'scheme': scheme, 'horizon.step': 0.09, 'sim.position_noise': 0.005} | told)
    rig.worker.latency = latency
    rig.run(12)
    assert rig.errors(since=8).max() < 0.05 and rig.speed > 12
    assert rig.driver.status.counters.late_plans <= 4


def test_live_changes_apply_without_a_stop():
    rig = Rig()
    rig.run(8)
    changes = {'scheme': 'reoptimize', 'horizon.control_steps': 5, 'weights.position': 2}
    rig.config = rig.config.updated(changes | {'reference.speed_max': 6})
    rig.driver.configure(rig.config)
    rig.run(5)
    assert rig.speed == pytest.approx(6, abs=0.05) and rig.errors(since=8).max() < 0.01
    assert [notice.text for notice in rig.log] == ['tracking']


def test_settings_that_cannot_work_are_refused():
    with pytest.raises(InputError, match='control_rate'):
        Controller(load_config('car', {'control_rate': 5}))
    with pytest.raises(InputError, match=r'horizon\.step'):
        Controller(load_config()).configure(load_config('car', {'horizon.step': 0.2}))
