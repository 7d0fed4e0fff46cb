"""Why the controller stops the car or warns, as values that a program can test."""

from enum import Enum


class Cause(str, Enum):
    """The cause of a stop or a warning. It compares equal to its string."""

    NONE = ''

    # Stops that are part of ordinary driving.
    DISABLED = 'disabled'
    NO_PATH = 'no_path'
    NO_ODOMETRY = 'no_odometry'
    NO_MAP = 'no_map'
    STARTING = 'starting'
    END_OF_PATH = 'end_of_path'
    ARRIVED = 'arrived'

    # The inputs.
    CLOCK = 'clock'
    ODOMETRY_STALE = 'odometry_stale'
    ODOMETRY_UNUSABLE = 'odometry_unusable'
    ODOMETRY_SPEED = 'odometry_speed'
    ODOMETRY_YAW_RATE = 'odometry_yaw_rate'
    ODOMETRY_BACKWARDS = 'odometry_backwards'
    ODOMETRY_OPEN_LOOP = 'odometry_open_loop'
    POSE_JUMP = 'pose_jump'
    NO_STEERING_ANGLE = 'no_steering_angle'
    NO_TRANSFORM = 'no_transform'
    APPLIED_TOPIC = 'applied_topic'

    # The path and the walls.
    PATH_INVALID = 'path_invalid'
    PATH_DOUBTFUL = 'path_doubtful'
    PATH_REVERSES = 'path_reverses'
    OFF_PATH = 'off_path'
    GOAL_MISSED = 'goal_missed'
    BLOCKED = 'blocked'
    MAP_INVALID = 'map_invalid'
    MAP_STALE = 'map_stale'
    MAP_UNUSED = 'map_unused'
    SHORT_SIGHT = 'short_sight'

    # The car.
    STEERING_MIRRORED = 'steering_mirrored'
    PARAMETER_MISMATCH = 'parameter_mismatch'
    OVERRIDDEN = 'overridden'
    NOT_MOVING = 'not_moving'
    OUTSIDE_LIMITS = 'outside_limits'
    SLIDING = 'sliding'
    TYRE_SLIP = 'tyre_slip'
    WEAVING = 'weaving'
    UNDERSTEER = 'understeer'
    STEERING_INEFFECTIVE = 'steering_ineffective'
    CRABBING = 'crabbing'
    BAD_TRACKING = 'bad_tracking'
    LOW_GRIP = 'low_grip'
    SLOWED = 'slowed'

    # The controller itself.
    GATE_SPEED = 'gate_speed'
    GATE_STEERING = 'gate_steering'
    SOLVER_FAILED = 'solver_failed'
    SOLVER_LATE = 'solver_late'
    LEARNING_FILE = 'learning_file'
    INTERNAL_ERROR = 'internal_error'
