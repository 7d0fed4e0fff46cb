"""The simulated car's parameters, which are separate from those that the controller is told."""

from msnmpc_ros.config.group import Group, fixed

PLANTS = ('kinematic', 'commonroad', 'commonroad_drift', 'commonroad_multibody', 'dart')
_COMMANDS = (
    'auto', 'acceleration', 'speed_angle', 'twist', 'acceleration_angle', 'speed_rate', 'pedals'
)  # fmt: skip


# fmt: off
class Sim(Group):
    plant: str = fixed('kinematic', choices=PLANTS, doc='The model of the simulated car.')
    flaws: str = fixed('none', choices=('none', 'typical', 'random', 'rough'), doc=
        'The delay, lags, play, slip and noise of a real car of this size: a typical one, or one '
        'drawn from sim.seed. rough adds disturbances to the random car. The parameters below that '
        'are not 0 take their place.')
    command: str = fixed('auto', choices=_COMMANDS, doc=
        'What the car takes. auto: pedals with actuator.drive_input=pedals, twist with '
        'output.twist, speed_angle with output.ackermann or a lag, otherwise acceleration.')
    command_timeout: float = fixed(0.5, 's', (0, 3600), doc=
        'The car brakes when the next command is this overdue; 0 for never.')
    delay: float = fixed(0.0, 's', (0, 2), doc='From receiving a command to its first effect.')
    steer_lag: float = fixed(0.0, 's', (0, 5), doc='The time constant of the steering servo.')
    speed_lag: float = fixed(0.0, 's', (0, 5), doc='The time constant of the drive.')
    steer_offset: float = fixed(0.0, 'rad', (-0.15, 0.15), doc=
        'How much further left the wheels point than commanded and reported.')
    wheelbase: float = fixed(0.0, 'm', (0, 20), doc='The true wheelbase; 0 for vehicle.wheelbase.')
    mass_factor: float = fixed(1.0, '', (0.1, 10), doc=
        'CommonRoad plants: a factor on mass and inertia.')
    stiffness_factor: float = fixed(1.0, '', (0.1, 10), doc=
        'CommonRoad plants: a factor on the cornering stiffness.')
    odom_rate: float = fixed(0.0, 'Hz', (0, 1000), doc=
        'How often odometry is sent; 0 for control_rate.')
    odom_offset_error: float = fixed(0.0, 'm', (-20, 20), doc=
        "How far the odometry's point lies ahead of where odom.rear_axle_offset says.")
    reports_lateral_speed: bool = fixed(True, doc='Whether the odometry has a sideways speed.')
    reports_steering: bool = fixed(False, doc=
        'Whether the steering angle is measured. odom.steering_joints turns this on too.')
    position_noise: float = fixed(0.0, 'm', (0, 10), doc=
        'The standard deviation of the reported x and y.')
    heading_noise: float = fixed(0.0, 'rad', (0, 1), doc=
        'The standard deviation of the reported heading.')
    speed_noise: float = fixed(0.0, 'm/s', (0, 10), doc=
        'The standard deviation of the reported speeds.')
    yaw_rate_noise: float = fixed(0.0, 'rad/s', (0, 10), doc=
        'The standard deviation of the reported yaw rate.')
    stiffness: float = fixed(0.0, '1/rad', (0, 100), doc=
        "Kinematic plant: the front tyres' cornering stiffness over their load; 0 for no slip.")
    friction: float = fixed(0.0, '', (0, 10), doc=
        'The friction of tyres that slip, which braking and cornering share. With 0, cornering '
        'always has 1 g.')
    side_force: float = fixed(0.0, 'm/s^2', (-10, 10), doc=
        "A constant force towards the car's left, as on a banked road.")
    side_slope: float = fixed(0.0, '', (-1, 1), doc=
        "The ground's rise over run along the world's y axis.")
    side_wave: float = fixed(0.0, 'm/s^2', (0, 10), doc=
        'The amplitude of a side force that repeats every 190 wheelbases.')
    side_gusts: float = fixed(0.0, 'm/s^2', (0, 10), doc=
        'The RMS of a random side force with a correlation time of 1 s.')
    forward_wave: float = fixed(0.0, 'm/s^2', (0, 10), doc=
        'The amplitude of a force along the car that repeats every 250 wheelbases.')
    forward_gusts: float = fixed(0.0, 'm/s^2', (0, 10), doc=
        'The RMS of a random force along the car with a correlation time of 0.5 s.')
    steer_wander: float = fixed(0.0, 'rad', (0, 0.15), doc=
        'The RMS of a random angle of the wheels with a correlation time of 0.7 s.')
    steer_asymmetry: float = fixed(0.0, '', (-0.5, 0.5), doc=
        'The share by which the car steers more to the left, and less to the right.')
    steer_damping: float = fixed(0.0, '', (0, 1), doc=
        'The damping ratio of a second-order steering servo whose mean lag is sim.steer_lag; 0 for'
        ' a first-order one.')
    jitter: float = fixed(0.0, 's', (0, 2), doc=
        'Each command and each odometry message is late by up to this much more.')
    odom_latency: float = fixed(0.0, 's', (0, 2), doc=
        'How long after its stamp odometry arrives.')
    position_drift: float = fixed(0.0, 'm', (0, 10), doc=
        'The RMS of a slow random error in the reported x and y.')
    heading_drift: float = fixed(0.0, 'rad', (0, 1), doc=
        'The RMS of a slow random error in the reported heading.')
    drift_time: float = fixed(1.5, 's', (0.01, 3600), doc='The correlation time of both drifts.')
    heading_drift_rate: float = fixed(0.0, 'rad/s', (-1, 1), doc=
        'The constant rate at which the reported heading leaves the true one.')
    jump_size: float = fixed(0.0, 'm', (0, 100), doc=
        "How far the reported position jumps now and then, as a particle filter's does.")
    jump_interval: float = fixed(8.0, 's', (0.01, 3600), doc='The mean time between those jumps.')
    jump_fade: float = fixed(1.0, 's', (0.01, 3600), doc=
        'The time constant with which a jump fades.')
    sway: float = fixed(0.0, 's^2', (0, 1), doc=
        'How far the reported position leans out of a bend, in m per m/s^2. The body rolls at '
        '1.2 Hz.')
    speed_threshold: float = fixed(0.0, 'm/s', (0, 10), doc='A lower speed is reported as zero.')
    override_at: float = fixed(0.0, 's', (0, 86400), doc=
        'When someone else takes over the car, without telling the controller.')
    override_duration: float = fixed(0.0, 's', (0, 3600), doc=
        'For how long they drive; 0 for no override.')
    override_offset: float = fixed(0.0, 'm', (-100, 100), doc=
        'How far to the left of its course they hold the car.')
    seed: int = fixed(0, '', (0, 2**31 - 1), doc='The seed of the noise, and of random flaws.')
# fmt: on
