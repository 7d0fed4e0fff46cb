"""A path made ready to drive."""

from dataclasses import replace

import numpy as np

from msnmpc_ros.config import Config
from msnmpc_ros.reference.geometry.locator import Locator
from msnmpc_ros.reference.geometry.shape import Shape, build_shape
from msnmpc_ros.reference.leg import Leg
from msnmpc_ros.reference.speeds.grip import GripMap
from msnmpc_ros.reference.speeds.steering import too_tight
from msnmpc_ros.reference.waypoints import Waypoints

# A change in one of these needs `build_route` again. `Route.with_config` covers the others.
SHAPE_PARAMETERS = ('reference.ends', 'reference.smoothing')
_WARNINGS_OF_A_KIND_MAX = 5


class Route:
    """The legs between a path's cusps, with their speeds. It is never changed once built."""

    def __init__(
        self,
        shape: Shape,
        locator: Locator,
        frame: str,
        config: Config,
        either_way: bool = False,
        grip: GripMap | None = None,
    ) -> None:
        self.shape = shape
        self.locator = locator
        self.frame, self._config = frame, config
        self.closed = shape.curves[0].closed
        self.legs = _legs(shape, shape.first_direction or 1, config, grip)
        # The same legs for a car that faces the other way, where the path leaves that open.
        self.opposite_legs: tuple[Leg, ...] = ()
        if not (shape.first_direction or self.closed) and (
            either_way or config.limits.speed_min < 0
        ):
            self.opposite_legs = _legs(shape, -1, config, grip)
        self.length = sum(leg.length for leg in self.legs)
        self.curvature_max = max(leg.curvature_max for leg in self.legs)
        obstacles = _few(_tight_bends(self.legs)) + _forbidden_reversing(self.legs)
        self.drivable = not obstacles
        self.warnings = (*obstacles, *_few(list(shape.warnings)))

    def with_config(self, config: Config, grip: GripMap | None = None) -> 'Route':
        """Return the same geometry and arc lengths with the speeds that `config` allows."""
        return Route(self.shape, self.locator, self.frame, config, bool(self.opposite_legs), grip)

    def with_grip(self, grip: GripMap | None) -> 'Route':
        """Return this route with the speeds for a measured grip, or as it is without one."""
        return self.with_config(self._config, grip) if grip else self


def build_route(waypoints: Waypoints, config: Config) -> Route:
    """Turn bare points into a reference. Raises InputError where they are not a usable path."""
    shape = build_shape(waypoints, config)
    if config.racing.enabled and shape.curves[0].closed:
        shape = replace(shape, speeds=(None,))
    return Route(shape, Locator(shape.curves, config.vehicle.wheelbase), waypoints.frame, config)


def _legs(
    shape: Shape, first_direction: int, config: Config, grip: GripMap | None
) -> tuple[Leg, ...]:
    return tuple(
        Leg(curve, speeds, first_direction * (-1) ** index, config, grip)
        for index, (curve, speeds) in enumerate(zip(shape.curves, shape.speeds, strict=True))
    )


def _tight_bends(legs: tuple[Leg, ...]) -> list[str]:
    warnings, before = [], 0.0
    for leg in legs:
        curve, radius = leg.curve, 1 / leg.limits.curvature
        rows = np.flatnonzero(too_tight(curve, leg.limits))
        starts = np.flatnonzero(np.diff(curve.s[rows], prepend=-np.inf) > radius)
        bends = np.split(rows, starts[1 : _WARNINGS_OF_A_KIND_MAX + 2])[: len(starts)]
        for bend in bends:
            row = bend[np.argmax(np.abs(curve.curvature[bend]))]
            warnings.append(
                f'the bend at {curve.place(row)}, {before + curve.s[row]:.1f} m along the path, is '
                f'tighter than the car can steer (radius {1 / abs(curve.curvature[row]):.2f} m, '
                f'turning radius {radius:.2f} m): it is taken slowly and wide'
            )
        before += leg.length
    return warnings


def _forbidden_reversing(legs: tuple[Leg, ...]) -> list[str]:
    return [
        f'the path goes in reverse from {leg.curve.place(0)}, but limits.speed_min is 0: '
        'the car stops there'
        for leg in legs
        if leg.limits.speed == 0
    ][:1]


def _few(warnings: list[str]) -> list[str]:
    if len(warnings) <= _WARNINGS_OF_A_KIND_MAX:
        return warnings
    return [*warnings[:_WARNINGS_OF_A_KIND_MAX], 'there are more such places further along']
