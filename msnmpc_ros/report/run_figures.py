"""The figures of one drive. Whatever a run lacks is left out."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from msnmpc_ros.arrays import Array
from msnmpc_ros.report.drawing import (
    COLOURS,
    GREY,
    INK,
    add_legend,
    new_figure,
    peak_indices,
    plain_text,
    plot_series,
    save_figure,
    style_axes,
)
from msnmpc_ros.report.learning_figures import PANEL_COUNT, draw_learning
from msnmpc_ros.report.wall_figures import draw_walls
from msnmpc_ros.sim.run import Run

_ERROR_COLOURS = LinearSegmentedColormap.from_list(
    'error', ['#0b4f8a', '#3aa0c9', '#f2c14e', '#e8590c', '#a4133c']
)
_SEGMENTS_MAX = 20_000
_ERROR_SCALE_MIN = 0.001  # m; rounding noise is not worth the whole range of colours


@dataclass(frozen=True)
class Signal:
    """One quantity over the run's time."""

    label: str
    values: Array | None
    limits: tuple[float, ...] = ()
    reference: Array | None = None


def is_recorded(values: Array | None) -> bool:
    return values is not None and bool(np.isfinite(values).any())


def error_text(metres: float) -> str:
    """Return an error in metres, or in millimetres where it would round to nothing."""
    return f'{metres:.3f} m' if metres >= 0.01 else f'{1e3 * metres:.1f} mm'


def error_signals(run: Run) -> list[Signal]:
    return _recorded(
        Signal('lateral error (m)', run.lateral_errors),
        Signal('heading error (rad)', run.heading_errors),
    )


def gap_signals(run: Run) -> list[Signal]:
    if run.clearance is None:
        return []
    gaps = np.where(np.isinf(run.clearance.gaps), np.nan, run.clearance.gaps)
    return _recorded(Signal('wall gap (m)', gaps, (run.config.obstacles.margin,)))


def speed_signals(run: Run) -> list[Signal]:
    return _recorded(Signal('speed (m/s)', run.states[:, 3], reference=run.reference_speeds))


def control_signals(run: Run) -> list[Signal]:
    accel = run.config.limits.accel_min, run.config.limits.accel_max
    rate, angle = run.config.limits.steer_rate_max, run.config.limits.steer_max
    return _recorded(
        Signal('acceleration (m/s²)', run.controls[:, 0], accel),
        Signal('steering rate (rad/s)', run.controls[:, 1], (-rate, rate)),
        Signal('steering angle (rad)', run.states[:, 4], (-angle, angle)),
    )


def signals_figure(t: Array, signals: Sequence[Signal]) -> Figure:
    """Return the signals one above the other."""
    figure = new_figure(0.6 + 1.9 * len(signals))
    column = figure.subplots(len(signals), sharex=True, squeeze=False)[:, 0]
    _draw_signals(list(column), t, signals)
    return figure


def track_figure(run: Run) -> Figure:
    """Return the path, and on it the driven line coloured by its error."""
    figure = new_figure(5.6)
    _draw_track(figure, figure.subplots(), run)
    return figure


def solve_time_figure(run: Run) -> Figure:
    """Return the solve times in their order, and their distribution."""
    figure = new_figure(2.9)
    history, spread = figure.subplots(1, 2, sharey=True, gridspec_kw={'width_ratios': (4, 1)})
    times = 1e3 * run.solve_times[np.isfinite(run.solve_times)].clip(min=1e-6)
    period = 1e3 / run.config.control_rate
    # The times are not thinned to their peaks, which as dots would look like two kinds of solve.
    history.plot(np.arange(1, len(times) + 1), times, '.', ms=3, color=COLOURS[0])
    history.axhline(np.median(times), color=INK, linewidth=1, label='median')
    history.axhline(period, color=COLOURS[1], linestyle='--', linewidth=1, label='control period')
    low, high = min(times.min(), period) / 1.5, max(times.max(), period) * 1.5
    history.set(yscale='log', ylim=(low, high))
    history.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    history.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f'{value:g}'))
    history.yaxis.set_minor_formatter(NullFormatter())
    counts, edges = np.histogram(times, np.geomspace(low, high, 60))
    spread.stairs(counts, edges, orientation='horizontal', fill=True, color=COLOURS[0])
    style_axes(history, 'solve', 'solve time (ms)')
    style_axes(spread, 'solves')
    add_legend(history)
    return figure


def save_run_picture(run: Run, path: Path) -> None:
    """Write one picture of the drive: the track; error, speed and steering; what was learnt."""
    signals = [
        *error_signals(run)[:1],
        *gap_signals(run),
        *speed_signals(run),
        *_recorded(Signal('steering (rad)', run.states[:, 4])),
    ]
    widths = (1.25, 1, 1)[: 2 + bool(run.learnt)]
    figure = new_figure(5.4, width=12.5 + 2.5 * bool(run.learnt))
    grid = figure.add_gridspec(1, len(widths), width_ratios=widths, wspace=0.05)
    _draw_track(figure, figure.add_subplot(grid[0] if signals else grid[:]), run)

    def column(index: int, rows: int) -> list[Axes]:
        return list(grid[index].subgridspec(rows, 1).subplots(sharex=True, squeeze=False)[:, 0])

    if signals:
        _draw_signals(column(1, len(signals)), run.t, signals)
    if run.learnt:
        draw_learning(column(2, PANEL_COUNT), run)
    figure.suptitle(_headline(run), color=INK, fontsize=12)
    save_figure(figure, path)


def _headline(run: Run) -> str:
    figures = run.summary()
    name = run.name if len(run.name) <= 32 else f'…{run.name[-31:]}'
    parts = [plain_text(name), f'{figures["scheme"]} scheme', '' if run.completed else 'FAILED']
    if figures['lateral_error_rms'] is not None:
        rms, largest = figures['lateral_error_rms'], figures['lateral_error_max']
        parts.append(f'error {error_text(rms)} RMS, {error_text(largest)} at most')
    if figures['solve_time_median'] is not None:
        parts.append(f'median solve {1e3 * figures["solve_time_median"]:.2f} ms')
    return '  ·  '.join(filter(None, parts))


def _recorded(*signals: Signal) -> list[Signal]:
    return [signal for signal in signals if is_recorded(signal.values)]


def _draw_signals(column: Sequence[Axes], t: Array, signals: Sequence[Signal]) -> None:
    for axes, signal in zip(column, signals, strict=True):
        assert signal.values is not None
        has_reference = is_recorded(signal.reference)
        plot_series(axes, t, signal.values, label='car' if has_reference else None, zorder=3)
        if signal.reference is not None and has_reference:
            plot_series(axes, t, signal.reference, color='#b8c2cc', linewidth=3, label='reference')
        for index, limit in enumerate(signal.limits):
            label = 'limits' if index == 0 and axes is column[0] else None
            axes.axhline(limit, color=COLOURS[1], linestyle='--', linewidth=1, label=label)
        is_last = axes is column[-1]
        style_axes(axes, 'time (s)' if is_last else '', signal.label)
        axes.tick_params(labelbottom=is_last)
        axes.ticklabel_format(useOffset=False)
        axes.margins(x=0, y=0.1)
        add_legend(axes)
    if signals:
        column[0].figure.align_ylabels(list(column))


def _draw_track(figure: Figure, axes: Axes, run: Run) -> None:
    style_axes(axes, 'x (m)', 'y (m)')
    axes.set_aspect('equal', adjustable='datalim')
    axes.ticklabel_format(useOffset=False, style='plain')
    if len(run.path):
        width = 9 if run.clearance is None else 3  # a wide band would hide the walls
        axes.plot(
            *run.path.T, color='#d3d9df', linewidth=width, solid_capstyle='round', label='path'
        )
    placed = np.isfinite(run.states[:, :2]).all(axis=1)
    points, errors = run.states[placed, :2], np.abs(run.lateral_errors[placed])
    if run.clearance is not None:
        draw_walls(axes, run, run.clearance)
    if not len(points):
        return
    if is_recorded(errors):
        _draw_error_line(figure, axes, points, errors)
    else:
        axes.plot(*points.T, color=COLOURS[0], linewidth=2, label='car')
    axes.plot(*points[-1], 's', ms=7, color=INK, zorder=5, label='end')
    axes.plot(*points[0], 'o', ms=8, mfc='white', mec=INK, zorder=5, label='start')
    add_legend(axes)


def _draw_error_line(figure: Figure, axes: Axes, points: Array, errors: Array) -> None:
    known = np.where(np.isfinite(errors), errors, -1.0)
    kept = peak_indices(known, _SEGMENTS_MAX // 2)
    segments = np.stack([points[kept[:-1]], points[kept[1:]]], axis=1)
    worst = np.maximum(known[kept[:-1]], known[kept[1:]])
    order = np.argsort(worst, kind='stable')  # where laps overlap, the worst is drawn on top
    line = LineCollection(
        list(segments[order]),
        cmap=_ERROR_COLOURS.with_extremes(under=GREY),
        norm=Normalize(0, max(known.max(), _ERROR_SCALE_MIN)),
        linewidths=3.5,
        capstyle='round',
        zorder=3,
    )
    line.set_array(worst[order])
    axes.add_collection(line)
    axes.autoscale_view()
    bar = figure.colorbar(line, ax=axes, shrink=0.7, aspect=30, pad=0.01)
    bar.set_label('distance from the path (m)', color=INK)
    bar.ax.tick_params(color=GREY, labelcolor=INK, labelsize=9)
    bar.ax.spines['outline'].set_visible(False)
    where = points[known.argmax()]
    axes.plot(*where, 'o', ms=15, mfc='none', mec='#a4133c', zorder=4, label='largest error')
