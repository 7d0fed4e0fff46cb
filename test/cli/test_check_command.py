import json
import math

import numpy as np
import pytest

from msnmpc_ros.cli.main import main


@pytest.mark.parametrize(('radius', 'drivable'), [(20, True), (3, False)])
def test_a_circle_in_millimetres(tmp_path, capsys, radius, drivable):
    angles = np.linspace(0, math.tau, 80, endpoint=False)
    path = tmp_path / 'circle.csv'
    points = 1e3 * radius * np.column_stack([np.cos(angles), np.sin(angles)])
    np.savetxt(path, points, delimiter=';', header='y (mm);x (mm)')
    assert main(['check', str(path), '--json']) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found['points'], found['closed'], found['drivable']) == (80, True, drivable)
    assert found['length'] == pytest.approx(math.tau * radius, rel=5e-3)
    assert found['curvature_max'] == pytest.approx(1 / radius, rel=0.02)
    if drivable:  # at the preset's 4 m/s^2 sideways
        assert found['lap_time'] == pytest.approx(math.tau * math.sqrt(radius / 4), rel=0.01)
    assert main(['check', str(path)]) == 0
    text = capsys.readouterr().out
    assert 'x from column 2 in mm' in text
    assert ('tighter than the car can steer' in text) != drivable


@pytest.mark.parametrize(
    ('content', 'cause'), [('x,y\n0,0\n1,a\n', 'line 3'), ('5,5\n', ''), ('0,0\n9e6,0\n', 'limit')]
)
def test_a_bad_file_is_one_line_and_exit_code_2(tmp_path, capsys, content, cause):
    (tmp_path / 'bad.csv').write_text(content)
    assert main(['check', str(tmp_path / 'bad.csv'), '--json']) == 2
    output = capsys.readouterr()
    assert (output.out, output.err.count('\n')) == ('', 1)
    assert 'bad.csv' in output.err
    assert cause in output.err
