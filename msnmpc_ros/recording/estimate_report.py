"""The estimates as lines for a terminal, as a parameter file, and as a section of the report."""

import math
from typing import Any

import numpy as np
import yaml
from matplotlib.figure import Figure

from msnmpc_ros.config import PARAMETERS, Config
from msnmpc_ros.recording.channels import Channel
from msnmpc_ros.recording.estimates import QUANTITIES
from msnmpc_ros.recording.fitting import rms
from msnmpc_ros.recording.identification import Identification
from msnmpc_ros.report.drawing import add_legend, new_figure, plot_series, style_axes
from msnmpc_ros.report.page import Block, Chart, Code, Section, Table
from msnmpc_ros.scalars import clamp

# The controller's parameter for each quantity that is written. The wheelbase stays as measured.
_PARAMETERS = {n: f'actuator.{n}' for n in ('delay', 'steer_lag', 'speed_lag', 'steer_offset')}
_PARAMETERS['steer_gain'] = 'learning.steer_gain'


def estimate_rows(found: Identification) -> list[tuple[str, str]]:
    """Return each quantity's name, and its value or the reason why there is none."""
    rows = []
    for name, estimate in found.estimates.items():
        text = f'none: {estimate.reason}'
        if estimate.value is not None and estimate.uncertainty is not None:
            places = 4 if name in ('wheelbase', 'steer_offset') else 3
            margin = max(estimate.uncertainty, 10**-places)
            value = round(estimate.value, places) + 0.0
            text = f'{value:.{places}f} +- {margin:.{places}f} {QUANTITIES[name][0]}'.strip()
        rows.append((name, text))
    return rows


def fit_lines(found: Identification) -> list[str]:
    """Return the quality of the fit, and what it assumed."""
    lines = (
        [f'Fitted to {found.source}; +- is at 95 %, for noise and misfit.'] if found.source else []
    )
    for channel in found.channels:
        share = channel.explained
        explained = '' if math.isnan(share) else f', R^2 {share:.4f}'
        error = f'{rms(channel.errors):.3g} {channel.unit} RMS error'
        lines.append(f'{channel.name.capitalize()}: {error}{explained}.')
    return lines + found.notes


def parameter_file(found: Identification, config: Config) -> str:
    """Return a ROS parameter file: what `config` changes from the defaults, and the estimates."""
    values: dict[str, Any] = {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in config.items()
        if value != PARAMETERS[name].default
        or name == 'vehicle.wheelbase'  # The steering gain holds only for this wheelbase.
    }
    estimated = {
        key: round(clamp(value, *PARAMETERS[key].bounds or (value, value)), 4) + 0.0
        for name, key in _PARAMETERS.items()
        if (value := found.estimates[name].value) is not None
    }
    carried = {name: v for name, v in values.items() if name not in estimated | found.further}
    comments = ['Estimated from a recording by msnmpc report.', *fit_lines(found), *found.warnings]
    lines = [f'# {" ".join(comment.split())}' for comment in comments]
    lines += ['/**:', '  ros__parameters:']
    for name, text in estimate_rows(found):
        key = _PARAMETERS.get(name, name)
        lines.append(
            f'    {key}: {estimated[key]:.4f}  # {text}'
            if key in estimated
            else f'    # {key}: {text}'
        )
    lines += [f'    {name}: {value:.4f}' for name, value in found.further.items()]
    lines.append('    # Not estimated: as set for this report.')
    for name, value in carried.items():
        # Quotes keep ROS from reading text such as y or 52.1 as a boolean or a number.
        style = '"' if isinstance(value, str | list) else None
        text = yaml.safe_dump([value], default_style=style, default_flow_style=True, width=10**6)
        lines.append(f'    {name}: {text.strip()[1:-1]}')
    return '\n'.join(lines) + '\n'


def estimate_section(found: Identification, config: Config) -> Section:
    """Return the estimates, the fit behind them and the parameter file."""
    blocks: list[Block] = [Table(('', 'estimate'), estimate_rows(found)), *fit_lines(found)]
    if found.channels:
        caption = (
            'The measured motion, the model driven by the recorded commands, and their difference.'
        )
        blocks.append(Chart(_fit_figure(found.channels), caption))
    return Section('The car', [*blocks, Code(parameter_file(found, config))])


def _fit_figure(channels: list[Channel]) -> Figure:
    figure = new_figure(3.1 * len(channels))
    ratios = {'height_ratios': (2, 1) * len(channels)}
    column = figure.subplots(2 * len(channels), sharex=True, gridspec_kw=ratios)
    for channel, above, below in zip(channels, column[::2], column[1::2], strict=True):
        t, used = channel.motion.t, channel.motion.used
        measured, errors = np.full((2, len(t)), np.nan)
        measured[used], errors[used] = channel.measured, channel.errors
        plot_series(above, t, measured, color='#b8c2cc', linewidth=3, label='measured')
        plot_series(above, t, measured - errors, label='model')
        plot_series(below, t, errors, linewidth=0.7)
        style_axes(above, '', f'{channel.name} ({channel.unit})')
        style_axes(below, 'time (s)' if below is column[-1] else '', 'difference')
        above.margins(x=0)
        below.margins(x=0)
    add_legend(column[0])
    figure.align_ylabels(column)
    return figure
