"""Estimates how a car answers its commands, as far as a recorded drive determines it."""

from dataclasses import dataclass, field

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.estimation.model import CarState
from msnmpc_ros.control.learning import parameters
from msnmpc_ros.control.learning.open_loop import may_be_open_loop
from msnmpc_ros.recording import estimates, selection
from msnmpc_ros.recording.channels import Channel, Steering, fit_drive, fit_steering
from msnmpc_ros.recording.estimates import Estimate, withheld
from msnmpc_ros.recording.fitting import rms
from msnmpc_ros.recording.motion import Motion, period
from msnmpc_ros.recording.selection import SAMPLES_MIN, Commands
from msnmpc_ros.recording.series import Recording, Series
from msnmpc_ros.reference.geometry import polyline

_GENTLE = 0.7  # as a share of the hardest cornering
_SLIDE_MISFIT = 0.02  # below this, the model's tyres will do
_SLIDE_TIME = 0.5  # s before and after that
_GENTLE_TIME_MIN = 5.0  # s of such driving that are worth a fit of their own
_TRAILING_MIN = 0.05  # s by which the turning must trail a measured angle for that to be reported
# `cmd` starts from the measured state, so it roughly fits any car and must fit closely to count.
_CMD_MISFIT_MAX = 0.02
# Factors on the errors of each kind of command. Rates are fitted with a free angle in each window,
# which makes their errors look smaller.
_HANDICAPS = {'drive': 1.0, 'twist': 1.05, 'rates': 1.3, 'cmd': 1.6}
_OPEN_LOOP = (
    "The odometry's yaw follows the steering command at once, so it is computed from the command, "
    "as the VESC driver's is, and shows that driver's settings instead of the car. Record the "
    'output of a localiser, and choose it with --topic.'
)
_ALLOWED_FOR = {
    'front_compliance': 'understeer',
    'inverse_friction': 'the limit of grip',
    'steer_rate_max': 'a limit on the steering rate',
    'steer_max': 'the steering lock',
    'steer_play': 'play in the steering',
    'speed_max': 'a cap on the speed',
    'accel_max': 'a limit on the acceleration',
    'decel_max': 'a limit on the braking',
    'accel_disturbance': 'drag or a slope',
    'braking': 'braking with another lag',
}


@dataclass
class Identification:
    """The estimates by quantity, and the fits behind them."""

    estimates: dict[str, Estimate]
    source: str = ''  # the commands that the car was found to follow
    channels: list[Channel] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    further: dict[str, float] = field(default_factory=dict)  # by the parameter's name


def identify(recording: Recording, config: Config) -> Identification:
    """Fit the car's response to each kind of command that was recorded, and keep the best."""
    whole = selection.fresh(recording.odometry)
    odometry = selection.busiest(whole)
    moving = selection.moving(odometry)
    if moving.sum() < SAMPLES_MIN:
        return Identification(withheld('the car hardly moves in this recording'))
    options = selection.candidates(recording, odometry, config.vehicle.wheelbase)
    used = selection.commanded(odometry, moving, options)
    if not options:
        found = Identification(
            withheld('no cmd, drive or cmd_vel was recorded while the car moved')
        )
    elif used.sum() < SAMPLES_MIN:
        found = Identification(withheld('too little of the drive has both commands and odometry'))
    else:
        found = _from_commands(Motion(odometry, used, config), options, config)
    if recording.steering is not None and _OPEN_LOOP not in found.warnings:
        _add_measured_steering(found, recording.steering, odometry, moving, config)
    if len(odometry.t) < len(whole.t):
        start, end = odometry.t[[0, -1]]
        found.notes.append(
            f'Only the part with most turning is fitted: {start:.0f} to {end:.0f} s.'
        )
    return found


def _from_commands(motion: Motion, options: list[Commands], config: Config) -> Identification:
    commands, turn, pose_age, notes = _fitted_steering(motion, options, config)
    timing, remarks = estimates.timing(turn)
    delay = timing['delay'].value
    drive = fit_drive(motion, commands.drive, commands.accelerates, delay)
    if refusal := _refusal(commands, options, turn, drive, delay is not None):
        return refusal
    calibration, warnings = estimates.calibration(turn, config)
    values = withheld('') | timing | calibration | {'speed_lag': estimates.speed_lag(drive)}
    found = Identification(values, commands.source, [turn, drive], notes + remarks, warnings)
    if delay is None and (own := estimates.drive_delay(drive)).value is not None:
        values['delay'] = own
        found.notes.append("The delay is the drive's.")
    elif delay is not None and 'speed_delay' in drive.fit.unknowns:
        own_delay = drive.fit.values['speed_delay']
        found.notes.append(f"The delay is the steering's. The drive has about {own_delay:.2f} s.")
    if commands.kind == 'rates' and (config.output.ackermann or config.output.twist != 'none'):
        _withhold_lags(found)
    if commands.kind == 'twist':
        values['wheelbase'] = Estimate(
            reason='a Twist asks for a yaw rate, which a car of any wheelbase gives'
        )
    unknowns = {**turn.fit.unknowns, **drive.fit.unknowns}
    if allowed := [words for name, words in _ALLOWED_FOR.items() if name in unknowns]:
        found.notes.append(f'The fit allows for {", ".join(allowed)}.')
    found.further = _further(found, pose_age, config)
    return found


def _fitted_steering(
    motion: Motion, options: list[Commands], config: Config
) -> tuple[Commands, Channel, float, list[str]]:
    """Return the commands that fit best, their fit, the poses' age over its headings, and notes."""
    headings, age = motion.headings()
    fits = [(fit_steering(motion, each.steering, headings, config), each) for each in options]
    turn, commands = min(fits, key=lambda pair: _error(pair[0]) * _HANDICAPS[pair[1].kind])
    notes = []
    if age > 0 and may_be_open_loop(_car(turn), True):
        # A localiser may pass the wheel odometry's twist on beside its own poses.
        headings, age = [motion.yaw], 0.0
        turn = fit_steering(motion, commands.steering, headings, config)
        notes.append('The yaw rate only echoes the commands, so the poses alone are fitted.')
    elif age:
        late, prompt = ('yaw rate comes', 'poses') if age < 0 else ('poses come', 'yaw rate')
        notes.append(
            f"The odometry's {late} {abs(age):.2f} s after its {prompt}; "
            f'the delay is counted to the {prompt}.'
        )
    gentle = _within_grip(turn, commands.steering, headings, config)
    if gentle is not turn:
        notes.append('The steering is fitted where the car was well within its grip.')
    if turn.shows_tyres:
        notes.append("The tyres slip, and their own lag is part of the steering's.")
    return commands, gentle, max(age, 0.0), notes


def _further(found: Identification, pose_age: float, config: Config) -> dict[str, float]:
    """Return the parameters that were fitted along with an estimate, and go with it."""
    turn, drive = found.channels
    delay = found.estimates['delay'].value
    is_timed = found.estimates['delay_plus_lag'].value is not None
    fitted = set(drive.fit.unknowns) if found.estimates['speed_lag'].value is not None else set()
    is_wanted = {
        'learning.pose_age': is_timed and pose_age > 0,
        'learning.steer_play': is_timed and 'steer_play' in turn.fit.unknowns,
        'learning.speed_gain': bool(fitted) and estimates.shows_speed_gain(drive),
        'learning.extra_speed_delay': is_timed and 'speed_delay' in fitted,
        'learning.braking_lag_factor': 'braking' in fitted,
    }
    car = _car(turn, drive)._replace(delay=delay or 0.0, pose_age=pose_age)
    return {name: v for name, v in parameters.to_store(car, config).items() if is_wanted.get(name)}


def _within_grip(
    turn: Channel, steering: Steering, headings: list[Array], config: Config
) -> Channel:
    """Leave out the driving near the limit of grip, where real tyres differ from the model.

    That is done only if enough of the drive remains, and if it fits far better.
    """
    motion = turn.motion
    if not turn.shows_tyres or turn.fit.misfit < _SLIDE_MISFIT:
        return turn
    sideways = np.abs(motion.speed * motion.smooth_yaw_rate())
    is_hard = sideways > _GENTLE * np.percentile(sideways[motion.used], 98)
    used = motion.used & (polyline.distance_to_marked(motion.t, is_hard) > _SLIDE_TIME)
    if used.sum() < max(2 * SAMPLES_MIN, _GENTLE_TIME_MIN / period(motion.t)):
        return turn
    gentle = fit_steering(Motion(motion.odometry, used, config), steering, headings, config)
    is_timed = estimates.timing(gentle)[0]['delay_plus_lag'].value is not None
    return gentle if is_timed and gentle.fit.misfit < turn.fit.misfit / 2 else turn


def _error(turn: Channel) -> float:
    data = turn.fit.data
    return max(rms(data.errors(turn.fit.values)), 3 * data.noise_min)


def _car(*channels: Channel) -> CarState:
    values = {name: value for each in channels for name, value in each.fit.values.items()}
    return CarState(**{name: value for name, value in values.items() if name in CarState._fields})


def _refusal(
    commands: Commands, options: list[Commands], turn: Channel, drive: Channel, is_timed: bool
) -> Identification | None:
    """Return the finding where the fit shows something other than the car."""
    car = _car(turn, drive)
    is_seen = (
        estimates.is_explained(turn) and turn.fit.margin('steer_gain') < abs(car.steer_gain) / 4
    )
    if options[0].kind == 'cmd' and max(turn.fit.misfit, drive.fit.misfit) > _CMD_MISFIT_MAX:
        reason = 'the car does not follow cmd closely; record its drive or cmd_vel'
        return Identification(withheld(reason))
    if is_seen and car.steer_gain < 0:
        warning = 'The car turns against its steering command: a positive angle must turn it left.'
        return Identification(withheld('the steering turns the wrong way'), warnings=[warning])
    is_sharp = is_timed or turn.fit.margin('delay') < _TRAILING_MIN
    is_open_loop = is_seen and is_sharp and not turn.shows_tyres and may_be_open_loop(car, False)
    if commands.kind in ('drive', 'twist') and is_open_loop:
        reason = "the odometry's yaw is computed from the command"
        return Identification(withheld(reason), warnings=[_OPEN_LOOP])
    return None


def _withhold_lags(found: Identification) -> None:
    """Withhold the lags: the car may have followed unrecorded targets that compensated them."""
    unknown = Estimate(
        reason='cmd does not show what the controller made up for; record drive or cmd_vel'
    )
    lag, total = found.estimates['steer_lag'], found.estimates['delay_plus_lag']
    is_prompt = lag.value is not None and lag.value < max(lag.uncertainty or 0, _TRAILING_MIN / 2)
    found.estimates |= dict.fromkeys(('delay_plus_lag', 'steer_lag', 'speed_lag'), unknown)
    found.estimates['delay'] = total if is_prompt else unknown
    found.notes = [note for note in found.notes if 'Their sum' not in note]


def _add_measured_steering(
    found: Identification, angles: Series, odometry: Series, moving: Array, config: Config
) -> None:
    used = moving & np.isfinite(angles.held(odometry.t, 0.2)[:, 0])
    if used.sum() < SAMPLES_MIN:
        return
    motion = Motion(odometry, used, config)
    turn = fit_steering(motion, Steering(angles, 'measured'), motion.headings()[0], config)
    if turn.fit.values['steer_gain'] < 0:
        if estimates.is_explained(turn):
            found.warnings.append(f'The angle in {angles.topic} must be positive in a left turn.')
        return
    if not found.channels:
        found.source, found.channels = f'the angle in {angles.topic}', [turn]
    found.estimates['wheelbase'] = estimates.measured_wheelbase(turn)
    if found.estimates['steer_offset'].value is None and not found.warnings:
        found.estimates['steer_offset'] = estimates.offset(turn)
    trailing = turn.fit.values['delay'] + turn.fit.values['steer_lag']
    if trailing > _TRAILING_MIN + turn.fit.margin('delay', 'steer_lag'):
        found.notes.append(f'The yaw rate trails the measured angle by {trailing:.2f} s.')
