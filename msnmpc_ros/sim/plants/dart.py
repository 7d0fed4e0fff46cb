"""The car of gazebo/world.sdf in DART, Gazebo's physics engine, without Gazebo."""

import cmath
import math
from collections import deque
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from msnmpc_ros.config import Config
from msnmpc_ros.errors import InputError
from msnmpc_ros.share import share_directory
from msnmpc_ros.sim.plants.gazebo_steering import AckermannSteering
from msnmpc_ros.sim.plants.plant import State

_SPEED_WINDOW = 10  # steps; Gazebo's OdometryPublisher averages its speeds over this many
# At this heading Gazebo's quaternion changes sign. From gz-sim 8.7 on, OdometryPublisher then
# takes the step's turn the long way round, which puts the mean yaw rate out by 157 rad/s.
_QUATERNION_FLIP = math.radians(-120)
_ROAMING_MAX = 100.0  # m from the middle of the ground, which has an edge


class DartCar:
    """Takes a Twist as AckermannSteering does, and gives speeds as OdometryPublisher does.

    The plugins are Harmonic's, faults included, or with `fortress` those of that release.
    """

    def __init__(self, config: Config, fortress: bool = False) -> None:
        try:
            import dartpy
        except ImportError as error:
            raise InputError(
                f'the dart plant needs the dart extra: pip install dartpy ({error})'
            ) from error
        file = share_directory() / 'gazebo' / 'world.sdf'
        sdf = ElementTree.parse(file).getroot()
        self._plugin = AckermannSteering.from_sdf(sdf)
        if fortress:
            self._plugin = replace(self._plugin, steer_p_gain=1.0)
        self._has_yaw_rate_spike = not fortress
        wheelbase = self._plugin.wheel_base
        if config.output.twist == 'none' or abs(config.vehicle.wheelbase / wheelbase - 1) > 0.25:
            raise InputError(
                f'the dart plant is the Gazebo car, with a {wheelbase:g} m wheelbase and a Twist '
                'input: use --preset gazebo'
            )
        self._world = dartpy.utils.SdfParser.readWorld(str(file))
        self._step = float(sdf.findtext('world/physics/max_step_size', ''))
        self._world.setTimeStep(self._step)
        self._world.getConstraintSolver().setCollisionDetector(
            dartpy.collision.OdeCollisionDetector()  # Gazebo's choice
        )
        self._car = self._world.getSkeleton('car')
        self._chassis = self._car.getRootBodyNode()
        self._joints = [
            _servo(self._car.getJoint(name), sdf, dartpy.dynamics.ActuatorType.SERVO)
            for name in self._plugin.wheel_joints + self._plugin.steering_joints
        ]
        self.reset(0.0, 0.0, 0.0, 0.0, 0.0)

    @property
    def state(self) -> State:
        """The steering angle is that of the two joints together."""
        position = self._origin + self._position * cmath.rect(1, self._origin_yaw)
        yaw = self._origin_yaw + self._yaw
        speed, _, yaw_rate = self._mean_speeds()
        # A time between two physics steps is reached by coasting.
        position += cmath.rect(self._time_owed * speed, yaw)
        yaw += self._time_owed * yaw_rate
        steer = self._plugin.steering_angle(self.steering_angles)
        return position.real, position.imag, yaw, speed, steer

    @property
    def yaw_rate(self) -> float:
        """As Gazebo reports it."""
        return self._mean_speeds()[2] + sum(self._false_turns) / (_SPEED_WINDOW * self._step)

    @property
    def lateral_speed(self) -> float:
        return self._mean_speeds()[1]

    @property
    def steering_angles(self) -> list[float]:
        """The left and the right steering joint."""
        return [joint.getPosition(0) for joint in self._joints[2:]]

    def reset(self, x: float, y: float, yaw: float, speed: float, steer: float) -> None:
        """Place the car, rolling without slip.

        The ground is moved under it, and the car stays put.
        """
        plugin, car = self._plugin, self._car
        curvature = math.tan(steer) / plugin.wheel_base
        car.resetPositions()
        car.resetVelocities()
        car.getRootJoint().setVelocities([0, 0, speed * curvature, speed, 0, 0])
        sides = zip(
            plugin.wheel_rates(speed, curvature), plugin.wheel_angles(curvature), strict=True
        )
        for side, (rate, angle) in enumerate(sides):
            steering = self._joints[2 + side]
            self._joints[side].setVelocity(0, rate)
            steering.setPosition(0, angle)
            steering.getChildBodyNode().getChildJoint(0).setVelocity(0, rate / math.cos(angle))
        self._origin, self._origin_yaw = complex(x, y), float(yaw)
        self._position, self._yaw = 0j, 0.0  # in DART's world
        self._speeds = deque([(speed, 0.0, speed * curvature)] * _SPEED_WINDOW, _SPEED_WINDOW)
        self._false_turns = deque([0.0], _SPEED_WINDOW)
        self._commands = [*plugin.wheel_rates(speed, curvature), 0.0, 0.0]
        self._time_owed = 0.0

    def drive(self, linear_x: float, angular_z: float, dt: float) -> None:
        """Move on by `dt` with the Twist held."""
        self._time_owed += dt
        while self._time_owed > self._step - 1e-9:
            for joint, command in zip(self._joints, self._commands, strict=True):
                joint.setCommand(0, command)
            self._world.step()
            self._time_owed -= self._step
            # The plugin too works out its commands after one step, and applies them in the next.
            self._commands = self._plugin.joint_velocities(
                linear_x, angular_z, self.steering_angles
            )
            self._measure()

    def _measure(self) -> None:
        pose = self._chassis.getWorldTransform().matrix()
        position, heading = complex(pose[0, 3], pose[1, 3]), math.atan2(pose[1, 0], pose[0, 0])
        turn = math.remainder(heading - self._yaw, math.tau)
        moved = (position - self._position) * cmath.rect(1, -heading)
        self._speeds.append((moved.real / self._step, moved.imag / self._step, turn / self._step))
        if self._has_yaw_rate_spike:
            past_flip = self._origin_yaw + self._yaw - _QUATERNION_FLIP
            flips = (past_flip + turn) // math.tau - past_flip // math.tau
            self._false_turns.append(-math.tau * flips)
        self._position, self._yaw = position, self._yaw + turn
        if abs(position) > _ROAMING_MAX:
            self._car.getRootJoint().setPosition(3, 0.0)
            self._car.getRootJoint().setPosition(4, 0.0)
            self._origin += position * cmath.rect(1, self._origin_yaw)
            self._position = 0j

    def _mean_speeds(self) -> list[float]:
        return [sum(values) / _SPEED_WINDOW for values in zip(*self._speeds, strict=True)]


def _servo(joint: Any, sdf: ElementTree.Element, actuator_type: Any) -> Any:
    """Make `joint` follow a velocity within the SDF's limits, which DART's parser leaves out."""
    limit = f".//joint[@name='{joint.getName()}']/axis/limit"
    effort = float(sdf.findtext(f'{limit}/effort', 'inf'))
    velocity = float(sdf.findtext(f'{limit}/velocity', 'inf'))
    joint.setActuatorType(actuator_type)
    joint.setLimitEnforcement(True)
    joint.setForceLowerLimit(0, -effort)
    joint.setForceUpperLimit(0, effort)
    joint.setVelocityLowerLimit(0, -velocity)
    joint.setVelocityUpperLimit(0, velocity)
    return joint
