"""The simulated car's parameters, set apart from what the controller believes."""

from msnmpc_ros.config.parameter import Parameter

PLANTS = ('kinematic', 'commonroad', 'commonroad_drift', 'commonroad_multibody', 'dart')

# fmt: off
SIM_PARAMETERS: tuple[Parameter, ...] = (
    Parameter('sim.plant', 'kinematic', 'The model of the simulated car.', choices=PLANTS),
    Parameter('sim.command', 'auto',
              'What the car takes. auto: twist with output.twist, speed_angle with '
              'output.ackermann or a lag, otherwise acceleration.',
              choices=('auto', 'acceleration', 'speed_angle', 'twist')),
    Parameter('sim.command_timeout', 0.5,
              'The car brakes when the next command is this overdue; 0 for never.', 's', (0, 3600)),
    Parameter('sim.delay', 0.0, 'From receiving a command to its first effect.', 's', (0, 2)),
    Parameter('sim.steer_lag', 0.0, 'The time constant of the steering servo.', 's', (0, 5)),
    Parameter('sim.speed_lag', 0.0, 'The time constant of the drive.', 's', (0, 5)),
    Parameter('sim.steer_offset', 0.0,
              'How much further left the wheels point than commanded and reported.',
              'rad', (-0.15, 0.15)),
    Parameter('sim.wheelbase', 0.0, 'The true wheelbase; 0 for vehicle.wheelbase.', 'm', (0, 20)),
    Parameter('sim.mass_factor', 1.0, 'CommonRoad plants: a factor on mass and inertia.',
              '', (0.1, 10)),
    Parameter('sim.stiffness_factor', 1.0,
              'CommonRoad plants: a factor on the cornering stiffness.', '', (0.1, 10)),

    Parameter('sim.odom_rate', 0.0, 'How often odometry is sent; 0 for control_rate.',
              'Hz', (0, 1000)),
    Parameter('sim.odom_offset_error', 0.0,
              "How far the odometry's point lies ahead of where odom.rear_axle_offset says.",
              'm', (-20, 20)),
    Parameter('sim.reports_lateral_speed', True, 'Whether the odometry has a sideways speed.'),
    Parameter('sim.reports_steering', False,
              'Whether the steering angle is measured. odom.steering_joints turns this on too.'),
    Parameter('sim.position_noise', 0.0, 'The standard deviation of the reported x and y.',
              'm', (0, 10)),
    Parameter('sim.heading_noise', 0.0, 'The standard deviation of the reported heading.',
              'rad', (0, 1)),
    Parameter('sim.speed_noise', 0.0, 'The standard deviation of the reported speeds.',
              'm/s', (0, 10)),
    Parameter('sim.yaw_rate_noise', 0.0, 'The standard deviation of the reported yaw rate.',
              'rad/s', (0, 10)),
    Parameter('sim.seed', 0, 'The seed of the noise.', '', (0, 2**31 - 1)),
)
# fmt: on
