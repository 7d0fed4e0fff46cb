"""Moves rough points onto a smooth line, and leaves clean ones where they are.

The smoother minimises the squared moves plus reach^6 times the squared third derivative, so it
removes wiggles shorter than about 6 reaches and has no objection to a steady bend, even at an end.
"""

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.reference.geometry import polyline
from msnmpc_ros.reference.geometry.banded import INFLUENCE, solve_local_system
from msnmpc_ros.reference.geometry.thinning import SPACING_PER_SCATTER

_REACH_LIGHT, _REACH_HEAVY, _REACH_MIN = 0.4, 1.6, 0.01  # wheelbases
_NEGLIGIBLE = 1e-4  # wheelbases
_FLAWLESS = 1e-3  # wheelbases
_SHRINK = 0.7
_ROUNDS_MAX = 16


def smoothed(xy: Array, closed: bool, scatter: Array, move_max: Array, wheelbase: float) -> Array:
    """Return the points, each moved sideways by at most `move_max`. Open ends stay in place.

    A light pass measures how rough the path is at each place. Heavier smoothing is then kept
    wherever it moves the points little further than that, which is so on noise and steps, but not
    in real bends.
    """
    count = len(xy)
    if count < 4:
        return xy
    margin = INFLUENCE if closed else 0
    own = slice(margin, margin + count)

    def extended(values: Array) -> Array:
        return polyline.wrapped_around(values, margin) if closed else values

    chain = extended(xy)
    spacing = SPACING_PER_SCATTER * scatter
    light = np.maximum(_REACH_LIGHT * wheelbase, 1.2 * spacing)
    reach = np.maximum(_REACH_HEAVY * wheelbase, 2.5 * spacing)
    # Noise lengthens the steps, so the distance along the path is taken from a first pass.
    rough_station = polyline.stations(chain)
    if closed:  # smoothing shrinks a loop that is not much longer than the reach
        longest = (rough_station[margin + count] - rough_station[margin]) / 20
        light, reach = np.minimum(light, longest), np.minimum(reach, longest)
    first_pass = _Smoother(chain, rough_station).solve(extended(light))
    step = np.maximum(polyline.norm(polyline.steps(first_pass)), 0.5 * np.diff(rough_station))
    station = polyline.running_sum(step)
    smoother = _Smoother(chain, station)

    roughness = smoother.moves(first_pass)
    roughness = polyline.nearby_max(roughness, station, _REACH_HEAVY * wheelbase)[own]
    expected = np.maximum(1.3 * roughness, 1.25 * scatter) + _NEGLIGIBLE * wheelbase
    for _ in range(_ROUNDS_MAX):
        result = smoother.solve(extended(reach))
        moves = smoother.moves(result)[own]
        shrunk = reach
        for allowed, least in ((expected, light), (move_max, _REACH_MIN * wheelbase)):
            too_far = extended(moves > allowed)
            away = polyline.distance_to_marked(station, too_far)[own] / reach
            # The change tapers off, since a step in stiffness would show as a kink in curvature.
            factor = np.interp(away, (1.5, 4.0), (_SHRINK, 1.0))
            shrunk = np.minimum(shrunk, np.maximum(factor * reach, least))
        if (shrunk > 0.97 * reach).all():
            break
        reach = shrunk
    if not closed and max(scatter[0], roughness[0]) < _FLAWLESS * wheelbase:
        # The penalty flattens the change of curvature at the start, and a car with frequent replans
        # only ever drives the start. So that change is restored where the points are exact.
        smoother.continue_to_start(result, reach[0])
        continued = smoother.solve(reach)
        if (smoother.moves(continued) <= moves + _NEGLIGIBLE * wheelbase).all():
            return continued
    return result[own]


class _Smoother:
    """The penalised least-squares problem for fixed points and stations."""

    def __init__(self, xy: Array, station: Array) -> None:
        self._xy = xy
        self._rows = rows = len(xy) - 3
        knots = [station[k : k + rows] for k in range(4)]
        # Third divided differences: row i of the operator acts on points i..i+3.
        self._operator = [
            6 / np.prod([knots[k] - knots[j] for j in range(4) if j != k], axis=0) for k in range(4)
        ]
        self._third, self._row_station = self._third_derivative(xy), knots[0]
        self._row_length = (knots[3] - knots[0]) / 3
        step = np.diff(station)
        self._weight = np.concatenate(([0.0], (step[:-1] + step[1:]) / 2, [0.0]))

    def _third_derivative(self, xy: Array) -> Array:
        rows = self._rows
        terms = [self._operator[k][:, None] * (xy[k : k + rows] - xy[:rows]) for k in (1, 2, 3)]
        return terms[0] + terms[1] + terms[2]

    def moves(self, line: Array) -> Array:
        """Return how far each point lies to the side of its place on the line."""
        return polyline.sideways(self._xy - line, polyline.tangents(line))

    def continue_to_start(self, line: Array, reach: float) -> None:
        """Near the start, aim at the third derivative that `line` has further in, not at zero."""
        row = min(int(self._row_station.searchsorted(3 * reach)), self._rows - 1)
        fade = np.exp(-(np.minimum(self._row_station / (6 * reach), 6) ** 2))
        self._third = self._third - fade[:, None] * self._third_derivative(line)[row]

    def solve(self, reach: Array) -> Array:
        rows, operator = self._rows, self._operator
        stiffness = np.minimum.reduce([reach[k : k + rows] for k in range(4)]) ** 6
        stiffness *= self._row_length
        bands = np.zeros((4, len(self._xy)))
        bands[0] = self._weight
        force = np.zeros_like(self._xy)
        for k in range(4):
            weighted = stiffness * operator[k]
            force[k : k + rows] -= weighted[:, None] * self._third
            for j in range(k, 4):
                bands[j - k, k : k + rows] += weighted * operator[j]
        # Solving for the displacements rather than the positions keeps the rounding error small on
        # a long path.
        result = self._xy.copy()
        result[1:-1] += solve_local_system(bands[:, 1:-1], force[1:-1])
        return result
