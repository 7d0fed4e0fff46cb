"""Plots the controller's estimates of a simulated car's parameters, beside the true values."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from msnmpc_ros.report.drawing import COLOURS, FAINT, INK, add_legend, new_figure, style_axes
from msnmpc_ros.sim.flaws import Flaws
from msnmpc_ros.sim.run import Run

# Each panel's label, the parameters that it adds up, and the least span of its axis.
_PANELS = {
    'delay +\nsteer lag (s)': (('delay', 'steer_lag'), 0.1),
    'steering\ngain': (('steer_gain',), 0.1),
    'steering\noffset (rad)': (('steer_offset',), 0.01),
    'speed\nlag (s)': (('speed_lag',), 0.1),
    'heading\nbias (rad)': (('heading_bias',), 0.01),
}
PANEL_COUNT = len(_PANELS)


def learning_figure(run: Run) -> Figure:
    figure = new_figure(0.6 + 1.2 * PANEL_COUNT)
    draw_learning(list(figure.subplots(PANEL_COUNT, sharex=True)), run)
    return figure


def draw_learning(column: Sequence[Axes], run: Run) -> None:
    times = [time for time, _ in run.learnt]
    unsure = [learnt.phase != 'understood' for _, learnt in run.learnt]
    # A physics engine has lags of its own, which nobody has set.
    truth = None if run.config.sim.plant == 'dart' else vars(Flaws.of(run.config))
    for axes, (label, (names, span)) in zip(column, _PANELS.items(), strict=True):
        values = [_total(learnt.values, names) for _, learnt in run.learnt]
        whole_height = axes.get_xaxis_transform()
        axes.fill_between(
            times,
            0,
            1,
            where=unsure,
            color=FAINT,
            transform=whole_height,
            label='learning',
        )
        axes.plot(times, values, color=COLOURS[2], linewidth=1.6, label='learnt')
        if truth:
            values.append(_total(truth, names))
            axes.axhline(values[-1], color=INK, linestyle='--', linewidth=1, label='true')
        middle, half = (max(values) + min(values)) / 2, 0.6 * max(np.ptp(values), span)
        axes.set_ylim(middle - half, middle + half)
        axes.margins(x=0)
        style_axes(axes, 'time (s)' if axes is column[-1] else '', label)
        axes.tick_params(labelbottom=axes is column[-1])
    add_legend(column[0])
    column[0].figure.align_ylabels(list(column))


def _total(values: Mapping[str, float], names: tuple[str, ...]) -> float:
    return sum(values[name] for name in names)
