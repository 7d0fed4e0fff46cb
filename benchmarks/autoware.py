"""Drives a model of Autoware's sample vehicle along trajectories that are sent anew at 10 Hz.

The controller is told nothing of the vehicle's delays and lags. With --told it starts from them,
as the autoware preset does.
"""

import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path[:0] = [str(ROOT), str(ROOT / 'test')]

import numpy as np  # noqa: E402
from rigs.autoware import UNTOLD, Planner, SampleVehicle, Stack  # noqa: E402
from rigs.path_shapes import arcs  # noqa: E402

TOWN = arcs((40, 0), (25, 1 / 15), (20, 0), (30, -1 / 20), (80, 0), (40, 1 / 80), (60, 0))
# The road, the top speed, the stop point and the slope.
RUNS = {
    'town, up to 11 m/s': (TOWN, 11, 280, 0.0),
    'main road, up to 20 m/s': (arcs((250, 0), (150, 1 / 400), (350, 0)), 20, 740, 0.0),
    '8 % uphill, 5 m/s': (TOWN, 5, 100, 0.08),
    '8 % downhill, 5 m/s': (TOWN, 5, 100, -0.08),
    'in reverse, 1.5 m/s': (-arcs((4, 0), (9, 1 / 7), (8, 0)), -1.5, 19, 0.0),
    'a bend in the first 6 m of reversing': (-arcs((2, 0), (4, 1 / 8), (7, 0)), -1.5, 8, 0.0),
}
DURATION_MAX = 120.0  # s

print("| run | RMS (m) | largest (m) | past the stop point (m) | gate's limits exceeded |")
print('|---|---|---|---|---|')
for name, (road, speed, stop, slope) in RUNS.items():
    planner = Planner(road, speed, stop)
    stack = Stack(planner, SampleVehicle(slope=slope), {} if '--told' in sys.argv else UNTOLD).run(
        5
    )
    start = stack.now
    while stack.car.speed and stack.now < start + DURATION_MAX:
        stack.run(1)
    errors, past = stack.errors(), planner.place(stack.run(3).car) - stop
    figures = f'{np.sqrt(np.mean(errors**2)):.3f} | {errors.max():.3f} | {past:.2f}'
    print(f'| {name} | {figures} | {", ".join(sorted(stack.excess)) or "none"} |', flush=True)
