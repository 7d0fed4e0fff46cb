"""The HTML report of one drive."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from msnmpc_ros.report import run_figures
from msnmpc_ros.report.lap_figure import lap_figure
from msnmpc_ros.report.learning_figures import learning_figure
from msnmpc_ros.report.page import (
    Alert,
    Block,
    Chart,
    Section,
    Table,
    Tiles,
    configuration_section,
    write_page,
)
from msnmpc_ros.report.run_figures import Signal, error_text, is_recorded
from msnmpc_ros.report.wall_section import wall_sections
from msnmpc_ros.sim.findings import no_findings
from msnmpc_ros.sim.run import Run

_LAPS_SHOWN = 12


def write_run_report(run: Run, path: Path, extra_sections: Sequence[Section] = ()) -> None:
    """Write the report, with `extra_sections` before the configuration."""
    controls = run_figures.control_signals(run)
    sections = [
        Section('Summary', _summary(run)),
        Section('Track', _track(run)),
        *_laps(run),
        *wall_sections(run),
        Section(
            'Errors',
            _over_time(run, run_figures.error_signals(run), 'Positive is to the left of the path.'),
        ),
        Section(
            'Speed',
            _over_time(run, run_figures.speed_signals(run), 'The speed of the rear axle.'),
        ),
        Section(
            'Controls',
            _over_time(run, controls, 'The limits are those of the configuration below.')
            + _limit_use(controls),
        ),
        *_learning(run),
        Section('Solver', _solver(run)),
        *extra_sections,
        configuration_section(run.config),
    ]
    subtitle = 'msnmpc_ros'
    if run.counters.solves:  # otherwise the drive may have been some other controller's
        subtitle += f', {run.config.scheme} scheme, {run.config.vehicle.model} model'
    write_page(path, run.name or 'Drive', sections, subtitle)


def _summary(run: Run) -> list[Block]:
    figures = run.summary()
    rows: list[tuple[str, str, Callable[[float], str]]] = [
        ('lateral error, RMS', 'lateral_error_rms', error_text),
        ('largest error', 'lateral_error_max', error_text),
        ('distance', 'distance', '{:.1f} m'.format),
        ('time', 'duration', '{:.1f} s'.format),
        ('top speed', 'speed_max', '{:.1f} m/s'.format),
        ('median solve', 'solve_time_median', _milliseconds),
    ]
    tiles = {label: show(figures[name]) for label, name, show in rows if figures[name] is not None}
    blocks: list[Block] = [] if run.completed else [Alert(f'The run failed: {run.failure}')]
    blocks += [Alert(f'Finding: {text}.') for text in run.findings]
    if not run.findings:
        blocks.append(f'Findings: {no_findings(run)}.')
    blocks.append(Tiles(tiles))
    laps = run.lap_times
    if len(laps) > _LAPS_SHOWN:
        blocks.append(
            f'{len(laps)} laps: {min(laps):.2f} s at best, {np.median(laps):.2f} s at the median, '
            f'{max(laps):.2f} s at worst.'
        )
    elif laps:
        blocks.append(f'Lap times: {", ".join(f"{time:.2f} s" for time in laps)}.')
    return blocks + [Alert(text) for text in run.other_warnings]


def _track(run: Run) -> list[Block]:
    if not len(run.path) and not is_recorded(run.states[:, :2]):
        return ['Not recorded.']
    caption = "The rear axle's line, coloured by its distance from the path."
    if not is_recorded(run.lateral_errors):
        caption = "The rear axle's line. Its distance from the path is not known."
    return [Chart(run_figures.track_figure(run), caption)]


def _laps(run: Run) -> list[Section]:
    caption = (
        'The first lap includes the start. The grip is the mean of each lap: what the tyres have '
        'shown, and the lateral acceleration that the speeds were planned for.'
    )
    return [Section('Laps', [Chart(lap_figure(run), caption)])] if len(run.lap_times) > 1 else []


def _learning(run: Run) -> list[Section]:
    caption = "The controller's estimates of the car's parameters."
    return [Section('Learning', [Chart(learning_figure(run), caption)])] if run.learnt else []


def _over_time(run: Run, signals: Sequence[Signal], caption: str) -> list[Block]:
    if not signals:
        return ['Not recorded.']
    return [Chart(run_figures.signals_figure(run.t, signals), caption)]


def _limit_use(signals: Sequence[Signal]) -> list[Block]:
    rows = []
    for signal in signals:
        assert signal.values is not None
        values, (low, high) = signal.values[np.isfinite(signal.values)], signal.limits
        share = np.mean((values <= 0.99 * low) | (values >= 0.99 * high))
        used = f'{values.min():.3f} to {values.max():.3f}'
        rows.append((signal.label, used, f'{low:g} to {high:g}', f'{100 * share:.1f} %'))
    return [Table(('', 'used', 'limits', 'samples at a limit'), rows)] if rows else []


def _solver(run: Run) -> list[Block]:
    figures = run.summary()
    columns = {}
    if figures['solves']:
        columns = {
            'solves': figures['solves'],
            'failed': figures['solver_failures'],
            'fell back': figures['solver_fallbacks'],
            'late plans': figures['late_plans'],
        }
    blocks: list[Block] = []
    if is_recorded(run.solve_times):
        caption = 'Each solve in turn, and how the times are distributed.'
        blocks.append(Chart(run_figures.solve_time_figure(run), caption))
        for label, name in (('median', 'median'), ('p99', 'p99'), ('longest', 'max')):
            columns[label] = _milliseconds(figures[f'solve_time_{name}'])
    if columns:
        blocks.append(Table(list(columns), [list(columns.values())]))
    return blocks or ['Not recorded.']


def _milliseconds(seconds: float) -> str:
    return f'{1e3 * seconds:.2f} ms'
