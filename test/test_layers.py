import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

from msnmpc_ros import Config
from msnmpc_ros.ocp.planner import MODELS

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / 'msnmpc_ros'
LEVELS = dict.fromkeys(['arrays', 'errors', 'interrupts', 'scalars', 'share', 'units'], 0)
LEVELS |= {'quaternions': 0, 'config': 1, 'ocp': 2, 'reference': 2}
LEVELS |= {'control': 3, 'sim': 4, 'report': 5, 'raceline': 6, 'recording': 6, 'study': 6}
LEVELS |= {'ros': 7, 'cli': 8, '__init__': 9, '__main__': 9}
CONTROL_ORDER = ['sensing', 'estimation', 'learning', 'guidance', 'obstacles', 'nmpc']
CONTROL_ORDER += ['actuation', 'safety', 'controller', 'goals']
MODULES = sorted(PACKAGE.rglob('*.py'))


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split('.') for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f'{path} has a relative import'
            yield from ([*node.module.split('.'), alias.name] for alias in node.names)


def layer_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix('.py')


def test_imports_point_only_downwards():
    upwards = [
        (str(path), name)
        for path in MODULES
        for name in imports(path)
        if name[0] == 'msnmpc_ros'
        and name[1] != layer_of(path)
        and LEVELS[name[1]] >= LEVELS[layer_of(path)]
    ]
    assert len(MODULES) > len(LEVELS) and not upwards


def test_the_parts_of_the_controller_import_in_one_order():
    def rank(part):
        """The other modules at the top of control/ lie below every package."""
        if (PACKAGE / 'control' / part).is_dir() or part in CONTROL_ORDER:
            return CONTROL_ORDER.index(part)
        return -1

    links = {
        (path.relative_to(PACKAGE).parts[1].removesuffix('.py'), name[2], path.name)
        for path in MODULES
        if layer_of(path) == 'control'
        for name in imports(path)
        if name[:2] == ['msnmpc_ros', 'control']
    }
    assert links and not [link for link in links if rank(link[1]) > rank(link[0])]


def test_no_module_singles_out_a_vehicle_model():
    names = '|'.join(MODELS)
    pattern = rf"\.model(?:'])? (?:[=!]=|in) \(?'(?:{names})'|ocp\.models\.(?:{names})\b"
    assert not [str(path) for path in MODULES if re.search(pattern, path.read_text())]


@pytest.mark.parametrize('name', MODELS)
def test_each_model_has_the_states_that_the_estimator_gives_it(name):
    assert MODELS[name].states == (7 if Config({'vehicle.model': name}).vehicle.has_slip else 5)


def test_only_the_ros_layer_imports_ros():
    def is_ros(name):
        return name.startswith(('rcl', 'tf2', 'launch')) or name.endswith(('_msgs', '_srvs'))

    users = {layer_of(path) for path in MODULES for name in imports(path) if is_ros(name[0])}
    assert users == {'ros'}


@pytest.mark.parametrize(
    'code', ['from msnmpc_ros import Planner, load_config', 'import msnmpc_ros.control.controller']
)
def test_the_core_loads_neither_ros_nor_plotting(code):
    check = f'{code}; import sys; assert not {{"rclpy", "matplotlib"}} & set(sys.modules)'
    assert subprocess.run([sys.executable, '-c', check], cwd=ROOT).returncode == 0
