"""Planner.solve beside Fatrop, IPOPT and do-mpc; then the corridor, scaling in N and start-up."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from lap_problems import FINE, default_track, laps, record_lap
from peers import DoMpc, Earlier, Library, Ours

from msnmpc_ros import load_config
from msnmpc_ros.control.limits import Limits
from msnmpc_ros.control.nmpc.timed_plan import TimedPlan
from msnmpc_ros.ocp.models.stepper import Stepper
from msnmpc_ros.ocp.planner import MODELS
from msnmpc_ros.report import drawing

BATCH = 50  # solvers take turns, so that a slow spell of the machine hits them all


def optima(config, problems):
    """The controls that IPOPT finds at a far tighter tolerance than any timed solver's."""
    judge = Library(config, 'ipopt', compiled=False, tolerance=1e-12)
    for problem in problems:
        judge.prepare(problem)
        judge.solve(problem)
        yield judge.result()[0]


def measure(solvers, problems, best=None):
    """Return, by name, rows of seconds, success and distance from the `best` controls."""
    rows = {name: [] for name in solvers}
    for first in range(0, len(problems), BATCH):
        for name, solver in solvers.items():
            for index, problem in enumerate(problems[first : first + BATCH], first):
                solver.prepare(problem)
                started = time.perf_counter()
                solver.solve(problem)
                seconds = time.perf_counter() - started
                controls, success = solver.result()
                distance = np.abs(controls - best[index]).max() if best else np.nan
                rows[name].append((seconds, success, distance))
    return {name: np.array(values) for name, values in rows.items()}


def compare(title, config, problems):
    solvers = {'msnmpc_ros': Ours(config), 'Fatrop': Library(config, 'fatrop', compiled=False)}
    if config['vehicle.model'] == 'kinematic':  # the dynamic problem is too large to compile flat
        solvers['Fatrop, compiled'] = Library(config, 'fatrop', compiled=True)
        solvers['IPOPT, warm, compiled'] = Library(config, 'ipopt', compiled=True)
        solvers['do-mpc'] = DoMpc(config)
    timed = {'correction': Correction(config), **solvers}
    results = measure(timed, problems, list(optima(config, problems)))
    correction = np.median(results.pop('correction')[:, 0])
    ours = np.median(results['msnmpc_ros'][:, 0])
    print(f'\n{title}: {len(problems)} problems, {solvers["msnmpc_ros"].fallbacks} fallbacks\n')
    print('| solver | median, us | p99, us | median / ours | failures | distance: median, p99 |')
    print('|---|---|---|---|---|---|')
    for name, rows in results.items():
        median, p99 = np.percentile(rows[:, 0], [50, 99])
        distance = ', '.join(f'{value:.0e}' for value in np.percentile(rows[:, 2], [50, 99]))
        print(
            f'| {name} | {median * 1e6:.0f} | {p99 * 1e6:.0f} | {median / ours:.1f} '
            f'| {int(len(rows) - rows[:, 1].sum())} | {distance} |'
        )
    print(
        f'\ncorrection: {correction * 1e6:.1f} us, {correction / ours:.2f} of a solve', flush=True
    )
    return results


def taking_turns(runs, rounds=3):
    """For each (solver, problems): the median and the p99, over each problem's median time."""
    seconds = np.empty((len(runs), rounds, len(runs[0][1])))
    for turn in range(rounds):
        for first in range(0, seconds.shape[2], BATCH):
            batch = slice(first, first + BATCH)
            for i, (solver, problems) in enumerate(runs):
                rows = measure({'': solver}, problems[batch])['']
                assert rows[:, 1].all(), 'a solve failed'
                seconds[i, turn, batch] = rows[:, 0]
    return np.percentile(np.median(seconds, axis=1), [50, 99], axis=1).T * 1e6


def against(commit, track, seconds):
    print(f'\n| | median, us | p99, us | {commit}: median, us | p99, us | its median / ours |')
    print('|---|---|---|---|---|---|')
    for title, config, problems in laps(track, seconds):
        ours, theirs = taking_turns([(Ours(config), problems), (Earlier(config, commit), problems)])
        times = ' | '.join(f'{value:.0f}' for value in (*ours, *theirs))
        print(f'| {title} | {times} | {theirs[0] / ours[0]:.2f} |', flush=True)


def corridors(track, seconds):
    """The controller's own walls may touch the reference, but never cross it."""
    print('\n| with a corridor / without: median, p99 | far walls | touching | 0.1 m across |')
    print('|---|---|---|---|')
    intrusions = None, -10.0, 0.0, 0.1
    for cases in zip(*(laps(track, seconds, each) for each in intrusions), strict=True):
        plain, *walled = taking_turns([(Ours(config), problems) for _, config, problems in cases])
        ratios = ' | '.join('{:.2f}, {:.2f}'.format(*times / plain) for times in walled)
        print(f'| {cases[0][0]} | {ratios} |', flush=True)


class Correction:
    """What the timer does for the sensitivity scheme between two grid points, clipping included."""

    def __init__(self, config):
        self._config, self._now = config, 1.4 * config['horizon.step']
        self._stepper, self._limits = Stepper(MODELS[config['vehicle.model']]), Limits(config)

    def prepare(self, problem):
        self._plan = TimedPlan(problem.optimum, 0.0, 0, problem.x_ref, problem.u_ref, self._config)
        self._state = self._plan.nominal(self._now, self._stepper) + 0.01

    def solve(self, problem):
        control = self._plan.updated_control(self._now, self._state, self._stepper)
        self._control = self._limits.clip(self._state.item(3), self._state.item(4), *control)

    def result(self):
        return self._control, True


def scaling(track):
    print('\n| N (h = 0.05 s) | median, us | us per interval | sweeps | fallbacks | arrays, kB |')
    print('|---|---|---|---|---|---|')
    medians = {}
    for n in (10, 20, 50, 100, 200, 400):
        config = load_config('paper', FINE | {'horizon.intervals': n})
        problems = record_lap(config, track, 30)
        tracemalloc.start()
        solver = Ours(config)
        solver.solve(problems[0])
        memory = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        medians[n] = median = np.median(measure({'': solver}, problems)[''][:, 0]) * 1e6
        sweeps = np.median([problem.optimum.iterations for problem in problems])
        print(
            f'| {n} | {median:.0f} | {median / n:.1f} | {sweeps:.0f} | {solver.fallbacks} '
            f'| {memory / 1e3:.0f} |'
        )
    return medians


def start_up():
    print('\n| a new process builds a Planner | empty cache, s | later, s | peak memory, MB |')
    print('|---|---|---|---|')
    for model, n in (('kinematic', 10), ('kinematic', 400), ('dynamic', 40), ('dynamic', 400)):
        changes = {'vehicle.model': model, 'horizon.intervals': n}
        code = (
            'from msnmpc_ros import Planner, load_config;'
            f'Planner(load_config("car", {changes}));'
            'print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])'
        )
        seconds = []
        with tempfile.TemporaryDirectory() as cache:
            for _ in range(2):
                started = time.perf_counter()
                environment = os.environ | {'XDG_CACHE_HOME': cache}
                peak = subprocess.check_output([sys.executable, '-c', code], env=environment)
                seconds.append(time.perf_counter() - started)
        print(f'| {model}, N={n} | {seconds[0]:.1f} | {seconds[1]:.2f} | {int(peak) / 1e3:.0f} |')


def draw(comparisons, medians, path):
    figure = drawing.new_figure(3.6, 12)
    *panels, growth = figure.subplots(1, len(comparisons) + 1)
    for axes, (title, results) in zip(panels, comparisons.items(), strict=True):
        for colour, (name, rows) in zip(drawing.COLOURS, results.items(), strict=False):
            times = np.sort(rows[:, 0]) * 1e6
            axes.semilogx(times, np.linspace(0, 100, len(times)), color=colour, label=name)
        drawing.style_axes(axes, 'time of a solve, µs', 'problems solved, %')
        axes.set_title(title)
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc='outside upper center', ncol=5, frameon=False
    )
    growth.plot(list(medians), list(medians.values()), 'o-', color=drawing.COLOURS[0])
    drawing.style_axes(growth, 'intervals N', 'median solve, µs')
    growth.set_title('h=0.05')
    drawing.save_figure(figure, path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--track', help='a track file; by default the Oschersleben raceline')
    parser.add_argument('--seconds', type=float, default=110, help='how long each lap is driven')
    parser.add_argument('--plot', type=Path, default=Path('out/solvers.png'))
    parser.add_argument(
        '--against', metavar='COMMIT', help="time only the corridor, and ours beside that commit's"
    )
    args = parser.parse_args()
    track = args.track or default_track()
    if args.against:
        against(args.against, track, args.seconds)
        corridors(track, args.seconds)
        return
    comparisons = {lap[0]: compare(*lap) for lap in laps(track, args.seconds)}
    comparisons.popitem()  # the dynamic model has too few peers for a picture
    corridors(track, args.seconds)
    medians = scaling(track)
    start_up()
    args.plot.parent.mkdir(parents=True, exist_ok=True)
    draw(comparisons, medians, args.plot)


if __name__ == '__main__':
    main()
