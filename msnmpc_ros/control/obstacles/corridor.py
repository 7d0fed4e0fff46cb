"""Turns a lane into the solver's soft constraint, and measures the gaps that it leaves."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.control.guidance.windows import Window
from msnmpc_ros.ocp.corridor import Corridor
from msnmpc_ros.ocp.models.model import YAW
from msnmpc_ros.reference.geometry import polyline
from msnmpc_ros.reference.walls.lane import Lane

# A multiple of weights.position. Much more makes a car with an unknown delay weave beside a wall.
_WEIGHT = 30.0


@dataclass(frozen=True)
class WalledWindow:
    """A window, with the function that gives the corridor beside its x_ref."""

    window: Window
    corridor: Callable[[Array], Corridor | None]

    def __call__(self, start: float, state: Array) -> tuple[Array, Array]:
        return self.window(start, state)


class LaneAhead(NamedTuple):
    """A lane from the car's place on."""

    lane: Lane
    s: float  # of the path as it was given
    direction: int

    def corridor(self, position_weight: float, x_ref: Array) -> Corridor | None:
        """Return the walls beside a reference, if any.

        The corridor is widened to hold the line itself. It is also widened for a reference that
        begins outside it, until that has come in, but not for one that leads out.
        """
        lane, (index, offsets) = self.lane, self._beside(x_ref)
        right, left = lane.limits.right[index], lane.limits.left[index]
        if np.isinf(right).all() and np.isinf(left).all():
            return None
        s = lane.sections.s[index]
        line = lane.offsets(s)[:, None] + np.outer(lane.offsets(s, 1), lane.sections.ends[::2])
        right = np.minimum(right - _least_so_far(right - offsets), line)
        left = np.maximum(left + _least_so_far(offsets - left), line)
        points, normals = lane.sections.xy[index], lane.sections.normals[index]
        return Corridor(points, normals, right, left, self._ends, _WEIGHT * position_weight)

    def gaps(self, states: Array) -> Array:
        """Return the gap beside the body in each state of a drive; infinite far from any wall."""
        (right, left), (index, offsets) = self.lane.limits, self._beside(states)
        room = np.minimum(offsets - right[index], left[index] - offsets).min(axis=1)
        return np.asarray(room + self.lane.sections.body.margin)

    @property
    def _ends(self) -> Array:
        """The trailing and the leading end, along the body."""
        return self.direction * np.array(self.lane.sections.ends[::2])

    def _beside(self, states: Array) -> tuple[Array, Array]:
        """Return the section beside each state, and the offsets of the body's ends in it."""
        sections = self.lane.sections
        index = self.lane.sections_beside(states[:, :2], self.s)
        points, normals = sections.xy[index], sections.normals[index]
        axes = np.column_stack((np.cos(states[:, YAW]), np.sin(states[:, YAW])))
        offsets = np.outer(polyline.dot(normals, axes), self._ends)
        offsets += polyline.dot(normals, states[:, :2] - points)[:, None]
        return index, offsets


def _least_so_far(overshoots: Array) -> Array:
    return np.minimum.accumulate(np.maximum(overshoots, 0), axis=0)
