"""All that the sensors say: the checked measurements, the car's motion, and what is wrong."""

import math

from msnmpc_ros.config import Config
from msnmpc_ros.control.causes import Cause
from msnmpc_ros.control.sensing.motion import Motion, MotionWatch
from msnmpc_ros.control.sensing.odometry_check import Measurement, OdometryCheck
from msnmpc_ros.control.signals import Alert, Decision, Mode, Odometry

RETRY = '; then call ~/enable with false and true'
_RUNS_BACKWARDS = (
    'the odometry runs backwards when the car is told to go forwards: reverse the sign of the '
    "odometry's speed, or of the motor if the car really reverses (VESC: speed_to_erpm_gain)"
)


class Sensors:
    """Takes measurements as they come, and hands on those that pass their checks."""

    def __init__(self, config: Config) -> None:
        self._config, self._check, self._watch = config, OdometryCheck(config), MotionWatch()
        self._steering: tuple[float, float] | None = None  # the time and the angle
        self._rejections_told = 0
        self.asked = 0  # the way that the car is being told to drive: 1, -1 or 0

    def configure(self, config: Config) -> None:
        self._config = config
        self._check.configure(config)

    def shift_clock(self, shift: float) -> None:
        """The clock has jumped, so the next measurement does not follow the last."""
        self._check.forget()
        self._watch.shift_clock(shift)
        self._steering = None

    def try_again(self) -> None:
        """Give odometry that ran backwards another chance."""
        if self.fault:
            self._watch.try_again()
            self._check.forget()

    def on_steering(self, angle: float, now: float) -> None:
        """Take a measured steering angle. An impossible one is ignored."""
        if abs(angle) < math.pi / 2:
            self._steering = now, angle

    def on_odometry(self, odometry: Odometry, now: float) -> Measurement | None:
        """Return the measurement at the rear axle, or None for one that is not to be used."""
        known = self._check.faults
        measured = self._check.admit(odometry, now)
        if measured is None:
            return None
        seen = measured.odometry
        motion = self._watch.observe(seen, now, measured.follows, self.asked)
        refutes_the_past = any(alert not in known for alert in self._check.faults)
        return measured._replace(
            has_speed=measured.has_speed and (seen.speed != 0 or motion.is_at_rest),
            steering=self._steering_at(seen.stamp),
            is_held=motion.is_standing
            or (motion.is_at_rest and not motion.creeps and bool(self.asked)),
            follows=measured.follows and not refutes_the_past,
            refutes_the_past=refutes_the_past,
        )

    @property
    def motion(self) -> Motion | None:
        """How the car moved at the newest measurement, however old that is."""
        return self._watch.motion

    @property
    def frame(self) -> str:
        return self.motion.odometry.frame if self.motion else ''

    @property
    def rejected(self) -> int:
        """How many odometry messages have been dropped."""
        return self._check.rejected

    def is_fresh(self, now: float) -> bool:
        """Whether the newest usable odometry is within the time-out."""
        newest = self._check.newest
        return newest is not None and now - newest.stamp <= self._config.odom.timeout

    @property
    def fault(self) -> Alert | None:
        """What is so wrong with the odometry that the car must not drive until it is fixed."""
        if self.motion and self.motion.is_backwards:
            return Alert(Cause.ODOMETRY_BACKWARDS, _RUNS_BACKWARDS + RETRY)
        return None

    def why_not_fresh(self) -> Decision:
        mode, complaint = Mode.STOPPING if self.motion else Mode.WAITING, self._check.complaint
        if complaint:
            return Decision(mode, Cause.ODOMETRY_UNUSABLE, f'the odometry is unusable: {complaint}')
        if self.motion:
            text = 'the odometry is stale: none within odom.timeout'
            return Decision(mode, Cause.ODOMETRY_STALE, text)
        return Decision(mode, Cause.NO_ODOMETRY, 'no odometry yet', is_fault=False)

    def take_warnings(self, now: float) -> list[Alert]:
        """What is amiss with the measurements that are still being driven on."""
        check = self._check
        warnings = [Alert(cause, f'{text}; going by the poses') for cause, text in check.faults]
        newest = check.newest
        if check.rejected != self._rejections_told and self.is_fresh(now):
            text = f'odometry was dropped: {check.last_rejection}'
            warnings.append(Alert(Cause.ODOMETRY_UNUSABLE, text))
        self._rejections_told = check.rejected
        # Judged as of the newest odometry: where both fall silent, the joints are not to blame.
        if self._config.odom.steering_joints and newest and not self._steering_at(newest.stamp):
            text = 'no angle for odom.steering_joints on joint_states; estimating it'
            warnings.append(Alert(Cause.NO_STEERING_ANGLE, text))
        return warnings

    def _steering_at(self, time: float) -> tuple[float, float] | None:
        steering = self._steering
        return steering if steering and time - steering[0] <= self._config.odom.timeout else None
