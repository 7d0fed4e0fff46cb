import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from msnmpc_ros.quaternions import tilt_of, yaw_of


def test_yaw_and_tilt_agree_with_scipy_at_any_length():
    quaternions = np.random.default_rng(0).normal(size=(50, 4))
    rotations = Rotation.from_quat(quaternions)
    yaws = rotations.as_euler('xyz')[:, 2]
    assert yaw_of(*quaternions.T) == pytest.approx(yaws)
    assert [yaw_of(*q) for q in quaternions.tolist()] == pytest.approx(yaws)
    tilts = np.arccos(rotations.as_matrix()[:, 2, 2])
    assert [tilt_of(*q) for q in quaternions.tolist()] == pytest.approx(tilts)


@pytest.mark.parametrize('w', [0.0, 1e200, math.inf, math.nan])
def test_what_is_no_rotation_has_no_yaw(w):
    assert math.isnan(yaw_of(0.0, 0.0, 0.0, w))
    assert np.isnan(yaw_of(*np.array([[0, 0, 0, w], [0, 0, 0, 1]]).T)).tolist() == [True, False]
