"""The whole controller, without ROS: measurements and a path in, a command out on every tick."""

import math
from collections import deque
from contextlib import suppress
from dataclasses import astuple, replace
from typing import Literal

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import PARAMETERS, Config
from msnmpc_ros.control.actuation.inverse import InverseStage
from msnmpc_ros.control.actuation.stage import OutputStage
from msnmpc_ros.control.estimation.estimate import Estimate
from msnmpc_ros.control.estimation.estimator import Estimator
from msnmpc_ros.control.guidance.fixed_frame import FixedFrameTransform
from msnmpc_ros.control.guidance.guide import AT_REST, Guide
from msnmpc_ros.control.guidance.path_view import PathView
from msnmpc_ros.control.guidance.route_builder import NOWHERE, PathSource, RouteBuilder
from msnmpc_ros.control.limits import Limits
from msnmpc_ros.control.nmpc.scheduler import Scheduler
from msnmpc_ros.control.nmpc.solve_job import Window
from msnmpc_ros.control.obstacles.carried_grids import grounded
from msnmpc_ros.control.obstacles.corridor_planner import GridSource
from msnmpc_ros.control.obstacles.manager import ObstacleManager, WallView
from msnmpc_ros.control.safety.health import HealthWatch, odometry_verdict
from msnmpc_ros.control.safety.monitor import TrackingMonitor
from msnmpc_ros.control.safety.run_down import RunDown
from msnmpc_ros.control.safety.stop_planner import Controls, StopPlanner
from msnmpc_ros.control.safety.supervisor import Supervisor, Verdict
from msnmpc_ros.control.sensing.frames import FrameLink
from msnmpc_ros.control.signals import (
    Command,
    Counters,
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

_CLOCK_JUMP = 1.0  # s: no command is taken to have acted through a longer gap between ticks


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
    ) -> None:
        if config.control_rate * config.horizon.step < 1 - 1e-3:
            raise InputError(
                f'control_rate ({config.control_rate:g} Hz) must be at least 1 / horizon.step '
                f'({1 / config.horizon.step:.4g} Hz)'
            )
        self._config, self._limits = config, Limits(config)
        self._workers = [w or InlineWorker() for w in (solve_worker, path_worker, wall_worker)]
        self._counters = Counters()
        self._frames, self._fixed_frame = (
            FrameLink(lookup_transform),
            FixedFrameTransform(lookup_transform),
        )
        self._estimator = Estimator(config, self._frames.newest, file_worker)
        self._routes, self._guide = RouteBuilder(self._workers[1], config), Guide(config)
        self._scheduler = Scheduler(config, self._workers[0], planner, self._counters)
        self._output, self._supervisor = _output_stage(config), Supervisor()
        self._health = HealthWatch(self._supervisor, self._estimator)
        self._monitor = TrackingMonitor(config, self._supervisor.warn)
        self._obstacles = ObstacleManager(
            config, self._workers[2], lookup_transform, self._guide, self._supervisor.warn
        )
        self._speed_limit = FULL_PACE
        self._disabled = ''
        self._time: float | None = None
        self._stalled = False
        self._estimate = Estimate(None, config)
        self._stop_planner, self._run_down = StopPlanner(self._scheduler, config), RunDown(config)
        self._command = Command(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)

    def set_path(self, source: PathSource | None) -> None:
        """Follow these waypoints, or none. A callable is called for them on the path worker."""
        self._routes.set_path(self._fixed_frame.take(source))

    def set_map(self, source: GridSource, layer: str = 'map') -> None:
        """With obstacles.enabled, keep clear of this grid in place of the layer's last."""
        self._obstacles.set_layer(layer, grounded(source, self._fixed_frame.fixed))

    def set_bound(self, side: Literal['left', 'right'], source: PathSource) -> None:
        """With obstacles.enabled, keep within this edge. One with no points is withdrawn."""
        self._obstacles.set_layer(f'{side} bound', self._fixed_frame.fixed(source))

    def limit_speed(self, speed_max: float) -> None:
        """Drive no faster than this, in m/s. Infinity lifts the limit."""
        self._speed_limit = Pace(speed_max=speed_max)

    def on_odometry(self, odometry: Odometry, now: float) -> None:
        """Take a measurement as it came."""
        self._follow_clock(now, stalled=None)
        if not self._stalled:
            self._estimator.on_odometry(odometry, now)
            self._fixed_frame.on_odometry(odometry, now)

    def on_steering(self, angle: float, now: float) -> None:
        """Take a measured steering angle."""
        self._estimator.on_steering(angle, now)

    def set_enabled(self, enabled: bool, reason: str = 'disabled through ~/enable') -> None:
        """False brakes and holds; true resumes from where the car is."""
        if enabled and self._disabled:
            self._estimator.try_again()
        if enabled and (self._disabled or self._monitor.verdict):
            self._monitor.release()
        self._disabled = '' if enabled else reason

    def configure(self, config: Config) -> None:
        """Take new values of the live parameters."""
        for name, row in PARAMETERS.items():
            if not row.live and config[name] != self._config[name]:
                raise InputError(f'{name} cannot change while the controller runs')
        if config.reference.progress != self._config.reference.progress:
            self._guide.restart_schedule()
        self._config = self._guide.config = config
        self._limits = Limits(config)
        for part in (
            self._estimator,
            self._routes,
            self._obstacles,
            self._output,
            self._stop_planner,
        ):
            part.configure(config)
        self._monitor.configure(config)
        self._scheduler.replan()

    @property
    def plan_is_waiting(self) -> bool:
        """Whether a command should go out now, because the solve that it waited for has ended."""
        return self._scheduler.plan_is_waiting

    def tick(self, now: float, clock_stalled: bool = False) -> Command:
        """Return the command to send. Never waits and never raises."""
        now = self._follow_clock(now, clock_stalled)
        try:
            command = self._decide(now)
            if not math.isfinite(command.accel + command.steer_rate + command.speed_target):
                raise FloatingPointError('a control is not finite')
            self._record(now, command)
        except Exception as error:  # whatever went wrong, the car must be told to stop
            self._supervisor.decide(Verdict(Mode.STOPPING, 'internal error', repr(error)))
            self._scheduler.drop()
            command = self._command_after_error(now)
            with suppress(Exception):
                self._record(now, command)
        self._command = command
        return command

    def final_command(self, now: float) -> Command:
        """The command for a car that will hear no more from us."""
        speed = self.status.speed
        accel = self._limits.braking(speed) if abs(speed) > AT_REST / 10 else 0.0
        return replace(self._command, accel=accel, steer_rate=0.0, speed=0.0, speed_target=0.0)

    def close(self) -> None:
        """Save what has been learnt, and end the workers."""
        self._estimator.close()
        for worker in self._workers:
            worker.close()

    def _follow_clock(self, now: float, stalled: bool | None) -> float:
        """Return the time to work with. While the clock stands still, ticks stand in for it."""
        last, period = now if self._time is None else self._time, self._limits.period
        if stalled:
            now = last + period
        jumped = not 0 <= now - last <= _CLOCK_JUMP + period
        if stalled is None and (self._stalled or not jumped):  # between ticks, only a jump matters
            return now
        if jumped:
            self._estimator.shift_clock(now - last - period)
            self._scheduler.drop()
            self._guide.restart_schedule()
            if not self._stalled:
                self._supervisor.warn(
                    f'the clock {"was set back" if now < last else "jumped ahead"}'
                )
                if now < last:
                    self._guide.start_over()
        self._supervisor.advance(period if jumped else now - last)
        self._time, self._stalled = now, bool(stalled)
        return now

    def _decide(self, now: float) -> Command:
        estimate = self._estimate = self._estimator.predict(now)
        state, on_route = self._locate(now, estimate.state)
        verdict = self._cause_to_stop(now, state) or on_route
        verdict, controls = self._plan(now, state, verdict)
        self._supervisor.decide(verdict)
        command = self._send(now, state, controls)
        if verdict.mode is Mode.TRACKING and state is not None and self._guide.followed:
            self._monitor.watch(now, self._guide.followed, state.item(SPEED), command.steer_target)
        return command

    def _record(self, now: float, command: Command) -> None:
        progress, is_driven = self._guide.progress, self._supervisor.verdict.mode is Mode.TRACKING
        self._estimator.record(now, command, progress.leg.direction * is_driven if progress else 0)

    def _locate(self, now: float, state: Array | None) -> tuple[Array | None, Verdict | None]:
        """Return the state in the path's frame, and the cause to stop that the path gives."""
        self._routes.allow_for(self._estimate.speed_lag, self.route)
        self._take_new_route(now, state)
        destination, verdict = self._guide.destination, None
        if destination is None or destination is NOWHERE:
            verdict = Verdict(Mode.WAITING, 'no path yet', is_fault=False)
        elif destination.problem:
            verdict = Verdict(Mode.STOPPING, destination.problem)
        elif state is not None:
            frames = destination.frame, self._estimator.frame
            trouble = self._frames.update(*frames, state, now, self._config)
            self._notice_jumps()
            if trouble:
                verdict = Verdict(Mode.STOPPING, trouble)
            else:
                verdict, new_leg = self._guide.update(
                    destination, self._frames.to_path_frame(state)
                )
                if new_leg:
                    self._scheduler.replan()
        verdict = self._obstacles.verdict(state, verdict)
        return None if state is None else self._frames.to_path_frame(state), verdict

    def _cause_to_stop(self, now: float, state: Array | None) -> Verdict | None:
        """Every reason not to track that is graver than the path's own, gravest first."""
        for text in self._estimate.warnings:
            self._supervisor.warn(text)
        if state is not None:
            self._health.watch(now, state, self._limits, self._scheduler, self._guide)
        if self._stalled:
            return Verdict(
                Mode.STOPPING, 'the clock is paused, or use_sim_time is set with no /clock'
            )
        if self._estimate.fault:
            return Verdict(Mode.STOPPING, self._estimate.fault)
        if self._disabled:
            return Verdict(Mode.STOPPING, self._disabled, is_fault=False)
        if not self._estimator.is_fresh(now):
            return odometry_verdict(self._estimator, has_state=state is not None)
        return self._monitor.verdict

    def _plan(
        self, now: float, state: Array | None, verdict: Verdict | None
    ) -> tuple[Verdict, Controls]:
        config, guide = self._estimate.config, self._guide
        if verdict is not None:
            guide.restart_schedule()
            return verdict, self._stop_planner.stop(now, state, config)
        assert state is not None
        outcome = self._stop_planner.drive(now, state, config, guide.followed, self._window)
        if self._scheduler.ran_out:
            guide.restart_schedule()
        return outcome

    def _send(self, now: float, state: Array | None, controls: Controls) -> Command:
        accel, steer_rate, stopping = controls
        output, actuators = self._output, self._estimate.actuators
        command = output.command(now, state, accel, steer_rate, stopping > 0, actuators)
        return self._run_down.apply(now, command, stopping, output.holding)

    def _window(self) -> Window:
        pace = self._estimate.pace & self._monitor.pace & self._obstacles.pace() & self._speed_limit
        return self._obstacles.walled(self._guide.window(pace))

    def _command_after_error(self, now: float) -> Command:
        """Stop in the ordinary way if that still works, and otherwise at once."""
        with suppress(Exception):
            state = self._estimate.state
            state = None if state is None else self._frames.to_path_frame(state)
            controls = self._stop_planner.brake(now, state)
            command = self._send(now, state, controls)
            if math.isfinite(sum(astuple(command))):
                return command
        self._output, self._run_down = _output_stage(self._config), RunDown(self._config)
        return self.final_command(now)

    def _take_new_route(self, now: float, state: Array | None) -> None:
        if self._fixed_frame.review(now, self._config):
            self._routes.set_path(self._fixed_frame.path())
        before, path = self._guide.destination, self._routes.poll(now)
        destination = self._obstacles.review(now, path, state, self._estimator.frame)
        if destination is None or destination is before:
            return
        self._guide.set_destination(destination)
        self._scheduler.replan()
        if before is not None and destination.is_somewhere and destination.frame != before.frame:
            self._scheduler.drop()
            self._stop_planner.distrust_pose()

    def _notice_jumps(self) -> None:
        jumps = self._estimator.jumps + self._frames.jumps
        if jumps != self._counters.pose_jumps:
            self._counters.pose_jumps = jumps
            self._supervisor.warn('the pose jumped; planning again from the new one')
            self._stop_planner.distrust_pose()
            self._guide.on_jump()
            self._scheduler.replan()

    @property
    def status(self) -> Status:
        """How things stood at the last tick."""
        progress, state, verdict = (
            self._guide.progress,
            self._estimate.state,
            self._supervisor.verdict,
        )
        return Status(
            verdict.mode,
            verdict.reason,
            self._supervisor.warnings,
            progress.lateral_error if progress else math.nan,
            progress.heading_error if progress else math.nan,
            progress.travelled if progress else math.nan,
            0.0 if state is None else state.item(SPEED),
            0.0 if state is None else state.item(STEER),
            self._output.steer_offset,
            self.solve_times[-1] if self.solve_times else math.nan,
            replace(self._counters, rejected_odometry=self._estimator.rejected),
            self._estimator.learnt,
        )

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
        """How the car stands to the newest path."""
        is_pending = self._routes.is_busy or self._obstacles.is_busy
        destination, state = self._guide.destination or NOWHERE, self._estimate.state
        frame = destination.frame or self._estimator.frame
        in_frame = None if state is None else self._frames.to_path_frame(state)
        return PathView(is_pending, destination, self._guide.progress, frame, state, in_frame)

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
        return destination.frame or self._estimator.frame, getattr(plan, part)


def _output_stage(config: Config) -> InverseStage | OutputStage:
    return InverseStage(config) if config.learning.enabled else OutputStage(config)
