"""One typed table of parameters, and the validated settings made from it."""

from msnmpc_ros.config.loading import load_config, preset_path, read_parameter_file
from msnmpc_ros.config.parameter import Parameter
from msnmpc_ros.config.settings import PARAMETERS, Config

__all__ = ['PARAMETERS', 'Config', 'Parameter', 'load_config', 'preset_path', 'read_parameter_file']
