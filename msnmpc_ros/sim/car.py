"""A whole simulated car: a plant behind its actuators, and its sensors."""

import math
import random
from collections import deque
from collections.abc import Sequence
from functools import partial

from msnmpc_ros.config import Config
from msnmpc_ros.control.actuation.twist import targets_from_twist, twist_from_command
from msnmpc_ros.control.signals import Command, Odometry
from msnmpc_ros.errors import InputError
from msnmpc_ros.sim.actuators import Motion, Servos, command_kind
from msnmpc_ros.sim.flaws import ROAD_FLAWS, Flaws
from msnmpc_ros.sim.localiser import Localiser
from msnmpc_ros.sim.override import Override
from msnmpc_ros.sim.plants.plant import (
    Body,
    KinematicPlant,
    Plant,
    State,
    TwistPlant,
    true_wheelbase,
)
from msnmpc_ros.sim.plants.slipping import SlippingPlant
from msnmpc_ros.sim.powertrain import Powertrain

_INSTANT = 1e-9  # s: times this close are the same, whatever rounding did to them
_GLANCE = 0.02  # s: the longest step while the body rolls or someone else drives


class Car:
    """Takes commands, moves when it is told that time has passed, and reports odometry.

    `kind` is the command that `send` takes from a Command. While `held` is set, the car stands
    still whatever it is told, but can steer. `flaws` stands in for those of the `sim.*` parameters,
    `plant` for `sim.plant`, and `powertrain` for what the pedals do. While someone else drives,
    `override_command` is the speed and the steering angle that they ask for, and otherwise None.
    """

    def __init__(
        self,
        config: Config,
        flaws: Flaws | None = None,
        plant: Plant | None = None,
        powertrain: Powertrain | None = None,
    ) -> None:
        self.kind = command_kind(config)
        self._flaws = flaws = flaws or Flaws.of(config)
        self.odom_period = 1 / (flaws.odom_rate or config.control_rate)
        self.time = 0.0
        self.held = False
        self._config = config
        self._wheelbase = true_wheelbase(config)
        self._odom_point = config.odom.rear_axle_offset + config.sim.odom_offset_error
        self._poses: deque[tuple[float, ...]] = deque()  # time, x, y, yaw: for a pose that is old
        self._servos: Servos | None = None
        self._random = random.Random(config.sim.seed)
        self._command_jitter = random.Random(f'command jitter {config.sim.seed}').random
        self._odometry_jitter = random.Random(f'odometry jitter {config.sim.seed}').random
        self._localiser = Localiser(config.sim.seed)
        self.override_command: tuple[float, float] | None = None
        self._override: Override | None = None
        self._patience = (config.sim.command_timeout or math.inf) + 1 / config.control_rate
        self._pending: deque[tuple[float, Motion]] = deque()
        self._twist_plant: TwistPlant | None = None
        self._body: Body
        _refuse_unused_parameters(config)
        if config.sim.plant == 'dart' and plant is None:
            from msnmpc_ros.sim.plants.dart import DartCar

            self._body = self._twist_plant = DartCar(config)
        else:
            self._body = plant = plant or _make_plant(config, flaws)
            self._servos = Servos(plant, config, flaws)
            if powertrain:
                self._servos.pedal_drive.powertrain = powertrain
        self.reset(0.0, 0.0, 0.0)

    @property
    def flaws(self) -> Flaws:
        """Setting them changes the car as it drives, but for `stiffness` and `odom_rate`."""
        return self._flaws

    @flaws.setter
    def flaws(self, flaws: Flaws) -> None:
        if self._servos:
            self._servos.flaws = flaws
        self._flaws = flaws

    @property
    def state(self) -> State:
        """The true x, y, yaw, speed and steering angle at the rear axle."""
        return self._body.state

    @property
    def localiser_error(self) -> tuple[float, float, float]:
        """The drift, jumps and sway that are in the odometry's x, y and yaw now."""
        return self._localiser.error(self._flaws, self.time, self.state[2])

    def reset(self, x: float, y: float, yaw: float, speed: float = 0.0, steer: float = 0.0) -> None:
        """Place the car and forget its commands. It keeps `speed` until the first one acts."""
        self._body.reset(x, y, yaw, speed, self._flaws.wheel_angle(steer))
        self._override = None
        self._pending.clear()
        self._poses.clear()
        if self._servos:
            self._servos.reset()
        self._motion = self._towards(speed, steer)
        self._deadline = math.inf

    def push(self, dx: float = 0, dy: float = 0, dyaw: float = 0, dspeed: float = 0) -> None:
        """Change the state at once, in the world's axes. Commands under way still act."""
        x, y, yaw, speed, steer = self.state
        self._body.reset(x + dx, y + dy, yaw + dyaw, speed + dspeed, steer)

    def send(self, command: Command) -> None:
        """Take the part of the controller's command that this kind of car reads."""
        if self.kind == 'acceleration':
            self.send_acceleration(command.accel, command.steer_rate)
        elif self.kind == 'speed_angle':
            self.send_speed_angle(command.speed_target, command.steer_target)
        elif self.kind == 'acceleration_angle':
            self.send_acceleration_angle(command.accel, command.steer_target)
        elif self.kind == 'speed_rate':
            self.send_speed_rate(command.speed_target, command.steer_rate)
        elif self.kind == 'pedals':
            self.send_pedals(command.throttle, command.brake, command.gear, command.steer_target)
        else:
            self.send_twist(*twist_from_command(command, self._config.vehicle.wheelbase))

    def send_acceleration(self, accel: float, steer_rate: float) -> None:
        """Send an acceleration and a steering rate.

        Both are obeyed exactly, so that a command past a limit shows in the state.
        """
        assert self._servos is not None
        self._queue(partial(self._servos.obey, accel, steer_rate))

    def send_speed_angle(self, speed: float, steer: float) -> None:
        self._queue(self._towards(speed, steer))

    def send_acceleration_angle(self, accel: float, steer: float) -> None:
        assert self._servos is not None
        self._queue(partial(self._servos.follow_angle, accel, steer))

    def send_speed_rate(self, speed: float, steer_rate: float) -> None:
        assert self._servos is not None
        self._queue(partial(self._servos.follow_speed, speed, steer_rate))

    def send_pedals(self, throttle: float, brake: float, gear: int, steer: float) -> None:
        """Send the pedals.

        A car with one signed throttle takes the brake as a negative throttle.
        """
        assert self._servos is not None
        self._queue(partial(self._servos.follow_pedals, (throttle, brake, gear), steer))

    def send_twist(self, linear_x: float, angular_z: float) -> None:
        if self._twist_plant:
            self._queue(partial(self._twist_plant.drive, linear_x, angular_z))
        else:
            self.send_speed_angle(*targets_from_twist(linear_x, angular_z, self._wheelbase))

    def advance(self, dt: float) -> None:
        """Let `dt` seconds pass. Each command acts after the delay and its jitter, in order."""
        end = self.time + dt
        pending, flaws = self._pending, self._flaws
        while end - self.time > _INSTANT:
            while pending and pending[0][0] <= self.time + _INSTANT:
                due, self._motion = pending.popleft()
                self._deadline = due + self._patience
            if self._deadline <= self.time + _INSTANT:
                self._motion = self._towards(0.0, self._servo_angle())
                self._deadline = math.inf
            until = min(self._deadline, pending[0][0] if pending else end)
            motion = self._motion
            if flaws.override_duration or self._override:
                motion, until = self._overridden(until)
            if flaws.sway:
                until = min(until, self.time + _GLANCE)
            if until > end - _INSTANT:
                until = end
            before = self._body.state if self.held else None
            motion(until - self.time)
            if before:
                self._body.reset(*before[:3], 0.0, self.state[4])
            if flaws.sway:
                self._localiser.roll(flaws, self.state[3] * self._body.yaw_rate, until - self.time)
            self.time = until
            if flaws.pose_age:
                self._poses.append((until, *self.state[:3]))
        self.time = end

    def odometry(self, stamp: float, frame: str = '') -> Odometry:
        """Measure the motion of the odometry's point, with noise."""
        flaws, speed, yaw_rate = self._flaws, self.state[3], self._body.yaw_rate
        x, y, yaw = self._pose_at(self.time - flaws.pose_age)
        x += self._odom_point * math.cos(yaw)
        y += self._odom_point * math.sin(yaw)
        dx, dy, dyaw = self.localiser_error
        x, y, yaw = x + dx, y + dy, yaw + flaws.heading_bias + dyaw
        lateral_speed = self._body.lateral_speed + self._odom_point * yaw_rate
        if flaws.position_noise or flaws.heading_noise or flaws.speed_noise or flaws.yaw_rate_noise:
            gauss = self._random.gauss
            x, y = gauss(x, flaws.position_noise), gauss(y, flaws.position_noise)
            yaw, yaw_rate = gauss(yaw, flaws.heading_noise), gauss(yaw_rate, flaws.yaw_rate_noise)
            speed = gauss(speed, flaws.speed_noise)
            lateral_speed = gauss(lateral_speed, flaws.speed_noise)
        if abs(speed) < flaws.speed_threshold:
            speed = 0.0
        if not self._config.sim.reports_lateral_speed:
            lateral_speed = 0.0
        if self._config.odom.source != 'odometry':
            speed = yaw_rate = lateral_speed = 0.0
        yaw = math.remainder(yaw, math.tau)  # as from a quaternion
        return Odometry(stamp, x, y, yaw, speed, yaw_rate, lateral_speed, frame)

    def odometry_lateness(self) -> float:
        """Draw how long after its stamp the next odometry message arrives."""
        return self._flaws.odom_latency + self._flaws.jitter * self._odometry_jitter()

    def steering(self) -> float | None:
        """Return the angle at the servo, which misses the offset, or None with no sensor."""
        has_sensor = self._config.sim.reports_steering or self._config.odom.steering_joints
        return self._servo_angle() if has_sensor else None

    def _servo_angle(self) -> float:
        return self._servos.angle if self._servos else self.state[4]

    def _pose_at(self, time: float) -> Sequence[float]:
        poses = self._poses
        if time >= self.time or not poses:
            return self.state[:3]
        while len(poses) > 2 and poses[1][0] <= time:
            poses.popleft()
        if time <= poses[0][0] or len(poses) == 1:
            return poses[0][1:]
        share = (time - poses[0][0]) / (poses[1][0] - poses[0][0])
        return [a + share * (b - a) for a, b in zip(poses[0][1:], poses[1][1:], strict=True)]

    def _queue(self, motion: Motion) -> None:
        # Commands leave the queue from its head, so a late one holds up those behind it.
        delay = self._flaws.delay + self._flaws.jitter * self._command_jitter()
        self._pending.append((self.time + delay, motion))

    def _overridden(self, until: float) -> tuple[Motion, float]:
        """Return what moves the car now, and until when at most."""
        flaws, now = self._flaws, self.time + _INSTANT
        start, end = flaws.override_at, flaws.override_at + flaws.override_duration
        if not start <= now < end:
            self._override = self.override_command = None
            return self._motion, min(until, start) if now < start else until
        if self._override is None:
            self._override = Override(self.state, self._body.lateral_speed, self._wheelbase)
        self.override_command = self._override.command(self.state, flaws)
        return self._towards(*self.override_command), min(until, end, self.time + _GLANCE)

    def _towards(self, speed: float, steer: float) -> Motion:
        if self._twist_plant:
            yaw_rate = speed * math.tan(steer) / self._wheelbase
            return partial(self._twist_plant.drive, speed, yaw_rate)
        assert self._servos is not None
        return partial(self._servos.follow, speed, steer)


def _make_plant(config: Config, flaws: Flaws) -> Plant:
    if config.sim.plant == 'kinematic' and flaws.stiffness:
        return SlippingPlant(true_wheelbase(config), flaws.stiffness)
    if config.sim.plant == 'kinematic':
        return KinematicPlant(true_wheelbase(config), min(0.03, config.horizon.step / 4))
    from msnmpc_ros.sim.plants.commonroad import make_plant

    return make_plant(config.sim.plant, config)


def _refuse_unused_parameters(config: Config) -> None:
    """Refuse parameters that this plant ignores, or they would seem to be harmless."""
    plant = config.sim.plant
    unused: dict[str, object] = {}
    if not plant.startswith('commonroad'):
        unused |= {'mass_factor': 1, 'stiffness_factor': 1}
    if plant == 'dart':
        unused |= {'steer_lag': 0, 'speed_lag': 0, 'steer_offset': 0, 'wheelbase': 0}
        unused |= {'flaws': 'none', 'friction': 0, 'steer_asymmetry': 0, 'steer_damping': 0}
        unused |= dict.fromkeys(ROAD_FLAWS, 0)
    if plant != 'kinematic':
        unused |= {'stiffness': 0}
    for name, neutral in unused.items():
        if config[f'sim.{name}'] != neutral:
            raise InputError(f'sim.{name} does not apply to the {plant} plant')
    sim = config.sim
    if sim.flaws == 'rough' and plant != 'kinematic':
        raise InputError(f'sim.flaws=rough does not apply to the {plant} plant')
    if sim.steer_damping and not Flaws.of(config).steer_lag:
        raise InputError('sim.steer_damping needs sim.steer_lag')
    if sim.steer_damping and sim.command in ('acceleration', 'speed_rate'):
        raise InputError('sim.steer_damping needs a car that takes a steering angle')
    if (sim.override_at or sim.override_offset) and not sim.override_duration:
        raise InputError('sim.override_at and sim.override_offset need sim.override_duration')
