"""A drive of the simulated car by the launch file's three nodes, over real DDS."""

import os
import time
from collections.abc import Callable
from contextlib import closing
from importlib.util import find_spec

from msnmpc_ros.config import Config
from msnmpc_ros.control.signals import Mode
from msnmpc_ros.interrupts import deferred_interrupts, raise_if_interrupted
from msnmpc_ros.reference.route import Route
from msnmpc_ros.ros.launching.isolation import isolated
from msnmpc_ros.ros.launching.launch_plan import missing_output, plan_nodes
from msnmpc_ros.ros.launching.processes import NodeProcesses
from msnmpc_ros.ros.launching.recorder import Recorder
from msnmpc_ros.ros.node import own_node
from msnmpc_ros.sim.actuators import command_kind
from msnmpc_ros.sim.run import Run

_START_PATIENCE = 180.0  # s; the first start compiles the solver, perhaps on a small computer
_STOP_PATIENCE = 5.0  # s
_REVIEW_PERIOD = 0.1  # s


def wired(config: Config) -> tuple[Config, str]:
    """Return `config` with outputs that reach the simulated car here, and a remark or ''.

    Nothing else can hear them in an isolated domain, so they may be changed unasked.
    """
    config = config.updated(missing_output(config))
    if not config.output.ackermann or find_spec('ackermann_msgs'):
        return config, ''
    kind = command_kind(config)
    kind = 'twist' if kind == 'speed_angle' else kind
    config = config.updated({'output.ackermann': False, 'sim.command': kind})
    topic = 'cmd_vel' if kind == 'twist' else 'cmd'
    remark = f'ackermann_msgs is not installed: the simulated car took {topic} in place of drive'
    return config.updated(missing_output(config)), remark


def drive_over_dds(
    config: Config,
    track: str,
    route: Route,
    duration: float,
    on_progress: Callable[[float], None],
    map_file: str = '',
) -> Run:
    """Drive `track`, whose route is `route`, for `duration` seconds or to its end."""
    namespace = f'/track_{os.getpid()}'  # another run may have drawn the same domain
    options = {'map_file': map_file}
    controller, publisher, simulator = plan_nodes(config, track, 'builtin', 'map', False, options)
    with (
        deferred_interrupts(),
        isolated() as folder,
        closing(NodeProcesses(folder, namespace)) as processes,
        own_node('msnmpc_track', namespace) as (node, executor),
    ):
        processes.start(controller)
        processes.start(simulator)
        recorder = Recorder(node, config, route)
        judge, unstarted = _Judge(recorder, duration), [publisher]
        failure = None
        while failure is None:
            review_at = time.monotonic() + _REVIEW_PERIOD
            while time.monotonic() < review_at:
                executor.spin_once(timeout_sec=_REVIEW_PERIOD)
            raise_if_interrupted()
            if unstarted and recorder.hears_both:  # the car moves off once it has the path
                processes.start(unstarted.pop())
            on_progress(min(recorder.time / duration, 1.0))
            failure = processes.failure() or judge.outcome()
        return recorder.run(os.path.basename(track), failure)


class _Judge:
    def __init__(self, recorder: Recorder, duration: float) -> None:
        self._recorder, self._duration = recorder, duration
        self._started = self._last_hope = time.monotonic()

    def outcome(self) -> str | None:
        """Return None while the drive goes on, '' where it is done, and otherwise why it failed."""
        status, referee, now = self._recorder.status, self._recorder.referee, time.monotonic()
        if status is None or status.mode is not Mode.STOPPING:
            self._last_hope = now
        if status is None or referee is None:
            if now - self._started < _START_PATIENCE and now - self._last_hope < _STOP_PATIENCE:
                return None
            cause = status.reason if status else 'the nodes did not find each other over loopback'
            return f'the car never started: {cause}'
        if now - self._started > _START_PATIENCE + 2 * self._duration:
            return 'the simulator fell silent'
        if self._recorder.time < self._duration:
            return referee.outcome(status)
        return referee.final_outcome(status)
