"""Fits the steering and the drive, each to one recorded signal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.estimation.model import LAG_MIN
from msnmpc_ros.recording.fitting import Data, Fit, Unknown, Values, rms
from msnmpc_ros.recording.motion import HEADING_NOISE_MIN, Motion, integral, smoothed
from msnmpc_ros.recording.replay import Replay
from msnmpc_ros.recording.series import Series
from msnmpc_ros.units import GRAVITY

# A command may be stamped a little after the odometry that shows its effect.
_DELAY, _LAG = Unknown(-0.05, 2, 0.05), Unknown(LAG_MIN, 5, 0.05)
_LATENESSES = (0.02, 0.08, 0.16, 0.3, 0.5, 0.8, 1.3)  # s of delay plus lag, to start from
_GRIP_MIN = 2.0  # m/s^2: no tyre lets go below this
# With a capped speed, little of the drive shows the gain, so its range is narrow.
_CAPPED_GAIN = Unknown(0.8, 1.25, 0.02)
_SPEED_NOISE_MIN = 0.005  # m/s
_HIDDEN_GAIN = 1.5  # the most that understeer is taken to hide: a gain, or a factor on a larger one


@dataclass(frozen=True, eq=False)
class Channel:
    """The fitted steering or drive."""

    name: str
    unit: str
    motion: Motion
    measured: Array  # at the samples used
    errors: Array
    spread: float  # of the signal that the model has to explain
    fit: Fit
    plain: Values  # the values of the first fit, before further effects were added

    @property
    def shows_tyres(self) -> bool:
        return 'front_compliance' in self.fit.unknowns

    @property
    def explained(self) -> float:
        """The share of the measured variance that the model explains; NaN where there is none."""
        return 1 - (rms(self.errors) / self.spread) ** 2 if self.spread > 1e-6 else math.nan


@dataclass(frozen=True, eq=False)
class Steering:
    """What turned the car."""

    series: Series  # one column
    kind: str  # 'angle' or 'rate' as commanded, or 'measured'
    start: float = 0.0  # the angle from which a rate counts


def fit_steering(
    motion: Motion, steering: Steering, headings: Sequence[Array], config: Config
) -> Channel:
    """Fit the turning to one or two measurements of the heading."""
    is_rate, t, used = steering.kind == 'rate', motion.t, motion.used
    replay = Replay(steering.series, t, is_rate, is_held=steering.kind != 'measured')
    model = replay.headings(motion.speed, steering.start)
    # An angle that is summed up from rates drifts with each lost message, which bends the line.
    drift = [integral(t, motion.speed)] if is_rate else []

    def errors(values: Values) -> Array:
        heading = model(values)
        return np.array([motion.within_windows(seen - heading, *drift) for seen in headings])

    measured = np.array([motion.within_windows(seen, *drift) for seen in headings])
    data = Data(measured, errors, motion.windows, HEADING_NOISE_MIN)
    wheelbase, starts = config.vehicle.wheelbase, []
    for late in _LATENESSES:
        start = {'delay': late / 2, 'steer_lag': late / 2, 'wheelbase': wheelbase}
        turned = motion.within_windows(model(start), *drift)
        gain = float(np.clip(turned @ measured[0] / (turned @ turned + 1e-12), -20, 20))
        start |= {'steer_gain': gain, 'steer_offset': 0.0}
        starts.append((rms(measured[0] - gain * turned), start))
    start = min(starts, key=lambda scored: scored[0])[1]
    unknowns = {'delay': _DELAY, 'steer_lag': _LAG}
    gain = max(abs(start['steer_gain']), 0.05)
    if steering.kind == 'measured':
        start |= {
            'wheelbase': wheelbase / gain,
            'steer_gain': math.copysign(1, start['steer_gain']),
        }
        unknowns['wheelbase'] = Unknown(0.02, 20, 0.05 * start['wheelbase'])
    else:
        unknowns['steer_gain'] = Unknown(-20, 20, 0.05 * max(gain, 1.0))
    if not is_rate:
        unknowns['steer_offset'] = Unknown(-0.3, 0.3, 0.01)
    plain = Fit(data, unknowns, start).settled()
    fit = _with_tyres(plain, motion)
    if steering.kind == 'angle':
        fit = _with_servo_limits(fit, steering.series, motion)
        if 'steer_play' in fit.unknowns and 'front_compliance' not in fit.unknowns:
            fit = _with_tyres(fit, motion)  # the play may have hidden them

    yaw_rate = smoothed(t, np.gradient(headings[0], t))[used]
    difference = smoothed(t, np.gradient(headings[0] - model(fit.values), t))
    difference = motion.within_windows(difference) if is_rate else difference[used]
    spread = float(np.std(yaw_rate))
    return Channel('yaw rate', 'rad/s', motion, yaw_rate, difference, spread, fit, plain.values)


def _with_tyres(fit: Fit, motion: Motion) -> Fit:
    """Fit the tyres too, or understeer and the limit of grip would be taken for a smaller gain."""
    speed = motion.speed[motion.used]
    halving = fit.values['wheelbase'] / np.max(speed**2)  # the compliance that halves the turning
    compliance = 'front_compliance', Unknown(0, 10 * halving, 0.1 * halving)
    if gain := fit.unknowns.get('steer_gain'):
        # The gain is bounded, because at a single speed a higher gain with more understeer always
        # fits slightly better.
        most = _HIDDEN_GAIN * max(abs(fit.values['steer_gain']), 1.0)
        fit = replace(
            fit, unknowns={**fit.unknowns, 'steer_gain': Unknown(-most, most, gain.scale)}
        )
    plain, fit = fit, fit.extended((*compliance, 0.1 * halving), is_likely=True)
    reached = float(np.percentile(np.abs(speed * motion.smooth_yaw_rate()[motion.used]), 98))
    if reached < _GRIP_MIN:
        return fit
    grip = 'inverse_friction', Unknown(1e-3, 10, 0.1), 0.9 * GRAVITY / reached
    anew = ((name, unknown, plain.values[name]) for name, unknown in plain.unknowns.items())
    return fit.extended(*anew, (*compliance, min(0.01, 0.2 * halving)), grip)


def _with_servo_limits(fit: Fit, sent: Series, motion: Motion) -> Fit:
    """Fit the servo's limits too.

    Otherwise a rate limit or play would be taken for a longer lag, and the steering lock for a
    smaller gain.
    """
    angle = sent.held(motion.t)[motion.used, 0]
    before = np.interp(motion.t[motion.used] - 0.2, sent.t, sent.values[:, 0])
    rate = np.abs(angle - before).max() / (0.2 + fit.values['steer_lag'])
    fit = _with_limit(fit, 'steer_rate_max', 0.7 * rate)
    fit = _with_limit(fit, 'steer_max', np.abs(angle).max())
    return fit.extended(('steer_play', Unknown(0, 0.15, 0.005), 0.005))


def _with_limit(fit: Fit, name: str, reached: float) -> Fit:
    if not reached > 1e-3:
        return fit
    return fit.extended((name, Unknown(0.05 * reached, 5 * reached, 0.05 * reached), 0.7 * reached))


def fit_drive(motion: Motion, sent: Series, is_rate: bool, delay: float | None) -> Channel:
    """Fit the speed to a commanded speed or acceleration, with the steering's delay if it fits."""
    t, used = motion.t, motion.used
    smooth = smoothed(t, motion.speed)
    model = Replay(sent, t, is_rate).speeds(float(smooth[0]))

    def errors(values: Values) -> Array:
        difference = motion.speed - model(values)
        return (motion.within_windows(difference) if is_rate else difference[used])[None]

    speed = motion.speed[used]
    variation = motion.within_windows(motion.speed) if is_rate else speed - speed.mean()
    data = Data(variation[None], errors, motion.windows, _SPEED_NOISE_MIN)
    unknowns = {'speed_lag': _LAG, 'speed_gain': Unknown(-5, 5, 0.02)}
    unknowns |= {'speed_delay': _DELAY} if delay is None else {}
    plain = {'speed_gain': 1.0, 'speed_lag': 0.2, 'speed_delay': 0.1 if delay is None else delay}
    fit = Fit(data, unknowns, plain).settled()
    top, asked = np.abs(smooth[used]).max(), np.abs(sent.held(t)[used, 0]).max()
    if not is_rate and top < asked:
        cap = 'speed_max', Unknown(0.2 * top, asked, 0.05 * top), 0.95 * top
        # A cap is far from any uncapped fit, so the search for it starts afresh.
        capped = replace(
            fit,
            unknowns={**unknowns, cap[0]: cap[1], 'speed_gain': _CAPPED_GAIN},
            values={**plain, cap[0]: cap[2]},
        )
        found = capped.solved().values
        fit = fit.extended(*((name, u, found[name]) for name, u in capped.unknowns.items()))
    fit = fit.extended(('accel_disturbance', Unknown(-10, 10, 0.1), 0.0))
    if not is_rate:
        accel = np.gradient(smooth, t)[used]
        fit = _with_limit(fit, 'accel_max', 0.7 * accel.max())
        fit = _with_limit(fit, 'decel_max', -0.7 * accel.min())
    if delay is not None:
        fit = fit.extended(('speed_delay', _DELAY, delay))
    if not is_rate:
        fit = fit.extended(('braking', Unknown(-2.5, 1.5, 0.1), 0.0))
    return Channel('speed', 'm/s', motion, speed, errors(fit.values)[0], rms(variation), fit, plain)
