"""The whole controller, without ROS: measurements and a path in, a command out on every tick."""

import math
from collections import deque
from contextlib import suppress
from dataclasses import replace
from typing import Literal

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import PARAMETERS, Config
from msnmpc_ros.control.actuation.actuation import Actuation
from msnmpc_ros.control.actuation.jerk import JerkLimiter
from msnmpc_ros.control.actuation.pedals import Pedals
from msnmpc_ros.control.causes import Cause
from msnmpc_ros.control.clock import ClockJump, TickClock
from msnmpc_ros.control.estimation.estimator import Estimate, Estimator
from msnmpc_ros.control.guidance.car_locator import CarLocator
from msnmpc_ros.control.guidance.fixed_frame import FixedFrameTransform
from msnmpc_ros.control.guidance.guide import Guide
from msnmpc_ros.control.guidance.path_view import PathView
from msnmpc_ros.control.guidance.racing import SpeedAdapter
from msnmpc_ros.control.guidance.route_builder import NOWHERE, PathSource, RouteBuilder
from msnmpc_ros.control.guidance.windows import Window
from msnmpc_ros.control.learning.learner import Learner
from msnmpc_ros.control.learning.probe import Probing
from msnmpc_ros.control.limits import Limits
from msnmpc_ros.control.nmpc.scheduler import Scheduler
from msnmpc_ros.control.obstacles.carried_grids import fixed_grid
from msnmpc_ros.control.obstacles.corridor_planner import GridSource
from msnmpc_ros.control.obstacles.manager import ObstacleManager, WallView
from msnmpc_ros.control.safety.error_guard import ErrorGuard, internal_error, stops_on_error
from msnmpc_ros.control.safety.gate import Gate
from msnmpc_ros.control.safety.health import HealthWatch
from msnmpc_ros.control.safety.monitor import TrackingMonitor
from msnmpc_ros.control.safety.pedal_gate import PedalGate
from msnmpc_ros.control.safety.stop_planner import StopPlanner, emergency_stop
from msnmpc_ros.control.safety.supervisor import Supervisor
from msnmpc_ros.control.sensing.applied import AppliedCommand
from msnmpc_ros.control.sensing.frames import FrameLink
from msnmpc_ros.control.sensing.motion import Motion
from msnmpc_ros.control.sensing.sensors import Sensors
from msnmpc_ros.control.signals import (
    Command,
    Controls,
    Counters,
    Decision,
    Mode,
    Notice,
    Odometry,
    Status,
    TransformLookup,
)
from msnmpc_ros.control.worker import InlineWorker, Worker
from msnmpc_ros.errors import InputError
from msnmpc_ros.ocp.models.model import SPEED, STEER
from msnmpc_ros.ocp.planner import Planner
from msnmpc_ros.reference.route import Route
from msnmpc_ros.reference.speeds.pace import FULL_PACE, Pace

_PAUSED = 'the clock is paused, or use_sim_time is set with no /clock'


class Controller:
    """Call every method from one thread. Solves and path building go to the workers."""

    def __init__(
        self,
        config: Config,
        solve_worker: Worker | None = None,
        path_worker: Worker | None = None,
        lookup_transform: TransformLookup | None = None,
        planner: Planner | None = None,
        wall_worker: Worker | None = None,
        file_worker: Worker | None = None,
        speed_worker: Worker | None = None,
    ) -> None:
        if config.control_rate * config.horizon.step < 1 - 1e-3:
            raise InputError(
                f'control_rate ({config.control_rate:g} Hz) must be at least 1 / horizon.step '
                f'({1 / config.horizon.step:.4g} Hz)'
            )
        self._config, self._limits = config, Limits(config)
        workers = solve_worker, path_worker, wall_worker, speed_worker
        self._workers = [worker or InlineWorker() for worker in workers]
        self._counters, self._supervisor = Counters(), Supervisor()
        warn = self._supervisor.warn
        self._sensors, self._frames = Sensors(config), FrameLink(lookup_transform)
        self._applied, self._estimator = AppliedCommand(config), Estimator(config)
        self._learner = Learner(
            config, self._estimator, self._frames.newest, file_worker or InlineWorker()
        )
        self._fixed_frame = FixedFrameTransform(lookup_transform)
        self._routes, self._guide = RouteBuilder(self._workers[1], config), Guide(config)
        self._obstacles = ObstacleManager(
            config, self._workers[2], lookup_transform, self._guide, warn
        )
        self._speeds = SpeedAdapter(config, self._workers[3], warn)
        self._scheduler = Scheduler(config, self._workers[0], planner, self._counters)
        self._actuation = Actuation(config, self._learner.dither)
        self._jerk = JerkLimiter(config)
        has_pedals = config.actuator.drive_input == 'pedals'
        self._pedals = Pedals(config, PedalGate(config)) if has_pedals else None
        self._health, self._monitor = HealthWatch(config, warn), TrackingMonitor(config, warn)
        self._stop_planner, self._gate = StopPlanner(self._scheduler, config, warn), Gate(config)
        self._locator = CarLocator(
            self._sensors,
            self._frames,
            self._estimator,
            self._guide,
            self._on_pose_jump,
            self._scheduler.replan,
        )
        self._clock = TickClock(self._limits.period, self._on_clock_jump, self._supervisor.advance)
        self._errors = ErrorGuard()
        self._estimate: Estimate | None = None
        self._on_path: Decision | None = None
        self._speed_limit = self._pace = FULL_PACE
        self._disabled = ''
        self._is_driving = False

    @stops_on_error
    def set_path(self, source: PathSource | None) -> None:
        """Follow these waypoints, or none. A callable is called for them on the path worker."""
        self._routes.set_path(self._fixed_frame.take(source))

    @stops_on_error
    def set_map(self, source: GridSource, layer: str = 'map') -> None:
        """With obstacles.enabled, keep clear of this grid. It replaces the layer's last one."""
        self._obstacles.set_layer(layer, fixed_grid(source, self._fixed_frame.fixed))

    @stops_on_error
    def set_bound(self, side: Literal['left', 'right'], source: PathSource) -> None:
        """With obstacles.enabled, keep within this edge. One with no points is withdrawn."""
        self._obstacles.set_layer(f'{side} bound', self._fixed_frame.fixed(source))

    @stops_on_error
    def limit_speed(self, speed_max: float) -> None:
        """Drive no faster than this, in m/s. Infinity lifts the limit, and NaN stops the car."""
        self._speed_limit = Pace(speed_max=speed_max if speed_max > 0 else 0.0)

    @stops_on_error
    def on_odometry(self, odometry: Odometry, now: float) -> None:
        """Take an odometry measurement, which need not have been checked."""
        self._clock.check(now)
        if self._clock.is_stalled:
            return
        measured = self._sensors.on_odometry(odometry, now)
        self._fixed_frame.on_odometry(odometry, now)
        if measured is not None:
            self._learner.correct(measured)

    @stops_on_error
    def on_steering(self, angle: float, now: float) -> None:
        """Take a measured steering angle."""
        self._sensors.on_steering(angle, now)

    @stops_on_error
    def on_applied(
        self,
        now: float,
        *,
        speed: float | None = None,
        accel: float | None = None,
        steer: float | None = None,
    ) -> None:
        """Take the command that reached the car, whoever gave it. It holds until the next."""
        self._applied.take(now, speed, accel, steer)

    @stops_on_error
    def set_enabled(self, enabled: bool, reason: str = 'disabled through ~/enable') -> None:
        """False brakes and holds; true resumes from where the car is."""
        was_disabled, self._disabled = self._disabled, '' if enabled else reason or 'disabled'
        if enabled and was_disabled:
            self._learner.try_again(was_miswired=self._sensors.fault is not None)
            self._sensors.try_again()
            if self._pedals:
                self._pedals.restart_stop()
        if enabled and (was_disabled or self._monitor.decision):
            self._monitor.release()

    def configure(self, config: Config) -> None:
        """Take new values of the live parameters."""
        for name, row in PARAMETERS.items():
            if not row.live and config[name] != self._config[name]:
                raise InputError(f'{name} cannot change while the controller runs')
        self._reconfigure(config)

    @stops_on_error
    def _reconfigure(self, config: Config) -> None:
        if config.reference.progress != self._config.reference.progress:
            self._guide.restart_schedule()
        self._config = self._guide.config = config
        self._limits = Limits(config)
        for part in (
            self._gate,
            self._sensors,
            self._estimator,
            self._learner,
            self._routes,
            self._obstacles,
            self._speeds,
            self._jerk,
            self._actuation,
            self._health,
            self._monitor,
            self._stop_planner,
        ):
            part.configure(config)
        if self._pedals:
            self._pedals.configure(config)
        self._scheduler.replan()

    @property
    def plan_is_waiting(self) -> bool:
        """Whether a command should go out now, because the solve that it waited for has ended."""
        return self._scheduler.plan_is_waiting

    def tick(self, now: float, clock_stalled: bool = False) -> Command:
        """Return the command to send. Never waits and never raises."""
        try:
            now = self._clock.tick(now, clock_stalled)
            wanted = self._decide(now)
        except Exception as error:  # Whatever went wrong, the car must be told to stop.
            now = self._clock.time
            wanted = self._command_after(error, now)
        command = self._pass_gate(now, wanted)
        try:
            self._record(now, wanted, command)
            self._errors.tick_succeeded(self._supervisor.time)
        except Exception as error:
            self._errors.tick_failed(self._supervisor.time, error)
        return command

    def final_command(self, now: float) -> Command:
        """Return the last command to send before the controller shuts down."""
        accel = 0.0 if self.is_at_rest else self._limits.braking(self._gate.speed)
        last = replace(self._gate.sent, accel=accel, steer_rate=0.0, speed=0.0, speed_target=0.0)
        return self._pedals.final_command(last) if self._pedals else last

    def close(self) -> None:
        """Save what has been learnt, and end the workers."""
        self._learner.close()
        for worker in self._workers:
            worker.close()

    def _decide(self, now: float) -> Command:
        """Run each stage in turn, from the estimate to the command that the gate is offered."""
        self._estimate = self._learner.predict(now, self._actuation.drive.standstill.is_stuck)
        if self._pedals and self._estimate and not self._disabled:
            self._estimate = self._predict_speed(self._pedals, self._estimate, now)
        self._take_new_route(now, self._state)
        on_path = self._locator.locate(now, self._state, self._config)
        self._on_path = on_path = self._obstacles.decide(self._state, on_path)
        state = self._locator.in_path_frame(self._state)
        self._warn(now, state)
        decision, controls = self._plan(now, state, self._cause_to_stop(now, on_path))
        self._supervisor.decide(decision)
        self._is_driving = not controls.stopping
        return self._actuate(self._smooth(state, decision, controls))

    def _predict_speed(self, pedals: Pedals, estimate: Estimate, now: float) -> Estimate:
        """The pedals' own loop undoes a disturbance, so it must not be carried forward."""
        seen = self._fresh_motion(now)
        if seen is None:
            return estimate
        state = estimate.ahead.state.copy()
        state[SPEED] = pedals.speed_ahead(estimate.car.speed, now - seen.odometry.stamp)
        return estimate._replace(ahead=estimate.ahead._replace(state=state))

    def _smooth(self, state: Array | None, decision: Decision, controls: Controls) -> Controls:
        if self._pedals and self._pedals.is_waiting(self._direction):
            controls = controls._replace(accel=0.0)
        if state is None:
            return controls
        is_urgent = not self._is_driving and self._is_urgent(decision)
        return self._jerk.limit(controls, state.item(SPEED), self._clock.elapsed, is_urgent)

    def _is_urgent(self, decision: Decision) -> bool:
        # Without a path the walls are not watched, and the car may have been braking for one.
        return decision.cause is not Cause.NO_PATH or self._config.obstacles.enabled

    @property
    def _direction(self) -> int:
        progress = self._guide.followed
        return progress.leg.direction if progress and self._is_driving else 0

    def _pass_gate(self, now: float, wanted: Command) -> Command:
        time, seen = self._supervisor.time, self._fresh_motion(now)
        command = self._gate.apply(time, wanted, seen, allowed := self._allowed_speed())
        if self._pedals:
            return self._pedals.command(time, command, seen, self._direction, allowed)
        return command

    def _allowed_speed(self) -> float:
        config, pace = self._config, self._pace
        top = min(config.reference.speed_max, config.limits.speed_max)
        allowed = min(top, self._speed_limit.speed_max, pace.share * top, pace.speed_max)
        return allowed if self._is_driving else 0.0

    def _record(self, now: float, wanted: Command, sent: Command) -> None:
        """Tell each part which command really went out."""
        progress, estimate, is_driving = self._guide.followed, self._estimate, self._is_driving
        acting, is_foreign = self._applied.resolve(now, self._actuation.record(sent), is_driving)
        self._estimator.sent.record(now, acting)
        self._sensors.asked = self._applied.direction if is_foreign else self._direction
        if self._pedals and self._pedals.error:
            raise self._pedals.error
        if estimate is None or self._sensors.motion is None:
            return
        reported = self._applied.inputs if is_foreign else {}
        self._learner.follow(estimate, self._clock.elapsed, is_driving, reported)
        self._actuation.drive.standstill.observe(
            estimate, self._sensors.motion, sent.speed_target, is_driving, self._clock.elapsed
        )
        if is_driving and progress:
            self._monitor.watch(now, progress, self._sensors.motion, sent.steer_target)
            self._speeds.watch(self._supervisor.time, progress, self._sensors.motion, sent.steer)
        if not (self._sensors.fault or self._learner.advice.fault or self._disabled):
            self._health.watch_gate(wanted, sent, estimate.wiring)

    @property
    def _state(self) -> Array | None:
        """The predicted state, in the odometry's frame."""
        return self._estimate.ahead.state if self._estimate else None

    def _fresh_motion(self, now: float) -> Motion | None:
        is_fresh = self._sensors.is_fresh(now) and not self._clock.is_stalled
        return self._sensors.motion if is_fresh else None

    def _warn(self, now: float, state: Array | None) -> None:
        for alert in (*self._sensors.take_warnings(now), *self._learner.advice.warnings):
            self._supervisor.warn(*alert)
        if state is None or self._sensors.motion is None:
            return
        for text in self.route.warnings if self.route else ():
            self._supervisor.warn(Cause.PATH_DOUBTFUL, text)
        if not self._disabled:  # A disabled car may be driven by somebody else, under other limits.
            self._health.watch_limits(state, self._sensors.motion)
        self._health.watch_plan(now, self._scheduler, self._sensors.motion)

    def _cause_to_stop(self, now: float, on_path: Decision | None) -> Decision | None:
        """Decide whether to stop the car. Of several reasons, the gravest is given.

        The parts only report their reasons; `on_path` is that of the path and its obstacles.
        """
        if error := self._errors.decision:
            return error
        if self._clock.is_stalled:
            return Decision(Mode.STOPPING, Cause.CLOCK, _PAUSED)
        if fault := self._sensors.fault or self._learner.advice.fault:
            return Decision(Mode.STOPPING, *fault)
        if self._disabled:
            return Decision(Mode.STOPPING, Cause.DISABLED, self._disabled, is_fault=False)
        if not self._sensors.is_fresh(now):
            return self._sensors.why_not_fresh()
        return self._monitor.decision or on_path

    def _plan(
        self, now: float, state: Array | None, decision: Decision | None
    ) -> tuple[Decision, Controls]:
        config, guide, planner = self._learner.advice.config, self._guide, self._stop_planner
        if decision is not None:
            guide.restart_schedule()
            is_urgent = self._is_urgent(decision)
            return decision, planner.stop(now, state, config, self._fresh_motion(now), is_urgent)
        assert state is not None
        plan = self._scheduler.current
        if self._health.is_held or (plan and plan.behind > config.reference.distance_max):
            guide.restart_schedule()
        outcome = planner.drive(now, state, config, guide.followed, self._window)
        if self._scheduler.ran_out:
            guide.restart_schedule()
        return outcome

    def _window(self) -> Window:
        self._pace = self._learner.advice.pace & self._monitor.pace & self._obstacles.pace()
        return self._obstacles.walled(self._guide.window(self._pace & self._speed_limit))

    def _actuate(self, controls: Controls) -> Command:
        estimate, elapsed, probing = self._estimate, self._clock.elapsed, Probing()
        if estimate and self._is_driving:
            probing = self._learner.probing(estimate.car.speed, elapsed)
        elif self._sensors.motion and self._sensors.motion.is_standing:
            controls = controls._replace(accel=0.0)
        command = self._actuation.command(
            estimate, controls, elapsed, self._allowed_speed(), probing
        )
        steering = command.steer_rate + command.steer_target
        if not math.isfinite(command.accel + command.speed_target + steering):
            raise FloatingPointError('a control is not finite')
        return command

    def _command_after(self, error: Exception, now: float) -> Command:
        """Stop on the estimate if that still works, and otherwise by the odometry alone."""
        self._supervisor.decide(internal_error(repr(error)))
        self._is_driving = False
        with suppress(Exception):
            self._scheduler.drop()
            self._estimate = self._learner.predict(now, False)
            assert self._state is not None
            state = self._frames.to_path_frame(self._state)
            return self._actuate(self._stop_planner.brake(now, state))
        self._actuation = Actuation(self._config, self._learner.dither)
        return emergency_stop(self._gate.sent, self._gate.speed, self._config)

    def _take_new_route(self, now: float, state: Array | None) -> None:
        self._routes.allow_for(self._learner.advice.speed_lag, self.route)
        if self._fixed_frame.review(now, self._config):
            self._routes.set_path(self._fixed_frame.path())
        before, path = self._guide.destination, self._routes.poll(now)
        destination = self._obstacles.review(now, path, state, self._sensors.frame)
        destination = self._speeds.review(now, destination, self._guide.progress)
        if destination is None or destination is before:
            return
        self._guide.set_destination(destination)
        self._scheduler.replan()
        if before is not None and destination.is_somewhere and destination.frame != before.frame:
            self._scheduler.drop()
            self._stop_planner.distrust_pose()

    def _on_pose_jump(self) -> None:
        self._counters.pose_jumps = self._locator.jumps
        self._supervisor.warn(Cause.POSE_JUMP, 'the pose jumped; planning again from the new one')
        self._stop_planner.distrust_pose()
        self._guide.on_jump()
        self._scheduler.replan()

    def _on_clock_jump(self, jump: ClockJump) -> None:
        for part in (self._sensors, self._applied, self._estimator):
            part.shift_clock(jump.shift)
        self._scheduler.drop()
        self._guide.restart_schedule()
        if not jump.ends_stall:
            how = 'was set back' if jump.is_backwards else 'jumped ahead'
            self._supervisor.warn(Cause.CLOCK, f'the clock {how}')
            if jump.is_backwards:
                self._guide.start_over()

    @property
    def status(self) -> Status:
        """The state of the controller at the last tick."""
        progress, state = self._guide.progress, self._state
        decision, warnings = self._supervisor.decision, self._supervisor.warnings
        return Status(
            decision.mode,
            decision.reason,
            tuple(warning.text for warning in warnings),
            progress.lateral_error if progress else math.nan,
            progress.heading_error if progress else math.nan,
            progress.travelled if progress else math.nan,
            0.0 if state is None else state.item(SPEED),
            0.0 if state is None else state.item(STEER),
            self._actuation.steering.offset,
            self.solve_times[-1] if self.solve_times else math.nan,
            replace(self._counters, rejected_odometry=self._sensors.rejected),
            self._learner.learnt,
            decision.cause,
            tuple(warning.cause for warning in warnings),
            self._speeds.laps(progress),
        )

    @property
    def is_at_rest(self) -> bool:
        """Whether the odometry shows the car at rest, or without it, whether braking has ended."""
        motion = self._fresh_motion(self._clock.time)
        sent = self._gate.sent
        return motion.is_at_rest if motion else abs(sent.accel) + abs(sent.speed_target) < 1e-6

    def take_notices(self) -> list[Notice]:
        """The lines for the log since the last call."""
        return self._supervisor.take_notices()

    @property
    def solve_times(self) -> deque[float]:
        """The seconds that the latest solves took."""
        return self._scheduler.solve_times

    @property
    def route(self) -> Route | None:
        """The route being followed."""
        return self._guide.destination.route if self._guide.destination else None

    @property
    def path_view(self) -> PathView:
        """Where the car is in relation to the newest path."""
        is_pending = self._routes.is_busy or self._obstacles.is_busy
        destination, state = self._guide.destination or NOWHERE, self._state
        frame = destination.frame or self._sensors.frame
        in_frame = self._locator.in_path_frame(state)
        progress = self._guide.progress
        return PathView(is_pending, destination, progress, frame, state, in_frame, self._on_path)

    @property
    def wall_view(self) -> WallView | None:
        """The walls and the corridor ahead, where there are any."""
        return self._obstacles.view

    @property
    def prediction(self) -> tuple[str, Array] | None:
        """The frame and states of the plan in force."""
        return self._in_frame('states')

    @property
    def reference_window(self) -> tuple[str, Array] | None:
        """The frame and reference states of the plan in force."""
        return self._in_frame('x_ref')

    def _in_frame(self, part: str) -> tuple[str, Array] | None:
        plan, destination = self._scheduler.current, self._guide.destination
        if plan is None or destination is None:
            return None
        return destination.frame or self._sensors.frame, getattr(plan, part)
