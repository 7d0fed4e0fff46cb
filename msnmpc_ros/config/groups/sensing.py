"""The parameters of the odometry, the state estimator and learning."""

from msnmpc_ros.config.group import Group, fixed, live


# fmt: off
class Estimator(Group):
    steer_gain: float = live(2.0, '1/s', (0, 100), doc=
        '0 ignores the yaw rate. With learning off, how fast that corrects the steering angle.')
    position_noise: float = fixed(0.02, 'm', (1e-5, 10), doc=
        "The noise in the odometry's position and speeds. Learning only starts from it.")
    heading_noise: float = fixed(0.005, 'rad', (1e-6, 1), doc=
        'Likewise in its heading and yaw rate.')
    tyre_learning: float = fixed(0.04, '1/sqrt(s)', (0, 5), doc=
        'How fast cornering stiffness and friction may change; 0 holds the dynamic model to yours.')


class Learning(Group):
    enabled: bool = fixed(True, doc=
        'Learn the car while driving it. With false, the actuator.* values are taken as given.')
    file: str = fixed('', doc=
        'A parameter file that keeps what has been learnt from one run to the next.')
    steer_gain: float = fixed(1.0, '', (0.1, 3), doc=
        "The wheels' angle over the commanded one. Like those below, only where learning starts.")
    steer_play: float = fixed(0.0, 'rad', (0, 0.15), doc='The whole width of the backlash.')
    steer_motor_lag: float = fixed(0.0, 's', (0, 2), doc=
        "The time constant of the steering servo's speed. A servo that overshoots has one.")
    steer_dither: float = fixed(0.0, 'rad', (0, 0.2), doc=
        "The width of the dither that f1tenth_gym's coarse servo needs.")
    speed_gain: float = fixed(1.0, '', (0.1, 3), doc='The true speed over the commanded one.')
    extra_speed_delay: float = fixed(0.0, 's', (-2.1, 2.1), doc=
        "The drive's delay less actuator.delay.")
    braking_lag_factor: float = fixed(1.0, '', (0.05, 5), doc=
        "The drive's lag when slowing down, over actuator.speed_lag.")
    heading_bias: float = fixed(0.0, 'rad', (-0.5, 0.5), doc=
        "The odometry's heading less the true one.")
    pose_age: float = fixed(0.0, 's', (-0.5, 0.5), doc=
        "How much older the odometry's pose is than its twist.")


class Odom(Group):
    source: str = fixed('odometry', choices=('odometry', 'pose', 'tf'), doc=
        'Where the pose comes from: an Odometry on odom, a PoseStamped or '
        'PoseWithCovarianceStamped on pose, or tf. The last two give no speed, so it is estimated.')
    tf_frame: str = fixed('map', doc='With odom.source tf, the frame on the ground.')
    tf_child_frame: str = fixed('base_link', doc='With odom.source tf, the frame on the car.')
    timeout: float = live(0.3, 's', (0.005, 60), doc='The car brakes on odometry older than this.')
    rear_axle_offset: float = fixed(0.0, 'm', (-20, 20), doc=
        "How far the odometry's point lies ahead of the rear axle.")
    transform_timeout: float = live(2.0, 's', (0.01, 3600), doc=
        "The car brakes when the transform to the path's frame is older than this.")
    steering_joints: tuple[str, ...] = fixed((), doc=
        'The one or two steering joints in joint_states. Empty: the angle is estimated.')
# fmt: on
