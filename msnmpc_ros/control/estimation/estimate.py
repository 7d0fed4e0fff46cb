"""What the estimator hands to the other rooms on each tick."""

from collections.abc import Sequence
from typing import NamedTuple

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.signals import Alert
from msnmpc_ros.reference.speeds.pace import FULL_PACE, Pace


class Steering(NamedTuple):
    """The learnt steering, as the next command will find it."""

    servo: float
    slack: float  # the servo's angle less the linkage's
    play: float
    lag: float
    gain: float  # the state's steering angle for each radian of the servo
    offset: float
    probe: float = 0.0  # rad/s to add, so that there is something to learn from
    is_wiring_known: bool = True  # until then, the probe tests which commands count
    buzz: float = 0.0  # rad to add to the target alone, while the angle is held
    dither: float = 0.0  # likewise, while it steers as usual


class Drive(NamedTuple):
    """The learnt drive, likewise."""

    lag: float
    braking_lag: float
    gain: float
    pull: float  # m/s^2, by slope and drag
    needs_holding: bool  # the pull would move a car that is told to stand
    is_stuck: bool


class Actuators(NamedTuple):
    steering: Steering
    drive: Drive
    takes_rates: bool


class Estimate(NamedTuple):
    """The car when the next command takes effect."""

    state: Array | None  # in the odometry's frame; None before any odometry
    config: Config  # for the optimiser, with what has been learnt
    actuators: Actuators | None = None  # None with learning off
    pace: Pace = FULL_PACE
    fault: Alert | None = None  # the car must not drive
    warnings: Sequence[Alert] = ()
    speed_lag: float | None = None  # for the route's speeds; it changes seldom. None: as declared
