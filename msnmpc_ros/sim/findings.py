"""What was wrong with the tracking of a whole drive, in words."""

import math
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.control.limits import error_tolerance
from msnmpc_ros.control.safety.symptoms import (
    PERIOD,
    TIGHT_REACH,
    Sample,
    Symptom,
    SymptomWatch,
)
from msnmpc_ros.reference.geometry import polyline

if TYPE_CHECKING:
    from msnmpc_ros.sim.run import Run

_SPAN = 0.4  # s over which a rate is taken


def findings_of(run: 'Run') -> tuple[str, ...]:
    """Judge the recorded errors as the controller judges its own, and add what it found itself."""
    watch = SymptomWatch(run.config)
    seen = [(watch.observe(sample), sample) for sample in _samples(run)]
    told = [symptom for symptom in Symptom if symptom.value in run.warnings]
    # The controller knew what it asked of the steering, so the cause that it named comes first.
    cause = told[0] if told and told[0] is not Symptom.BAD_TRACKING else None
    troubles: dict[Symptom, list[Sample]] = {symptom: [] for symptom in told[:1]}
    for is_trouble, stretch in groupby(seen, lambda pair: pair[0] is not None):
        if is_trouble:  # The finding takes the name that it had at its end.
            symptoms, samples = zip(*stretch, strict=True)
            troubles.setdefault(cause or symptoms[-1], []).extend(samples)
    if len(troubles) > 1:
        troubles.pop(Symptom.BAD_TRACKING, None)
    return tuple(_extent(troubles[s]) + s.value for s in Symptom if s in troubles)


def _extent(samples: list[Sample]) -> str:
    if not samples:
        return ''
    largest = max(abs(sample.lateral_error) for sample in samples)
    return f'from {samples[0].time:.1f} s, up to {largest:.2f} m off, '


def no_findings(run: 'Run') -> str:
    """Return the sentence for a drive without findings."""
    if not np.isfinite(run.lateral_errors).any():
        return 'not judged, as the distance from the path is not known'
    if not run.completed:
        return 'none but the failure'
    return f'no weaving, sliding or lasting error beyond {error_tolerance(run.config):.2g} m'


def _samples(run: 'Run') -> list[Sample]:
    known = np.flatnonzero(np.isfinite(run.lateral_errors + run.states[:, :4].sum(axis=1)))
    rows = known[np.unique(np.floor(run.t[known] / PERIOD + 1e-6), return_index=True)[1]]
    if len(rows) < 2:
        return []
    t, errors, states = run.t[rows], run.lateral_errors[rows], run.states[rows]
    speeds = np.copysign(np.maximum(np.abs(states[:, 3]), 0.1), states[:, 3])
    headings = np.arcsin(np.clip(_rate(t, errors) / speeds, -1, 1))
    if run.heading_errors is not None:
        headings = np.where(
            np.isfinite(run.heading_errors[rows]), run.heading_errors[rows], headings
        )
    bends = _rate(t, np.unwrap(states[:, 2] - headings)) / speeds
    yaw_rates = _rate(t, np.unwrap(states[:, 2]))
    columns = t, errors, headings, *states[:, :4].T, yaw_rates, states[:, 4], bends
    lists = (column.tolist() for column in (*columns, _near_tight_bend(run, states[:, :2])))
    return list(map(Sample, *lists))


def _rate(t: Array, values: Array) -> Array:
    return (np.interp(t + _SPAN / 2, t, values) - np.interp(t - _SPAN / 2, t, values)) / _SPAN


def _near_tight_bend(run: 'Run', xy: Array) -> Array:
    near = np.zeros(len(xy), bool)
    if len(run.path) < 3:
        return near
    radius = run.config.vehicle.wheelbase / math.tan(run.config.limits.steer_max)
    step, turn = polyline.norm(polyline.steps(run.path)), np.abs(polyline.turns(run.path)[1:-1])
    is_cusp = (turn > 2.5) | (np.minimum(step[:-1], step[1:]) < 1e-6)
    tight = run.path[1:-1][(2 * radius * turn > 1.2 * (step[:-1] + step[1:])) & ~is_cusp]
    for place in tight[np.unique(np.round(tight / radius), axis=0, return_index=True)[1]]:
        near |= polyline.norm(xy - place) < TIGHT_REACH * radius
    return near
