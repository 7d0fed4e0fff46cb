"""A car that takes a throttle, a brake and a gear: actuator.drive_input=pedals."""

from msnmpc_ros.config.group import Group, fixed, live


# fmt: off
class Pedals(Group):
    accel_map: str = fixed('', doc=
        "A CSV file in Autoware's layout, of the acceleration for each throttle and speed. "
        'Learning starts from it.')
    brake_map: str = fixed('', doc='Likewise for the brake.')
    has_brake: bool = fixed(True, doc=
        'False for a car with one signed throttle, such as a hobby ESC, whose motor also brakes.')
    throttle_max: float = live(1.0, '', (0.01, 1), doc='The most throttle that is ever sent.')
    brake_hold: float = live(0.4, '', (0.01, 1), doc=
        'The brake that holds the car at rest. It rises if the car moves all the same.')
    shift_time: float = live(0.5, 's', (0, 10), doc=
        'For how long the brake stays on after a change of gear.')
# fmt: on
