"""Accel and brake maps in Autoware's layout."""

import numpy as np
import pytest
from rigs.pedal_car import PEDALS, Bench

from msnmpc_ros import Controller, load_config
from msnmpc_ros.control.actuation.pedal_map import pedal_maps
from msnmpc_ros.errors import InputError
from msnmpc_ros.sim.powertrain import Powertrain

ACCEL = 'default,0,10\n0,0.3,-0.5\n0.1,0.5,-0.1\n0.5,3.3,1.5\n'
BRAKE = 'default, 0, 10\n0, 0.3, -1.1\n0.8, -7.7, -8.5\n'


def settings_for(folder, **texts):
    for name, text in texts.items():
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return PEDALS | {f'pedals.{name}': str(folder / name) for name in texts}


@pytest.mark.parametrize(
    'text',
    [
        ACCEL,
        ACCEL.replace('\n', '\r\n').encode('utf-8-sig'),
        ACCEL.replace(',', ';').replace('.', ','),
        ACCEL.replace(',', '\t').encode('utf-16'),
        ACCEL.replace('default', ''),
        'Measured in May, 2 people on board\n\n' + ACCEL.replace('\n', ',,\n') + '\nThe end\n',
    ],
)
def test_a_map_is_interpolated_in_both_directions(tmp_path, text):
    config = load_config('car', settings_for(tmp_path, accel_map=text, brake_map=BRAKE))
    throttle, brake = pedal_maps(config)
    assert throttle.released(5) == pytest.approx(-0.1) and throttle.released(99) == -0.5
    assert throttle.effect(0.3, 5) == pytest.approx(1.4)
    assert throttle.position(1.4, 5) == pytest.approx(0.3)
    assert (throttle.position(99, 5), throttle.position(-1, 5)) == (0.5, 0)
    assert brake.position(4, 3) == pytest.approx(0.4)


@pytest.mark.parametrize(
    ('text', 'words'),
    [
        (ACCEL.replace('1.5', '-0.2'), 'row 4: .* must rise .* -0.2 follows -0.1 at 10 m/s'),
        (BRAKE, 'row 3: the acceleration must rise'),
        (ACCEL.replace('0,10', '10,0'), 'row 1: the speeds must rise'),
        (ACCEL.replace('\n0.5,', '\n50,'), 'row 4: the pedal positions must rise to 1 at most'),
        (ACCEL.replace('\n0,', '\n0.05,'), 'row 2: the first pedal position must be 0'),
        (ACCEL.replace(',-0.1', ''), 'row 3: expected 3 values, found 2'),
        (ACCEL.replace('3.3', 'nan'), "row 4: 'nan' is not a number"),
        (ACCEL.replace('3.3', '330'), r'row 4: .* 330 cannot be in m/s\^2'),
        (ACCEL.replace('default,0,10\n', ''), 'row 1: a row of a label and then speeds'),
        ('', 'expected a row of a label'),
        (b'\x01\x00\x00\x02\x03\x04\x05\x06\x07', 'not a text file'),
    ],
)
def test_a_bad_map_is_refused_with_its_row_and_reason(tmp_path, text, words):
    with pytest.raises(InputError, match=f'pedals.accel_map: .*accel_map: {words}'):
        Controller(load_config('car', settings_for(tmp_path, accel_map=text)))


def test_a_true_map_makes_the_first_start_right(tmp_path):
    car = Powertrain(throttle=14, throttle_lag=0.15, creep=0, free_travel=0, shift_speeds=())
    mapped = settings_for(tmp_path, accel_map='default,0\n0,-0.12\n1,13.88\n')
    peaks = []
    for settings in (mapped, {}):
        bench = Bench(settings, powertrain=car)
        bench.drive(0, 1)
        bench.drive(10, 2, accel=1.5)
        peaks.append(np.diff(bench.speeds).max() / bench.period)
    assert 1.4 < peaks[0] < 1.9 and peaks[1] > 2.5
