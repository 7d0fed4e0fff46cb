"""The setting of the paper's experiment, and one trial in it."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.controller import Controller
from msnmpc_ros.control.signals import Command, Mode, Odometry, Status
from msnmpc_ros.control.worker import InlineWorker, Job
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.deviation import lateral_errors
from msnmpc_ros.reference.progress import Progress
from msnmpc_ros.reference.route import Route, build_route
from msnmpc_ros.reference.waypoints import Waypoints
from msnmpc_ros.sim.loop import ClosedLoop, Driver
from msnmpc_ros.sim.run import Run
from msnmpc_ros.study.baseline import Baseline
from msnmpc_ros.study.steering_laws import Gains

DURATION, SETTLING = 110.0, 10.0  # s
NOISES = ('process', 'measurement')
_OFFSET, _SPEED, _NOISE = 8.3, 10.0, 0.05  # m to the side, m/s, and m or m/s either way
_SMALL_CAR = 0.1  # the scale of those three for a 1:10 car
_STARTS_TRIED = 32
_TICKS_WHEN_LATE = 6  # in an interval, so that a late plan does not wait for the next grid point


def fixed_parameters(step: float) -> dict[str, object]:
    """Return the settings under which each scheme is exactly the paper's algorithm."""
    return {
        'control_rate': 1 / step,
        'reference.progress': 'time',
        'reference.error_tolerance': 10000,
        'limits.lateral_accel_max': 10000,
        'learning.enabled': False,
        'estimator.steer_gain': 0.0,
        'odom.timeout': 3 * step,
        'output.ackermann': False,
        'output.twist': 'none',
        'sim.odom_rate': 1 / step,
        'sim.reports_steering': True,
        **{f'sim.{name}_noise': 0.0 for name in ('position', 'heading', 'speed', 'yaw_rate')},
    }


@dataclass(frozen=True)
class Trial:
    """One run of one scheme."""

    scheme: str
    seed: int
    control_steps: int
    amplitude: float  # of the uniform noise on x, y and speed
    solve_time: float | None = None  # simulated s for every solve, with a timer between the steps


@dataclass(frozen=True, eq=False)
class Outcome:
    """What came of a trial. The errors are the true x, y and speed less the reference's."""

    step: float
    errors: Array  # (n, 3), at each grid point
    solves: int
    solver_failures: int
    late_plans: int
    solve_seconds: float
    cpu_seconds: float  # of all the ticks, solves included
    stop: str  # how the car lost its reference; empty where it did not

    @property
    def settled(self) -> Array:
        return self.errors[math.ceil(SETTLING / self.step - 1e-9) :]

    def figures(self) -> dict[str, float]:
        return {
            'l2': math.sqrt(self.step * np.sum(self.errors**2)),
            'l2_settled': math.sqrt(self.step * np.sum(self.settled**2)),
            'position_error_max_settled': float(np.hypot(*self.settled[:, :2].T).max()),
            'solves': self.solves,
            'solver_failures': self.solver_failures,
            'late_plans': self.late_plans,
            'solve_seconds': self.solve_seconds,
            'cpu_seconds': self.cpu_seconds,
        }


class Experiment:
    """A track placed beside a car at the origin, and the reference in time along it."""

    def __init__(
        self, config: Config, waypoints: Waypoints, noise: str, duration: float = DURATION
    ) -> None:
        self.step = config.horizon.step
        self.config = config = config.updated(fixed_parameters(self.step))
        self.noise = noise
        scale = _SMALL_CAR if config.vehicle.wheelbase < 1 else 1.0
        self.amplitude, self.offset = scale * _NOISE, scale * _OFFSET
        self.speed: float = min(scale * _SPEED, config.limits.speed_max)
        if self.offset >= config.reference.distance_max:
            raise InputError(f'the car starts {self.offset:g} m off: raise reference.distance_max')
        unplaced = build_route(waypoints, config)
        if len(unplaced.legs) > 1 or unplaced.legs[0].direction < 0:
            raise InputError('the experiment needs a path that is driven forwards throughout')
        station = _clear_start(unplaced, self.offset)
        self.waypoints = _placed(waypoints, unplaced, station, self.offset)
        self.route = build_route(self.waypoints, config)
        self.warnings = list(unplaced.warnings)  # these name places as the file has them
        if station:
            self.warnings.append(
                f'the reference starts {station:.1f} m along the track: beside its first point, '
                'the car would stand nearer to another part of it'
            )

        # The controller starts its schedule where the car will be when the first command acts.
        delay = config.actuator.delay
        start = Progress(self.route, self.speed * delay, 0.0, 0.0)
        schedule = start.leg.schedule(start.s, self.speed)
        x_ref, u_ref = schedule.window(-delay, self.step, math.ceil(duration / self.step - 1e-9))
        moving = np.flatnonzero(x_ref[:-1, 3] > 0.1 * self.speed)
        count = len(u_ref) if self.route.closed else int(moving.max(initial=0))
        self.x_ref, self.u_ref = x_ref[:count], u_ref[:count]
        self.t = self.step * np.arange(count)
        if count * self.step < SETTLING + 2 * self.step:
            raise InputError(
                f'the path ends after {count * self.step:.1f} s, and errors count as settled only '
                f'after {SETTLING:g} s: give a lap, or a longer path'
            )
        if count < len(u_ref):
            self.warnings.append(f'the path is open, so the runs end after {self.t[-1]:.1f} s')

    def trial(self, scheme: str, seed: int = 0) -> Trial:
        """Return the trial with the configuration's M and the paper's noise."""
        return Trial(scheme, seed, self.config.horizon.control_steps, self.amplitude)

    def run(self, trial: Trial) -> Outcome:
        """Drive the trial with the product's Controller."""
        return self._drive(self._loop(trial)[0], self.disturbances(trial.seed, trial.amplitude))

    def record(self, trial: Trial) -> Run:
        """Drive a trial that has no `solve_time`, and keep all of its settled part."""
        loop, controller = self._loop(trial)
        outcome = self._drive(loop, self.disturbances(trial.seed, trial.amplitude))
        start = len(self.t) - len(outcome.settled)
        t, states, controls = np.split(loop.samples, (1, 6), axis=1)
        return Run(
            self.config,
            t[start:, 0],
            states[start:],
            controls[start:],
            lateral_errors(self.route, states)[start:],
            self.route.legs[0].curve.xy,
            reference_speeds=self.x_ref[start:, 3],
            solve_times=np.array(controller.solve_times),
        )

    def run_baseline(self, law: str, gains: Gains, seed: int) -> Outcome:
        """Drive with pure pursuit or Stanley, which act once an interval as the schemes do."""
        baseline = Baseline(law, gains, self.config, self.route)
        return self._drive(
            ClosedLoop(self.config, baseline), self.disturbances(seed, self.amplitude)
        )

    def disturbances(self, seed: int, amplitude: float) -> Array:
        """Return the noise on x, y and speed at each grid point. The initial state is exact."""
        noise = amplitude * np.random.RandomState(seed).uniform(-1, 1, (len(self.t), 3))
        noise[0] = 0.0
        return noise

    def _loop(self, trial: Trial) -> tuple[ClosedLoop, Controller]:
        ticks = 1 if trial.solve_time is None else min(_TICKS_WHEN_LATE, int(1000 * self.step))
        config = self.config.updated(
            {
                'scheme': trial.scheme,
                'horizon.control_steps': trial.control_steps,
                'control_rate': ticks / self.step,
            }
        )
        controller = Controller(config, _SlowWorker(trial.solve_time or 0.0))
        controller.set_path(self.waypoints)
        return ClosedLoop(config, controller), controller

    def _drive(self, loop: ClosedLoop, disturbances: Array) -> Outcome:
        timed = loop.driver = _Timed(loop.driver)
        loop.car.reset(0.0, 0.0, 0.0, self.speed)
        states, stop = [], ''
        for dx, dy, dspeed in disturbances.tolist():
            if self.noise == 'process':
                loop.car.push(dx, dy, dspeed=dspeed)
            else:
                loop.odometry_link = _shifted(dx, dy, dspeed)
            states.append(loop.car.state)
            loop.run(self.step)
            status = timed.status
            if not stop and status.mode is Mode.STOPPING:
                stop = f'it stopped at {loop.time:.1f} s: {status.reason}'
        errors = (np.array(states) - self.x_ref)[:, [0, 1, 3]]
        furthest = np.hypot(*errors[:, :2].T).max()
        if not stop and furthest > self.config.reference.distance_max:
            stop = f'it strayed {furthest:.1f} m, past reference.distance_max'
        count = status.counters
        work = count.solves, count.solver_failures, count.late_plans, count.solve_seconds
        return Outcome(self.step, errors, *work, timed.seconds, stop)


class _SlowWorker(InlineWorker):
    """Delays every solve but the first, for which a car that is already moving cannot wait."""

    def __init__(self, solve_time: float) -> None:
        super().__init__()
        self._solve_time = solve_time

    def submit(self, job: Job, now: float) -> None:
        self.latency = self._solve_time if now > 0 else 0.0
        super().submit(job, now)


class _Timed:
    """A driver whose ticks are timed."""

    def __init__(self, driver: Driver) -> None:
        self._driver, self.seconds = driver, 0.0
        self.on_odometry, self.on_steering = driver.on_odometry, driver.on_steering

    @property
    def status(self) -> Status:
        return self._driver.status

    def tick(self, now: float) -> Command:
        started = time.thread_time()
        command = self._driver.tick(now)
        self.seconds += time.thread_time() - started
        return command


def _shifted(dx: float, dy: float, dspeed: float) -> Callable[[Odometry], list[Odometry]]:
    return lambda true: [replace(true, x=true.x + dx, y=true.y + dy, speed=true.speed + dspeed)]


def _clear_start(route: Route, offset: float) -> float:
    """Return the first station that the controller would find from `offset` to its right."""
    stations = np.linspace(0, route.length, _STARTS_TRIED, endpoint=False)
    for station, (x, y, yaw, _) in zip(stations, route.legs[0].sample(stations), strict=True):
        found = Progress(route, x + offset * math.sin(yaw), y - offset * math.cos(yaw), yaw)
        if abs(math.remainder(found.s - station, route.length)) < 0.01 * offset:
            return float(station)
    raise InputError(f'the track has no room for a car that starts {offset:g} m beside it')


def _placed(waypoints: Waypoints, route: Route, station: float, offset: float) -> Waypoints:
    """Move and turn a path so that `station` is at (0, offset) with heading 0."""
    x, y, yaw, _ = route.legs[0].sample(np.array([station]))[0]
    turn = np.array([[math.cos(yaw), -math.sin(yaw)], [math.sin(yaw), math.cos(yaw)]])
    headings = waypoints.headings
    if headings is not None and headings.any():
        headings = headings - yaw
    xy = (waypoints.xy - (x, y)) @ turn + (0.0, offset)
    return replace(waypoints, xy=xy, headings=headings, frame='')
