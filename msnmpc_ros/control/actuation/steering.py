"""From a steering rate to the two steering commands: the rate to ask for, and the target."""

import math
from itertools import cycle

from msnmpc_ros.config import Config
from msnmpc_ros.control.estimation.estimator import Estimate
from msnmpc_ros.control.learning.probe import Probing
from msnmpc_ros.control.limits import Limits, lead
from msnmpc_ros.control.sensing.motion import AT_REST
from msnmpc_ros.ocp.models.model import STEER
from msnmpc_ros.scalars import clamp

# The servo crosses its play this many times faster. Crossing it in one step would chatter.
_PLAY_RATE = 3.0
_WINDUP = 0.4  # share of the steering lock by which the summed rates may run ahead of the car
# A servo that moves in coarse steps follows its target evenly if that sweeps over one step.
_DITHER = -0.375, 0.125, -0.125, 0.375


class Steering:
    """Inverts the servo's model for the command that the car obeys. The other one follows along."""

    def __init__(self, config: Config, dither: float) -> None:
        self.offset = config.actuator.steer_offset  # the wheels' angle for a target of zero
        self.dither = 0.0  # this tick's
        self._dithers = cycle([dither * share for share in _DITHER])
        self._sum: float | None = None  # the integral of the rates
        self.configure(config)

    def configure(self, config: Config) -> None:
        self._limits = Limits(config)
        self._declared_lead = lead(config.actuator.steer_lag, self._limits.period)

    def command(
        self, estimate: Estimate, steer_rate: float, probing: Probing, last: float, elapsed: float
    ) -> tuple[float, float, float]:
        """Return the rate, the next angle and the target. `last` is the rate that last went out."""
        limits, car, ahead = self._limits, estimate.car, estimate.ahead
        steer, servo = ahead.state.item(STEER), ahead.servo
        rate = 0.0 if probing.flick else self._servo_rate(estimate, steer_rate)
        # The probe goes only to the command that the car is thought to obey, which tests that
        # hypothesis.
        probed = rate + probing.steer_rate
        if estimate.wiring.takes_rate:
            total = steer - self.offset if self._sum is None else self._sum
            total += elapsed * (last - probing.steer_rate)
            room = _WINDUP * limits.steer_max
            self._sum = clamp(
                clamp(total, steer - room, steer + room), -limits.steer_max, limits.steer_max
            )
            self.offset += min(elapsed, 1.0) * (steer - self._sum - self.offset)
            rate, target, servo = probed, self._sum + self._declared_lead * rate, steer
        else:
            rate, probed = (limits.clip(0.0, servo, 0.0, value)[1] for value in (rate, probed))
            target = servo + lead(car.steer_lag, limits.period) * probed
            held = target if self._sum is None or not probing.flick else self._sum
            self._sum, self.offset, target = held, car.steer_offset, held + probing.flick
        self.dither = next(self._dithers) * (abs(car.speed) > AT_REST)
        target = clamp(target + self.dither, -limits.steer_max, limits.steer_max)
        return rate, servo + limits.period * rate, target

    def _servo_rate(self, estimate: Estimate, steer_rate: float) -> float:
        """Undo the gain and the understeer, and take up the play."""
        car, (state, _, slack, _, understeer) = estimate.car, estimate.ahead
        turn = math.tan(state.item(STEER)) ** 2
        gain = car.steer_gain * (1 + turn * understeer**2) / (1 + turn) / understeer
        rate = steer_rate / gain
        gap = max(car.steer_play / 2 - math.copysign(1, rate) * slack, 0.0)
        return rate + math.copysign(min(_PLAY_RATE * abs(rate), gap / self._limits.period), rate)
