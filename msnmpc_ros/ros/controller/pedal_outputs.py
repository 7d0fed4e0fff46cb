"""A command as the messages of a car with pedals: plain numbers, or CARLA's control."""

from typing import Any

from std_msgs.msg import Float32, Int8

from msnmpc_ros.config import Config
from msnmpc_ros.control.signals import Command
from msnmpc_ros.ros.controller.outputs import Outputs
from msnmpc_ros.ros.messages import message_type
from msnmpc_ros.scalars import clamp

CARLA_TYPE = 'carla_msgs/msg/CarlaEgoVehicleControl'


def full_steering(config: Config) -> float:
    """Return the angle that a steering command of 1 stands for.

    Call this once: limits.steer_max may be lowered later, and the car's scale does not change.
    """
    return config.output.steer_scale or config.limits.steer_max


def add_pedal_outputs(outputs: Outputs, config: Config) -> None:
    """Add `throttle` and `steering`, and as the car needs them `brake`, `gear` and `carla`."""
    scale = full_steering(config)

    def steering(command: Command, scale: float) -> float:
        return clamp(float(command.steer_target) / scale, -1.0, 1.0) + 0.0

    if config.pedals.has_brake:
        outputs.add(Int8, 'gear', lambda _, command: Int8(data=int(command.gear)))
        outputs.add(Float32, 'brake', lambda _, command: _number(command.brake))
        outputs.add(Float32, 'throttle', lambda _, command: _number(command.throttle))
    else:
        outputs.add(Float32, 'throttle', lambda _, command: _number(command.signed_throttle))
    outputs.add(Float32, 'steering', lambda _, command: _number(steering(command, scale)))
    if config.output.carla:
        control = message_type(CARLA_TYPE, 'output.carla')

        def carla(header: Any, command: Command) -> Any:
            return control(
                header=header,
                throttle=float(command.throttle),
                brake=float(command.brake),
                steer=steering(command, -abs(scale)),  # right is positive
                reverse=bool(command.gear < 0),
                gear=int(command.gear),
            )

        outputs.add(control, 'carla', carla)


def _number(value: float) -> Any:
    return Float32(data=float(value))
