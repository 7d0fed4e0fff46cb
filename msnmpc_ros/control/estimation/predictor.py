"""From the estimate at the last measurement to the state that the optimiser plans from."""

import functools
from bisect import bisect_left
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.control.estimation import model
from msnmpc_ros.control.estimation.history import CommandHistory
from msnmpc_ros.control.estimation.model import AT, MOVING, SIZE, CarState, Chassis

_STEP_MAX = 0.05  # s
_STEP_COUNTS = (1, 2, 4, 7, 11, 16, 24, 40, 80)
_UNDERSTEER_RANGE = 0.5, 4.0
_SETTLING_MAX = 0.35  # s: tyres that take longer are sliding, and the future is a guess
_GIVEN = len(Chassis._fields)


class Prediction(NamedTuple):
    """The car when a command that is sent now begins to act."""

    state: Array  # for the optimiser's model
    servo: float
    slack: float  # the servo's angle less the linkage's
    accel: float  # of a car that takes an acceleration
    understeer: float  # the tangent of the wheels' angle, over that of the angle without slip


def remaining_lag(speed_lag: Any) -> Any:
    """Return the part of a drive's lag that an acceleration command does not make up for."""
    return ca.fmax(speed_lag / 3, ca.fmin(speed_lag, 0.1))


class Predictor:
    """Replays the commands that are still under way. Not thread-safe."""

    def __init__(self, has_slip: bool, period: float) -> None:
        self._replays = [_Replay(_function(has_slip, count), count) for count in _STEP_COUNTS]
        # Counted back from the newest command: the latest matter most to a quick actuator.
        ticks = np.minimum(1.5 ** np.arange(_STEP_COUNTS[-1]), max(_STEP_MAX / period, 1)) // 1
        self._back = np.append(0, np.cumsum(period * ticks))
        self._reaches = [float(self._back[count - 1]) + 1e-9 for count in _STEP_COUNTS]

    def predict(
        self, mean: Array, time: float, chassis: Chassis, sent: CommandHistory, now: float
    ) -> Prediction:
        """`mean` holds at `time`."""
        newest = max(now - sent.last_sent, 0.0)
        spans = [max(now - time + mean.item(at), 0.0) for at in (AT.delay, AT.speed_delay)]
        index = bisect_left(self._reaches, max(spans) - newest)
        replay = self._replays[min(index, len(self._replays) - 1)]
        grid = replay.grid
        grid[:-1] = -newest - self._back[replay.count - 1 :: -1]
        grid[0] = -np.inf
        for row, is_rate in enumerate((chassis.takes_rate, chassis.takes_accel)):
            times = np.maximum(grid, -spans[row], out=replay.times[row])
            replay.areas[row] = sent.integrals(row + 2 * is_rate, now + times)
        replay.mean[:], replay.chassis[:] = mean, chassis
        replay.evaluate()
        return Prediction(replay.result[:-4].copy(), *replay.result[-4:].tolist())


class _Replay:
    def __init__(self, function: Any, count: int) -> None:
        self.count, self.grid = count, np.zeros(count + 1)
        self.mean, self.chassis = np.zeros(SIZE), np.zeros(_GIVEN)
        self.times, self.areas = np.zeros((2, 2, count + 1))
        self.result = np.zeros(function.numel_out(0))
        self._buffer, self.evaluate = function.buffer()
        for index, array in enumerate((self.mean, self.chassis, self.times, self.areas)):
            self._buffer.set_arg(index, array.data)
        self._buffer.set_res(0, self.result.data)


@functools.cache
def _function(has_slip: bool, count: int) -> Any:
    mean, chassis = ca.MX.sym('mean', SIZE), ca.MX.sym('chassis', _GIVEN)
    times, areas = ca.MX.sym('times', count + 1, 2), ca.MX.sym('areas', count + 1, 2)
    steps = ca.diff(times)
    inputs = ca.horzcat(ca.diff(areas) / (steps + 1e-12), steps).T
    carried = _one_step().fold(count)(ca.vertcat(mean, chassis), inputs)
    return ca.Function('replay', [mean, chassis, times, areas], [_view(has_slip)(carried)])


def _symbols() -> tuple[Any, CarState, Chassis]:
    carried = ca.SX.sym('carried', SIZE + _GIVEN)
    parts = ca.vertsplit(carried)
    return carried, CarState(*parts[:SIZE]), Chassis(*parts[SIZE:])


@functools.cache
def _one_step() -> Any:
    (carried, car, chassis), inputs = _symbols(), ca.SX.sym('inputs', 4)
    after = model.step(car, chassis, *ca.vertsplit(inputs))
    after = after._replace(past_speed=0, past_yaw_rate=0)  # only the sensors need these
    result = ca.vertcat(*after[:MOVING], carried[MOVING:])
    return ca.Function('step', [carried, inputs], [ca.cse(ca.densify(result))])


@functools.cache
def _view(has_slip: bool) -> Any:
    """The optimiser's models answer at once, so they are shown the car as it will have settled.

    The kinematic one is also shown the course for the heading, and the angle that would give the
    true bend without slip.
    """
    carried, car, chassis = _symbols()
    servo = car.steer_demand
    surge = model.acceleration(car, chassis)
    accel = chassis.takes_accel * surge
    speed = car.speed + remaining_lag(car.speed_lag) * accel
    ahead, understeer = model.rate_lag(car, chassis.takes_rate), ca.SX(1)
    if not has_slip:
        front, rear = model.settling_times(car, chassis, surge)
        understeer += ca.fabs(car.speed) * (front - rear) / chassis.wheelbase
        understeer = ca.fmin(ca.fmax(understeer, _UNDERSTEER_RANGE[0]), _UNDERSTEER_RANGE[1])
        ahead += ca.fmin((front + rear) / ca.fmax(understeer, 1), _SETTLING_MAX)
    linkage = model.linkage_at(car, servo)
    steer = model.wheel_angle(car._replace(linkage=linkage))
    angle = car.servo
    for _ in range(2):
        car = model.settle(car, chassis, surge, ahead / 2)
    yaw = car.yaw + car.crab
    if has_slip:
        state = [car.x, car.y, yaw, speed, steer, car.lateral_speed, car.yaw_rate]
    else:
        slip = ca.atan(car.lateral_speed * car.speed / (car.speed**2 + 0.25))
        state = [car.x, car.y, yaw + slip, speed, ca.atan(ca.tan(steer) / understeer)]
    result = ca.vertcat(*state, angle, servo - linkage, accel, understeer)
    return ca.Function('view', [carried], [ca.cse(ca.densify(result))])
