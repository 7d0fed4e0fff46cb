"""The options that settle how a track file is read."""

from msnmpc_ros.config.parameter import Parameter

TRACK_PARAMETERS: tuple[Parameter, ...] = ()
