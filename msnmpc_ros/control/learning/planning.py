"""What the accepted parameters mean for the optimiser: the tyres, the reach and the margins."""

import math

from msnmpc_ros.config import Config
from msnmpc_ros.control import tuning
from msnmpc_ros.control.estimation.estimator import Estimate
from msnmpc_ros.control.estimation.model import STIFF
from msnmpc_ros.control.estimation.predictor import remaining_lag
from msnmpc_ros.control.learning.caution import Caution
from msnmpc_ros.control.learning.parameters import tyres
from msnmpc_ros.scalars import clamp

_WEIGHT_MAX = 1e6


def for_planning(
    estimate: Estimate, doubt: float, intensity: float, caution: Caution, config: Config
) -> Config:
    """Return the optimiser's settings.

    `doubt` is how far the latency in use may be off, in s. `intensity` is that of the steering
    disturbance.
    """
    car, weights = estimate.car, config.weights
    time = (car.delay + car.steer_lag) / tuning.LATENCY_PHASE + doubt / tuning.DOUBT_PHASE
    time *= clamp(intensity / tuning.ROAD_MAX[0], 1.0, tuning.MISFIT_SLOWING_MAX)
    time, changes, lateral_jerk = max(time, caution.steering_time(car.speed)), {}, 0.0
    if config.vehicle.has_slip:
        compliance = min(car.front_compliance, car.rear_compliance)
        inverse_friction = compliance / math.hypot(compliance, STIFF) * car.inverse_friction
        changes = tyres(car._replace(inverse_friction=inverse_friction + 1e-9), config)
    else:
        settling = abs(car.speed) * (car.front_compliance + car.rear_compliance)
        time, lateral_jerk = max(time, settling / tuning.TYRE_PHASE), weights.lateral_jerk
    drive_time = caution.drive * (car.speed_delay + car.speed_lag)
    # These weights on the lateral speed, acceleration and jerk put all three poles of the loop at
    # -1 / time. A weight on jerk alone would leave it ringing when the steering saturates.
    per_angle = car.speed**2 / config.vehicle.wheelbase
    for name, weight in (
        ('weights.accel', weights.position * drive_time**4),
        ('weights.heading', 3 * weights.position * (time * car.speed) ** 2),
        ('weights.steer', 3 * weights.position * time**4 * per_angle**2),
        ('weights.steer_rate', (weights.position * time**6 - lateral_jerk) * per_angle**2),
    ):
        changes[name] = clamp(weight, config[name], _WEIGHT_MAX)
    reach = min(abs(car.steer_gain) / estimate.ahead.understeer, 1.0)
    changes['limits.steer_max'] = max(reach * config.limits.steer_max, 0.01)
    changes['limits.steer_rate_max'] = max(reach * config.limits.steer_rate_max, 0.001)
    return config.updated(changes)


def coasting_lag(estimate: Estimate, before: float) -> float:
    """Return the drive's lag in a stop, keeping `before` if the change is small."""
    car = estimate.car
    lag = car.speed_lag * math.exp(max(car.braking, 0.0))
    # On the long side: stopping short is made up for, but the car cannot come back.
    lag = 1.15 * (2 * remaining_lag(car.speed_lag) if estimate.wiring.takes_accel else lag)
    return min(lag, 5.0) if abs(lag - before) > 0.04 + 0.08 * before else before
