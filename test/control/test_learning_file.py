import os

import pytest
from rigs.flawed import Outing, straight

from msnmpc_ros import load_config
from msnmpc_ros.config import read_parameter_file
from msnmpc_ros.control.worker import ThreadWorker


def drive(file, **options):
    return Outing('f1tenth', straight(100), {'learning.file': str(file)}, **options)


@pytest.fixture(scope='module')
def saved(tmp_path_factory):
    file = tmp_path_factory.mktemp('learnt') / 'new folder' / 'car.yaml'
    outing = Outing('f1tenth', settings={'learning.file': str(file)}, file_worker=ThreadWorker())
    outing.run(8).driver.close()
    return file.read_text(), outing.learnt


def test_the_file_is_a_parameter_file_of_the_last_estimates(saved, tmp_path):
    (tmp_path / 'car.yaml').write_text(saved[0])
    config = load_config('f1tenth', read_parameter_file(tmp_path / 'car.yaml'))
    assert config['actuator.delay'] == pytest.approx(saved[1]['delay'], rel=1e-3)
    assert config['learning.steer_gain'] == pytest.approx(saved[1]['steer_gain'], rel=1e-3)


def test_a_saved_car_starts_at_full_speed_and_other_settings_stay(saved, tmp_path):
    file = tmp_path / 'car.yaml'
    file.write_text(saved[0].replace('# end', '    limits.speed_max: 4.0\n# end'))
    outing = drive(file).run(1.4)
    assert outing.speeds[-1] > 2.7 and not outing.log
    outing.run(4).driver.close()
    assert file.read_text() != saved[0] and read_parameter_file(file)['limits.speed_max'] == 4


DAMAGES = {
    'cut short': lambda text: text[: text.index('    learning.')],
    'wheelbase of 0.5 m': lambda text: text.replace('0.3302', '0.5'),
    'actuator.delay': lambda text: text.replace('actuator.delay: ', 'actuator.delay: x'),
    'car.yaml': lambda text: '\0\1{[' + text,
}


@pytest.mark.parametrize('words', DAMAGES)
def test_a_bad_file_is_reported_not_used_and_not_lost(saved, words, tmp_path):
    file, text = tmp_path / 'car.yaml', DAMAGES[words](saved[0])
    file.write_text(text)
    outing = drive(file).run(1.2)
    assert outing.speeds[-1] < 1.5
    assert len(outing.log) == 1 and 'not used' in outing.log[0] and words in outing.log[0]
    outing.understand().run(0.5)
    assert (tmp_path / 'car.yaml.unused').read_text() == text
    assert read_parameter_file(file)['vehicle.wheelbase'] == 0.3302


def test_a_write_that_fails_leaves_the_file_whole_and_is_reported(saved, tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError('No space left on device')

    file = tmp_path / 'car.yaml'
    file.write_text(saved[0])
    monkeypatch.setattr(os, 'fsync', fail)
    outing = drive(file).understand().run(1)
    outing.driver.close()
    assert file.read_text() == saved[0] and os.listdir(tmp_path) == ['car.yaml']
    assert len(outing.log) == 1 and 'No space left' in outing.log[0]


def test_a_car_that_is_not_understood_is_not_saved(tmp_path):
    drive(tmp_path / 'car.yaml').run(0.5).driver.close()
    assert not os.listdir(tmp_path)


OTHER_NODE = 'amcl:\n  ros__parameters:\n    max_particles: 500  # more are too slow\n'


@pytest.mark.parametrize('mode', [0o644, 0o444])
def test_other_nodes_sections_and_a_read_only_file_are_kept(saved, tmp_path, mode):
    file = tmp_path / 'car.yaml'
    text = saved[0].replace('vehicle.mass', '# vehicle.mass') + OTHER_NODE  # a write adds it
    file.write_text(text)
    file.chmod(mode)
    outing = drive(file).run(8)
    outing.driver.close()
    assert file.read_text().endswith(OTHER_NODE) and os.listdir(tmp_path) == ['car.yaml']
    is_read_only = mode == 0o444
    assert (file.read_text() == text) == ('read-only' in ' '.join(outing.log)) == is_read_only


def test_a_file_of_other_nodes_alone_is_left_in_its_place(tmp_path):
    file = tmp_path / 'robot.yaml'
    file.write_text(OTHER_NODE)
    outing = drive(file).understand().run(0.5)
    outing.driver.close()
    assert file.read_text() == OTHER_NODE and os.listdir(tmp_path) == ['robot.yaml']
    assert 'left as it is' in outing.log[0]
