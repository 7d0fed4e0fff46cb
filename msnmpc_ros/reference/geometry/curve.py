"""A cubic spline through points, tabulated by arc length."""

from dataclasses import dataclass

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.reference.geometry import polyline
from msnmpc_ros.reference.geometry.banded import solve_local_system

_CHORD_ERROR = 1e-4  # wheelbases by which the straight line between two rows may miss the spline
_ROW_STEP_MAX = 0.5  # wheelbases
_ROWS_MAX = 1_000_000  # beyond one a point
_GENTLE_TURN = 0.5  # rad; after a sharper turn, the curvature is not extrapolated
_MARGIN = 24  # points from its end, beyond which the end no longer affects a spline


@dataclass(frozen=True, eq=False)
class Curve:
    """Rows close enough for linear interpolation. A closed curve ends with its first row again."""

    s: Array
    xy: Array
    heading: Array  # of travel, continuous
    curvature: Array
    closed: bool

    @property
    def length(self) -> float:
        return float(self.s[-1])

    def place(self, row: int) -> str:
        """Name a row's place for a message."""
        x, y = self.xy[row]
        return f'({x:.2f}, {y:.2f})'


def spline_curve(xy: Array, closed: bool, wheelbase: float, origin: Array) -> tuple[Curve, Array]:
    """Return the curve through `origin + xy`, and the arc length at each point and lap end."""
    chain = polyline.wrapped_around(xy, _MARGIN) if closed else xy
    bend = _second_derivatives(chain)
    if closed:
        own = slice(_MARGIN, _MARGIN + len(xy) + 1)
        chain, bend = chain[own], bend[own]
    step = polyline.steps(chain)
    chord = polyline.norm(step)
    piece, share = _rows(chord, polyline.norm(bend), wheelbase, closed)

    width = chord[piece, None]
    t = share[:, None] * width
    start, change = bend[piece], (bend[piece + 1] - bend[piece]) / width
    slope = step[piece] / width - width * (start / 2 + change * width / 6)
    position = chain[piece] + t * (slope + t * (start / 2 + t * change / 6))
    velocity = slope + t * (start + t * change / 2)
    speed = np.maximum(polyline.norm(velocity), 1e-6)
    curvature = polyline.cross(velocity, start + t * change) / speed**3
    turning = polyline.running_sum(polyline.angle_between(velocity[:-1], velocity[1:]))
    heading = np.arctan2(velocity[0, 1], velocity[0, 0]) + turning
    s = polyline.running_sum(np.maximum(polyline.norm(polyline.steps(position)), 1e-9))
    curve = Curve(s, position + origin, heading, curvature, closed)
    return curve, np.append(s[share == 0], s[-1])


def _second_derivatives(xy: Array) -> Array:
    """Solve for a spline by chord length. At the ends, the curvature continues its trend."""
    if len(xy) == 2:
        return np.zeros((2, 2))
    step = polyline.steps(xy)
    chord = polyline.norm(step)
    kinks = 6 * np.diff(step / chord[:, None], axis=0)
    if len(xy) == 3:
        return (kinks / (3 * chord.sum())).repeat(3, axis=0)
    bands = np.array([2 * (chord[:-1] + chord[1:]), chord[1:]])
    trends = []
    for end, next_in in ((0, 1), (-1, -2)):
        outer, inner = chord[end], chord[next_in]
        is_gentle = abs(polyline.angle_between(step[end], step[next_in])) < _GENTLE_TURN
        trend = 0.9 * min(outer / inner, inner / outer) * is_gentle
        # The end's curvature is expressed by the next two, and the row is rescaled, so that the
        # matrix stays symmetric.
        scale = inner / (inner - trend * outer)
        bands[0, end] = scale * (bands[0, end] + (1 + trend) * outer)
        kinks[end] *= scale
        trends.append(trend)
    bend = solve_local_system(bands, kinks)
    first = bend[0] + trends[0] * (bend[0] - bend[1])
    last = bend[-1] + trends[1] * (bend[-1] - bend[-2])
    return np.vstack((first, bend, last))


def _rows(chord: Array, bend: Array, wheelbase: float, closed: bool) -> tuple[Array, Array]:
    """Choose the rows, as a piece of the spline and a share of it: closer together in bends."""
    sharpest = np.maximum(np.maximum(bend[:-1], bend[1:]), 1e-12)
    row_step = np.minimum(
        np.sqrt(8 * _CHORD_ERROR * wheelbase / sharpest), _ROW_STEP_MAX * wheelbase
    )
    row_step = np.maximum(row_step, chord.sum() / _ROWS_MAX)
    piece, share = polyline.subdivide(np.ceil(chord / row_step).astype(int))
    # Ever closer rows before an open end give the speed profile room to shape the stop.
    last = np.array([1.0] if closed else [1 / 2, 3 / 4, 7 / 8, 15 / 16, 1.0])
    return (
        np.append(piece, np.full(len(last), piece[-1])),
        np.append(share, share[-1] + (1 - share[-1]) * last),
    )
