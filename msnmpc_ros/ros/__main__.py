"""`python -m msnmpc_ros.ros NODE --ros-args ...` starts a node without its installed script."""

import sys

from msnmpc_ros.ros.main import run_node

if __name__ == '__main__':
    sys.exit(run_node(sys.argv.pop(1)))
