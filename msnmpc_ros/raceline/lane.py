"""The closed lane that a raceline must stay in, and the room that it leaves beside a line."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import cKDTree

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.geometry import polyline
from msnmpc_ros.reference.route import build_route
from msnmpc_ros.reference.walls.grid import Pose
from msnmpc_ros.reference.walls.walls import Body, Walls, walls_of_track
from msnmpc_ros.reference.waypoints import Waypoints

PARTS = 3  # parts of the body's length; the nearest wall beside each is a constraint


@dataclass(frozen=True, eq=False)
class Lane:
    """A lap between walls."""

    middle: Array  # (n, 2): a rough closed line along it, in the order of driving
    half_widths: Array  # (n,), m
    walls: Walls
    outline: Array = field(default_factory=lambda: np.empty((0, 2)))  # points on a map's walls
    specks: Array = field(default_factory=lambda: np.empty((0, 2)))  # points not among the walls
    warnings: tuple[str, ...] = ()

    def beside(self, poses: Array, reach: float) -> tuple[Array, Array, Array]:
        """Pair poses with wall points near them: the pose's index, how far ahead, how far left."""
        xy, axes = poses[:, :2], np.column_stack((np.cos(poses[:, 2]), np.sin(poses[:, 2])))
        index, found = [np.empty(0, int)], [np.empty((0, 2))]
        for bound in self.walls.bounds:
            for part, points in bound.beside(xy, axes, reach):
                index.append(np.arange(len(xy))[part].repeat(points.shape[1]))
                found.append(points.reshape(-1, 2))
        if len(self.outline):
            pairs = cKDTree(xy).sparse_distance_matrix(
                cKDTree(self.outline), reach, output_type='ndarray'
            )
            index.append(pairs['i'])
            found.append(self.outline[pairs['j']])
        pose = np.concatenate(index)
        apart, axis = np.vstack(found) - xy[pose], axes[pose]
        return pose, polyline.dot(axis, apart), polyline.cross(axis, apart)

    def room(self, poses: Array, body: Body, reach: float) -> tuple[Array, Array]:
        """Return how far the body may move aside, and how far ahead of the axle a wall limits it.

        Both have the shape (poses, 2, PARTS): to the left and to the right, from back to front.
        """
        pose, ahead, left = self.beside(poses, reach + body.front + body.width + body.margin)
        beyond = np.maximum(np.maximum(body.back - ahead, ahead - body.front), 0)
        pose, ahead, left, beyond = (v[beyond <= body.margin] for v in (pose, ahead, left, beyond))
        free = np.abs(left) - body.width / 2 - np.sqrt(body.margin**2 - beyond**2)
        part = np.clip((PARTS * (ahead - body.back) / body.length).astype(int), 0, PARTS - 1)
        slot = (2 * pose + (left < 0)) * PARTS + part
        order = np.argsort(free)
        nearest = order[np.unique(slot[order], return_index=True)[1]]
        room, lever = np.full((len(poses), 2, PARTS), reach), np.zeros((len(poses), 2, PARTS))
        room.flat[slot[nearest]], lever.flat[slot[nearest]] = free[nearest], ahead[nearest]
        return room, lever

    def outline_gaps(self, poses: Array, body: Body) -> Array:
        """Return the gap from the body at each pose to the outline, where that is near."""
        pose, ahead, left = self.beside(poses, body.length + body.width + body.margin)
        along = np.maximum(np.maximum(body.back - ahead, ahead - body.front), 0)
        gaps = np.full(len(poses), np.inf)
        np.minimum.at(gaps, pose, np.hypot(along, np.maximum(np.abs(left) - body.width / 2, 0)))
        return gaps

    def widths(self, poses: Array) -> Array:
        """Return the distance from each pose to the nearest wall on its left and on its right."""
        reach = 2 * float(self.half_widths.max())
        pose, ahead, left = self.beside(poses, reach)
        aside = np.abs(left) >= np.abs(ahead)
        widths = np.full((len(poses), 2), reach)
        np.minimum.at(widths, (pose[aside], 1 * (left[aside] < 0)), np.hypot(ahead, left)[aside])
        return widths


def lane_of_track(waypoints: Waypoints, start: Pose | None, config: Config) -> Lane:
    """Return the lane of a closed path's widths, from `start` if given. Raises InputError."""
    if waypoints.widths is None:
        raise InputError(
            'it has no track widths: add the columns width_left and width_right, '
            "or give a map's YAML file"
        )
    if not build_route(Waypoints(waypoints.xy), config).closed:
        raise InputError(
            f'the track is not a closed lap: it starts at {place(waypoints.xy[0])} and ends at '
            f'{place(waypoints.xy[-1])}; to join those, set reference.ends=closed'
        )
    walls = walls_of_track(waypoints, True, None, config.updated({'obstacles.enabled': True}))
    left, right = waypoints.widths.T
    refuse_narrow(waypoints.xy, (left + right) / 2, Body.of(config))
    along = polyline.tangents(polyline.wrapped_around(waypoints.xy, 1))[1:-1]
    normals = along[:, ::-1] * (-1, 1) / (polyline.norm(along)[:, None] + 1e-12)
    middle, order = waypoints.xy + normals * (left - right)[:, None] / 2, np.arange(len(left))
    if start is not None:
        first = int(np.argmin(distance := polyline.norm(middle - start[:2])))
        if distance[first] > (left + right)[first] / 2 + polyline.norm(along[first]):
            raise InputError(
                f'the start {place(start)} is off the track, whose nearest point is '
                f'{place(middle[first])}'
            )
        if along[first] @ (np.cos(start[2]), np.sin(start[2])) < 0:
            turned = Waypoints(waypoints.xy[::-1], widths=waypoints.widths[::-1, ::-1])
            return lane_of_track(turned, start, config)
        order = np.roll(order, -first)
    return Lane(middle[order], (left + right)[order] / 2, walls)


def refuse_narrow(xy: Array, half_widths: Array, body: Body) -> None:
    """Raise InputError, with the place, if the body and its margins do not fit a lane."""
    needed, narrowest = body.width + 2 * body.margin, np.argmin(half_widths)
    if 2 * half_widths[narrowest] < needed:
        raise InputError(
            f'the lane is too narrow at {place(xy[narrowest])}: it is '
            f'{2 * half_widths[narrowest]:.2f} m wide, and the car needs {needed:.2f} m '
            '(vehicle.width and twice obstacles.margin)'
        )


def place(xy: Array | Pose) -> str:
    """Name a point for a message."""
    return f'({xy[0]:.2f}, {xy[1]:.2f})'.replace('-0.00', '0.00')
