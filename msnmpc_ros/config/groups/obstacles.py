"""Keeping the body clear of walls."""

from msnmpc_ros.config.group import Group, fixed, live


# fmt: off
class Obstacles(Group):
    enabled: bool = fixed(False, doc=
        "Keep clear of the walls that a map, bounds or a track file's widths give.")
    margin: float = live(0.3, 'm', (0, 10), doc='The gap to keep between the body and a wall.')
    shift_max: float = live(0.0, 'm', (0, 100), doc=
        'How far the car may leave the path to pass an obstacle. 0: six times its width.')
    unknown: str = fixed('free', choices=('free', 'occupied'), doc=
        "What a map's unknown cells count as.")
    occupied_min: int = fixed(0, '', (0, 100), doc=
        'The lowest value that is a wall. 0: 100 with nav2 or in an inflated costmap, '
        'and 65 in other grids.')
    timeout: float = live(0.0, 's', (0, 3600), doc=
        'The car stops when no grid has come for this long, or none yet. 0: a grid never ages.')
    sensor_range: float = live(0.0, 'm', (0, 1000), doc=
        "How far off obstacles get into the grid, such as a costmap's obstacle_max_range. The car "
        'keeps slow enough to stop within it. 0: no limit, or 2.5 with nav2.')
# fmt: on
