import os
import subprocess
import sys

import pytest

from msnmpc_ros.config import read_parameter_file
from msnmpc_ros.config.saving import save_parameters, serves_other_nodes
from msnmpc_ros.errors import InputError

NEW = '/**:\n  ros__parameters:\n    vehicle.mass: 3.0\n'
VALUES = {'actuator.delay': 1e-05, 'vehicle.mass': 4.5}
SHARED = """\
# The whole robot
amcl:
  ros__parameters:
    vehicle.mass: 1.0
robot:
  msnmpc:
    ros__parameters:
      use_sim_time: true
      vehicle:
        mass: 3.0  # with the battery
"""


@pytest.fixture
def file(tmp_path):
    return tmp_path / 'car.yaml'


def test_nothing_but_our_values_changes(file):
    file.write_text(SHARED)
    file.chmod(0o640)
    save_parameters(file, VALUES, NEW)
    added = SHARED.replace('use_sim', 'actuator.delay: 1.0e-05\n      use_sim')
    assert file.read_text() == added.replace('3.0', '4.5')
    assert file.stat().st_mode & 0o777 == 0o640 and os.listdir(file.parent) == [file.name]


@pytest.mark.parametrize(
    'data',
    [
        b'{"/**": {"ros__parameters": {"vehicle": {"mass": "3"}}}}',
        NEW.replace('/**', 'renamed').replace('\n', '\r\n').encode('utf-16'),
        ('# Gr\xf6\xdfe\n' + NEW + NEW.replace('/**', 'msnmpc')).encode('latin-1'),
    ],
)
def test_any_layout_that_loads_takes_the_values(file, data):
    file.write_bytes(data)
    save_parameters(file, VALUES, NEW)
    assert read_parameter_file(file) == VALUES and '\ufffd' not in file.read_text('utf-8')


@pytest.mark.parametrize(
    ('text', 'mode', 'cause'),
    [
        (NEW, 0o444, 'read-only'),
        (NEW + '  [', 0o644, 'line 4'),
        (SHARED.replace('1.0', '&kg 1.0').replace('3.0', '*kg'), 0o644, 'alias'),
    ],
)
def test_a_file_that_cannot_take_them_stays_as_it_is(file, text, mode, cause):
    file.write_text(text)
    file.chmod(mode)
    with pytest.raises((OSError, InputError), match=cause):
        save_parameters(file, VALUES, NEW)
    assert file.read_text() == text and os.listdir(file.parent) == [file.name]


def test_a_killed_write_loses_nothing_and_the_next_one_tidies_up(file):
    file.write_text(NEW)
    code = (
        'import os, pathlib, sys; from msnmpc_ros.config.saving import save_parameters;'
        'os.fsync = lambda _: os._exit(9);'
        'save_parameters(pathlib.Path(sys.argv[1]), {"vehicle.mass": 9.0}, "")'
    )
    assert subprocess.run([sys.executable, '-c', code, file]).returncode == 9
    assert file.read_text() == NEW
    save_parameters(file, VALUES, NEW)
    assert read_parameter_file(file) == VALUES and os.listdir(file.parent) == [file.name]


@pytest.mark.parametrize(
    ('text', 'expected'), [(SHARED, True), (SHARED + '\t"', True), (NEW, False), ('\0', False)]
)
def test_other_nodes_are_seen_in_a_damaged_file_too(file, text, expected):
    file.write_text(text)
    assert serves_other_nodes(file) is expected
