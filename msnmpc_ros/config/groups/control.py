"""The scheme's horizon and weights, the solver and the outputs."""

from msnmpc_ros.config.group import Group, fixed, live

SCHEMES = ('classic', 'multistep', 'reoptimize', 'sensitivity')


# fmt: off
class Horizon(Group):
    intervals: int = fixed(20, '', (1, 1000), doc='N: the intervals in a plan.')
    step: float = fixed(0.1, 's', (0.001, 2), doc='h: the length of an interval.')
    control_steps: int = live(3, '', (1, 1000), doc=
        'M: the intervals driven before the next full solve. At most N; classic uses 1.')
    deviation_max: float = live(0.5, 'm', (0, 1000), doc=
        'The sensitivity scheme solves again when the car is this far from its plan.')


class Weights(Group):
    position: float = live(1.0, '1/m^2', (0, 1e6), doc='The cost of position error.')
    heading: float = live(1.0, '1/rad^2', (0, 1e6), doc='The cost of heading error.')
    speed: float = live(0.5, 's^2/m^2', (0, 1e6), doc='The cost of speed error.')
    steer: float = live(0.0, '1/rad^2', (0, 1e6), doc='The cost of leaving the reference steering.')
    accel: float = live(0.05, 's^4/m^2', (0, 1e6), doc=
        'The cost of leaving the reference acceleration.')
    steer_rate: float = live(1.0, 's^2/rad^2', (0, 1e6), doc=
        'The cost of leaving the reference steering rate.')
    lateral_jerk: float = live(0.0005, 's^6/m^2', (0, 1000), doc=
        'Kinematic model: the controller adds this times (speed^2 / wheelbase)^2 to '
        'weights.steer_rate, which calms the steering at speed.')
    terminal: float = live(1.0, '', (0, 1e6), doc="A factor on the cost of the plan's last state.")


class Output(Group):
    ackermann: bool = fixed(False, doc='Publish AckermannDriveStamped on drive.')
    ackermann_signed: bool = fixed(False, doc=
        "Put the signed controls in drive's acceleration and steering_angle_velocity.")
    twist: str = fixed('none', choices=('none', 'twist', 'stamped'), doc=
        'Publish Twist or TwistStamped on cmd_vel.')
    steer_scale: float = fixed(0.0, 'rad', (-1.57, 1.57), doc=
        "With pedals, the wheels' angle for a steering command of 1; negative where that is to the "
        'right. 0 for limits.steer_max.')
    carla: bool = fixed(False, doc='With pedals, publish CarlaEgoVehicleControl on carla.')


class Solver(Group):
    backend: str = fixed('riccati', choices=('riccati', 'fatrop', 'ipopt'), doc='The optimiser.')
    iterations_max: int = live(150, '', (1, 10000), doc=
        "The riccati solver's budget, after which IPOPT takes over.")
# fmt: on
