"""The process of the `msnmpc` command, which is also `python -m msnmpc_ros`."""

import sys

from msnmpc_ros.interrupts import ending_on_signals


def command() -> int:
    """The `msnmpc` executable."""
    with ending_on_signals():
        from msnmpc_ros.cli.main import main  # Ctrl-C can come during the imports

        return main()


if __name__ == '__main__':
    sys.exit(command())
