"""Learns what the pedals do, with an extended Kalman filter on the measured speed.

    acceleration = slope + gear * (coasting(speed) + gain(speed) * throttle) - brake gain * brake

`throttle` and `brake` are what the maps expect of the pedals, in m/s^2, after a delay and a lag.
The throttle has a second, slow lag, as an engine behind a torque converter has, and the share that
passes through it is learnt too. Creep, drag and the gearbox's ratios are all in the two functions
of the speed. The slope changes fastest, so it takes up whatever the rest does not explain.
"""

import math
from collections import deque

import numpy as np

from msnmpc_ros.config import Config
from msnmpc_ros.control.actuation.pedal_map import pedal_maps
from msnmpc_ros.control.limits import time_scale
from msnmpc_ros.control.sensing.motion import AT_REST, Motion
from msnmpc_ros.scalars import clamp, smoothing

# These are a road car's. A small car's are less, by its time scale.
_KNOTS = np.array([0.0, 1.5, 4.0, 10.0, 25.0])  # m/s at which the two functions are tabulated
_DELAY, _LAG, _SLOW_LAG = 0.1, 0.15, 0.8  # s
_TIMING_ERROR = 0.15  # s by which a pedal may act sooner or later than that

_SPEED, _SLOPE, _BRAKE, _SLOW_SHARE = range(4)
_COAST, _GAIN = slice(4, 4 + len(_KNOTS)), slice(4 + len(_KNOTS), 4 + 2 * len(_KNOTS))
# For each of the above: its first value, its standard deviation then, by how much it drifts in
# a second, and its bounds. The gains' deviations are shares of their values.
_TABLE = np.array(
    [(0.0, 1.0, 0.0, -math.inf, math.inf)]
    + [(0.0, 0.5, 0.06, -4.0, 4.0)]
    + [(1.0, 0.4, 0.03, 0.15, 3.0)]
    + [(0.2, 0.3, 0.03, 0.0, 0.9)]
    + [(0.0, 0.3, 0.01, -6.0, 2.0)] * len(_KNOTS)
    + [(1.0, 0.5, 0.08, 0.1, 5.0)] * len(_KNOTS)
)
_FIRST, _DEVIATION, _DRIFT, _LEAST, _MOST = _TABLE.T
_NEIGHBOURS = 0.7  # the correlation between the values at two knots that follow each other
# (m/s)^2 s. It stands for the model's errors more than for noise, and sets the filter's bandwidth.
_SPEED_NOISE = 2e-4
_OUTLIER = 0.25  # m/s of innovation: the jolt of a change of gear, which says nothing of a pedal
_HELD = 0.2  # m/s^2 of braking that may be what keeps a slow car still
_GAP = 0.5  # s without a measurement, after which the speed starts afresh
_LEAD = 0.5  # share of the slow lag that the throttle makes up for


class PedalModel:
    """Accelerations are signed as the speed is."""

    def __init__(self, config: Config) -> None:
        self._throttle_map, self._brake_map = pedal_maps(config)
        self._scale = scale = time_scale(config)
        self._knots, self._delay = scale * _KNOTS, max(scale * _DELAY, config.actuator.delay)
        self._correlation = np.eye(len(_TABLE))
        apart = np.abs(np.subtract.outer(*[np.arange(len(_KNOTS))] * 2))
        self._correlation[_COAST, _COAST] = self._correlation[_GAIN, _GAIN] = _NEIGHBOURS**apart
        self.state = _FIRST.copy()
        self._covariance = self._correlation * np.outer(_DEVIATION, _DEVIATION)
        self._lagged = (0.0, 0.0, 0.0)  # the throttle, the slow throttle and the brake
        self._under_way = deque([(-math.inf, self._lagged)])
        self._seen: Motion | None = None
        self._unseen_for, self._pedal_accel = math.inf, 0.0
        self.checkpoint()

    def checkpoint(self) -> None:
        self._saved = self.state.copy(), self._covariance.copy()

    def roll_back(self) -> None:
        """Forget what has been learnt since the checkpoint."""
        self.state, self._covariance = (part.copy() for part in self._saved)
        self._unseen_for = math.inf

    def coasting(self, speed: float, gear: int) -> float:
        """The acceleration with both pedals up."""
        learnt = float(np.interp(abs(speed), self._knots, self.state[_COAST]))
        return self.state.item(_SLOPE) + gear * (self._throttle_map.released(abs(speed)) + learnt)

    def throttle_for(self, accel: float, speed: float) -> float:
        """The throttle that adds `accel` to coasting."""
        gain = float(np.interp(abs(speed), self._knots, self.state[_GAIN]))
        late = _LEAD * self.state.item(_SLOW_SHARE)
        effect = (accel / gain - late * self._lagged[1]) / (1 - late)
        return self._throttle_map.position(effect, abs(speed))

    def brake_for(self, decel: float, speed: float) -> float:
        """The brake that takes `decel` off coasting."""
        return self._brake_map.position(decel / self.state.item(_BRAKE), abs(speed))

    def press(self, now: float, elapsed: float, throttle: float, brake: float) -> None:
        """Note the pedals that have been held for the last `elapsed` seconds."""
        speed = abs(self._seen.speed) if self._seen else 0.0
        pushed, braked = (
            self._throttle_map.effect(throttle, speed),
            self._brake_map.effect(brake, speed),
        )
        fast, slow, braking = self._lagged
        share = smoothing(elapsed, self._scale * _LAG)
        slow += smoothing(elapsed, self._scale * _SLOW_LAG) * (fast - slow)
        self._lagged = fast + share * (pushed - fast), slow, braking + share * (braked - braking)
        self._under_way.append((now, self._lagged))

    def observe(
        self, now: float, elapsed: float, seen: Motion | None, gear: int, learns: bool
    ) -> None:
        """Move on by a tick, and take the measurement if it is new."""
        under_way, acted = self._under_way, now - self._delay - (seen.age if seen else 0.0)
        while len(under_way) > 1 and under_way[1][0] <= acted:
            under_way.popleft()
        is_new, self._seen = seen is not self._seen, seen
        pedals = under_way[0][1]
        # Brakes that hold a car give only the force that is needed, which tells nothing of them.
        if seen is None or not learns or (abs(seen.speed) < 2 * AT_REST and pedals[2] > _HELD):
            self._unseen_for = math.inf
            return
        self._unseen_for += elapsed
        if self._unseen_for < _GAP:
            self._predict(elapsed, seen.speed, gear, *pedals)
        if is_new:
            self._correct(seen.speed)

    def _predict(
        self, elapsed: float, speed: float, gear: int, fast: float, slow: float, braking: float
    ) -> None:
        state, covariance = self.state, self._covariance
        place = float(np.interp(abs(speed), self._knots, np.arange(len(_KNOTS))))
        weights = gear * np.maximum(1 - np.abs(np.arange(len(_KNOTS)) - place), 0.0)
        throttle, gain = fast + state[_SLOW_SHARE] * (slow - fast), weights @ state[_GAIN]
        against = -math.copysign(braking, speed if abs(speed) > AT_REST else gear)
        pedal_accel = gain * throttle + state[_BRAKE] * against
        state[_SPEED] += elapsed * (self.coasting(speed, gear) + pedal_accel)

        row = np.concatenate(
            ((0.0, 1.0, against, gain * (slow - fast)), weights, weights * throttle)
        )
        covariance[_SPEED] += elapsed * row @ covariance
        covariance[:, _SPEED] += elapsed * covariance @ row
        # A pedal that acts at another time than expected shifts the speed by as much as this.
        change, self._pedal_accel = abs(pedal_accel - self._pedal_accel), pedal_accel
        covariance[_SPEED, _SPEED] += (self._scale * _TIMING_ERROR) ** 2 * change

        size = np.ones(len(state))
        size[_BRAKE], size[_GAIN] = state[_BRAKE], state[_GAIN]
        # What the drive does not reveal gets no less certain than it was at first.
        drift = size * _DRIFT * (covariance.diagonal() < (size * _DEVIATION) ** 2)
        drift[_SLOPE] = _DRIFT[_SLOPE]
        covariance += elapsed / self._scale * self._correlation * np.outer(drift, drift)

    def _correct(self, speed: float) -> None:
        state, covariance = self.state, self._covariance
        interval, self._unseen_for = self._unseen_for, 0.0
        noise, innovation = _SPEED_NOISE / clamp(interval, 1e-3, _GAP), speed - state[_SPEED]
        if interval >= _GAP:
            state[_SPEED] = speed
            covariance[_SPEED] = covariance[:, _SPEED] = 0.0
            covariance[_SPEED, _SPEED] = (AT_REST / 2) ** 2
            return
        jolt = innovation - clamp(innovation, -_OUTLIER, _OUTLIER)
        state[_SPEED] += jolt
        gain = covariance[_SPEED] / (covariance[_SPEED, _SPEED] + noise)
        self.state = np.clip(state + gain * (innovation - jolt), _LEAST, _MOST)
        covariance -= np.outer(gain, covariance[_SPEED])
