"""Every trial of the comparison, run in parallel, and the figures that come of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config.groups.control import SCHEMES
from msnmpc_ros.ocp.planner import Planner
from msnmpc_ros.study.comparison.experiment import Experiment, Outcome, Trial
from msnmpc_ros.study.comparison.pool import abandon_if_unwanted, completed, open_pool
from msnmpc_ros.study.steering_laws import LAWS, SCHEDULE_KNOBS, STEERING_KNOBS, TYRE_KNOBS, Gains
from msnmpc_ros.study.tuning import search

TUNING_RUNS = 60
_TUNING_SEED = 2**31  # not one of those that are reported
_START_WEIGHT = 0.05  # without it, the search ends on gains that barely survive the start
_AMPLITUDES = (0, 0.5, 1, 2, 4, 8)  # times the experiment's
_SOLVE_TIMES = (0, 1 / 3, 1, 1.5, 2, 3)  # intervals
_CONTROL_STEPS_SHOWN = 12

# For each value of a Trial's field, the outcome of each scheme.
Sweep = dict[float, dict[str, Outcome]]


class Tuned(NamedTuple):
    gains: dict[str, float]
    outcomes: list[Outcome]  # for each seed


@dataclass(frozen=True, eq=False)
class Comparison:
    """The sweeps, keyed by the field of Trial that they vary, use the first seed."""

    experiment: Experiment
    schemes: dict[str, list[Outcome]]  # for each seed
    baselines: dict[str, Tuned]
    sweeps: dict[str, Sweep]

    @property
    def drivers(self) -> dict[str, list[Outcome]]:
        return {**self.schemes, **{law: tuned.outcomes for law, tuned in self.baselines.items()}}

    @property
    def failure(self) -> str:
        """Why the table of the schemes is not the paper's experiment; empty where it is."""
        for scheme, outcomes in self.schemes.items():
            for seed, outcome in enumerate(outcomes):
                if outcome.stop:
                    return f'{scheme} lost its reference with seed {seed}: {outcome.stop}'
        return ''

    def summary(self) -> dict[str, Any]:
        """Return means over the seeds, with their standard deviations under `spread`."""
        return {
            'completed': not self.failure,
            'noise': self.experiment.noise,
            'amplitude': self.experiment.amplitude,
            'duration': len(self.experiment.t) * self.experiment.step,
            'seeds': len(self.schemes[SCHEMES[0]]),
            'schemes': {name: statistics(outcomes) for name, outcomes in self.schemes.items()},
            'baselines': {
                law: {**statistics(outcomes), 'gains': gains}
                for law, (gains, outcomes) in self.baselines.items()
            },
            'sweeps': {
                field: [
                    {field: value, 'scheme': name, **o.figures(), 'lost': o.stop or None}
                    for value, outcomes in sweep.items()
                    for name, o in outcomes.items()
                ]
                for field, sweep in self.sweeps.items()
            },
            'warnings': self.experiment.warnings,
        }


def statistics(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """Return the mean of each figure, and its sample standard deviation (None for one seed)."""
    figures = [outcome.figures() for outcome in outcomes]
    columns = {name: [row[name] for row in figures] for name in figures[0]}
    spread = {
        name: float(np.std(values, ddof=1)) if len(values) > 1 else None
        for name, values in columns.items()
    }
    return {**{name: float(np.mean(values)) for name, values in columns.items()}, 'spread': spread}


def compare(
    experiment: Experiment,
    seeds: int,
    on_progress: Callable[[float], None] = lambda share: None,
    tuning_runs: int = TUNING_RUNS,
) -> Comparison:
    """Run seeds 0 to `seeds` - 1. Only the timings depend on the machine and its load."""
    table = {name: [experiment.trial(name, seed) for seed in range(seeds)] for name in SCHEMES}
    sweeps = {
        field: {
            value: [_varied(experiment.trial(s), field, value) for s in SCHEMES] for value in values
        }
        for field, values in _sweep_values(experiment).items()
    }
    groups = [*table.values(), *(group for sweep in sweeps.values() for group in sweep.values())]
    trials = dict.fromkeys(trial for group in groups for trial in group)

    Planner(experiment.config)  # compiles once, rather than in every process
    with open_pool(experiment) as pool:
        tunings = {law: pool.submit(_tune_and_run, law, seeds, tuning_runs) for law in LAWS}
        runs = {trial: pool.submit(Experiment.run, trial) for trial in trials}
        weights: dict[Any, int] = dict.fromkeys(runs.values(), 1)
        weights.update(dict.fromkeys(tunings.values(), (tuning_runs + seeds) // 2))
        done, total = 0, sum(weights.values())
        for future in completed(weights):
            done += weights[future]
            on_progress(done / total)
    return Comparison(
        experiment,
        {name: [runs[trial].result() for trial in group] for name, group in table.items()},
        {law: future.result() for law, future in tunings.items()},
        {
            field: {v: {t.scheme: runs[t].result() for t in group} for v, group in sweep.items()}
            for field, sweep in sweeps.items()
        },
    )


def _sweep_values(experiment: Experiment) -> dict[str, list[float]]:
    intervals = experiment.config.horizon.intervals
    steps = np.linspace(1, intervals, min(intervals, _CONTROL_STEPS_SHOWN)).round().astype(int)
    return {
        'control_steps': steps.tolist(),
        'amplitude': [factor * experiment.amplitude for factor in _AMPLITUDES],
        'solve_time': [round(factor * experiment.step, 9) for factor in _SOLVE_TIMES],
    }


def _varied(trial: Trial, field: str, value: Any) -> Trial:
    if trial.scheme == 'classic' and field == 'control_steps':
        return trial  # This scheme does not depend on M, so one run serves for every M.
    return replace(trial, **{field: value})


def _tune_and_run(experiment: Experiment, law: str, seeds: int, budget: int) -> Tuned:
    knobs = {**LAWS[law].knobs, **STEERING_KNOBS, **SCHEDULE_KNOBS}
    if experiment.config.sim.plant != 'kinematic':
        knobs.update(TYRE_KNOBS)

    def run(gains: Gains, seed: int) -> Outcome:
        abandon_if_unwanted()
        return experiment.run_baseline(law, gains, seed)

    def errors_of(gains: Gains) -> Array:
        outcome = run(gains, _TUNING_SEED)
        start = outcome.errors[: -len(outcome.settled)]
        return np.append(_START_WEIGHT * start, outcome.settled)

    gains = search(knobs, LAWS[law].grid, errors_of, budget)
    return Tuned(gains, [run(gains, seed) for seed in range(seeds)])
