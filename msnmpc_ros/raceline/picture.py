"""A plan of the raceline, coloured by its speed."""

from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection

from msnmpc_ros.raceline.lane import Lane
from msnmpc_ros.raceline.optimiser import Raceline
from msnmpc_ros.report.drawing import COLOURS, INK, add_legend, new_figure, save_figure, style_axes


def save_picture(line: Raceline, lane: Lane, title: str, path: Path) -> None:
    """Draw the line between the walls that it was planned for. Raises InputError."""
    xy = np.vstack((line.waypoints.xy, line.waypoints.xy[:1]))
    width, height = np.ptp(xy, axis=0)
    figure = new_figure(float(np.clip(9 * height / width + 1, 5, 13)), 11)
    axes = figure.subplots()
    style_axes(axes, 'x (m)', 'y (m)')
    axes.set_title(title, loc='left', color=INK)
    axes.ticklabel_format(useOffset=False, style='plain')
    for bound in lane.walls.bounds:
        axes.plot(*bound.xy.T, color=INK, linewidth=0.5)
    axes.plot(*lane.outline.T, '.', color=INK, markersize=1.2, markeredgewidth=0)
    if len(lane.specks):
        axes.plot(*lane.specks.T, '.', color=COLOURS[1], markersize=2, label='specks')
    pieces = LineCollection(list(np.stack((xy[:-1], xy[1:]), axis=1)), linewidth=2, zorder=3)
    pieces.set(array=line.waypoints.speeds, cmap='viridis', capstyle='round')
    pieces.set_clim(0, None)
    figure.colorbar(axes.add_collection(pieces), label='speed (m/s)', shrink=0.6)
    axes.plot(*xy[0], 'o', color=INK, zorder=4, label='start')
    axes.quiver(*xy[0], *(xy[1] - xy[0]) / np.hypot(*(xy[1] - xy[0])), color=INK, width=0.003)
    axes.plot(*line.gap_at, 'D', ms=11, mfc='none', mec=COLOURS[1], mew=2, label='least gap')
    axes.set_aspect('equal', 'datalim')
    add_legend(axes)
    save_figure(figure, path)
