"""Fixes a grid in the car's own frame to the ground, so that its obstacles stay in place."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from msnmpc_ros.control.guidance.route_builder import PathSource
from msnmpc_ros.control.obstacles.corridor_planner import GridSource
from msnmpc_ros.reference.walls.grid import Grid, checked_origin
from msnmpc_ros.reference.waypoints import Waypoints


def fixed_grid(source: GridSource, fix: Callable[[PathSource], PathSource]) -> GridSource:
    """Move the grid as `fix` moves its x axis. The work is left to whoever calls the result."""

    @cache
    def given() -> Grid:
        return source() if callable(source) else source

    def x_axis() -> Waypoints:
        grid = given()
        x, y, yaw = checked_origin(grid)
        xy = np.array([(x, y), (x + math.cos(yaw), y + math.sin(yaw))])
        return Waypoints(xy, frame=grid.frame, stamp=grid.stamp)

    fixed_axis = fix(x_axis)

    def placed() -> Grid:
        axis = fixed_axis() if callable(fixed_axis) else fixed_axis
        if axis.frame == given().frame:
            return given()
        (x, y), (dx, dy) = axis.xy[0], axis.xy[1] - axis.xy[0]
        return replace(given(), origin=(x, y, math.atan2(dy, dx)), frame=axis.frame)

    return placed
