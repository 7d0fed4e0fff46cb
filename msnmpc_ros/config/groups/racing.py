"""Driving laps up to the limit of grip."""

from msnmpc_ros.config.group import Group, fixed, live


# fmt: off
class Racing(Group):
    enabled: bool = fixed(False, doc=
        'On a closed path, raise the speeds from lap to lap by the grip that is measured. The '
        "reference's accelerations are then the first lap's, a path's own speeds are not used, "
        'and the model is dynamic.')
    grip_share: float = live(0.85, '', (0.1, 1), doc=
        'The share of the measured grip to use. With racing off, it can only lower the speeds.')
# fmt: on
