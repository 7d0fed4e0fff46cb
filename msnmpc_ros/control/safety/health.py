"""Words for what is amiss with the car's measurements and motion."""

from msnmpc_ros.arrays import Array
from msnmpc_ros.control.estimation.estimator import Estimator
from msnmpc_ros.control.guidance.guide import AT_REST, Guide
from msnmpc_ros.control.limits import Limits
from msnmpc_ros.control.nmpc.scheduler import Scheduler
from msnmpc_ros.control.nmpc.timed_plan import TimedPlan
from msnmpc_ros.control.safety.supervisor import Supervisor, Verdict
from msnmpc_ros.control.signals import Mode
from msnmpc_ros.ocp.models.model import SPEED, STEER

_HELD_AFTER = 1.0  # s at rest under a plan that drives off
_UNKNOWN_LATENESS = 1.0  # s more, for a drive whose delay, lag and dead band nobody has declared
_OUTSIDE = 0.005  # share of a limit's range that passes for noise


def odometry_verdict(estimator: Estimator, has_state: bool) -> Verdict:
    """Why there is no odometry to drive on."""
    complaint = estimator.complaint
    mode = Mode.STOPPING if has_state else Mode.WAITING
    if complaint:
        return Verdict(mode, f'the odometry is unusable: {complaint}')
    if has_state:
        return Verdict(mode, 'the odometry is stale: none within odom.timeout')
    return Verdict(mode, 'no odometry yet', is_fault=False)


class HealthWatch:
    """Warns of what does not stop the car."""

    def __init__(self, supervisor: Supervisor, estimator: Estimator) -> None:
        self._supervisor, self._estimator = supervisor, estimator
        self._free_at = 0.0  # when the car last moved, or was not asked to
        self._is_held = False

    def watch(
        self, now: float, state: Array, limits: Limits, scheduler: Scheduler, guide: Guide
    ) -> None:
        """Look over one tick."""
        warn, config = self._supervisor.warn, guide.config
        speed, margin = state.item(SPEED), 0.1 + _OUTSIDE * limits.speed_max
        # Until the car is understood, a slope or miswired odometry is likelier, and is named then.
        is_below = speed < limits.speed_min - margin and self._estimator.learnt.phase != 'learning'
        if is_below or speed > limits.speed_max + margin:
            warn('the speed is outside limits.speed_min and limits.speed_max')
        if abs(state.item(STEER)) > (1 + 4 * _OUTSIDE) * limits.steer_max:
            warn('the steering angle is beyond limits.steer_max')
        if guide.destination and guide.destination.route:
            for text in guide.destination.route.warnings:
                warn(text)
        plan = scheduler.current
        if plan is not None and scheduler.trouble:
            warn(f'{scheduler.trouble}; going on with the last plan')
        if scheduler.is_late(now):
            warn('the solver is late; going on with the last plan')

        measured = abs(self._estimator.measured_speed)
        is_idle = plan is None or abs(plan.states.item(-1, SPEED)) < 2 * AT_REST
        if is_idle or measured > AT_REST or (plan and _creeps(plan) and not self._is_held):
            self._free_at = now
        patience = _HELD_AFTER + config.actuator.delay + _UNKNOWN_LATENESS * config.learning.enabled
        held = self._is_held = now - self._free_at > patience
        if held:
            warn('the car does not move though it is told to')
        if held or (plan is not None and plan.behind > config.reference.distance_max):
            guide.restart_schedule()


def _creeps(plan: TimedPlan) -> bool:
    """Whether a plan only creeps for now, until the wheels are turned."""
    speeds = abs(plan.x_ref[1:3, SPEED])
    return bool(len(speeds) == 2 and speeds[1] <= speeds[0] <= AT_REST)
