"""The tuned numbers of estimation and learning. docs/estimation.md has the equations.

Times that are marked as scaled are a road car's, and shrink to 0.45 of that for a 1:10 car.
"""

import math
from typing import Final, NamedTuple


class Disturbance(NamedTuple):
    """A first-order random process. Its intensity is its standard deviation after one second."""

    memory: float  # s in which it fades
    start: float  # the intensity before any evidence: high, so that the parameters are not blamed
    least: float
    most: float
    step_size: float  # of its adaptation: small where the measurements show it only faintly


DISTURBANCES: Final = {
    'steer_disturbance': Disturbance(20.0, 0.01, 3e-4, 0.3, 14),  # rad: gusts and banked roads
    'accel_disturbance': Disturbance(math.inf, 0.1, 0.03, 10.0, 14),  # m/s^2: a slope does not fade
    'crab': Disturbance(20.0, 0.003, 2e-4, 0.05, 6),  # rad: a side slope lasts for a whole row
    'drift_x': Disturbance(1.5, 0.01, 1e-3, 0.02, 6),  # m: a localiser is soon corrected
    'drift_y': Disturbance(1.5, 0.01, 1e-3, 0.02, 6),
    'drift_yaw': Disturbance(20.0, 0.002, 2e-4, 0.004, 6),  # rad
}
ROAD_MAX: Final = 0.035, 0.5  # the most that a road gives the first two
MISFIT: Final = 0.007  # a steering intensity beyond this lets the parameters drift in proportion


class Parameter(NamedTuple):
    """What is known of a parameter before the car has moved. Lengths are in wheelbases."""

    shown_by: str  # the motion that it is learnt from: see learning/excitation.py
    low: float  # the plausible range
    high: float
    doubt: float  # the standard deviation at the start, to which is added
    relative_doubt: float = 0.0  # this share of the value
    drift: float = 0.0  # by how much it may change in a second, as a standard deviation
    rate_max: float = math.inf  # the most that the accepted value changes in a second


PARAMETERS: Final = {
    'delay': Parameter('steering', 0.0, 1.0, 0.01, 0.0, 0.002, 0.05),
    'speed_delay': Parameter('surging', 0.0, 1.0, 0.04, 0.0, 0.002, 0.1),
    'steer_lag': Parameter('steering', 0.0, 1.5, 0.04, 0.4, 0.002, 0.05),
    'motor_lag': Parameter('steering', 0.0, 0.8, 0.0, 0.0, 0.002, 0.05),
    'speed_lag': Parameter('surging', 0.0, 2.5, 0.08, 0.5, 0.004, 0.2),
    'braking': Parameter('surging', -2.5, 1.5, 0.4, 0.0, 0.01, 0.5),
    'steer_rate_scale': Parameter('steering', 0.7, 20.0, 0.4),
    'accel_scale': Parameter('surging', 0.7, 20.0, 0.4),
    'steer_gain': Parameter('steering', 0.3, 2.5, 0.15, 0.0, 0.003, 0.1),
    'steer_offset': Parameter('driving', -0.2, 0.2, 0.025, 0.0, 0.0008, 0.01),
    'steer_play': Parameter('steering', 0.0, 0.08, 0.01, 0.0, 0.0002, 0.01),
    'speed_gain': Parameter('surging', 0.6, 1.6, 0.07, 0.0, 0.002, 0.1),
    'front_compliance': Parameter('cornering', 0.0, 0.2, 0.0, 0.12, 0.0001, 0.02),
    'rear_compliance': Parameter('cornering', 0.0, 0.2, 0.0, 0.12, 0.0001, 0.02),
    'inverse_friction': Parameter('cornering', 0.1, 4.0, 0.05, 0.4, 0.015, 0.5),
    'cog_height': Parameter('cornering', 0.0, 0.5, 0.12),
    'inverse_inertia': Parameter('cornering', 0.4, 5.0, 0.0, 0.25, 0.0, 1.0),
    'heading_bias': Parameter('driving', -0.5, 0.5, 0.04, 0.0, 0.0002, 0.02),
    'pose_age': Parameter('changing', -0.5, 0.5, 0.06, 0.0, 0.0003, 0.05),
    # Only declared or stored: tyre slip passes for it, and a wrong value would move every stop.
    'odom_point': Parameter('cornering', -2.0, 2.0, 0.0),
    'speed_scale': Parameter('driving', 0.5, 2.0, 0.03, 0.0, 0.0005),
    'gyro_bias': Parameter('driving', -0.2, 0.2, 0.005, 0.0, 0.0001),
    'lateral_bias': Parameter('driving', -0.5, 0.5, 0.03, 0.0, 0.0002),
    'sensor_gain': Parameter('steering', 0.3, 3.0, 0.15),
    'sensor_offset': Parameter('driving', -0.3, 0.3, 0.02, 0.0, 0.0001),
}
COMMON_DELAY_DOUBT: Final = 0.07  # s, scaled: both commands travel the same way
MOTOR_LAG_DOUBT: Final = 0.5  # of the steering's lag: a damping ratio of 0.5 is two of these
COMMON_TYRE_DOUBT: Final = 0.4, 0.002  # share, and rad per m/s^2: both axles have like tyres

# The noise. These tuples are in the order x, y, yaw, speed, lateral speed, yaw rate, steering.
NOISE_FLOORS: Final = 5e-4, 5e-4, 2e-4, 2e-3, 4e-3, 2e-3, 1e-3  # no model is better than this
OUTLIER_FLOORS: Final = 0.03, 0.03, 0.03, 0.3, 0.3, 0.4, 0.1  # a smaller innovation is no outlier
NOISE_MEMORY: Final = 150  # measurements over which a sensor's noise is averaged
INTENSITY_MEMORY: Final = 20.0  # s over which a disturbance's intensity is averaged
OUTLIER: Final = 6.0  # standard deviations
OUTLIERS_IN_A_ROW: Final = 2  # a third one is accepted: Gazebo sends two outliers at most
HUBER: Final = 3.5  # standard deviations: a larger innovation counts as only this large
FAST_ODOMETRY: Final = 0.0215  # s between messages; of such odometry, the filter takes only
MEASUREMENT_INTERVAL: Final = 0.028  # one message in this time, as more cost much and gain little

# The hypotheses. One filter loses a delay that is a quarter of an oscillation from its start, so
# several start side by side: the delay, the steering's lag and the drive's lag in s, scaled.
TIMINGS: Final = (0.1, 0.12, 0.25), (0.0, 0.02, 0.03), (0.26, 0.3, 0.6)
# Evidence is a difference in log-likelihood. These are large, as real errors are not independent.
UNLIKELY: Final = 4.0  # the handicap of a hypothesis that goes against what is declared or usual
RARE: Final = 16.0  # that of a speed with a steering rate, which mimics steering that wanders
DECIDED: Final = 12.0  # settles which commands the car obeys
BEATEN: Final = 25.0  # drops a hypothesis
DRIVE_BEATEN: Final = 8.0  # replaces a hypothesis's model of the drive by the best one
DRIVE_DISTRUST: Final = 0.8  # share of the drive's evidence that is ignored while no model fits it
MIRRORED: Final = 30.0  # stops the car for steering that turns the wrong way
GRACE: Final = 1.5  # s of driving before any is dropped: the drive shows itself before the steering

# Accepting parameters.
BETTER: Final = 3.0  # the evidence by which they must have predicted better than those in use
DISPROVED: Final = 12.0  # the same, against declared or stored values
EVIDENCE_MEMORY: Final = 5.0  # s of driving over which that is summed
LASTING: Final = 1.0  # s for which it must hold, once the car is understood
EARLY_RATE: Final = 8.0  # times `rate_max` until then, and for a hypothesis at any time
EARLY_TIME: Final = 4.0  # s for which a car that starts at speed takes parameters that quickly
SETTLING: Final = 1.0  # s after a jump or a gap, in which nothing is learnt

# The motion that shows a parameter must be clearly more than the controller's answer to noise.
SWERVE, BEND, SURGE = 0.55, 0.08, 0.15  # m/s^2, rad and m/s of change within a second
CORNERING: Final = 0.8  # m/s^2: with less, the tyres' slip passes for a lag

# The start.
GENTLE_SPEED: Final = 2.2  # m/s for a wheelbase of 1 m, and with its root: safe with wrong timing
GENTLE_TIME: Final = 6.0  # s of driving after which that speed rises, if the car is still unknown
GENTLE_RISE: Final = 4.0  # s in which it then grows by a factor of e
PROBE_TIME: Final = 20.0  # s after which probing would only be a nuisance
PROBE_SWAY: Final = 0.007, 0.013  # m from side to side, for a small car and a large one
PROBE_FREQUENCY: Final = 4.0  # rad/s at a wheelbase of 1 m: just above what the controller undoes
PROBE_ACCEL: Final = 0.5  # m/s^2, on the drive command that the car is thought to ignore
UNDERSTOOD_LATENCY: Final = 0.02, 0.06  # s, and share: this much doubt leaves the full loop gain
PROMPT_LATENCY: Final = 0.055  # s: a latency that is surely shorter need not be known better
UNDERSTOOD_GAIN: Final = 0.08  # the standard deviation of the steering gain, likewise
TRUSTED_LATENCY: Final = 0.1  # s more than was declared, at which the start is gentle after all
OBEYING_GAIN: Final = 0.42, 2.3  # a hypothesis that ends outside has learnt from another's driving

# The margins: radians of the steering loop's own oscillation that each of these may take.
LATENCY_PHASE: Final = 2.0  # the delay and the lag, which are predicted
DOUBT_PHASE: Final = 0.4  # one standard deviation of those, which is not
DOUBT_MAX: Final = 0.15  # s: with a slower loop still, the car would not hold its lane
TYRE_PHASE: Final = 2.0  # the tyres' settling, which the kinematic model does not plan for
MISFIT_SLOWING_MAX: Final = 3.0  # the factor by which a disturbance beyond ROAD_MAX slows the loop

# Caution: see learning/caution.py. The steering's misfit is the share of its effect that the model
# does not predict. The drive's is the intensity of its disturbance, in m/s^2.
MISFIT_MAX: Final = 0.62  # caution rises above this; a rough road gives about 0.35
EARLY_MISFIT_MAX: Final = (
    0.22  # the same at first: steering may fit at a gentle speed and not at speed
)
CAUTION_RISE, CAUTION_FALL = 0.3, 3.0  # s for its whole range, at twice that misfit and at none
DRIVE_MISFIT: Final = (
    0.15,
    0.5,
)  # from no caution to full; an engine with a gearbox gives more than 0.5
MISFIT_MEMORY: Final = 4.0  # s over which the steering's is averaged
FAST_CAR: Final = (
    8.0,
    12.0,
)  # m/s of top speed: a slower car is caught by the monitor in time
PROVING_TIME: Final = 7.0  # s at speed, scaled, for which EARLY_MISFIT_MAX applies
DRIVE_CAUTION_TIMES: Final = 3.0, 20.0  # s to rise and to fall: a single shove must not count
CAUTIOUS_LOOP: Final = 0.55  # s, scaled: the steering loop's time constant under full caution
CAUTIOUS_REJECTION: Final = 0.6  # s, scaled, over which a disturbance is then cancelled
CAUTIOUS_DELAY: Final = 0.1  # s, scaled, that are then added: too much is safer than too little
BURST: Final = 0.004  # rad: a larger sudden disturbance slows a cautious loop further,
BURST_SLOWING_MAX: Final = 1.3  # by up to this factor, as an oscillation may be beginning
BURST_MAX: Final = 0.012  # rad: no road gives this, so caution rises whatever the misfit

# An override is a disturbance that no road explains.
OVERRIDE_LATERAL: Final = 0.8  # m/s^2 that the steering disturbance stands for, or
OVERRIDE_ANGLE: Final = 0.12  # this share of the lock, whichever is less
OVERRIDE_ACCEL: Final = 2.2  # m/s^2: more than a slope of 20 %
OVERRIDE_SHARE: Final = 0.3  # of the command, on top of those: a wrong gain explains that much
OVERRIDE_USUAL: Final = 4.0  # times the disturbance's usual RMS, for a car that always wanders
OVERRIDE_MAX: Final = 10.0  # s after which it is the car that has changed
