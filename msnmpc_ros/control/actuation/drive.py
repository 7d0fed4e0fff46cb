"""From an acceleration to the two drive commands: the acceleration to ask for, and the target."""

import math

from msnmpc_ros.config import Config
from msnmpc_ros.control.actuation.standstill import Standstill
from msnmpc_ros.control.estimation.estimator import Estimate
from msnmpc_ros.control.estimation.model import GIVE_TIME
from msnmpc_ros.control.estimation.predictor import remaining_lag
from msnmpc_ros.control.limits import ROLLING, SPEED_MARGIN, TWIST_CREEP, lead
from msnmpc_ros.control.signals import Command, Controls
from msnmpc_ros.ocp.models.model import SPEED
from msnmpc_ros.scalars import clamp

# A summed speed target may run ahead of the car by this many m/s, and this share of its speed.
_WINDUP, _WINDUP_SHARE = 0.3, 0.15
_TYPICAL_LAG = 0.3  # s: turns an acceleration into a target where the lag is not learnt
_HOLDING_MIN = 0.002  # m/s: a smaller target for holding is sent as exactly zero
_CREEP_TIME_MAX = 2.5  # s; after that it is not the drive's lag that keeps the speed up
_EASED = 0.97  # share of the car's speed at which a drive neither brakes hard nor pushes


class Drive:
    """Inverts the drive's model for the command that the car obeys. The other one follows along,
    so that the car would move in the same way if it obeyed that one after all.
    """

    def __init__(self, config: Config) -> None:
        self.standstill = Standstill()
        self._sum = 0.0  # the integral of the accelerations
        self._crept = 0.0  # s
        self.configure(config)

    def configure(self, config: Config) -> None:
        self._period, self._steers_by_speed = 1 / config.control_rate, config.output.twist != 'none'
        self._declared_lead = lead(config.actuator.speed_lag, self._period)
        self._has_pedals = config.actuator.drive_input == 'pedals'

    def command(
        self,
        estimate: Estimate,
        controls: Controls,
        last: Command,
        probe: float,
        allowed: float,
        elapsed: float,
    ) -> tuple[float, float]:
        """Return the acceleration and the speed target. `last` is what the gate last let out."""
        car, speed, accel = estimate.car, estimate.ahead.state.item(SPEED), controls.accel
        is_slow = bool(controls.stopping) and abs(speed) < ROLLING
        # Near rest, compensating a disturbance that is not a slope would only push the car about.
        slope = 0.0 if is_slow and not self.standstill.needs_holding else car.accel_disturbance
        if estimate.wiring.takes_accel:
            now, quicker = (
                estimate.ahead.accel,
                car.speed_lag / (remaining_lag(car.speed_lag) + 1e-9),
            )
            asked = (now + max(quicker, 1.0) * (accel - now) - slope) / car.speed_gain
            if self._has_pedals:  # Their own loop does all this, and two would amplify the noise.
                asked = accel
            room = _WINDUP + _WINDUP_SHARE * abs(speed)
            self._sum = clamp(self._sum, speed - room, speed + room)
            target = self._sum + self._declared_lead * accel + probe * _TYPICAL_LAG
            holding = -_TYPICAL_LAG * car.accel_disturbance * self.standstill.needs_holding
        else:
            asked, self._sum = accel + probe - slope * is_slow, speed
            against = -(car.speed_lag + GIVE_TIME) / car.speed_gain
            holding = against * car.accel_disturbance * self.standstill.needs_holding
            steady = speed / car.speed_gain + against * slope
            lag = car.speed_lag * math.exp(car.braking * (accel * speed < 0))
            target = steady + lead(lag, self._period) * accel / car.speed_gain
            # Making up for the lag is no reason to ask for more than the gate lets through.
            most = max(SPEED_MARGIN * allowed, abs(steady))
            target = self.standstill.with_offer(clamp(target, -most, most), speed, accel, elapsed)
        if controls.stopping:
            self._sum = speed
            return asked, self._run_down(last.speed_target, speed, controls, holding, elapsed)
        self._sum, self._crept = self._sum + self._period * accel, 0.0
        return asked, target

    def _run_down(
        self, last: float, speed: float, controls: Controls, holding: float, elapsed: float
    ) -> float:
        """Ramp the target to `holding`, because a drive answers a step with full braking."""
        holding *= abs(holding) > _HOLDING_MIN
        excess, decel = last - holding, controls.stopping
        size = max(abs(excess) - decel * elapsed, 0.0) if decel < math.inf else 0.0
        rolls = speed * excess > 0 and abs(speed) > ROLLING
        if rolls and controls.eases:
            size = _EASED * abs(speed)
        if rolls and size < TWIST_CREEP and self._steers_by_speed and self._crept < _CREEP_TIME_MAX:
            size, self._crept = min(TWIST_CREEP, abs(excess)), self._crept + elapsed
        return math.copysign(size, excess) + holding + 0.0
