"""Newton's method on the Riccati sweep, whose last step leaves the gains behind.

Every iterate is a rollout inside the bounds, so the cost is its own merit function. Active-set
steps solve most problems. Where they stall, barrier steps find the active set and hand back.

This class is translated into C, and keeps to the Python that `codegen/procedures.py` describes.
Its attributes are the header's numbers, and the methods that it lacks are `program.py`'s sweeps.
"""

import math
from typing import Any

from msnmpc_ros.ocp.codegen.sweeps import Procedures

KKT_TOLERANCE = 1e-8
_STEP_TOLERANCE = 1e-6
_CONTACT = 1e-9  # a bound this near is touched
_CONTACT_AFTER_BARRIER = 1e-5
_ACTIVE_SET_STEPS = 12
_SHORTEST_STEP = 1e-3  # as a share of Newton's
# A Newton step does not account for a wall until an iterate has crossed it.
_SHORTEST_STEP_BY_WALLS = 1e-9
_POOR_START = 1.0  # m^2 of mean error, at the largest weight
# Levels of regularisation, tried in turn until the reduced Hessian is definite.
_SHARE_OF_CURVATURE = (1.0, 1.0, 0.9, 0.6, 0.0, 0.0)
_DAMPING = (0.0, 1e-8, 1e-8, 1e-8, 1e-8, 1e-3)


class Iteration(Procedures):
    """`warm` says that the stored gains are good enough to estimate the costates with."""

    def run(self) -> bool:
        """Solve the loaded problem from its guess."""
        self.start(self.guess_length)
        good = _POOR_START * self.n * self.h * self.scale
        self.warm = self.guess_length > 0 and self.cost < good
        if self.guess_length > 0 and not self.warm:
            # A guess for some other situation can lead into a poor local minimum.
            guessed_cost = self.cost
            self.start(0)
            if guessed_cost < self.cost:
                self.start(self.guess_length)
        return self.solve(self.budget, False)

    def start(self, guessed: float) -> bool:
        """Roll out this many intervals of the guess, then the reference. False unless finite."""
        self.guessed = guessed
        self.guess()
        self._add_corridor()
        self.level = 0
        self.warm = False
        self.residual = math.inf
        return math.isfinite(self.cost)

    def solve(self, budget: float, near_solution: bool) -> bool:
        """Iterate until the KKT check passes, for at most about `budget` more Riccati sweeps."""
        last = self.sweeps + budget
        contact = _CONTACT_AFTER_BARRIER if near_solution else _CONTACT
        if self._follow_active_set(min(last, self.sweeps + _ACTIVE_SET_STEPS), contact):
            return True
        if self.sweeps >= last:
            return False
        self._follow_barrier(last)
        return self._follow_active_set(last, _CONTACT_AFTER_BARRIER)

    def accepts(self, tolerance: float) -> bool:
        """Check the present iterate as it stands, and compute its gains."""
        self.contact = tolerance
        self.level = 0
        self.warm = False
        return self._factorise(False) and self._passes_check(tolerance)

    def _follow_active_set(self, last: float, contact: float) -> bool:
        self.contact = contact
        while self._factorise(False):
            if self.level > 0:
                settled = self.decrease <= 1e-12 * (self.scale + self.cost)
                if settled and self.accepts(KKT_TOLERANCE):
                    return True
            elif self.step <= _STEP_TOLERANCE and self._passes_check(KKT_TOLERANCE):
                # The gains are exact only if the Hessian had the right costates.
                if not self.warm or self.costate_change <= KKT_TOLERANCE * self.multiplier_size:
                    return True
                return self.accepts(KKT_TOLERANCE)
            if self.sweeps >= last or not self._line_search(0.0):
                break
            self.contact = _CONTACT
        return False

    def _follow_barrier(self, last: float) -> None:
        mu_end = 1e-10 * self.scale
        self.mu = max(1e-3 * self.cost / self.n, 1e4 * mu_end)
        self.length = 0.0
        self.warm = False
        self.barrier_enter()
        self._add_corridor()
        while self._factorise(True) and self.sweeps < last:
            centred = self.decrease <= 0.2 * self.n * self.mu
            if not self._line_search(self.mu) or centred:
                if self.mu <= mu_end:
                    break
                self.mu = max(0.1 * self.mu, mu_end)
        self._roll_out(0.0, 0.0)

    def _factorise(self, with_barrier: bool) -> bool:
        level = max(self.level - 2, 0)
        while level < len(_DAMPING):
            self.exactness = _SHARE_OF_CURVATURE[int(level)]
            self.damping = _DAMPING[int(level)] * self.scale
            if with_barrier:
                self.barrier_newton()
            elif self.warm:
                self.warm_newton()
            else:
                self.newton()
            if self.definite:
                self.level = level
                self.sweeps += 1
                return True
            level += 0 if self.warm else 1
            self.warm = False
        return False

    def _line_search(self, mu: float) -> bool:
        merit = self.cost + mu * self.barrier
        allowed = merit + 1e-13 * (abs(merit) + self.scale)  # rounding hides the last decreases
        length = 1.0
        while length > (_SHORTEST_STEP_BY_WALLS if self.walled else _SHORTEST_STEP):
            self._roll_out(length, mu)
            if self.cost + mu * self.barrier <= allowed - 0.01 * length * self.decrease:
                return True
            length *= 0.5
        self._roll_out(0.0, mu)
        return False

    def _roll_out(self, length: float, mu: float) -> None:
        self.length = length
        if mu > 0:
            self.barrier_rollout()
        else:
            self.rollout()
        self._add_corridor()

    def _add_corridor(self) -> None:
        if self.walled:
            self.walls()

    def _passes_check(self, tolerance: float) -> bool:
        self.contact = tolerance
        return self._residual(1.0) <= tolerance or self._residual(0.0) <= tolerance

    def _residual(self, trust: float) -> Any:
        self.trust = trust
        self.check()
        finite = math.isfinite(self.poison + self.cost)
        self.residual = self.violation / self.multiplier_size if finite else math.inf
        return self.residual
