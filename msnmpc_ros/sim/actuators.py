"""The kinds of command that a car takes, and how each of them moves a plant."""

import math
from collections.abc import Callable

from msnmpc_ros.config import Config
from msnmpc_ros.errors import InputError
from msnmpc_ros.scalars import clamp
from msnmpc_ros.sim.flaws import ROAD_FLAWS, SIDE_FORCES, Flaws
from msnmpc_ros.sim.plants.plant import Plant, TyrePlant, true_wheelbase
from msnmpc_ros.sim.powertrain import HOBBY_ESC, PedalDrive, Powertrain
from msnmpc_ros.sim.processes import oscillate
from msnmpc_ros.sim.road import Road
from msnmpc_ros.units import GRAVITY

_SERVO_PERIOD = 0.01  # s

# Moves the car on by a time, with one command held.
Motion = Callable[[float], None]


def command_kind(config: Config) -> str:
    """Return what the simulated car takes: a choice of `sim.command` other than 'auto'."""
    kind = config.sim.command
    takes_pedals = config.actuator.drive_input == 'pedals'
    if kind == 'pedals' and not takes_pedals:
        raise InputError('sim.command=pedals needs actuator.drive_input=pedals')
    if kind == 'auto' and takes_pedals:
        kind = 'pedals'
    has_lag = config.sim.steer_lag > 0 or config.sim.speed_lag > 0
    is_flawed = has_lag or config.sim.flaws != 'none'
    if config.sim.plant == 'dart':
        if kind not in ('auto', 'twist'):
            raise InputError(f'the dart plant takes a Twist: sim.command cannot be {kind}')
        return 'twist'
    if kind == 'acceleration' and has_lag:
        raise InputError('sim.steer_lag and sim.speed_lag need sim.command speed_angle or twist')
    if kind != 'auto':
        return kind
    if config.output.twist != 'none':
        return 'twist'
    return 'speed_angle' if config.output.ackermann or is_flawed else 'acceleration'


class Servos:
    """A drive and a steering servo: lags, no faster than the car's limits, on a road."""

    def __init__(self, plant: Plant, config: Config, flaws: Flaws) -> None:
        self._plant, self._limits = plant, config.limits
        self._tyres = plant if isinstance(plant, TyrePlant) else None
        self._road = Road(true_wheelbase(config), config.sim.seed)
        self._is_disturbed = False
        powertrain = Powertrain() if config.pedals.has_brake else HOBBY_ESC
        lag = config.sim.speed_lag or powertrain.throttle_lag
        self.pedal_drive = PedalDrive(powertrain._replace(throttle_lag=lag))
        self.flaws = flaws
        self.reset()

    @property
    def flaws(self) -> Flaws:
        return self._flaws

    @flaws.setter
    def flaws(self, flaws: Flaws) -> None:
        if self._tyres:
            self._tyres.friction = flaws.friction
        elif needy := [name for name in ('friction', *SIDE_FORCES) if getattr(flaws, name)]:
            raise InputError(
                f'sim.{needy[0]} needs the kinematic plant with tyres that slip, '
                'which sim.stiffness or sim.flaws gives it'
            )
        self._flaws = flaws
        # This stays set, so that a force which is taken away goes back to zero.
        self._is_disturbed |= any(getattr(flaws, name) for name in ROAD_FLAWS)

    def reset(self) -> None:
        """Forget what has been asked for."""
        self._slack = 0.0  # how far the servo has turned within the play
        self._wander = 0.0  # how far the road has turned the wheels
        self._accel = self._steer_rate = 0.0
        self.pedal_drive.reset()

    @property
    def angle(self) -> float:
        """Where the servo stands, in the units of its command."""
        return self._flaws.servo_angle(self._plant.state[4] - self._wander) + self._slack

    def follow(self, speed: float, steer: float, dt: float) -> None:
        """Move the plant on by `dt` towards a speed and a steering angle."""
        count, h = _steps(dt)
        for _ in range(count):
            self._move(self._accel_towards(speed, h), self._rate_towards(steer, h), h)

    def obey(self, accel: float, steer_rate: float, dt: float) -> None:
        """Move the plant on by `dt` under an acceleration and a steering rate, with no limits."""
        flaws = self._flaws
        varies = flaws.speed_lag or flaws.steer_lag or flaws.steer_asymmetry or self._is_disturbed
        count, h = _steps(dt) if varies else (1, dt)
        for _ in range(count):
            self._move(self._lagged_accel(accel, h), self._lagged_rate(steer_rate, h), h)

    def follow_angle(self, accel: float, steer: float, dt: float) -> None:
        """Move the plant on by `dt` under an acceleration, and towards a steering angle."""
        count, h = _steps(dt)
        for _ in range(count):
            self._move(self._lagged_accel(accel, h), self._rate_towards(steer, h), h)

    def follow_speed(self, speed: float, steer_rate: float, dt: float) -> None:
        """Move the plant on by `dt` towards a speed, and under a steering rate."""
        count, h = _steps(dt)
        for _ in range(count):
            self._move(self._accel_towards(speed, h), self._lagged_rate(steer_rate, h), h)

    def follow_pedals(self, pedals: tuple[float, float, int], steer: float, dt: float) -> None:
        """Move the plant on by `dt` under a throttle, a brake and a gear, and towards an angle."""
        count, h = _steps(dt)
        for _ in range(count):
            accel = self.pedal_drive.accel(pedals, self._plant.state[3], self._disturbance(), h)
            self._move(accel, self._rate_towards(steer, h), h)

    def _disturbance(self) -> float:
        return self._road.forward_force - GRAVITY * math.sin(math.atan(self._flaws.slope))

    def _lagged_accel(self, accel: float, h: float) -> float:
        flaws = self._flaws
        self._accel = _lagged(self._accel, flaws.speed_gain * accel, flaws.speed_lag, h)
        return self._accel

    def _lagged_rate(self, steer_rate: float, h: float) -> float:
        self._steer_rate = _lagged(self._steer_rate, steer_rate, self._flaws.steer_lag, h)
        return self._steer_rate

    def _accel_towards(self, speed: float, h: float) -> float:
        flaws, limits, actual = self._flaws, self._limits, self._plant.state[3]
        speed = flaws.speed_gain * speed if abs(speed) >= flaws.dead_band else 0.0
        # The brakes are as strong in reverse as they are forwards.
        accel_max = max(limits.accel_max, -limits.accel_min) if actual < 0 else limits.accel_max
        return clamp(_lag_gain(flaws.speed_lag, h) * (speed - actual), limits.accel_min, accel_max)

    def _rate_towards(self, steer: float, h: float) -> float:
        lag, damping, angle = self._flaws.steer_lag, self._flaws.steer_damping, self.angle
        lock, rate_max = self._limits.steer_max, self._limits.steer_rate_max
        steer = clamp(steer, -lock, lock)
        if not (damping and lag):
            return clamp(_lag_gain(lag, h) * (steer - angle), -rate_max, rate_max)
        # At this frequency, a second-order servo trails a ramp by as much as the first-order one.
        error, rate = oscillate(angle - steer, self._steer_rate, 2 * damping / lag, damping, h)
        self._steer_rate = clamp(rate, -rate_max, rate_max) if abs(steer + error) < lock else 0.0
        return clamp((clamp(steer + error, -lock, lock) - angle) / h, -rate_max, rate_max)

    def _move(self, accel: float, servo_rate: float, h: float) -> None:
        flaws, road = self._flaws, self._road
        slack = clamp(self._slack + h * servo_rate, -flaws.steer_play / 2, flaws.steer_play / 2)
        linkage_rate = servo_rate - (slack - self._slack) / h
        wheel_rate = flaws.steer_gain * linkage_rate
        if flaws.steer_asymmetry:
            linkage = self.angle - self._slack
            turn = flaws.wheel_angle(linkage + h * linkage_rate) - flaws.wheel_angle(linkage)
            wheel_rate = turn / h
        self._slack = slack
        if self._is_disturbed:
            road.advance(flaws, self._plant.state, h)
            wheel_rate += (road.wander - self._wander) / h
            self._wander = road.wander
        disturbance = self._disturbance()
        if self._tyres:
            self._tyres.side_force, self._tyres.forward_force = road.side_force, disturbance
        self._plant.step(accel + disturbance, wheel_rate, h)


def _steps(dt: float) -> tuple[int, float]:
    count = max(1, math.ceil(dt / _SERVO_PERIOD - 1e-9))
    return count, dt / count


def _lagged(value: float, target: float, lag: float, h: float) -> float:
    return target + (value - target) * math.exp(-h / lag) if lag else target


def _lag_gain(lag: float, h: float) -> float:
    """The mean rate over `h`, per unit of error, of an exact first-order lag."""
    return -math.expm1(-h / lag) / h if lag > 0 else 1 / h
