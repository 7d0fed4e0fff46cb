"""Prepares the heap, so that a large message is copied quickly. Imports no ROS."""

import ctypes
import platform

_M_TOP_PAD, _M_MMAP_THRESHOLD = -2, -3
_MIB = 1 << 20
_PATH, _GRID = 4, 16  # MiB: 50,000 poses, and 4000 x 4000 cells
_GRIDS = 6  # the middleware's buffer, rclpy's three copies, the last map, and gaps between them
_PATHS = _GRIDS + 2  # a latched path is heard twice


def warm_heap(for_maps: bool) -> None:
    """Have glibc keep pages for the calling thread that have already been touched.

    No tick runs while rclpy copies a message. Into fresh pages, that takes several times longer.
    """
    if platform.libc_ver()[0] != 'glibc':
        return
    ready = _GRIDS * _GRID if for_maps else _PATHS * _PATH
    mallopt = ctypes.CDLL(None).mallopt
    mallopt(_M_MMAP_THRESHOLD, (_GRID + 2) * _MIB)
    # A thread's memory comes in heaps of 64 MiB, and only this setting keeps an empty one.
    mallopt(_M_TOP_PAD, ready * _MIB)
    pieces = [b'\1' * _MIB for _ in range(ready)]  # small, to fill each heap to its end
    pieces.clear()
