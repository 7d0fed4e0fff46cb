"""`python -m msnmpc_ros` is the `msnmpc` command."""

import sys

from msnmpc_ros.cli.main import main

if __name__ == '__main__':
    sys.exit(main())
