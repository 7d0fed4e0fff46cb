"""The options that settle how a track file is read."""

from msnmpc_ros.config.parameter import Parameter

# track.columns is text, not a list, because ROS reads the y of [x, y] as a boolean.
# fmt: off
TRACK_PARAMETERS: tuple[Parameter, ...] = (
    Parameter('track.columns', '',
              "The file's columns in order, such as skip,x,y,speed_kmh. Empty: from its header."),
    Parameter('track.decimal', 'auto', "The file's decimal mark.",
              choices=('auto', 'point', 'comma')),
    Parameter('track.origin', '',
              'For latitudes and longitudes: LAT,LON of x = y = 0, or first for the first point.'),
)
# fmt: on
