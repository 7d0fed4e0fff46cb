"""An environment in which ROS nodes reach neither the network nor a car on this computer."""

import os
import secrets
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# Each of these can point a node at other hosts, whatever the discovery range says.
_OUTWARD = (
    'CYCLONEDDS_URI',
    'FASTDDS_DEFAULT_PROFILES_FILE',
    'FASTRTPS_DEFAULT_PROFILES_FILE',
    'ROS_DISCOVERY_SERVER',
    'ROS_LOCALHOST_ONLY',
    'ROS_STATIC_PEERS',
    'ROS_SUPER_CLIENT',
    'ZENOH_CONFIG_OVERRIDE',
    'ZENOH_SESSION_CONFIG_URI',
)
# These middlewares keep to the discovery range. Zenoh ignores it, and its router may lead anywhere.
_KEEP_TO_RANGE = ('rmw_fastrtps_cpp', 'rmw_fastrtps_dynamic_cpp', 'rmw_cyclonedds_cpp')
_DOMAINS = range(20, 101)  # higher ones use Linux's ephemeral ports; people choose the lowest


@contextmanager
def isolated() -> Iterator[Path]:
    """Isolate the nodes that this process and its children start. Yields a scratch folder."""
    before = dict(os.environ)
    with tempfile.TemporaryDirectory(prefix='msnmpc_') as folder:
        _replace_environment(_isolated_environment(folder))
        try:
            yield Path(folder)
        finally:
            _replace_environment(before)


def _replace_environment(environment: dict[str, str]) -> None:
    for name in set(os.environ) - set(environment):
        del os.environ[name]
    os.environ.update(environment)


def _isolated_environment(log_folder: str) -> dict[str, str]:
    """Return this process's environment, but on loopback and in a domain of its own."""
    environment = {name: value for name, value in os.environ.items() if name not in _OUTWARD}
    others = [domain for domain in map(str, _DOMAINS) if domain != os.environ.get('ROS_DOMAIN_ID')]
    environment |= {
        'ROS_DOMAIN_ID': secrets.choice(others),
        'ROS_AUTOMATIC_DISCOVERY_RANGE': 'LOCALHOST',
        'ROS_LOG_DIR': log_folder,
        # A child finds the same packages as we do, also in a checkout that is not installed.
        'PYTHONPATH': os.pathsep.join(map(os.path.abspath, sys.path)),
    }
    if environment.get('RMW_IMPLEMENTATION', '') not in ('', *_KEEP_TO_RANGE):
        environment['RMW_IMPLEMENTATION'] = _KEEP_TO_RANGE[0]  # every distribution's default
    if environment.get('ROS_DISTRO') == 'humble':
        environment['ROS_LOCALHOST_ONLY'] = '1'  # later distributions warn about it
    return environment
