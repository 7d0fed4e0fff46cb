"""Writes parameters.md from the table that the nodes declare: python docs/parameters.py"""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from msnmpc_ros.config import PARAMETERS, Parameter

PAGE = Path(__file__).with_suffix('.md')
INTRODUCTION = """\
# Parameters

<!-- Written by docs/parameters.py. Change msnmpc_ros/config/groups/, then run it. -->

The defaults are those of the `car` preset. The other presets, `paper`, `f1tenth`, `gazebo` and
`autoware`, are in [config/](../config); copy one to start your own.
[Tuning](troubleshooting.md#tuning) goes from a symptom to its parameter.

| to set one | |
|---|---|
| in a file | `ros2 launch msnmpc_ros track.launch.py params_file:=my_car.yaml` |
| at launch | `ros2 launch msnmpc_ros track.launch.py set:=reference.speed_max=5` |
| while driving, if it is *live* | `ros2 param set /msnmpc reference.speed_max 5` |
| on the command line | `msnmpc simulate --preset my_car.yaml --set reference.speed_max=5` |

Units are SI, and `2` is as good as `2.0`. A set of changes applies whole or not at all. A bad value
is refused with its reason, and an unknown name with the nearest known one. `track.*` is for the
path publisher, and `sim.*` for the simulated car.
"""


def row(parameter: Parameter) -> str:
    default = parameter.default
    if isinstance(default, bool):
        shown = str(default).lower()
    else:
        shown = f'{default:g}' if isinstance(default, int | float) else str(default or 'empty')
    allowed = ', '.join(parameter.choices) or ' to '.join(f'{b:g}' for b in parameter.bounds or ())
    live = 'yes' if parameter.live else ''
    cells = f'`{parameter.name}`', shown, parameter.unit, allowed, live, parameter.description
    return f'| {" | ".join(cells)} |'


def lines() -> Iterator[str]:
    yield INTRODUCTION
    for group, parameters in groupby(PARAMETERS.values(), lambda p: p.name.rpartition('.')[0]):
        yield f'## {group or "General"}\n'
        yield '| name | default | unit | allowed | live | meaning |\n|---|---|---|---|---|---|'
        yield from map(row, parameters)
        yield ''


if __name__ == '__main__':
    PAGE.write_text('\n'.join(lines()))
