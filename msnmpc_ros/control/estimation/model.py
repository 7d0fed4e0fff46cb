"""How a car answers its commands, and what its sensors then report, as CasADi expressions.

A command waits for a delay, then a first-order lag follows it. The wheels follow the servo with
play, a gain and an offset. The tyres are those of the dynamic model, written with compliances
instead of stiffnesses, so that zero is the kinematic car.
"""

import math
from typing import Any, NamedTuple

import casadi as ca

from msnmpc_ros.control import tuning
from msnmpc_ros.ocp.models.model import SLIP_SPEED_FLOOR
from msnmpc_ros.units import GRAVITY

LAG_MIN = 0.008  # s: a shorter lag behind a target would leave no trace to learn it back from
GIVE_TIME = 0.1  # s: added to the drive's lag, so that a slope moves even a stiff drive a little
STIFF = 0.003  # rad per m/s^2: a tyre that yields less is a simulator's, which never slides
_UNLIMITED = 1e3
_GAMMA = 1 - math.sqrt(0.5)


class CarState(NamedTuple):
    """The filter's state, as numbers or expressions in SI units. The defaults are a perfect car."""

    # The motion, at the rear axle.
    x: Any = 0.0
    y: Any = 0.0
    yaw: Any = 0.0
    speed: Any = 0.0
    lateral_speed: Any = 0.0
    yaw_rate: Any = 0.0
    servo: Any = 0.0
    linkage: Any = 0.0  # the servo's angle, after the play
    steer_demand: Any = 0.0  # where the servo would come to rest if its motor were switched off
    speed_demand: Any = 0.0  # the speed that the drive is heading for
    past_speed: Any = 0.0  # the mean over the pose's age
    past_yaw_rate: Any = 0.0  # likewise

    # The disturbances, which take up at once whatever the model does not explain.
    steer_disturbance: Any = 0.0  # added to the wheels' angle
    accel_disturbance: Any = 0.0  # the acceleration by slope and drag
    crab: Any = 0.0  # the angle from the heading to the course, as a side force causes it
    drift_x: Any = 0.0  # the localiser's passing error
    drift_y: Any = 0.0
    drift_yaw: Any = 0.0

    # The parameters, which change only on lasting evidence.
    delay: Any = 0.0
    speed_delay: Any = 0.0
    steer_lag: Any = 0.0
    motor_lag: Any = 0.0  # of the servo's speed, which makes a servo overshoot
    speed_lag: Any = 0.0
    braking: Any = 0.0  # the logarithm of a factor on speed_lag while the car slows down
    steer_rate_scale: Any = 1.0  # the servo's top speed, over limits.steer_rate_max
    accel_scale: Any = 1.0  # the drive's hardest acceleration, over the declared limits
    steer_gain: Any = 1.0
    steer_offset: Any = 0.0
    steer_play: Any = 0.0
    speed_gain: Any = 1.0
    front_compliance: Any = 0.0  # slip angle per lateral acceleration
    rear_compliance: Any = 0.0
    inverse_friction: Any = 1.0
    cog_height: Any = 0.0
    inverse_inertia: Any = 1.0  # the yaw inertia of a mass on each axle, over the true one
    heading_bias: Any = 0.0
    pose_age: Any = 0.0  # over the twist's; below zero, the twist trails the pose
    odom_point: Any = 0.0  # ahead of where it is declared
    speed_scale: Any = 1.0  # the reported speed over the true one
    gyro_bias: Any = 0.0
    lateral_bias: Any = 0.0  # the share of the speed that is reported as lateral speed
    sensor_gain: Any = 1.0  # of a steering sensor
    sensor_offset: Any = 0.0


SIZE = len(CarState._fields)
AT = CarState(*range(SIZE))  # each field's place in a vector
MOVING = AT.delay  # how many fields a step changes
DISTURBANCES, PARAMETERS = slice(AT.steer_disturbance, MOVING), slice(MOVING, SIZE)


class Wiring(NamedTuple):
    """Which of the commands the car obeys."""

    takes_accel: bool = False  # or else the speed target
    takes_rate: bool = False  # or else the steering target


class Chassis(NamedTuple):
    """What is taken as given."""

    wheelbase: Any
    front_weight_share: Any
    steer_rate_max: Any
    accel_max: Any
    decel_max: Any
    is_held: Any = 0.0  # 1: the speed does not answer
    takes_accel: Any = 0.0
    takes_rate: Any = 0.0


class Reading(NamedTuple):
    """What the sensors report."""

    x: Any
    y: Any
    yaw: Any
    speed: Any
    lateral_speed: Any
    yaw_rate: Any
    steer: Any


def step(car: CarState, chassis: Chassis, steer: Any, drive: Any, h: Any, drive_h: Any) -> CarState:
    """Return the car `h` seconds on under two delayed commands.

    The drive moves on by `drive_h`, which lets a prediction span each command's own delay.
    """
    h, drive_h = h + 1e-10, drive_h + 1e-10
    steer_demand, servo = _servo(car, chassis, steer, h)

    rates = chassis.takes_accel
    speed_demand = car.speed_gain * drive + car.accel_disturbance * (car.speed_lag + GIVE_TIME)
    began = ca.if_else(rates, car.speed_demand, speed_demand)
    gained = drive_h * (car.speed_gain * drive + car.accel_disturbance)
    speed_demand = ca.if_else(rates, car.speed_demand + gained, speed_demand)
    lag, hardest = _drive_response(car, chassis, speed_demand)
    speed = _follow(car.speed, began, speed_demand, lag, drive_h, hardest)
    speed = ca.if_else(chassis.is_held, car.speed, speed)
    speed_demand = ca.if_else(chassis.is_held, car.speed, speed_demand)

    fading = tuning.DISTURBANCES.items()
    after = car._replace(
        speed=speed,
        servo=servo,
        linkage=linkage_at(car, servo),
        steer_demand=steer_demand,
        speed_demand=speed_demand,
        **{name: getattr(car, name) / (1 + h / row.memory) for name, row in fading},
    )
    accel = (speed - car.speed) / drive_h
    return _moved(car, after, chassis, accel, h)


def settle(car: CarState, chassis: Chassis, accel: Any, h: Any) -> CarState:
    """Return the car `h` seconds on, with its speed and its steering demand held.

    The load on its axles is that of the acceleration `accel`.
    """
    lag, h = rate_lag(car, chassis.takes_rate), h + 1e-10
    servo = _follow(car.servo, car.steer_demand, car.steer_demand, lag, h, _UNLIMITED)
    after = car._replace(servo=servo, linkage=linkage_at(car, servo))
    return _moved(car, after, chassis, accel, h)


def acceleration(car: CarState, chassis: Chassis) -> Any:
    """Return the acceleration that the drive's lag leaves under way."""
    lag, hardest = _drive_response(car, chassis, car.speed_demand)
    accel = _clip((car.speed_demand - car.speed) / (lag + 1e-9), -hardest, hardest)
    return ca.if_else(car.speed_lag > 0, accel, 0)


def linkage_at(car: CarState, servo: Any) -> Any:
    """Return the linkage's angle once the servo has moved to `servo`."""
    return _clip(car.linkage, servo - car.steer_play / 2, servo + car.steer_play / 2)


def reading(car: CarState) -> Reading:
    """Return what the odometry and a steering sensor report of this car."""
    is_old = car.pose_age >= 0  # otherwise the means run on forwards instead
    speed = ca.if_else(is_old, car.past_speed, 2 * car.speed - car.past_speed)
    turned = car.pose_age * ca.if_else(
        is_old, car.past_yaw_rate, 2 * car.yaw_rate - car.past_yaw_rate
    )
    yaw = car.yaw - turned
    back = car.pose_age * _turned(speed, car.lateral_speed, car.yaw - turned / 2)
    point = _turned(car.odom_point, 0, yaw) - back
    return Reading(
        car.x + point[0] + car.drift_x,
        car.y + point[1] + car.drift_y,
        yaw + car.heading_bias + car.drift_yaw,
        car.speed_scale * car.speed,
        car.lateral_speed
        + car.odom_point * car.yaw_rate
        + (car.crab + car.lateral_bias) * car.speed,
        car.yaw_rate + car.gyro_bias,
        car.sensor_gain * car.servo + car.sensor_offset,
    )


def wheel_angle(car: CarState) -> Any:
    """Return the angle of the front wheels."""
    return car.steer_gain * car.linkage + car.steer_offset + car.steer_disturbance


def steady_targets(car: CarState) -> tuple[Any, Any]:
    """Return the angle and the speed to ask for, for the car to go on as it does."""
    return car.servo, (
        car.speed - car.accel_disturbance * (car.speed_lag + GIVE_TIME)
    ) / car.speed_gain


def settling_times(car: CarState, chassis: Chassis, accel: Any) -> tuple[Any, Any]:
    """Return each axle's sliding speed per lateral acceleration, which is its time constant too."""
    pace, share = ca.sqrt(car.speed**2 + SLIP_SPEED_FLOOR**2), chassis.front_weight_share
    angle = _clip(wheel_angle(car), -1.4, 1.4)
    front = car.lateral_speed + chassis.wheelbase * car.yaw_rate
    slips = (front * ca.cos(angle) - car.speed * ca.sin(angle)) / pace, car.lateral_speed / pace
    accel = _clip(accel, -chassis.decel_max, chassis.accel_max)
    moved = accel * car.cog_height / (GRAVITY * chassis.wheelbase)
    loads = 1 - moved / share, 1 + moved / (1 - share)
    times = []
    for compliance, slip, load in zip(
        (car.front_compliance, car.rear_compliance), slips, loads, strict=True
    ):
        # Slip over that at which a linear tyre would reach the limit of friction.
        depth = slip * car.inverse_friction / (GRAVITY * ca.hypot(compliance, STIFF))
        depth = ca.sqrt(depth**2 + 1e-6)
        times.append(compliance * pace * depth / ca.tanh(depth) / ca.fmax(load, 0.3))
    return times[0], times[1]


def _drive_response(car: CarState, chassis: Chassis, speed_demand: Any) -> tuple[Any, Any]:
    """Return the drive's lag and its hardest acceleration, on its way to this speed."""
    slows = (speed_demand - car.speed) * car.speed < 0
    lag = car.speed_lag * ca.exp(car.braking * slows * (1 - chassis.takes_accel))
    hardest = car.accel_scale * ca.if_else(slows, chassis.decel_max, chassis.accel_max)
    return lag, ca.if_else(chassis.takes_accel, _UNLIMITED, hardest)


def _servo(car: CarState, chassis: Chassis, steer: Any, h: Any) -> tuple[Any, Any]:
    """Return the demand and the servo's angle after `h` seconds.

    The demand moves at the commanded rate, or at the angle's error over steer_lag.
    """
    lag = rate_lag(car, chassis.takes_rate)
    # The servo's end is linear in the demand's change, so the implicit step is a division.
    coasted = _follow(car.servo, car.steer_demand, car.steer_demand, lag, h, _UNLIMITED)
    follows = 1 + (lag + 1e-9) * ca.expm1(-h / (lag + 1e-9)) / h
    steps = h / (car.steer_lag + 1e-9)
    late = -1 / ca.expm1(-steps) - 1 / steps  # the weight on the end that makes a plain lag exact
    error = steer - car.servo - late * (coasted - car.servo)
    fastest = h * car.steer_rate_scale * chassis.steer_rate_max
    change = _clip(error / (1 / steps + late * follows), -fastest, fastest)
    change = ca.if_else(chassis.takes_rate, h * steer, change)
    return car.steer_demand + change, coasted + follows * change


def rate_lag(car: CarState, takes_rate: Any) -> Any:
    """Return the time constant with which the servo's speed follows what is asked of it."""
    return ca.if_else(takes_rate, car.steer_lag, car.motor_lag)


def _follow(value: Any, start: Any, end: Any, lag: Any, h: Any, rate_max: Any) -> Any:
    """A first-order lag behind a ramp, exactly."""
    lag = lag + 1e-9
    kept = ca.exp(-h / lag)
    change = end - kept * (start - value) + lag * ca.expm1(-h / lag) / h * (end - start) - value
    return value + _clip(change, -rate_max * h, rate_max * h)


def _moved(before: CarState, after: CarState, chassis: Chassis, accel: Any, h: Any) -> CarState:
    """Add the body's motion to `after`, by an L-stable method: stiff tyres settle at once."""
    times = settling_times(before, chassis, accel)

    def stage(start: Any, share: float) -> Any:
        speed = before.speed + share * (after.speed - before.speed)
        angle = wheel_angle(before) + share * (wheel_angle(after) - wheel_angle(before))
        turn = ca.tan(_clip(angle, -1.4, 1.4))
        return _implicit_stage(
            start, speed, turn, times, before.inverse_inertia, chassis, _GAMMA * h
        )

    start = ca.vertcat(before.lateral_speed, before.yaw_rate)
    early = stage(start, _GAMMA)
    late = stage(start + (1 - _GAMMA) / _GAMMA * (early - start), 1.0)
    lateral_speed, yaw_rate = ca.vertsplit((1 - _GAMMA) * early + _GAMMA * late)
    speed = (before.speed + after.speed) / 2
    shift = h * _turned(speed, lateral_speed, before.yaw + before.crab + h * yaw_rate / 2)
    # The mean over a span is close to a lag of half of it.
    lag = ca.fabs(before.pose_age) / 2
    return after._replace(
        x=before.x + shift[0],
        y=before.y + shift[1],
        yaw=before.yaw + h * yaw_rate,
        lateral_speed=late[0],
        yaw_rate=late[1],
        past_speed=_follow(before.past_speed, before.speed, after.speed, lag, h, _UNLIMITED),
        past_yaw_rate=_follow(before.past_yaw_rate, before.yaw_rate, late[1], lag, h, _UNLIMITED),
    )


def _implicit_stage(
    start: Any, speed: Any, turn: Any, times: Any, inverse_inertia: Any, chassis: Chassis, tau: Any
) -> Any:
    """Solve z = start + tau dz/dt for z = (lateral speed, yaw rate), by the axles' forces."""
    length, share = chassis.wheelbase, chassis.front_weight_share
    spin = tau * inverse_inertia / length
    swing = share * length * spin + tau * speed * spin
    by_front, by_rear = tau * share - swing, tau * (1 - share) + swing
    free = start[0] - tau * speed * start[1]
    # Each axle slides at its acceleration times its settling time.
    a, b = by_front + length * spin + times[0] * (1 + turn**2), by_rear - length * spin
    c, d = by_front, by_rear + times[1]
    front_gap, rear_gap = speed * turn - free - length * start[1], -free
    scale = 1 / (a * d - b * c)
    front, rear = (d * front_gap - b * rear_gap) * scale, (a * rear_gap - c * front_gap) * scale
    return ca.vertcat(free + by_front * front + by_rear * rear, start[1] + spin * (front - rear))


def _turned(ahead: Any, left: Any, yaw: Any) -> Any:
    cos, sin = ca.cos(yaw), ca.sin(yaw)
    return ca.vertcat(ahead * cos - left * sin, ahead * sin + left * cos)


def _clip(value: Any, low: Any, high: Any) -> Any:
    return ca.if_else(value <= low, low, ca.if_else(value >= high, high, value))
