"""The simulated car's parameters, set apart from what the controller believes."""

from msnmpc_ros.config.parameter import Parameter

SIM_PARAMETERS: tuple[Parameter, ...] = ()
