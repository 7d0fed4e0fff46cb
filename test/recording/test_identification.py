import functools
import math

import numpy as np
import pytest
from rigs.recordings import REAL_DRIVES, SEPARATE_FITS, closed_loop, open_loop, real_drive

from msnmpc_ros.config import load_config
from msnmpc_ros.recording.bag import read_bag
from msnmpc_ros.recording.estimate_report import parameter_file
from msnmpc_ros.recording.identification import identify
from msnmpc_ros.recording.series import Recording, Series

ROAD = {'wheelbase': 2.9, 'delay': 0.13, 'steer_lag': 0.18, 'speed_lag': 0.35, 'steer_offset': 0.02}
SMALL = {'wheelbase': 0.35, 'delay': 0.05, 'steer_lag': 0.08, 'speed_lag': 0.2}
SMALL['steer_offset'] = -0.02
NOISE = {'position': 0.01, 'heading': 0.005, 'speed': 0.03, 'yaw_rate': 0.01}
TIMING = {'delay_plus_lag', 'delay', 'steer_lag'}
ALL = {*ROAD, 'steer_gain', *TIMING}
CONFIG = load_config('car', {'vehicle.wheelbase': ROAD['wheelbase']})


def given(found, truth):
    """Return the names that got a value. Each must be right, and about as right as it says."""
    truth = {'steer_gain': 1, 'delay_plus_lag': truth['delay'] + truth.get('steer_lag', 0), **truth}
    values = {name: e for name, e in found.estimates.items() if e.value is not None}
    is_split = any('Their sum' in note for note in found.notes)
    for name, estimate in values.items():
        tight = {'wheelbase': (0.03, 0), 'steer_gain': (0.05, 0), 'steer_offset': (0, 0.003)}
        share, size = tight.get(name, (0.15, 0.02))
        if not (is_split and name in ('delay', 'steer_lag')):
            assert estimate.value == pytest.approx(truth[name], rel=share, abs=size), name
        slack = 1.5 * estimate.uncertainty + 0.2 * max(size, share * truth[name])
        assert estimate.value == pytest.approx(truth[name], abs=slack), name
    assert all(e.reason for name, e in found.estimates.items() if name not in values)
    return set(values)


def lively(t):
    steer = 0.15 * math.sin(0.6 * t) + 0.08 * math.copysign(1, math.sin(1.7 * t))
    return 3 + 2 * (t // 4 % 2), steer


def as_recording(sent, samples):
    odometry = Series('/odom', samples[:, 0], samples[:, 1:6])
    return Recording('drive', odometry, drive=Series('/drive', sent[:, 0], sent[:, 1:]))


@functools.cache
def _lively_drive():
    return open_loop(ROAD, lively, 20)


def lively_drive():
    return tuple(array.copy() for array in _lively_drive())


@pytest.mark.parametrize(
    ('preset', 'track', 'truth', 'command', 'topics', 'expected'),
    [
        ('f1tenth', 'small_circuit', SMALL, 'speed_angle', ['cmd', 'drive'], ALL),
        ('car', 'figure_eight', ROAD, 'twist', ['cmd_vel'], ALL - {'wheelbase'}),
        (
            'f1tenth',
            'small_circuit',
            {'wheelbase': 0.35, 'delay': 0.04},
            'acceleration',
            ['cmd'],
            {'wheelbase', 'steer_gain', 'delay'},
        ),
    ],
)
def test_noisy_closed_loop_recordings(tmp_path, preset, track, truth, command, topics, expected):
    settings = {**truth, **{f'{name}_noise': size for name, size in NOISE.items()}}
    told = load_config(preset, {'vehicle.wheelbase': truth['wheelbase']})
    simulated = {f'sim.{name}': value for name, value in (settings | {'command': command}).items()}
    bag, _ = closed_loop(told.updated(simulated), track, 25, topics)
    assert given(identify(read_bag(bag.write(tmp_path / 'bag'), told), told), truth) == expected


def test_cmd_is_not_taken_for_the_commands_that_were_not_recorded(tmp_path):
    config = load_config('car', {'sim': {**ROAD, 'speed_noise': 0.03, 'yaw_rate_noise': 0.01}})
    bag, _ = closed_loop(config, 'figure_eight', 20, ['cmd'])
    found = identify(read_bag(bag.write(tmp_path / 'bag'), CONFIG), CONFIG)
    assert 'steer_offset' not in given(found, ROAD)


@pytest.mark.parametrize(
    'quirk',
    [
        {'rate_max': 0.4},
        {'gain': 0.85, 'understeer': 0.02},
        {'speed_delay': 0.4},
        {'speed_max': 4.0},
        {'grip': 4.0, 'wheelbase': 0.9},
    ],
)
def test_a_car_that_shares_no_code_with_the_estimator(tmp_path, quirk):
    car = ROAD | quirk
    recording = as_recording(*open_loop(car, lively, 20, start=(2.0, 0.1)))
    found = identify(recording, CONFIG.updated({'vehicle.wheelbase': car['wheelbase']}))
    assert given(found, car) >= ALL - {'wheelbase'}
    (tmp_path / 'car.yaml').write_text(parameter_file(found, CONFIG))
    learning = load_config(tmp_path / 'car.yaml').learning
    assert learning.speed_gain == pytest.approx(car.get('gain', 1), abs=0.02)
    extra_delay = car.get('speed_delay', car['delay']) - car['delay']
    assert learning.extra_speed_delay == pytest.approx(extra_delay, abs=0.03)


def test_the_gain_is_given_against_the_declared_wheelbase_or_that_is_doubted():
    recording = as_recording(*lively_drive())
    found = identify(recording, CONFIG.updated({'vehicle.wheelbase': 2.7}))
    assert given(found, ROAD | {'steer_gain': 2.7 / 2.9, 'steer_offset': 0.0186}) == ALL - {
        'wheelbase'
    }
    found = identify(recording, load_config('f1tenth'))
    assert given(found, ROAD) == {*TIMING, 'speed_lag'}
    assert 'wheelbase of 2.8' in found.warnings[0] or 'wheelbase of 2.9' in found.warnings[0]


def test_gaps_and_relocalisations_spoil_only_their_own_moment():
    sent, samples = lively_drive()
    for start, shift, turn in ((200, 2 - 1j, 0.5), (333, 0.1 + 0.1j, -0.08), (700, 0, 0.05)):
        place = samples[start:, 1] + 1j * samples[start:, 2]
        place = place[0] + shift + (place - place[0]) * np.exp(1j * turn)
        samples[start:, 1:4] = np.column_stack([place.real, place.imag, samples[start:, 3] + turn])
    sent, samples = (rows[(rows[:, 0] < 11) | (rows[:, 0] > 13.5)] for rows in (sent, samples))
    samples[:, 5] = 0
    assert given(identify(as_recording(sent, samples), CONFIG), ROAD) >= ALL - {'wheelbase'}


@pytest.mark.parametrize(('late', 'pose_age'), [(slice(4, 6), 0.0), (slice(1, 4), 0.1)])
def test_the_delay_is_counted_to_the_prompter_of_pose_and_twist(late, pose_age):
    sent, samples = lively_drive()
    samples[4:, late] = samples[:-4, late].copy()
    found = identify(as_recording(sent, samples), CONFIG)
    assert given(found, ROAD) >= TIMING
    assert found.further.get('learning.pose_age', 0) == pytest.approx(pose_age, abs=0.015)


def test_repeated_poses_and_an_outlying_command_are_left_out():
    sent, samples = lively_drive()
    samples[:, 1:4] = np.repeat(samples[::4, 1:4], 4, axis=0)[: len(samples)]
    sent[100, 1:] = 1e8
    assert given(identify(as_recording(sent, samples), CONFIG), ROAD) >= ALL - {'wheelbase'}


def test_a_drive_in_reverse():
    car = SMALL | {'understeer': 0.005}
    drive = open_loop(car, lambda t: (-lively(t)[0] / 2, lively(2 * t)[1]), 10)
    config = load_config('f1tenth', {'vehicle.wheelbase': car['wheelbase']})
    assert identify(as_recording(*drive), config).estimates['delay_plus_lag'].value == (
        pytest.approx(0.13, abs=0.02)
    )


def test_commands_given_as_accelerations():
    def commands(t):
        return 0.6 * math.cos(t), lively(t)[1]

    sent, samples = open_loop(ROAD | {'accelerates': True}, commands, 20, start=(4.0, 0.0))
    sent = np.column_stack([sent[:, 0], 0 * sent[:, 0], sent[:, 2], sent[:, 1]])
    found = identify(as_recording(sent, samples), CONFIG)
    assert given(found, ROAD | {'speed_lag': 0}) >= {*TIMING, 'steer_gain'}
    assert 'acceleration and angle' in found.source


def test_gentle_steering_gives_the_sum_and_says_that_the_split_is_open():
    sent, samples = open_loop(ROAD, lambda t: (5, 0.1 * math.sin(0.8 * t)), 20, start=(5, 0))
    found = identify(as_recording(sent, samples), CONFIG)
    assert given(found, ROAD) >= TIMING
    delay, lag, total = (found.estimates[n].value for n in ('delay', 'steer_lag', 'delay_plus_lag'))
    assert delay + lag == pytest.approx(total)
    assert 0.3 * total < delay < 0.7 * total
    assert any('Their sum' in note for note in found.notes)


def test_open_loop_odometry_gives_nothing_but_a_warning():
    sent, samples = lively_drive()
    angle = sent[np.searchsorted(sent[:, 0], samples[:, 0]) - 1, 2]
    samples[:, 5] = samples[:, 4] * np.tan(angle) / 2.5
    # Beside a localiser's poses, such a twist is only left aside.
    assert given(identify(as_recording(sent, samples.copy()), CONFIG), ROAD) >= TIMING
    samples[:, 3] = np.cumsum(samples[:, 5] * np.diff(samples[:, 0], prepend=0))
    place = np.cumsum(
        samples[:, 4] * np.exp(1j * samples[:, 3]) * np.diff(samples[:, 0], prepend=0)
    )
    samples[:, 1], samples[:, 2] = place.real, place.imag
    found = identify(as_recording(sent, samples), CONFIG)
    assert given(found, ROAD) == set()
    assert 'computed from the command' in found.warnings[0]


def test_the_speed_and_angle_in_cmd():
    recording = as_recording(*lively_drive())
    t, values = recording.drive.t, recording.drive.values
    recording.cmd = Series('/cmd', t, np.column_stack([values, 0 * values]))
    recording.drive = None
    assert given(identify(recording, CONFIG), ROAD) == ALL


def test_only_a_measured_angle_shows_another_wheelbase():
    sent, samples = lively_drive()
    recording = as_recording(sent, samples)
    recording.drive, recording.steering = (
        None,
        Series('/joint_states', samples[:, 0], samples[:, 6:]),
    )
    assert given(identify(recording, load_config('car')), ROAD) == {'wheelbase', 'steer_offset'}


@pytest.mark.parametrize('noise', [0, 1])
@pytest.mark.parametrize(
    ('commands', 'start', 'expected'),
    [
        (lambda t: (0, 0.2 * math.sin(t)), (0, 0), set()),
        (lambda t: (4, -0.02), (4, -0.02), set()),
        (lambda t: (4, 0.2), (4, 0.2), set()),
        (lambda t: (4, lively(t)[1]), (4, 0), ALL - {'speed_lag'}),
        (lambda t: (lively(t)[0], 0.2), (3, 0.2), {'speed_lag', 'delay'}),
    ],
    ids=['standing', 'straight', 'circle', 'constant speed', 'constant angle'],
)
def test_what_a_drive_does_not_determine_is_not_given(commands, start, expected, noise):
    recording = as_recording(*open_loop(ROAD, commands, 10, start=start, noise=noise))
    found = identify(recording, CONFIG)
    assert (given(found, ROAD), found.warnings) == (expected, [])


@pytest.mark.parametrize('damage', [lambda v: np.roll(v, -60, axis=0), np.negative, np.zeros_like])
def test_commands_that_the_car_did_not_follow_give_nothing(damage):
    recording = as_recording(*lively_drive())
    recording.drive = Series('/drive', recording.drive.t, damage(recording.drive.values))
    assert given(identify(recording, CONFIG), ROAD) == set()


@pytest.mark.skipif(not REAL_DRIVES.is_dir(), reason=f'no third-party drives in {REAL_DRIVES}')
@pytest.mark.parametrize('name', ['dart_fast', 'frictionmaps_ds3', 'ini_1217'])
def test_real_drives_agree_with_a_separate_fit(name):
    found, (_, _, late, gain) = identify(*real_drive(name)).estimates, SEPARATE_FITS[name]
    assert found['delay_plus_lag'].value == pytest.approx(late, rel=0.25)
    assert found['steer_gain'].value == pytest.approx(gain, abs=found['steer_gain'].uncertainty)
