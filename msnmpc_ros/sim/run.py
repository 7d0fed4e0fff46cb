"""The record of a drive: simulated, over ROS, or read from a recording."""

import csv
import math
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.signals import Counters, Learnt
from msnmpc_ros.interrupts import deferred_interrupts
from msnmpc_ros.reference.walls.clearance import Clearance
from msnmpc_ros.sim.findings import findings_of, no_findings

LOG_COLUMNS = ('t', 'x', 'y', 'yaw', 'speed', 'steer', 'accel', 'steer_rate', 'lateral_error')
_LEARNT = (
    'delay {delay:.2f} s; steering lag {steer_lag:.2f} s, gain {steer_gain:.2f}, '
    'offset {steer_offset:.3f} rad; speed lag {speed_lag:.2f} s'
)


@dataclass(frozen=True, eq=False)
class Run:
    """Samples of one drive. A value that was not recorded is NaN."""

    config: Config
    t: Array  # (n,), s since the start
    states: Array  # (n, 5): x, y, yaw, speed, steer at the rear axle
    controls: Array  # (n, 2): the commanded accel and steer_rate
    lateral_errors: Array  # (n,), m, positive to the left of the path
    path: Array  # (m, 2), the line that was to be followed; m = 0 where unknown
    name: str = ''  # of the track or the recording; the user's text
    heading_errors: Array | None = None  # (n,), rad
    reference_speeds: Array | None = None  # (n,), m/s: the profile's, where the car was
    solve_times: Array = field(default_factory=lambda: np.empty(0))  # s, one for each solve
    counters: Counters = field(default_factory=Counters)
    lap_times: tuple[float, ...] = ()  # s; the first lap includes the start from rest
    failure: str = ''  # why the drive did not do what was asked; empty where it did
    warnings: tuple[str, ...] = ()
    learnt: tuple[tuple[float, Learnt], ...] = ()  # now and then, with the time; empty where off
    clearance: Clearance | None = None  # None where there were no walls
    line_errors: Array | None = None  # (n, 2): lateral and heading, from the line between the walls
    # (k, 3): now and then the time, and the grip as measured and in use, in m/s^2
    grips: Array = field(default_factory=lambda: np.empty((0, 3)))

    @property
    def completed(self) -> bool:
        return not self.failure

    @cached_property
    def findings(self) -> tuple[str, ...]:
        """Return what was wrong with the tracking, in words.

        Moving aside for a wall does not count.
        """
        if self.line_errors is None:
            return findings_of(self)
        lateral, heading = self.line_errors.T
        return findings_of(replace(self, lateral_errors=lateral, heading_errors=heading))

    @property
    def lap_grips(self) -> Array:
        """A row for each lap: its mean grip, as measured and in use. NaN where not recorded."""
        count = len(self.lap_times)
        laps = np.cumsum(self.lap_times).searchsorted(self.grips[:, 0])
        sums = [np.bincount(laps, column, count)[:count] for column in self.grips.T[1:]]
        samples = np.bincount(laps, minlength=count)[:count]
        return np.array(sums).T / np.where(samples, samples, math.nan)[:, None]

    @property
    def other_warnings(self) -> list[str]:
        """The warnings that are not among the findings."""
        return [text for text in self.warnings if not any(text in f for f in self.findings)]

    def summary(self) -> dict[str, Any]:
        """Return the figures of the drive in SI units, with None for those that it lacks."""
        errors = np.abs(self.lateral_errors[np.isfinite(self.lateral_errors)])
        return {
            'completed': self.completed,
            'failure': self.failure or None,
            'findings': list(self.findings),
            'track': self.name,
            'scheme': self.config.scheme,
            'duration': float(self.t[-1] - self.t[0]) if len(self.t) else 0.0,
            'distance': float(np.nansum(np.hypot(*np.diff(self.states[:, :2], axis=0).T))),
            'lap_times': list(self.lap_times),
            'lateral_error_rms': math.sqrt(np.mean(errors**2)) if len(errors) else None,
            'lateral_error_max': _percentile(errors, 100),
            'gap_min': self.clearance.least if self.clearance else None,
            'speed_max': _percentile(np.abs(self.states[:, 3]), 100),
            **asdict(self.counters),
            'solve_time_median': _percentile(self.solve_times, 50),
            'solve_time_p99': _percentile(self.solve_times, 99),
            'solve_time_max': _percentile(self.solve_times, 100),
            'warnings': list(self.warnings),
            'learning': self.learnt[-1][1].phase if self.learnt else 'off',
            'learnt': dict(self.learnt[-1][1].values) if self.learnt else {},
        }

    def describe(self) -> str:
        """Return the summary as a few lines for a terminal."""
        figures = self.summary()
        outcome = 'completed' if self.completed else 'FAILED'
        rows = {
            'run': f'{outcome}: {self.name}, {figures["scheme"]} scheme',
            'driven': f'{figures["distance"]:.1f} m in {figures["duration"]:.1f} s',
        }
        if not self.findings:
            rows['findings'] = no_findings(self)
        if self.lap_times:
            rows['lap times'] = ', '.join(f'{time:.2f} s' for time in self.lap_times)
        if self.config.racing.enabled and np.isfinite(in_use := self.lap_grips[:, 1]).any():
            rows['grip in use'] = ', '.join(f'{grip:.1f}' for grip in in_use) + ' m/s^2'
        if figures['lateral_error_rms'] is not None:
            rms, largest = figures['lateral_error_rms'], figures['lateral_error_max']
            rows['lateral error'] = f'{rms:.4f} m RMS, {largest:.4f} m at most'
            rows['lateral error'] += ', with the moves aside for walls' if self.clearance else ''
        if figures['gap_min'] is not None:
            rows['least gap'] = f'{figures["gap_min"]:.3f} m from the body to a wall'
        if self.learnt:
            rows['learnt'] = _LEARNT.format(**figures['learnt']) + f' ({figures["learning"]})'
        counters = self.counters
        rows['solves'] = (
            f'{counters.solves}: {counters.solver_failures} failed, '
            f'{counters.solver_fallbacks} fell back, {counters.late_plans} late'
        )
        if figures['solve_time_median'] is not None:
            median, p99 = figures['solve_time_median'], figures['solve_time_p99']
            rows['solve time'] = f'{1e3 * median:.2f} ms median, {1e3 * p99:.2f} ms p99'
        lines = [*(('FINDING', text) for text in self.findings), *rows.items()]
        lines += [('warning', text) for text in self.other_warnings]
        return '\n'.join(f'{label:<15}{text}' for label, text in lines)

    def write_log(self, path: Path) -> None:
        """Write the samples as CSV, with the columns LOG_COLUMNS and every digit kept."""
        table = np.column_stack([self.t, self.states, self.controls, self.lateral_errors])
        with deferred_interrupts(), path.open('w', newline='') as file:
            writer = csv.writer(file, lineterminator='\n')
            writer.writerow(LOG_COLUMNS)
            writer.writerows(row.tolist() for row in table)


def _percentile(values: Array, percent: float) -> float | None:
    known = values[np.isfinite(values)]
    return float(np.percentile(known, percent)) if len(known) else None
