"""Robust least squares, which also tells how well the data determine each value."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from msnmpc_ros.arrays import Array

Values = Mapping[str, float]
_ODD = 2.0  # times the usual error: a window that errs by more counts for less
_PARTS, _STUDENT = 8, 2.36  # parts of a drive that are compared, and Student's t for them at 95 %
_NORMAL = 1.96
_SIGNIFICANT = 12.0  # chi squared
_WORTHWHILE = 0.8  # one more unknown is kept if it leaves at most this share of the lasting error
_NUDGE = 1e-3  # as a share of an unknown's scale
_VAGUE = 10.0  # times its scale: how far an unknown may be off with no data at all


@dataclass(frozen=True)
class Unknown:
    """A value to fit: its bounds, and the size of a change that matters."""

    low: float
    high: float
    scale: float


@dataclass(frozen=True, eq=False)
class Data:
    """Rows of measured signals, and a model's errors in them."""

    measured: Array  # (k, n), less what the errors leave out
    errors: Callable[[Values], Array]  # (k, n)
    windows: Array  # (n,), rising: the window of each sample
    noise_min: float  # no sensor or model is trusted beyond this


@dataclass(frozen=True, eq=False)
class Fit:
    """Values of the unknowns. `values` also holds those that are fixed."""

    data: Data
    unknowns: Mapping[str, Unknown]
    values: Values
    weights: Array | float = 1.0

    @cached_property
    def residuals(self) -> Array:
        return self.data.errors(self.values) * self.weights

    @property
    def cost(self) -> float:
        return float(np.sum(self.residuals**2))

    @property
    def misfit(self) -> float:
        """The errors that last too long to be noise, as a share of the best signal's variation."""
        shares = []
        for errors, seen in zip(self.residuals, self.data.measured * self.weights, strict=True):
            by_chance = errors @ errors / math.sqrt(len(errors))
            shares.append(max(_lasting(errors) - by_chance, 0.0) / (_lasting(seen) + 1e-9))
        return math.sqrt(min(shares))

    def is_pinned(self, name: str) -> bool:
        """Whether an unknown ran into its upper bound, so that the others compensate for it."""
        unknown = self.unknowns.get(name)
        return unknown is not None and self.values[name] > unknown.high - unknown.scale

    def solved(self, evaluations: int = 20) -> 'Fit':
        """Return the fit at the optimum nearest to `values`."""
        names = list(self.unknowns)
        low, high, scale = np.array([(u.low, u.high, u.scale) for u in self.unknowns.values()]).T
        start = np.clip([self.values[name] for name in names], low + scale / 50, high - scale / 50)

        # The variables are scaled and start at one, because scipy takes its first trust radius from
        # their size.
        def at(steps: Array) -> 'Fit':
            found = zip(names, (start + (steps - 1) * scale).tolist(), strict=True)
            return replace(self, values={**self.values, **dict(found)})

        with np.errstate(all='ignore'):  # scipy overflows in steps that it then rejects
            result = least_squares(
                # A slight regularisation keeps an unknown without effect from making the problem
                # singular.
                lambda steps: np.append(at(steps).residuals, (steps - 1) / _VAGUE**2),
                np.ones(len(names)),
                bounds=((low - start) / scale + 1, (high - start) / scale + 1),
                diff_step=1e-5,
                ftol=1e-4,
                xtol=1e-4,
                max_nfev=evaluations,
            )
        return at(result.x)

    def reweighted(self) -> 'Fit':
        """Return the fit with each signal's noise, and its odd windows, judged from the errors."""
        data, rows = self.data, []
        counts = np.bincount(data.windows)
        for errors, measured in zip(data.errors(self.values), data.measured, strict=True):
            size = np.sqrt(np.bincount(data.windows, errors**2) / counts)
            # A car that goes straight is easily explained, and says nothing of the usual error.
            activity = np.sqrt(np.bincount(data.windows, measured**2) * counts) + 1e-12
            order = np.argsort(size)
            middle = order[np.searchsorted(np.cumsum(activity[order]), activity.sum() / 2)]
            usual = max(size[middle], data.noise_min)
            rows.append(1 / np.maximum(usual, size / _ODD)[data.windows])
        return replace(self, weights=np.array(rows))

    def settled(self) -> 'Fit':
        return self.reweighted().solved().reweighted().solved().reweighted()

    def extended(self, *more: tuple[str, Unknown, float], is_likely: bool = False) -> 'Fit':
        """Return the fit with more unknowns from these starts, if that explains clearly more."""
        unknowns = {**self.unknowns, **{name: unknown for name, unknown, _ in more}}
        values = {**self.values, **{name: start for name, _, start in more}}
        lasting = _lasting(self.residuals)
        if lasting < _SIGNIFICANT and not is_likely:  # This saves most trials on a clean drive.
            return self
        wider = replace(self, unknowns=unknowns, values=values).solved(8)
        gained = self.cost - wider.cost
        is_clear = gained > max((1 - _WORTHWHILE**2) * lasting, _SIGNIFICANT * wider._inflation)
        return wider.settled() if is_clear else self

    def margin(self, *names: str) -> float:
        """Return the half-width of the 95 % interval of the sum of some unknowns.

        It is the larger of what the noise allows, and of how much the parts of the drive disagree.
        """
        wanted = np.array([u.scale * (name in names) for name, u in self.unknowns.items()])
        slopes = self._slopes
        information = np.einsum('ikn,jkn->ij', slopes, slopes)
        information += self._inflation / _VAGUE**2 * np.eye(len(wanted))
        direction = np.linalg.solve(information, wanted)
        by_noise = _NORMAL * math.sqrt(abs(wanted @ direction) * self._inflation)
        pulls = (np.tensordot(direction, slopes, 1) * self.residuals).sum(axis=0)
        by_part = [part.sum() for part in np.array_split(pulls, _PARTS)]
        return max(by_noise, _STUDENT * math.sqrt(_PARTS * np.var(by_part, ddof=1)))

    @cached_property
    def _slopes(self) -> Array:
        nudged = (
            replace(self, values={**self.values, name: self.values[name] + _NUDGE * u.scale})
            for name, u in self.unknowns.items()
        )
        return np.array([(fit.residuals - self.residuals) / _NUDGE for fit in nudged])

    @cached_property
    def _inflation(self) -> float:
        """Return how many samples count as one, because their errors are correlated."""
        alike = min(_lasting(self.residuals) / (self.cost + 1e-9), 1.0)
        in_window = len(self.data.windows) / (self.data.windows[-1] + 1)
        return 1 + alike * in_window * len(self.residuals) / 3


def _lasting(rows: Array) -> float:
    """Return the sum of squares less its white noise, which neighbours do not share."""
    return max(float(np.sum(rows[..., 1:] * rows[..., :-1])), 0.0)


def rms(values: Array) -> float:
    return math.sqrt(np.mean(values**2))
