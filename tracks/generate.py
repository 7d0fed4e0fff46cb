"""Writes the bundled tracks beside this file: `python tracks/generate.py`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.interpolate import BSpline

from msnmpc_ros.arrays import Array

# The corners of control polygons, in metres. The first three lie on the starting straight.
# fmt: off
CIRCUIT = [
    (-60, 0), (0, 0), (45, 0), (95, 0), (120, 45), (165, 45), (195, -5), (260, -10), (285, 45),
    (245, 100), (275, 160), (360, 175), (420, 235), (385, 300), (300, 285), (200, 215),
    (130, 150), (70, 140), (55, 195), (105, 250), (85, 315), (0, 325), (-110, 290), (-215, 260),
    (-275, 215), (-245, 160), (-165, 160), (-130, 110), (-200, 70), (-215, 10), (-150, 0),
]
SMALL_CIRCUIT = [
    (-3, 0), (0, 0), (3, 0), (7, 0), (10.5, 0.3), (11.5, 4), (8.5, 5.5), (6, 3), (3, 3.5),
    (3, 7), (6, 9), (4.5, 12), (0, 11.5), (-2, 7.5), (-5, 8.5), (-8.5, 8), (-9, 4), (-7, 0),
]
# fmt: on


def rounded(polygon: Sequence[tuple[float, float]]) -> Array:
    """Return the closed quartic B-spline of a control polygon, from near its second corner."""
    degree, count = 4, len(polygon)
    corners = np.array(polygon, dtype=float)[np.arange(-1, count + degree - 1) % count]
    spline = BSpline(np.arange(count + 2 * degree + 1) - degree, corners, degree)
    return spline((np.linspace(0, count, 200_001) + 0.5) % count)


def figure_eight(half_width: float = 45.0) -> Array:
    """Return a lemniscate of Bernoulli, from its crossing. Its least radius is half_width / 3."""
    angle = np.linspace(0, 2 * np.pi, 200_001)
    x, y = np.sin(angle), -np.sin(angle) * np.cos(angle)
    return half_width * np.column_stack((x, y)) / (1 + np.cos(angle) ** 2)[:, None]


def evenly_spaced(loop: Array, spacing: float) -> Array:
    """Resample a dense loop, starting at the origin along +x, without repeating the first point."""
    line = loop[:, 0] + 1j * loop[:, 1]
    line = (line - line[0]) * np.exp(-1j * np.angle(line[1] - line[-2]))
    station = np.append(0, np.cumsum(np.abs(np.diff(line))))
    where = np.linspace(0, station[-1], round(station[-1] / spacing), endpoint=False)
    return np.column_stack([np.interp(where, station, part) for part in (line.real, line.imag)])


def tracks() -> dict[str, Array]:
    return {
        'circuit': evenly_spaced(1.1 * rounded(CIRCUIT), 3.0),
        'figure_eight': evenly_spaced(figure_eight(), 1.0),
        'small_circuit': evenly_spaced(rounded(SMALL_CIRCUIT), 0.2),
    }


if __name__ == '__main__':
    for name, xy in tracks().items():
        file = Path(__file__).with_name(f'{name}.csv')
        np.savetxt(file, xy.round(5) + 0.0, fmt='%.5f', delimiter=',', header='x_m,y_m')
