import math
import runpy
import sys
from types import SimpleNamespace

import pytest

from msnmpc_ros import ros

BROKEN = "raise AttributeError('`np.maximum_sctype` was removed in the NumPy 2.0 release.')"


@pytest.mark.parametrize('broken', [0, 1, 2])
def test_angles_are_the_same_whichever_library_fails_to_load(broken, tmp_path, monkeypatch):
    for name in ['tf_transformations', 'transforms3d'][:broken]:
        (tmp_path / f'{name}.py').write_text(BROKEN)
        for loaded in [key for key in sys.modules if key.split('.')[0] == name]:
            monkeypatch.delitem(sys.modules, loaded)
    monkeypatch.syspath_prepend(tmp_path)
    module = SimpleNamespace(**runpy.run_path(f'{ros.__path__[0]}/rotations.py'))
    turned = SimpleNamespace()
    module.set_yaw(turned, 1.0)
    assert vars(turned) == pytest.approx({'x': 0, 'y': 0, 'z': math.sin(0.5), 'w': math.cos(0.5)})
