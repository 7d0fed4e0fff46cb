"""Learns what the pedals do, with an extended Kalman filter on the measured speed.

    acceleration = slope + gear * (coasting(speed) + gain(speed) * throttle) - braking(brake)

`throttle` and `brake` are what the maps expect of the pedals, in m/s^2, after a delay and a lag.
The throttle has a second, slow lag, as an engine behind a torque converter has, and the share that
passes through it is learnt too. Creep, drag and the gearbox's ratios are all in the two functions
of the speed. Each part of the brake's travel has a gain of its own, so that free travel is not
taken for weak brakes. The slope changes fastest, and takes up what the rest does not explain.
"""

import math
from bisect import bisect_right
from collections import deque

import numpy as np
from scipy.linalg import block_diag, toeplitz

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.actuation.pedal_map import pedal_maps
from msnmpc_ros.control.limits import ROLLING, time_scale
from msnmpc_ros.control.sensing.motion import AT_REST, Motion
from msnmpc_ros.scalars import clamp, smoothing

# These speeds and lags suit a road car. For a smaller one they are multiplied by its time scale.
_KNOTS = np.array([0.0, 1.5, 4.0, 10.0, 25.0])  # m/s at which the two functions are tabulated
_LAG, _SLOW_LAG = 0.12, 0.8  # s

# The brake's travel is divided into parts at these decelerations of its map, in m/s^2.
_BRAKE_EDGES = np.array([0.0, 1.0, 2.5, 5.0, 60.0])
_BRAKE_WIDTHS = np.diff(_BRAKE_EDGES)

# The pedals after their lags are one vector: the throttle, its slow part, and each part of the
# brake. Before the first command, the car is taken to stand with its brake on.
_FAST, _SLOW, _LIGHT_BRAKE = range(3)
_PARKED = (0.0, 0.0, *_BRAKE_WIDTHS[:-1], 0.0)

# The filter's state has these entries.
_SPEED, _SLOPE, _SLOW_SHARE, _DELAY = range(4)
_COAST, _GAIN, _BRAKE = slice(4, 9), slice(9, 14), slice(14, 18)
_GAINS = slice(_GAIN.start, _BRAKE.stop)
# Each has a first value, a standard deviation at first, a drift in one second, and two bounds.
# The deviation and the drift of a gain are shares of its value.
_FIRST, _DEVIATION, _DRIFT, _LEAST, _MOST = np.array(
    [(0.0, 1.0, 0.0, -math.inf, math.inf)]  # the speed, in m/s
    + [(0.0, 0.5, 0.06, -4.0, 4.0)]  # the slope, in m/s^2
    + [(0.2, 0.3, 0.03, 0.0, 0.9)]  # the throttle's slow share
    + [(0.15, 0.1, 0.003, 0.0, 1.0)]  # the delay, in s
    + [(0.0, 0.3, 0.01, -6.0, 2.0)] * len(_KNOTS)  # what coasting adds to the map, in m/s^2
    + [(1.0, 0.5, 0.08, 0.1, 5.0)] * len(_KNOTS)  # the throttle's gains
    + [(1.0, 0.4, 0.04, least, 3.0) for least in (0.1, 0.2, 0.3, 0.3)]  # the brake's gains
).T
_MAPPED = 0.4  # A map from a file leaves this share of the gains' first deviation.
# Neighbouring knots, and neighbouring parts of the travel, tend to be alike.
_ALONG_SPEED = toeplitz(0.7 ** np.arange(len(_KNOTS)))
_ALONG_TRAVEL = toeplitz(0.4 ** np.arange(len(_BRAKE_WIDTHS)))
_CORRELATION = block_diag(np.eye(_COAST.start), _ALONG_SPEED, _ALONG_SPEED, _ALONG_TRAVEL)

# The speed's noise density, in (m/s)^2 s, sets the filter's bandwidth. It stands for the model's
# errors more than for the sensor's.
_SPEED_NOISE = 2e-4
# The innovation is clipped to this many m/s, because a larger one is a glitch of the sensor or a
# jolt of the gearbox, and says nothing of a pedal.
_OUTLIER = 0.15
_HELD = 0.2  # m/s^2 of braking, above which the brake may be what keeps a slow car still
_GAP = 0.5  # s without a measurement, after which the filter's speed starts afresh
_MEMORY = 2.0  # s of past pedals are kept, which covers the longest delay and the odometry's age


class PedalModel:
    """Says which pedal gives an acceleration. Speeds and coasting are positive forwards."""

    def __init__(self, config: Config) -> None:
        self._throttle_map, self._brake_map = pedal_maps(config)
        self._scale = scale = time_scale(config)
        self._knots = scale * _KNOTS
        self._first_delay = max(scale * _FIRST[_DELAY], config.actuator.delay)
        self._deviation = _DEVIATION.copy()
        self._deviation[_GAIN] *= _MAPPED if config.pedals.accel_map else 1.0
        self._deviation[_BRAKE] *= _MAPPED if config.pedals.brake_map else 1.0
        self.start_over()

    def start_over(self) -> None:
        """Forget all that has been learnt."""
        self.state = _FIRST.copy()
        self.state[_DELAY] = self._first_delay
        self._covariance = _CORRELATION * np.outer(self._deviation, self._deviation)
        self._times, self._lagged = deque([-math.inf]), deque([np.array(_PARKED)])
        self._seen: Motion | None = None
        self._unseen_for = math.inf  # s since the filter last took a measurement
        self.checkpoint()

    def checkpoint(self) -> None:
        """Save what has been learnt so far, for `restore`."""
        self._saved = self.state.copy(), self._covariance.copy()

    def restore(self) -> None:
        """Forget what has been learnt since the checkpoint."""
        self.state, self._covariance = (part.copy() for part in self._saved)
        self._unseen_for = math.inf

    @property
    def latency(self) -> float:
        """The mean time from a pedal to its effect."""
        return self.state.item(_DELAY) + self._scale * _LAG

    def coasting(self, speed: float, gear: int) -> float:
        """The acceleration with both pedals up."""
        learnt = float(np.interp(abs(speed), self._knots, self.state[_COAST]))
        return self.state.item(_SLOPE) + gear * (self._throttle_map.released(abs(speed)) + learnt)

    def throttle_for(self, accel: float, speed: float) -> float:
        """The throttle that adds `accel` to coasting."""
        gain = float(np.interp(abs(speed), self._knots, self.state[_GAIN]))
        return self._throttle_map.position(accel / gain, abs(speed))

    def brake_for(self, decel: float, speed: float) -> float:
        """The brake that takes `decel` off coasting."""
        decels = np.append(0.0, np.cumsum(_BRAKE_WIDTHS * self.state[_BRAKE]))
        return self._brake_map.position(float(np.interp(decel, decels, _BRAKE_EDGES)), abs(speed))

    def press(self, now: float, elapsed: float, throttle: float, brake: float) -> None:
        """Note the pedals that have been held for the last `elapsed` seconds."""
        speed, before = abs(self._seen.speed) if self._seen else 0.0, self._lagged[-1]
        parts = self._brake_map.effect(brake, speed) - _BRAKE_EDGES[:-1]
        pressed = self._throttle_map.effect(throttle, speed), 0.0, *parts.clip(0, _BRAKE_WIDTHS)
        lagged = before + smoothing(elapsed, self._scale * _LAG) * (pressed - before)
        slow_step = smoothing(elapsed, self._scale * _SLOW_LAG)
        lagged[_SLOW] = before[_SLOW] + slow_step * (before[_FAST] - before[_SLOW])
        self._times.append(now)
        self._lagged.append(lagged)
        while self._times[1] < now - _MEMORY:
            self._times.popleft()
            self._lagged.popleft()

    def observe(
        self, now: float, elapsed: float, seen: Motion | None, gear: int, learns: bool
    ) -> None:
        """Move the filter on by a tick, and take the measurement if it is new."""
        is_new, self._seen = seen is not self._seen, seen
        acted = now - self.state.item(_DELAY) - (seen.age if seen else 0.0)
        before, pedals = self._lagged_at(acted - elapsed), self._lagged_at(acted)
        # Brakes that hold a car give only the force that is needed, which tells nothing of them.
        is_held = seen is not None and gear * seen.speed < ROLLING and pedals[_LIGHT_BRAKE] > _HELD
        if seen is None or not learns or is_held:
            self._unseen_for = math.inf
            return
        self._unseen_for += elapsed
        if self._unseen_for < _GAP:
            self._predict(elapsed, seen.speed, gear, before, pedals)
        if is_new:
            self._correct(seen.speed)

    def _lagged_at(self, time: float) -> Array:
        return self._lagged[max(bisect_right(self._times, time + 1e-9) - 1, 0)]

    def _predict(
        self, elapsed: float, speed: float, gear: int, before: Array, pedals: Array
    ) -> None:
        """`before` are the pedals that acted at the start of the tick, and `pedals` at its end."""
        state, covariance, knots = self.state, self._covariance, np.arange(len(_KNOTS))
        place = np.interp(abs(speed), self._knots, knots)
        weights = gear * np.maximum(1 - np.abs(knots - place), 0.0)  # of the knots at this speed
        gain, share = weights @ state[_GAIN], state[_SLOW_SHARE]
        against = -math.copysign(1, speed) if abs(speed) > AT_REST else -gear
        gains = np.concatenate(((gain * (1 - share), gain * share), against * state[_BRAKE]))
        state[_SPEED] += elapsed * (self.coasting(speed, gear) + gains @ pedals)

        # The Jacobian is the identity, plus this row for the speed.
        row, behind = np.zeros(len(state)), pedals[_SLOW] - pedals[_FAST]
        row[_SLOPE] = elapsed
        row[_SLOW_SHARE] = elapsed * gain * behind
        row[_DELAY] = gains @ (before - pedals)
        row[_COAST] = elapsed * weights
        row[_GAIN] = elapsed * weights * (pedals[_FAST] + share * behind)
        if gear * speed > ROLLING:  # In a start, a late engine would pass for a dragging brake.
            row[_BRAKE] = elapsed * against * pedals[_LIGHT_BRAKE:]
        covariance[_SPEED] += row @ covariance
        covariance[:, _SPEED] += covariance @ row

        size = np.ones(len(state))
        size[_GAINS] = state[_GAINS]
        # A value that the drive does not reveal must not become less certain than it was at first.
        drift = size * _DRIFT * (covariance.diagonal() < (size * self._deviation) ** 2)
        drift[_SLOPE] = _DRIFT[_SLOPE]
        covariance += elapsed / self._scale * _CORRELATION * np.outer(drift, drift)

    def _correct(self, speed: float) -> None:
        state, covariance = self.state, self._covariance
        interval, self._unseen_for = self._unseen_for, 0.0
        if interval >= _GAP:
            state[_SPEED] = speed
            covariance[_SPEED] = covariance[:, _SPEED] = 0.0
            covariance[_SPEED, _SPEED] = (AT_REST / 2) ** 2
            return
        innovation = clamp(speed - state.item(_SPEED), -_OUTLIER, _OUTLIER)
        state[_SPEED] = speed - innovation
        noise = _SPEED_NOISE / max(interval, 1e-3)
        gain = covariance[_SPEED] / (covariance[_SPEED, _SPEED] + noise)
        self.state = np.clip(state + gain * innovation, _LEAST, _MOST)
        covariance -= np.outer(gain, covariance[_SPEED])
