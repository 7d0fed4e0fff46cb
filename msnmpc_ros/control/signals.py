"""What goes into the controller and what comes out, as plain data in SI units."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from msnmpc_ros.control.causes import Cause


@dataclass(frozen=True, slots=True)
class Odometry:
    """A measurement at the odometry's point, with velocities in the body frame."""

    stamp: float
    x: float
    y: float
    yaw: float  # NaN for an invalid quaternion
    speed: float
    yaw_rate: float = 0.0
    lateral_speed: float = 0.0  # exactly zero means not measured
    frame: str = ''
    child_frame: str = ''  # the frame on the car that the pose is of


@dataclass(frozen=True, slots=True)
class Transform:
    """The pose of the odometry's frame in the path's frame."""

    x: float
    y: float
    yaw: float
    stamp: float | None = None  # None for a static transform


class TransformUnavailable(Exception):
    """There is no transform between two frames; the message says why."""


# (path frame, odometry frame) -> the newest transform, or TransformUnavailable. Never waits.
TransformLookup = Callable[[str, str], Transform]


@dataclass(frozen=True, slots=True)
class Command:
    """One tick's output, for every kind of car."""

    accel: float
    steer_rate: float
    speed: float  # what accel leads to in one control period
    steer: float  # what steer_rate leads to in one control period
    speed_target: float  # for a drive that is given a speed: its lag is compensated
    steer_target: float  # for a servo that is given an angle: its lag and offset are compensated
    # With actuator.drive_input=pedals:
    throttle: float = 0.0  # from 0 to 1
    brake: float = 0.0  # from 0 to 1
    gear: int = 1  # 1 forwards, -1 in reverse

    @property
    def signed_throttle(self) -> float:
        """From -1 to 1, positive forwards: the one channel of a car with pedals.has_brake=false."""
        return self.gear * (self.throttle - self.brake) + 0.0


class Controls(NamedTuple):
    """What the plan or the stop asks of the car, before it is turned into a Command."""

    accel: float = 0.0
    steer_rate: float = 0.0
    stopping: float = math.inf  # m/s^2 at which a speed target runs down to zero; 0 while driving
    eases: bool = False  # the car slides, so the brakes are to let go at once


class Mode(str, Enum):
    """What the controller is doing. In every mode but TRACKING it brakes and holds."""

    WAITING = 'waiting'
    TRACKING = 'tracking'
    STOPPING = 'stopping'
    ARRIVED = 'arrived'


@dataclass(frozen=True, slots=True)
class Notice:
    """One line for the log. Each is given once, when its cause appears."""

    text: str
    is_warning: bool
    cause: Cause = Cause.NONE


class Alert(NamedTuple):
    """Something that is amiss, as one part of the controller reports it to another."""

    cause: Cause
    text: str


class Decision(NamedTuple):
    """A mode and why. `text` stays the same while the cause does; `detail` may change."""

    mode: Mode
    cause: Cause = Cause.NONE
    text: str = ''
    detail: str = ''
    is_fault: bool = True

    @property
    def reason(self) -> str:
        """The text and the detail, for people."""
        return f'{self.text} ({self.detail})' if self.detail else self.text


TRACKING = Decision(Mode.TRACKING, is_fault=False)


@dataclass(slots=True)
class Counters:
    """Running totals since the controller started."""

    solves: int = 0
    solver_failures: int = 0
    solver_fallbacks: int = 0
    late_plans: int = 0
    solve_seconds: float = 0.0
    rejected_odometry: int = 0
    pose_jumps: int = 0


@dataclass(frozen=True, slots=True)
class Learnt:
    """How far learning has got, and the estimated parameters of the car."""

    phase: str = 'off'  # or learning, understood, or blind where the odometry teaches nothing
    values: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Laps:
    """The laps of the present path, and the grip in m/s^2."""

    count: int = 0
    times: tuple[float, ...] = ()  # s, of the last 100 laps at most
    grip: float = math.nan  # as measured; the declared grip until the tyres have shown theirs
    grip_in_use: float = math.nan  # the lateral acceleration that sets the speed at the car's place


@dataclass(frozen=True, slots=True)
class Status:
    """The state of the controller after a tick. Errors are NaN where there is no path."""

    mode: Mode
    reason: str  # why it is not tracking; empty while it is
    warnings: tuple[str, ...]  # what is amiss, or lately was, without stopping the car
    lateral_error: float  # positive to the left of the path
    heading_error: float
    progress: float  # m along the path, counting on over laps
    speed: float
    steer: float
    steer_offset: float
    solve_time: float  # of the newest solve, s
    counters: Counters
    learnt: Learnt = field(default_factory=Learnt)
    cause: Cause = Cause.NONE  # of `reason`
    warning_causes: tuple[Cause, ...] = ()  # one for each of `warnings`
    laps: Laps = field(default_factory=Laps)
