"""Turns fits into estimates, each with its uncertainty or with the reason why it is withheld.

The uncertainty covers the noise and the misfit: a model that misses a share of the motion may be
off by a similar share.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from msnmpc_ros.config import Config
from msnmpc_ros.control.estimation.declared import declared
from msnmpc_ros.recording.channels import Channel
from msnmpc_ros.recording.fitting import Fit, Unknown

# Each quantity's unit, and the uncertainty up to which it is given: a share of it, or a size.
QUANTITIES = {
    'wheelbase': ('m', 0.03, 0.0),
    'steer_gain': ('', 0.3, 0.0),
    'steer_offset': ('rad', 0.5, 0.005),
    'delay_plus_lag': ('s', 0.4, 0.05),
    'delay': ('s', 0.15, 0.02),
    'steer_lag': ('s', 0.15, 0.02),
    'speed_lag': ('s', 0.6, 0.02),
}
_REMEDIES = {
    'wheelbase': 'drive bends of several radii, left and right',
    'steer_gain': 'drive bends of several radii, left and right, and some of them slowly',
    'steer_offset': 'drive both straights and bends',
    'speed_lag': 'speed up and slow down more sharply',
}
_SLALOM = 'steer more quickly, as in a slalom'
_RESOLUTION = 0.2  # share of those sizes that the replay's time step leaves uncertain on any drive
_MISFIT_MAX = 0.3  # as a share of a signal's variation
_NOISE_SHARE_MAX = 0.25  # the largest uncertainty from noise alone, as a share of the value
_SPLIT_SPREAD = 0.35  # on real cars the delay is half of delay plus lag, give or take this share
_EXTRAPOLATION = 3.0  # how much more a misfit weighs on a gain that is traced back to low speed
_SPEED_GAIN_MARGIN, _SPEED_LAG_SHARE_MIN = 0.1, 0.04
_PLAUSIBLE_GAINS = 0.5, 1.7


@dataclass(frozen=True)
class Estimate:
    """A value with the half-width of its 95 % interval, or the reason why there is none."""

    value: float | None = None
    uncertainty: float | None = None
    reason: str = ''


def withheld(reason: str) -> dict[str, Estimate]:
    return dict.fromkeys(QUANTITIES, Estimate(reason=reason))


def is_explained(channel: Channel) -> bool:
    fit = channel.fit
    return fit.misfit < _MISFIT_MAX and not any(map(fit.is_pinned, ('delay', 'speed_delay')))


def _model_share(fit: Fit) -> float:
    """Return the relative error to allow for a misfit, as found on real drives of one car."""
    return max(min(3 * fit.misfit, 0.55 * math.sqrt(fit.misfit)), 0.01)


def judged(name: str, channel: Channel, value: float, by_noise: float, by_model: float) -> Estimate:
    """Return the value if its uncertainty is within the quantity's tolerance."""
    _, share, size = QUANTITIES[name]
    if not is_explained(channel):
        return Estimate(reason=f'the model does not explain the {channel.name} of this drive')
    margin = math.hypot(by_noise, by_model, _RESOLUTION * size)
    is_noisy = by_noise > max((_NOISE_SHARE_MAX + channel.fit.misfit) * abs(value), size)
    if is_noisy or not margin < max(share * abs(value), size):
        return Estimate(reason=f'this drive does not determine it; {_REMEDIES.get(name, _SLALOM)}')
    return Estimate(value, margin)


def timing(turn: Channel) -> tuple[dict[str, Estimate], list[str]]:
    """Return the steering's delay, lag and their sum, and a note if only the sum is known."""
    fit = turn.fit
    total = max(fit.values['delay'] + fit.values['steer_lag'], 0.0)
    by_model = _model_share(fit) * total
    both = judged('delay_plus_lag', turn, total, fit.margin('delay', 'steer_lag'), by_model)
    found = dict.fromkeys(('delay_plus_lag', 'delay', 'steer_lag'), both)
    if both.uncertainty is None:
        return found, []
    delay = min(max(fit.values['delay'], 0.0), total)
    for name, value in (('delay', delay), ('steer_lag', total - delay)):
        found[name] = judged(name, turn, value, fit.margin(name), by_model)
    if found['delay'].value is not None and found['steer_lag'].value is not None:
        return found, []
    # The drive's own split into delay and lag is weighed against the split that is usual.
    own, usual = math.hypot(fit.margin('delay'), by_model), _SPLIT_SPREAD * total
    trust = usual**2 / (usual**2 + own**2)
    delay = trust * delay + (1 - trust) * total / 2
    margin = math.hypot(min(own, total / 2), both.uncertainty / 2)
    found |= {'delay': Estimate(delay, margin), 'steer_lag': Estimate(total - delay, margin)}
    return found, [
        'This drive hardly tells the delay from the steering lag. Their sum is what counts, '
        'and is split with a lean towards equal halves.'
    ]


def calibration(turn: Channel, config: Config) -> tuple[dict[str, Estimate], list[str]]:
    """Return the gain against the declared wheelbase, the offset, and the wheelbase as seen."""
    fit, wheelbase = turn.fit, config.vehicle.wheelbase
    gain, by_noise = fit.values['steer_gain'], fit.margin('steer_gain')
    traced = _EXTRAPOLATION * (gain - turn.plain['steer_gain'])
    by_model = (
        math.inf if fit.is_pinned('steer_gain') else _model_share(fit) * math.hypot(gain, traced)
    )
    unseen = _unseen_understeer(turn, config)
    found = {'steer_gain': judged('steer_gain', turn, gain, by_noise, math.hypot(by_model, unseen))}
    found['steer_offset'] = offset(turn)
    if found['steer_gain'].value is None and found['steer_offset'].value is not None:
        found['steer_offset'] = found['steer_gain']  # neither means anything without the other
    found['wheelbase'] = Estimate(
        reason=f'measure it with a tape; steer_gain is against {wheelbase:g} m'
    )
    if abs(gain - 1) < QUANTITIES['wheelbase'][1]:
        margins = wheelbase * by_noise, wheelbase * by_model
        if (shown := judged('wheelbase', turn, wheelbase / gain, *margins)).value is not None:
            found['wheelbase'] = shown
    if found['steer_gain'].value is None or _PLAUSIBLE_GAINS[0] < gain < _PLAUSIBLE_GAINS[1]:
        return found, []
    doubt = Estimate(reason='vehicle.wheelbase, or the unit of the angle, seems wrong')
    return dict.fromkeys(found, doubt), [
        f'The car turns {gain:.2g} times as much as commanded, like one with a wheelbase of '
        f'{wheelbase / gain:.3g} m. Is vehicle.wheelbase = {wheelbase:g} m right?'
    ]


def offset(turn: Channel) -> Estimate:
    fit = turn.fit
    if 'steer_offset' not in fit.unknowns:
        return Estimate(
            reason='a steering rate does not show it; record drive, cmd_vel or joint_states'
        )
    speed = turn.motion.speed[turn.motion.used]
    usual_angle = fit.values['wheelbase'] * math.sqrt(np.mean(turn.measured**2) / np.mean(speed**2))
    value, by_model = fit.values['steer_offset'], fit.misfit * usual_angle
    return judged('steer_offset', turn, value, fit.margin('steer_offset'), by_model)


def measured_wheelbase(turn: Channel) -> Estimate:
    value = turn.fit.values['wheelbase']
    return judged('wheelbase', turn, value, turn.fit.margin('wheelbase'), turn.fit.misfit * value)


def speed_lag(drive: Channel) -> Estimate:
    fit = drive.fit
    value = fit.values['speed_lag']
    share = max(2 * fit.misfit, _SPEED_LAG_SHARE_MIN)
    return judged('speed_lag', drive, value, fit.margin('speed_lag'), share * value)


def shows_speed_gain(drive: Channel) -> bool:
    """Whether the fit shows the speed gain, which a speed cap or a drag would hide."""
    fit = drive.fit
    is_sharp = math.hypot(fit.margin('speed_gain'), fit.misfit) < _SPEED_GAIN_MARGIN
    is_plausible = _PLAUSIBLE_GAINS[0] < fit.values['speed_gain'] < _PLAUSIBLE_GAINS[1]
    return (
        is_sharp and is_plausible and not fit.unknowns.keys() & {'speed_max', 'accel_disturbance'}
    )


def drive_delay(drive: Channel) -> Estimate:
    fit = drive.fit
    value = max(fit.values['speed_delay'], 0.0)
    return judged('delay', drive, value, fit.margin('speed_delay'), 2 * fit.misfit * value)


def _unseen_understeer(turn: Channel, config: Config) -> float:
    """Return how much of the gain understeer may hide: at one speed, the two look alike."""
    fit, name = turn.fit, 'front_compliance'
    if turn.shows_tyres:
        return 0.0
    squared = np.average(turn.motion.speed[turn.motion.used] ** 2, weights=turn.measured**2 + 1e-12)
    usual = declared(config).front_compliance
    free = replace(
        fit, unknowns={**fit.unknowns, name: Unknown(0, 1, usual)}, values={**fit.values, name: 0.0}
    )
    free = free.solved(5)
    shift = abs(free.values['steer_gain'] - fit.values['steer_gain']) + free.margin('steer_gain')
    return min(usual * float(squared) / fit.values['wheelbase'], shift)
