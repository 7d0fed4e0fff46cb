"""The offset from the path as a cubic B-spline, and the smoothest one that keeps within limits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded

from msnmpc_ros.arrays import Array

# The four basis functions of a span, as polynomials in the share of it: 1, t, t^2, t^3.
_BASIS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_DERIVATIVE = np.diag([1.0, 2.0, 3.0], 1)
_SLOPE_WEIGHT = 0.8  # damps the line's return, which would otherwise swing past the path
_JERK_LENGTH = 0.3  # as a share of the smoothing length
# The limits are penalties that are stiffened in stages, because Newton's method is slow to release
# a stiff one.
_STIFFNESSES = (1e1, 1e3, 1e5, 1e7)
_NEWTON_STEPS = 12  # at each stiffness
_PIN_STIFFNESS = 1e14
_SETTLED = 1e-4  # as a share of the knots' spacing


class Rows(NamedTuple):
    """Linear functions of the spline, each asked to stay between two limits."""

    span: Array
    weights: Array  # (rows, 4), of the span's coefficients
    low: Array
    high: Array
    # A lower stiffness makes these limits soft, so that they give way to the others.
    stiffness: float = _STIFFNESSES[-1]


class Spline:
    """Evenly spaced knots along a leg. Coefficient j acts most at (j - 1) times their spacing."""

    def __init__(self, length: float, spans: int, closed: bool) -> None:
        self.spacing, self._spans, self._closed = length / spans, spans, closed
        self.size = spans if closed else spans + 3
        # A lap's coefficients are numbered from both ends in turn, which keeps its matrix banded.
        index = np.arange(self.size)
        self._place = np.minimum(2 * index, 2 * (self.size - index) - 1) if closed else index
        self._bands = 7 if closed else 4

    def basis(self, s: Array, order: int = 0) -> tuple[Array, Array]:
        """Return each arc length's span, and the weights that give this derivative there."""
        span = np.clip((s / self.spacing).astype(int), 0, self._spans - 1)
        powers = np.vander(s / self.spacing - span, 4, increasing=True)
        polynomials = np.linalg.matrix_power(_DERIVATIVE / self.spacing, order) @ _BASIS
        return span, powers @ polynomials

    def at(self, coefficients: Array, s: Array, order: int = 0) -> Array:
        """Return the offset, or a derivative of it."""
        span, weights = self.basis(s, order)
        return np.einsum('ij,ij->i', weights, coefficients[self._indices(span)])

    def smoothest(self, lengths: Array, limits: Sequence[Rows], pins: Array) -> Array:
        """Return the coefficients of the least and gentlest offset that keeps the limits.

        In span i a bump dies away over about lengths[i]. `pins` fixes each coefficient for which
        it is not NaN. Limits that cannot all be kept are missed by as little as can be.
        """
        columns = zip(*(rows[:4] for rows in limits), strict=True)
        span, weights, low, high = map(np.concatenate, columns)
        stiffest = np.concatenate([np.full(len(rows.span), rows.stiffness) for rows in limits])
        index = self._indices(span)
        is_pinned = np.isfinite(pins)
        # Rows whose coefficients are all pinned cannot change the result, so they are left out.
        useful = (np.isfinite(low) | np.isfinite(high)) & ~is_pinned[index].all(axis=1)
        index, weights, low, high = index[useful], weights[useful], low[useful], high[useful]
        smooth_index, smooth_weights = self._smoothness(lengths)
        matrix = self._normal_matrix(smooth_index, smooth_weights)
        matrix[0, self._place[is_pinned]] += _PIN_STIFFNESS * matrix[0].max()
        x = np.where(is_pinned, pins, 0.0)

        def rough(x: Array) -> Array:
            return np.einsum('ij,ij->i', smooth_weights, x[smooth_index])

        def excess(values: Array) -> Array:
            return values - np.minimum(np.maximum(values, low), high)

        for stage in _STIFFNESSES:
            stiffness = np.minimum(stiffest[useful], stage)
            for _ in range(_NEWTON_STEPS):
                values, roughness = np.einsum('ij,ij->i', weights, x[index]), rough(x)
                missed = excess(values)
                on = np.flatnonzero(missed)
                gradient = self._gathered(smooth_index, smooth_weights, roughness)
                gradient += self._gathered(index[on], weights[on], stiffness[on] * missed[on])
                stiffened = np.sqrt(stiffness[on, None]) * weights[on]
                hessian = matrix + self._normal_matrix(index[on], stiffened)
                step = -solveh_banded(hessian, gradient, lower=True)[self._place] * ~is_pinned
                change, rougher = np.einsum('ij,ij->i', weights, step[index]), rough(step)
                share, cost = 1.0, roughness @ roughness + stiffness * missed @ missed
                while share > _SETTLED:
                    a, b = roughness + share * rougher, excess(values + share * change)
                    if a @ a + stiffness * b @ b <= cost:
                        break
                    share /= 2
                x = x + share * step
                if np.abs(step).max() < _SETTLED * self.spacing:
                    break
        return x

    def _smoothness(self, lengths: Array) -> tuple[Array, Array]:
        """Return the rows whose squares add up to the cost of an offset."""
        starts = self.spacing * np.arange(self._spans + (not self._closed))
        lengths = lengths[np.minimum(np.arange(len(starts)), len(lengths) - 1), None]
        scales = 1.0, _SLOPE_WEIGHT**0.5 * lengths, lengths**2, _JERK_LENGTH * lengths**3
        rows = [self.basis(starts, order) for order in range(4)]
        weights = [scale * row[1] for scale, row in zip(scales, rows, strict=True)]
        return self._indices(np.concatenate([row[0] for row in rows])), np.vstack(weights)

    def _indices(self, span: Array) -> Array:
        return (span[:, None] + np.arange(4)) % self.size

    def _gathered(self, index: Array, weights: Array, values: Array) -> Array:
        terms = (weights * values[:, None]).ravel()
        return np.bincount(self._place[index].ravel(), terms, self.size).astype(float)

    def _normal_matrix(self, index: Array, weights: Array) -> Array:
        """Return the lower bands of the sum of each row's outer product."""
        a, b = np.tril_indices(4)
        first, second = self._place[index[:, a]], self._place[index[:, b]]
        cell = np.abs(first - second) * self.size + np.minimum(first, second)
        terms = (weights[:, a] * weights[:, b]).ravel()
        sums = np.bincount(cell.ravel(), terms, self._bands * self.size)
        return sums.astype(float).reshape(self._bands, -1)
