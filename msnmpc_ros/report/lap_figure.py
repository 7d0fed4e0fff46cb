"""The lap times and the grip, lap by lap."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from msnmpc_ros.report.drawing import COLOURS, add_legend, new_figure, plot_series, style_axes
from msnmpc_ros.sim.run import Run


def lap_figure(run: Run) -> Figure:
    """The grip has a panel only where it was recorded."""
    laps, grips = np.arange(1.0, len(run.lap_times) + 1), run.lap_grips
    count = 2 if np.isfinite(grips).any() else 1
    figure = new_figure(0.6 + 1.8 * count)
    column = list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])
    plot_series(column[0], laps, np.array(run.lap_times))
    if count == 2:
        plot_series(column[1], laps, grips[:, 0], color=COLOURS[1], label='measured grip')
        plot_series(column[1], laps, grips[:, 1], color=COLOURS[2], label='in use')
        column[1].set_ylim(0, 1.1 * np.nanmax(grips))
        add_legend(column[1])
    for axes, label in zip(column, ('lap time (s)', 'lateral (m/s²)'), strict=False):
        style_axes(axes, 'lap' if axes is column[-1] else '', label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.align_ylabels(column)
    return figure
