"""Reads a serialised OccupancyGrid (CDR) without copying its cells. Imports no ROS."""

from msnmpc_ros.errors import InputError
from msnmpc_ros.quaternions import tilt_of, yaw_of
from msnmpc_ros.reference.formats.cdr import STAMP_BYTES, Cdr, aligned
from msnmpc_ros.reference.walls.grid import Grid, check_size

_TILT_MAX = 0.1  # rad


def decode_grid(data: bytes) -> Grid:
    """Return a nav_msgs/OccupancyGrid. Raises InputError."""
    body = Cdr(data)
    frame, info = body.text(STAMP_BYTES)
    resolution, columns, rows = body.unpack('8xfII', info)  # after map_load_time
    pose = aligned(info + 20, 8)
    x, y, _, *quaternion = body.unpack('7d', pose)
    cells = body.int8s(pose + 56)
    check_size(columns, rows)
    if len(cells) != columns * rows:
        raise InputError(f'it is {columns} x {rows} cells, but holds {len(cells):,} values')
    if tilt_of(*quaternion) > _TILT_MAX:
        raise InputError('its origin is tilted or upside down; a grid must lie level')
    # A quaternion that was left at zero counts as no turn, as it does in RViz.
    origin = x, y, yaw_of(*quaternion) if any(quaternion) else 0.0
    return Grid(cells.reshape(rows, columns), resolution, origin, frame, body.stamp * 1e-9 or None)
