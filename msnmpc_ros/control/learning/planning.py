"""What the accepted parameters mean for the optimiser: the tyres, the reach and the margins."""

import math

from msnmpc_ros.config import Config
from msnmpc_ros.control import tuning
from msnmpc_ros.control.estimation.estimator import Estimate
from msnmpc_ros.control.estimation.model import STIFF
from msnmpc_ros.control.estimation.predictor import remaining_lag
from msnmpc_ros.control.learning.parameters import tyres
from msnmpc_ros.scalars import clamp

_WEIGHT_MAX = 1e6


def for_planning(estimate: Estimate, doubt: float, misfit: float, config: Config) -> Config:
    """Return the optimiser's settings.

    `doubt` is how far the latency in use may be off, in s. A `misfit` above 1 says that the model
    does not describe the car.
    """
    car, weights = estimate.car, config.weights
    slowness = (car.delay + car.steer_lag) / tuning.LATENCY_PHASE + doubt / tuning.DOUBT_PHASE
    slowness *= clamp(math.sqrt(misfit), 1.0, tuning.MISFIT_SLOWING_MAX)
    changes, lateral_jerk = {}, 0.0
    if config.vehicle.has_slip:
        compliance = min(car.front_compliance, car.rear_compliance)
        inverse_friction = compliance / math.hypot(compliance, STIFF) * car.inverse_friction
        changes = tyres(car._replace(inverse_friction=inverse_friction + 1e-9), config)
    else:
        settling = abs(car.speed) * (car.front_compliance + car.rear_compliance)
        slowness, lateral_jerk = max(slowness, settling / tuning.TYRE_PHASE), weights.lateral_jerk
    # The loop's frequency is the sixth root of the weight on position over that on lateral jerk.
    needed = weights.position * slowness**6 - lateral_jerk
    needed *= (car.speed**2 / config.vehicle.wheelbase) ** 2
    changes['weights.steer_rate'] = clamp(needed, weights.steer_rate, _WEIGHT_MAX)
    reach = min(abs(car.steer_gain) / estimate.ahead.understeer, 1.0)
    changes['limits.steer_max'] = max(reach * config.limits.steer_max, 0.01)
    changes['limits.steer_rate_max'] = max(reach * config.limits.steer_rate_max, 0.001)
    return config.updated(changes)


def coasting_lag(estimate: Estimate, before: float) -> float:
    """Return the drive's lag when told to stop, or `before` if that is near enough."""
    car = estimate.car
    lag = car.speed_lag * math.exp(max(car.braking, 0.0))
    # On the long side: stopping short is made up for, but the car cannot come back.
    lag = 1.15 * (2 * remaining_lag(car.speed_lag) if estimate.wiring.takes_accel else lag)
    return min(lag, 5.0) if abs(lag - before) > 0.04 + 0.08 * before else before
