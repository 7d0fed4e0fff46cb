"""Changes values in a ROS parameter file, and keeps its comments and other nodes' sections."""

import fcntl
import json
import os
import stat
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import yaml

from msnmpc_ros.config.loading import OUR_NODES, read_parameter_file
from msnmpc_ros.config.text_file import read_text
from msnmpc_ros.errors import InputError

_Keys = tuple[str, ...]
_SECTION = 'ros__parameters'


def save_parameters(path: Path, values: Mapping[str, float | str], new_text: str) -> None:
    """Put `values` into the file, whole or not at all. Raises OSError or InputError.

    A file that does not exist starts as `new_text`, a parameter file with at least one value.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    # The staged file always has the same name, so the next write replaces one that a killed process
    # has left.
    staged = path.with_name(f'.{path.name}.new')
    with _locked(path.parent):
        before = path.stat() if path.exists() else None
        if before:
            check_writable(path)
            read_parameter_file(path)  # someone may have been editing it since the last write
        text = _with_values(_text(path) if before else new_text, values)
        try:
            staged.unlink(missing_ok=True)
            with staged.open('x', encoding='utf-8') as file:
                if before:
                    staged.chmod(stat.S_IMODE(before.st_mode))
                    with suppress(PermissionError):  # only root may give a file away
                        os.chown(staged, before.st_uid, before.st_gid)
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            if not values.items() <= read_parameter_file(staged).items():
                raise InputError(f'{path} is laid out so that its values cannot be changed')
            staged.replace(path)
        finally:
            staged.unlink(missing_ok=True)


def check_writable(path: Path) -> None:
    """Raise OSError for a read-only file. Neither a rename nor root would respect its mode."""
    if not path.is_file():
        raise OSError(f'{path} is not a file')
    if not (path.stat().st_mode & stat.S_IWUSR and os.access(path, os.W_OK)):
        raise OSError(f'{path} is read-only')


def serves_other_nodes(path: Path) -> bool:
    """Whether the file names a node that is not ours. It need not be valid."""
    with suppress(InputError):
        # This yields what lies before a syntax error, which building a document would not.
        events, last = yaml.scan(_text(path)), ''
        with suppress(yaml.YAMLError):
            for name in (event.value for event in events if isinstance(event, yaml.ScalarToken)):
                if name == _SECTION and not _is_ours((last,)):
                    return True
                last = name
    return False


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold a lock on the file, because two cars may have been given the same one."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def _text(path: Path) -> str:
    return read_text(path, megabytes_max=1, fallback='latin-1').replace('\u00a0', ' ')


def _is_ours(node: _Keys) -> bool:
    return '/'.join(node).rsplit('/', 1)[-1] in OUR_NODES


def _with_values(text: str, values: Mapping[str, float | str]) -> str:
    """Replace each value where it stands, and add the others to our last section."""
    nodes = dict(_nodes(yaml.compose(text, yaml.SafeLoader), ()))
    uses = Counter(map(id, nodes.values()))
    sections = [keys for keys in nodes if keys[-1:] == (_SECTION,)]
    ours = [keys for keys in sections if _is_ours(keys[:-1]) or len(sections) == 1]
    edits, missing = [], dict(values)
    for keys, node in nodes.items():
        for section in (section for section in ours if keys[: len(section)] == section):
            name = '.'.join(keys[len(section) :])
            if name in values and uses[id(node)] > 1:
                raise InputError(f'{name} is shared through a YAML alias; write it out')
            if name in values:
                edits.append((node.start_mark.index, node.end_mark.index, _yaml(values[name])))
                missing.pop(name, None)
    filled = [nodes[keys] for keys in ours if isinstance(nodes[keys], yaml.MappingNode)]
    filled = [section for section in filled if section.value and uses[id(section)] == 1]
    if missing and not filled:
        raise InputError('our section is empty, or shared through a YAML alias; write it out')
    if missing:
        first = filled[-1].value[0][0].start_mark
        gap = ', ' if filled[-1].flow_style else '\n' + ' ' * first.column
        added = ''.join(f'{name}: {_yaml(value)}{gap}' for name, value in missing.items())
        edits.append((first.index, first.index, added))
    for start, end, new in sorted(edits, reverse=True):
        text = text[:start] + new + text[end:]
    return text


def _nodes(node: Any, keys: _Keys) -> Iterator[tuple[_Keys, Any]]:
    yield keys, node
    for key, child in node.value if isinstance(node, yaml.MappingNode) else ():
        yield from _nodes(child, (*keys, str(key.value)))


def _yaml(value: float | str) -> str:
    if isinstance(value, str):
        return json.dumps(value)
    digits, mark, exponent = repr(value).partition('e')  # YAML 1.1 reads 1e-05 as text
    return digits + '.0' * ('.' not in digits) + mark + exponent
