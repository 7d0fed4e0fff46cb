"""Finds the presets, tracks and other data files, however the package was installed."""

from pathlib import Path


def share_directory() -> Path:
    """Return the folder that holds `config/`: the checkout, or `share/msnmpc_ros` of the prefix."""
    package = Path(__file__).resolve().parent
    for folder in (package.parent, *(above / 'share' / 'msnmpc_ros' for above in package.parents)):
        if (folder / 'config' / 'car.yaml').is_file():
            return folder
    raise FileNotFoundError(f'no share/msnmpc_ros above {package}: reinstall msnmpc_ros')
