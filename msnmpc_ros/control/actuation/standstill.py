"""What the drive needs at and near rest: a push to move off, or holding on a slope."""

import math

from msnmpc_ros.control.estimation.estimator import Estimate
from msnmpc_ros.control.limits import ROLLING, STARTING_OFFER
from msnmpc_ros.control.sensing.motion import Motion
from msnmpc_ros.ocp.models.model import SPEED
from msnmpc_ros.scalars import smoothing

_ASKED = 0.08  # m that a standing car must have been asked to move before it counts as stuck
_OFFER_RATE = 0.8  # m/s^2 at which the offer to a stuck car grows
# A disturbance counts as a slope once it has exceeded this many m/s^2 for this many s.
_SLOPE, _SLOPE_TIME = 0.3, 0.5
# A car needs holding if it still creeps at this many m/s, this many s after a stop.
_CREEP, _CREEP_TIME = 0.02, 2.0


class Standstill:
    """Follows the commands and the estimate, tick by tick."""

    def __init__(self) -> None:
        self.is_stuck = self.needs_holding = self._has_rolled_back = False
        self._waited = self._asked = self._moved = self._offer = 0.0
        self._sloping = self._stopped = self._creep = self._way = 0.0

    def observe(
        self, estimate: Estimate, motion: Motion, target: float, is_driving: bool, elapsed: float
    ) -> None:
        car, is_waiting = estimate.car, is_driving and motion.is_at_rest
        self._waited = self._waited + elapsed if is_waiting else 0.0
        if self._waited > car.speed_delay + car.speed_lag:
            # A slope that was learnt wrongly may cancel the target, so the plan's speed counts too.
            self._asked += elapsed * max(abs(target), abs(estimate.ahead.state.item(SPEED)))
            self._moved += elapsed * motion.speed
        self.is_stuck = is_waiting and self._asked > _ASKED and abs(self._moved) < self._asked / 3
        if not is_waiting or (self._asked > _ASKED and not self.is_stuck):
            self._asked = self._moved = 0.0
        # At one steady speed, a weak motor cannot be told from a slope.
        doubt = estimate.slope_doubt * (self._sloping < _SLOPE_TIME)
        is_sloping = abs(car.accel_disturbance) > _SLOPE + doubt
        self._sloping = self._sloping + elapsed if is_sloping else 0.0
        is_slow = not is_driving and abs(car.speed) < ROLLING
        self._stopped = self._stopped + elapsed if is_slow else 0.0
        self._creep += smoothing(elapsed, 0.5) * (motion.speed * is_slow - self._creep)
        settled = self._stopped > _CREEP_TIME + car.speed_delay + 3 * car.speed_lag
        creeps = settled and (self.needs_holding or abs(self._creep) > _CREEP)
        # No lag explains rolling back, so that needs no wait, and is known at the next approach.
        if abs(motion.speed) > ROLLING:
            self._way, self._has_rolled_back = math.copysign(1.0, motion.speed), False
        self._has_rolled_back |= self._creep * self._way < -_CREEP
        self.needs_holding = self._sloping > _SLOPE_TIME or creeps or self._has_rolled_back

    def with_offer(self, target: float, speed: float, accel: float, elapsed: float) -> float:
        """Raise the target until a motor that ignores small ones starts, and until it has."""
        if self.is_stuck and accel * self._offer >= 0:
            size = max(abs(self._offer), abs(target)) + _OFFER_RATE * elapsed
            self._offer = math.copysign(min(size, STARTING_OFFER), accel)
        elif accel * self._offer <= 0 or abs(speed) > abs(self._offer):
            self._offer = 0.0
        return self._offer if abs(self._offer) > abs(target) else target
