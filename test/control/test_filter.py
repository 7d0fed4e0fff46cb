"""The filter's maths, against finite differences, closed forms and the textbook's equations."""

import math

import numpy as np
import pytest
from scipy.signal import step

from msnmpc_ros import Command, load_config
from msnmpc_ros.control.estimation import model
from msnmpc_ros.control.estimation.history import CommandHistory
from msnmpc_ros.control.estimation.kalman import CHANNELS, KalmanBank
from msnmpc_ros.control.estimation.model import AT, MOVING, SIZE, CarState, Chassis, Wiring
from msnmpc_ros.control.estimation.noise import AdaptiveNoise
from msnmpc_ros.control.learning.phases import TRANSITIONS, Phase

CHASSIS = Chassis(2.7, 0.5, 10.0, 30.0, 30.0)
CAR = CarState(
    speed=8.0, speed_demand=8.0, past_speed=8.0, yaw=0.3, yaw_rate=0.1, crab=0.01, delay=0.1,
    speed_delay=0.1, steer_lag=0.2, motor_lag=0.1, speed_lag=0.3, front_compliance=0.006,
    rear_compliance=0.005, odom_point=0.4, pose_age=0.03, steer_play=0.001,
)  # fmt: skip


def history(steer, drive):
    sent = CommandHistory(1000)
    for time in np.arange(-1, 3, 0.01).tolist():
        sent.record(time, Command(drive(time), steer(time), 0, 0, drive(time), steer(time)))
    return sent


def bank_of(*cars, covariance=0.0, wiring=None):
    covariances = np.zeros((len(cars), SIZE, SIZE)) + covariance
    return KalmanBank(np.array(cars, float), covariances, [wiring or Wiring()] * len(cars))


@pytest.mark.parametrize('wiring', [Wiring(a, r) for a in (False, True) for r in (False, True)])
def test_the_covariance_is_carried_by_the_true_jacobian(wiring):
    sent, nudge = history(lambda t: 0.05 + 0.1 * t, lambda t: 7 + t), 1e-5
    nudged = bank_of(*(CAR + nudge * np.vstack([np.eye(SIZE), -np.eye(SIZE)])), wiring=wiring)
    bank = bank_of(CAR, covariance=np.eye(SIZE), wiring=wiring)
    for each in (nudged, bank):
        each.advance(0.003, 0.12, CHASSIS, sent)
    jacobian = (nudged.means[:SIZE] - nudged.means[SIZE:]).T / (2 * nudge)
    assert bank.covariances[0] == pytest.approx(jacobian @ jacobian.T, rel=0.02, abs=2e-3)


def test_the_update_is_the_textbooks():
    rng = np.random.default_rng(0)
    root = 0.02 * rng.standard_normal((SIZE, SIZE))
    prior, noise = root @ root.T, np.full(CHANNELS, 0.01)

    def read(state):
        return np.array([float(value) for value in model.reading(CarState(*state.tolist()))])

    mean, innovation = np.array(CAR), 0.05 * rng.standard_normal(CHANNELS)
    H = np.array([(read(mean + dx) - read(mean - dx)) / 2e-6 for dx in 1e-6 * np.eye(SIZE)]).T
    S = H @ prior @ H.T + np.diag(noise)
    K = prior @ H.T @ np.linalg.inv(S)
    bank = bank_of(CAR, covariance=prior)
    bank.compare(read(mean) + innovation)
    result = bank.correct(noise, np.ones(SIZE), np.full(SIZE, np.inf))
    assert bank.means[0] == pytest.approx(mean + K @ innovation, abs=1e-6)
    assert bank.covariances[0] == pytest.approx(prior - K @ H @ prior, abs=1e-7)
    misfit = innovation @ np.linalg.solve(S, innovation) + math.log(np.linalg.det(S))
    assert result.log_likelihoods[0] == pytest.approx(-misfit / 2, abs=1e-4)


def test_a_parameter_with_no_weight_keeps_its_value_and_its_variance():
    root = 0.02 * np.random.default_rng(1).standard_normal((SIZE, SIZE))
    bank = bank_of(CAR, covariance=root @ root.T)
    bank.compare(np.full(CHANNELS, 0.1))
    bank.correct(np.full(CHANNELS, 0.01), 1.0 * (np.arange(SIZE) < MOVING), np.full(SIZE, np.inf))
    assert bank.means[0, MOVING:].tolist() == list(CAR[MOVING:])
    assert bank.variances[0, MOVING:] == pytest.approx(np.diag(root @ root.T)[MOVING:])
    assert np.linalg.eigvalsh(bank.covariances[0]).min() > -1e-12


@pytest.mark.parametrize('motor_lag', [0.0, 0.2])
def test_the_servo_answers_a_step_as_a_second_order_system_does(motor_lag):
    bank = bank_of(CAR._replace(motor_lag=motor_lag))
    sent, angles = history(lambda t: 0.1 * (t > -1e-9), lambda t: 8.0), [0.0]
    times = 0.02 * np.arange(60)
    for time in times[:-1]:
        bank.advance(CAR.delay + time, 0.02, CHASSIS, sent)
        angles.append(bank.means[0, AT.servo])
    poles = np.trim_zeros([motor_lag * CAR.steer_lag, CAR.steer_lag, 1], 'f')
    assert angles == pytest.approx(0.1 * step(([1], poles), T=times)[1], abs=3e-4)


@pytest.mark.parametrize('intensity', [0.1, 2.0])
def test_the_noise_levels_are_found(intensity):
    """A speed that integrates a random walk, measured with white noise."""
    rng, noise, h = np.random.default_rng(2), AdaptiveNoise(load_config()), 0.04
    bank = bank_of(CarState(), wiring=Wiring(takes_accel=True))
    sent, used = history(lambda t: 0.0, lambda t: 0.0), np.eye(CHANNELS)[3]
    speed = accel = 0.0
    for _ in range(1500):
        speed, accel = speed + h * accel, accel + intensity * math.sqrt(h) * rng.standard_normal()
        bank.advance(1.0, h, CHASSIS, sent)
        bank.variances[:] += noise.process(0.0, h, False)
        noise.see_innovations(*bank.compare(used * rng.normal(speed, 0.05)), used)
        everything = np.ones(SIZE), np.full(SIZE, np.inf)
        noise.see_correction(bank.correct(noise.variances + 1e12 * (1 - used), *everything), h)
    assert math.sqrt(noise.variances[0, 3]) == pytest.approx(0.05, rel=0.45)
    assert 0.5 < math.sqrt(noise.intensities[0, 1]) / intensity < 2


def test_every_phase_of_learning_can_be_reached_and_left():
    phases = set(Phase) - {Phase.OFF}
    assert {phase for phase, _ in TRANSITIONS} == set(TRANSITIONS.values()) == phases
