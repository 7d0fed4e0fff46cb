"""Reads presets and ROS parameter files."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from msnmpc_ros.config.settings import PARAMETERS, Config, unknown_name_message
from msnmpc_ros.config.text_file import read_text
from msnmpc_ros.errors import InputError
from msnmpc_ros.share import share_directory

OUR_NODES = ('**', '*', 'msnmpc', 'msnmpc_simulator', 'msnmpc_path_publisher')
_TOO_DEEP = 'nested too deeply, or an alias refers to itself'
# rclpy gives every node these, so `ros2 param dump` writes them.
ROS_OWN_PARAMETERS = ('use_sim_time', 'start_type_description_service', 'qos_overrides')


def load_config(
    preset: str | os.PathLike[str] = 'car', overrides: Mapping[str, Any] | None = None
) -> Config:
    """Return the defaults, overlaid by a preset's name or a parameter file, then by `overrides`.

    Raises ValueError, naming the cause, for a bad file, name or value.
    """
    return Config({**read_parameter_file(preset_path(preset)), **dict(_flat(overrides or {}))})


def preset_path(preset: str | os.PathLike[str]) -> Path:
    """Return the file of a bundled preset, or `preset` itself where that is a file."""
    bundled = {path.stem: path for path in (share_directory() / 'config').glob('*.yaml')}
    path = bundled.get(str(preset), Path(os.path.expanduser(preset)))
    if not os.path.isfile(path):
        names = ', '.join(sorted(bundled))
        raise InputError(f'{str(preset)!r} is neither a file nor a preset ({names})')
    return path


def read_parameter_file(path: Path) -> dict[str, Any]:
    """Return the values that a ROS parameter file gives to this package's nodes, by dotted name."""
    try:
        sections = node_sections(path)
        ours = [values for node, values in sections if node.rsplit('/', 1)[-1] in OUR_NODES]
        if len(sections) == 1:  # a renamed node's file
            ours = [sections[0][1]]
        if not ours:
            raise InputError('no "ros__parameters:" under "/**:" or "msnmpc:"')
        named = [node for node, _ in sections if node.endswith('/msnmpc')]
        if len(named) > 1:
            raise InputError(f'parameters for several cars ({", ".join(named)}); keep one')
        return {name: value for values in ours for name, value in _checked(values).items()}
    except InputError as error:
        raise InputError(f'{path}: {error}') from error
    except RecursionError as error:
        raise InputError(f'{path}: {_TOO_DEEP}') from error


def node_sections(path: Path) -> list[tuple[str, Mapping[Any, Any]]]:
    """Return each node of any ROS parameter file with its values. Raises InputError."""
    try:
        document = _parse(read_text(path, megabytes_max=1, fallback='utf-8'))
        if not isinstance(document, dict):
            raise InputError('expected parameters under "/**:" and "ros__parameters:"')
        return list(_node_sections(document, ''))
    except RecursionError as error:
        raise InputError(_TOO_DEEP) from error


def _parse(text: str) -> Any:
    # Text pasted from a web page brings no-break spaces, which look like indentation but are not.
    text = text.replace('\u00a0', ' ')
    try:
        return yaml.load(text, _UniqueKeyLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        content = text.split('\n')[min(line, text.count('\n'))]
        cause = 'indent with spaces, not tabs' if '\t' in content else error.problem
        raise InputError(f'line {line + 1}: {cause}: {content.strip()[:50]!r}') from error
    except (yaml.YAMLError, ValueError) as error:  # ValueError: such as a date that does not exist
        raise InputError(' '.join(str(error).split())) from error


def _checked(section: Mapping[Any, Any]) -> dict[str, Any]:
    values = {}
    for name, value in _flat(section):
        if name.split('.')[0] in ROS_OWN_PARAMETERS:
            continue
        if name in values:  # once nested, once with dots
            raise InputError(f'{name} is given twice')
        if value is None:
            raise InputError(f'{name} has no value; give it one, or remove the line')
        if name not in PARAMETERS:
            raise InputError(unknown_name_message(name))
        values[name] = PARAMETERS[name].checked(value)
        if '\ufffd' in str(value):
            raise InputError(f'{name} has letters in an unknown encoding; save the file as UTF-8')
    return values


class _UniqueKeyLoader(yaml.SafeLoader):
    """PyYAML keeps only the last of two equal keys, which would drop a whole group unnoticed."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise InputError(f'line {key.start_mark.line + 1}: {key.value!r} is given twice')
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def _node_sections(tree: Mapping[Any, Any], node: str) -> Iterator[tuple[str, Mapping[Any, Any]]]:
    for key, value in tree.items():
        if key == 'ros__parameters' and isinstance(value, dict | None):
            yield node, value or {}
        elif isinstance(value, dict):
            yield from _node_sections(value, f'{node}/{key}')
        else:
            raise InputError(f'{key!r} must be indented under "/**:" and "ros__parameters:"')


def _flat(tree: Mapping[Any, Any], prefix: str = '') -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f'{prefix}{key}.')
        else:
            yield f'{prefix}{key}', value
