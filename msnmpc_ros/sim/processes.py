"""The random and the oscillating processes that disturbances are made of."""

import math
import random

_SAMPLES_PER_CORRELATION_TIME = 50  # enough that interpolation lowers the RMS by under 0.5 %
_KEPT = math.exp(-1 / _SAMPLES_PER_CORRELATION_TIME)
_FRESH = math.sqrt(1 - _KEPT**2)


class SlowNoise:
    """First-order Gauss-Markov noise with an RMS of 1, which starts from 0.

    It is drawn on a grid of its own, so that a seed gives every driver the same disturbance,
    however often it is read.
    """

    def __init__(self, seed: str) -> None:
        self._gauss = random.Random(seed).gauss
        self._start = self._end = self._first = self._last = 0.0

    def at(self, time: float, correlation_time: float) -> float:
        """Return the value at `time`, which must not go back."""
        while time >= self._end:
            self._start, self._first = self._end, self._last
            self._end += correlation_time / _SAMPLES_PER_CORRELATION_TIME
            self._last = _KEPT * self._first + self._gauss(0.0, _FRESH)
        share = (time - self._start) / (self._end - self._start)
        return self._first + share * (self._last - self._first)


def oscillate(
    error: float, rate: float, frequency: float, damping: float, dt: float
) -> tuple[float, float]:
    """Return a free oscillator's error and rate after `dt`, exactly.

    `frequency` is the undamped one in rad/s, and the damping ratio is at most 1.
    """
    decay = damping * frequency
    damped = frequency * math.sqrt(max(1 - damping**2, 0.0))
    left, cos = math.exp(-decay * dt), math.cos(damped * dt)
    sin = math.sin(damped * dt) / damped if damped else dt
    return (
        left * (error * cos + (rate + decay * error) * sin),
        left * (rate * cos - (decay * rate + frequency**2 * error) * sin),
    )
