"""The walls, the corridor, the moved line and the least gap ahead of the car, for RViz."""

from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from msnmpc_ros.arrays import Array
from msnmpc_ros.control.obstacles.manager import WallView

_AHEAD, _BEHIND = 300, 30  # sections, of which there are three to a width of the body
_STRIDE = 4
_CELLS_MAX = 400  # each costs the timer's thread some 10 microseconds
_COLOURS = {
    'walls': (0.85, 0.85, 0.85),
    'corridor': (0.0, 0.62, 0.45),
    'line': (0.34, 0.71, 0.91),
    'least gap': (0.9, 0.62, 0.0),
}


def wall_markers(stamp: Any, view: WallView | None, prediction: Array | None) -> Any:
    """Return the MarkerArray, which first wipes the last one."""
    markers = [Marker(action=Marker.DELETEALL)]
    if view is None:
        return MarkerArray(markers=markers)
    lane, header = view.ahead.lane, Header(stamp=stamp, frame_id=view.frame or 'map')
    sections, width = lane.sections, lane.sections.body.width

    def add(name: str, kind: int, size: float, points: Array) -> Any:
        red, green, blue = _COLOURS[name]
        marker = Marker(header=header, ns=name, type=kind, frame_locked=True)
        marker.color = ColorRGBA(r=red, g=green, b=blue, a=1.0)
        marker.scale.x = marker.scale.y = marker.scale.z = size
        marker.points = [Point(x=x, y=y) for x, y in points.tolist()]
        markers.append(marker)
        return marker

    here = round(view.ahead.s / sections.step)
    index = sections.existing(here + np.arange(-_BEHIND, _AHEAD, _STRIDE))
    line = lane.line(index)
    add('line', Marker.LINE_STRIP, width / 8, line)
    pairs = np.vstack([np.stack((edge[:-1], edge[1:]), axis=1) for edge in lane.edges(index)])
    pairs = pairs[np.isfinite(pairs).all(axis=(1, 2))]
    if len(pairs):
        add('corridor', Marker.LINE_LIST, width / 8, pairs.reshape(-1, 2))
    cells = view.walls.cells_along(line, sections.body.shift_max)
    if len(cells):
        add('walls', Marker.POINTS, width / 3, cells[:: len(cells) // _CELLS_MAX + 1])
    gaps = np.full(1, np.inf) if prediction is None else view.ahead.gaps(prediction)
    if prediction is not None and np.isfinite(gaps.min()):
        label = add('least gap', Marker.TEXT_VIEW_FACING, width, np.empty((0, 2)))
        label.pose.position.x, label.pose.position.y = prediction[gaps.argmin(), :2].tolist()
        label.pose.position.z, label.text = width, f'{gaps.min():.2f} m'
    return MarkerArray(markers=markers)
