"""What the three nodes share: parameters that come from the table, and an orderly end."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import rclpy.parameter
from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from msnmpc_ros.config import PARAMETERS, Config, Parameter
from msnmpc_ros.config.loading import ROS_OWN_PARAMETERS
from msnmpc_ros.config.settings import unknown_name_message
from msnmpc_ros.errors import InputError
from msnmpc_ros.ros.node_options import OPTIONS, implied, ros_value

_HOUSEKEEPING_PERIOD = 0.1  # s


class ConfiguredNode(Node):
    """A node that declares `rows` and accepts the other nodes' names, so that one file serves all.

    `config` holds the table's values and `options` those of node_options.
    """

    def __init__(self, name: str, rows: Sequence[Parameter], **node_arguments: Any) -> None:
        super().__init__(name, **node_arguments)
        given = {
            key: parameter.value
            for key, parameter in self._parameter_overrides.items()
            if not _is_ros_own(key)
        }
        # ROS reads `[]` as no value at all.
        given = {key: () if value is None else value for key, value in given.items()}
        self.options = {
            key: row.checked(given.pop(key, row.default)) for key, row in OPTIONS.items()
        }
        self.config = implied(Config(given), self.options)
        self._rows = {row.name: row for row in rows}
        values = {**self.config, **self.options}
        self.declare_parameters(
            '',
            [(row.name, ros_value(values[row.name]), _descriptor(row)) for row in rows],
            ignore_override=True,
        )
        self.steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        # This also wakes the executor, without which Python would not see a signal.
        self.create_timer(_HOUSEKEEPING_PERIOD, self.keep_house, clock=self.steady_clock)

    def now(self) -> float:
        """Return the node's ROS time in seconds."""
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def make_executor(self) -> Any:
        """Return what spins this node: it has `spin_once` and `shutdown`."""
        executor = SingleThreadedExecutor(context=self.context)
        executor.add_node(self)
        return executor

    def keep_house(self) -> None:
        """Do slow periodic work. Runs ten times a second, whatever the ROS clock does."""

    def reconfigure(self, config: Config) -> None:
        """Take a change of live parameters, or raise InputError and change nothing."""

    def check_options(self, options: Mapping[str, Any]) -> None:
        """Raise InputError if the live options may not take these values."""

    def wind_down(self, spin_once: Callable[[], None], signal_name: str) -> None:
        """Finish what must be finished after a signal, while callbacks can still run."""

    def close(self) -> None:
        """Send the last messages. This runs after an exception too."""

    def set_parameters_atomically(self, parameter_list: Sequence[Any]) -> Any:
        """Apply all the changes or none. Every parameter service ends up here.

        rclpy's own checks come before any callback, refuse 2 for 2.0 and know no nearest name.
        """
        accepted = [parameter for parameter in parameter_list if _is_ros_own(parameter.name)]
        ours = {p.name: p.value for p in parameter_list if not _is_ros_own(p.name)}
        try:
            changes = self._changes(ours)
            options = {name: changes.get(name, value) for name, value in self.options.items()}
            self.check_options(options)
            config = self.config.updated({k: v for k, v in changes.items() if k not in options})
            if config != self.config:
                self.reconfigure(config)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        accepted += [rclpy.parameter.Parameter(name, value=changes[name]) for name in changes]
        result = SetParametersResult(successful=not accepted)
        try:
            if accepted:
                result = super().set_parameters_atomically(accepted)
        finally:
            if result.successful:
                self.config, self.options = config, options
            elif config != self.config:
                self.reconfigure(self.config)
        return result

    def _changes(self, wanted: dict[str, Any]) -> dict[str, Any]:
        """Return the values that differ from today's, so that a whole dump can be loaded back."""
        present = {**self.config, **self.options}
        changes = {}
        for name, given in wanted.items():
            row = PARAMETERS.get(name) or OPTIONS.get(name)
            if row is None:
                raise InputError(unknown_name_message(name))
            value = row.checked(given)
            if value == present[name]:
                continue
            if name not in self._rows:
                raise InputError(f'{name} is not a parameter of {self.get_name()}')
            if not row.live:
                raise InputError(f'{name} is fixed at start: restart the node to change it')
            changes[name] = value
        return changes


@contextmanager
def own_node(name: str, namespace: str) -> Iterator[tuple[Any, Any]]:
    """Yield a plain node and its executor, in a context that leaves the signals alone."""
    with ExitStack() as stack:
        context = rclpy.Context()
        rclpy.init(args=[], context=context)
        stack.callback(context.shutdown)
        node = Node(name, namespace=namespace, context=context)
        stack.callback(node.destroy_node)
        executor = SingleThreadedExecutor(context=context)
        stack.callback(executor.shutdown)
        executor.add_node(node)
        yield node, executor


def _is_ros_own(name: str) -> bool:
    return name.split('.')[0] in ROS_OWN_PARAMETERS


def _descriptor(row: Parameter) -> Any:
    unit = f' Unit: {row.unit}.' if row.unit else ' No unit.' if row.bounds else ''
    descriptor = ParameterDescriptor(
        description=row.description + unit,
        additional_constraints=row.allowed,
        read_only=not row.live,
    )
    if row.bounds and isinstance(row.default, int):
        low, high = map(int, row.bounds)
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high)]
    elif row.bounds:
        least, most = map(float, row.bounds)
        descriptor.floating_point_range = [FloatingPointRange(from_value=least, to_value=most)]
    return descriptor
