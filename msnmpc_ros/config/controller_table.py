"""The controller's parameters. The defaults are the `car` preset's road car."""

from msnmpc_ros.config.parameter import Parameter

SCHEMES = ('classic', 'multistep', 'reoptimize', 'sensitivity')


def _live(
    name: str, default: float, unit: str, low: float, high: float, description: str
) -> Parameter:
    return Parameter(name, default, description, unit, (low, high), live=True)


def _fixed(
    name: str, default: float, unit: str, low: float, high: float, description: str
) -> Parameter:
    return Parameter(name, default, description, unit, (low, high))


# fmt: off
CONTROLLER_PARAMETERS = (
    Parameter('scheme', 'sensitivity', 'The NMPC scheme.', choices=SCHEMES, live=True),
    _fixed('control_rate', 50.0, 'Hz', 0.5, 1000, 'How often a command is published.'),

    _fixed('horizon.intervals', 20, '', 1, 1000, 'N: the intervals in a plan.'),
    _fixed('horizon.step', 0.1, 's', 0.001, 2, 'h: the length of an interval.'),
    _live('horizon.control_steps', 3, '', 1, 1000,
          'M: the intervals driven before the next full solve. At most N; classic uses 1.'),
    _live('horizon.deviation_max', 0.5, 'm', 0, 1000,
          'The sensitivity scheme solves again when the car is this far from its plan.'),

    Parameter('vehicle.model', 'kinematic', 'The prediction model; dynamic has tyres that slip.',
              choices=('kinematic', 'dynamic')),
    _fixed('vehicle.wheelbase', 2.7, 'm', 0.02, 20, 'From the rear axle to the front axle.'),
    _fixed('vehicle.mass', 1100.0, 'kg', 0.01, 1e5, 'Dynamic model: the mass as driven.'),
    _fixed('vehicle.yaw_inertia', 1800.0, 'kg m^2', 1e-6, 1e7,
           'Dynamic model: the inertia about the vertical through the centre of gravity.'),
    _fixed('vehicle.front_weight_share', 0.55, '', 0.1, 0.9,
           'Dynamic model: the share of the weight on the front axle at rest.'),
    _fixed('vehicle.cog_height', 0.57, 'm', 0, 5,
           'Dynamic model: the height of the centre of gravity.'),
    _fixed('vehicle.cornering_stiffness_front', 130000.0, 'N/rad', 0.01, 1e7,
           'Dynamic model: side force per slip angle of the front axle, both tyres together.'),
    _fixed('vehicle.cornering_stiffness_rear', 106000.0, 'N/rad', 0.01, 1e7,
           'Dynamic model: side force per slip angle of the rear axle, both tyres together.'),
    _fixed('vehicle.friction', 1.05, '', 0.05, 10,
           'Dynamic model: the largest side force of a tyre over its load.'),

    _live('limits.accel_min', -6.0, 'm/s^2', -100, -0.01, 'The hardest braking; used for stops.'),
    _live('limits.accel_max', 3.0, 'm/s^2', 0.01, 100, 'The largest acceleration.'),
    _live('limits.steer_rate_max', 0.4, 'rad/s', 0.001, 100, 'The fastest steering.'),
    _live('limits.steer_max', 0.6, 'rad', 0.01, 1.4, 'The largest steering angle.'),
    _live('limits.speed_min', 0.0, 'm/s', -150, 0, 'Below zero, the car may reverse this fast.'),
    _live('limits.speed_max', 40.0, 'm/s', 0.01, 150, 'The speed that is never exceeded.'),

    _live('weights.position', 1.0, '1/m^2', 0, 1e6, 'The cost of position error.'),
    _live('weights.heading', 1.0, '1/rad^2', 0, 1e6, 'The cost of heading error.'),
    _live('weights.speed', 0.5, 's^2/m^2', 0, 1e6, 'The cost of speed error.'),
    _live('weights.steer', 0.0, '1/rad^2', 0, 1e6, 'The cost of leaving the reference steering.'),
    _live('weights.accel', 0.05, 's^4/m^2', 0, 1e6,
          'The cost of leaving the reference acceleration.'),
    _live('weights.steer_rate', 1.0, 's^2/rad^2', 0, 1e6,
          'The cost of leaving the reference steering rate.'),
    _live('weights.lateral_jerk', 0.0005, 's^6/m^2', 0, 1e3,
          'Kinematic model: the controller adds this times (speed^2 / wheelbase)^2 to '
          'weights.steer_rate, which calms the steering at speed.'),
    _live('weights.terminal', 1.0, '', 0, 1e6, "A factor on the cost of the plan's last state."),

    Parameter('reference.progress', 'nearest',
              'nearest: the reference waits for the car. time: it keeps to its schedule.',
              choices=('nearest', 'time'), live=True),
    Parameter('reference.ends', 'auto',
              'closed: drive laps. open: stop at the end. auto: laps where the ends join smoothly.',
              choices=('auto', 'closed', 'open'), live=True),
    _live('reference.speed_max', 20.0, 'm/s', 0.01, 150, 'The top speed of the reference.'),
    _live('reference.lateral_accel_max', 4.0, 'm/s^2', 0.01, 100,
          'The sideways acceleration that sets the speed in bends.'),
    _live('reference.accel_max', 2.0, 'm/s^2', 0.01, 100,
          'How hard the reference speeds up; limits.accel_max caps it.'),
    _live('reference.decel_max', 3.0, 'm/s^2', 0.01, 100,
          'How hard the reference slows down; limits.accel_min caps it.'),
    _live('reference.smoothing', 0.15, 'm', 0, 10,
          'How far smoothing may move a rough path. A clean path is left alone.'),
    _live('reference.goal_tolerance', 0.05, 'm', 0.001, 10,
          'At rest this near the end of the path, or past it, the car has arrived.'),
    _live('reference.distance_max', 10.0, 'm', 0.01, 1e4,
          'The car stops when it is further than this from the path.'),
    _live('reference.heading_error_max', 2.1, 'rad', 0.01, 3.2,
          'The car stops when it points further than this from the direction of the path.'),

    _live('actuator.delay', 0.0, 's', 0, 2, 'From publishing a command to its first effect.'),
    _live('actuator.steer_lag', 0.0, 's', 0, 5,
          'The time constant of a steering servo that is given an angle.'),
    _live('actuator.speed_lag', 0.0, 's', 0, 5,
          'The time constant of a drive that is given a speed.'),
    _fixed('actuator.steer_offset', 0.0, 'rad', -0.2, 0.2,
           'The angle of the wheels when zero is asked for. What this misses is learnt.'),

    _live('estimator.steer_gain', 2.0, '1/s', 0, 100,
          'How fast the yaw rate corrects the steering angle and its offset; 0 for never.'),
    _fixed('estimator.position_noise', 0.02, 'm', 1e-5, 10,
           "Dynamic model: the noise in the odometry's position, and by it in the speeds."),
    _fixed('estimator.heading_noise', 0.005, 'rad', 1e-6, 1,
           "Dynamic model: the noise in the odometry's heading, and by it in the yaw rate."),
    _fixed('estimator.tyre_learning', 0.04, '1/sqrt(s)', 0, 5,
           'Dynamic model: how fast cornering stiffness and friction are learnt; 0 for never.'),

    _live('odom.timeout', 0.3, 's', 0.005, 60, 'The car brakes on odometry older than this.'),
    _fixed('odom.rear_axle_offset', 0.0, 'm', -20, 20,
           "How far the odometry's point lies ahead of the rear axle."),
    _live('odom.transform_timeout', 2.0, 's', 0.01, 3600,
          "The car brakes when the transform to the path's frame is older than this."),
    Parameter('odom.steering_joints', (),
              'The one or two steering joints in joint_states. Empty: the angle is estimated.'),

    Parameter('output.ackermann', False, 'Publish AckermannDriveStamped on drive.'),
    Parameter('output.ackermann_signed', False,
              "Put the signed controls in drive's acceleration and steering_angle_velocity."),
    Parameter('output.twist', 'none', 'Publish Twist or TwistStamped on cmd_vel.',
              choices=('none', 'twist', 'stamped')),

    Parameter('solver.backend', 'riccati', 'The optimiser.',
              choices=('riccati', 'fatrop', 'ipopt')),
    _live('solver.iterations_max', 150, '', 1, 10000,
          "The riccati solver's budget, after which IPOPT takes over."),
)
# fmt: on
