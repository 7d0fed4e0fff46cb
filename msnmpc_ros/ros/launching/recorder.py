"""Listens to the controller and the simulator, and keeps the record of their drive."""

from collections import deque
from dataclasses import asdict, fields
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from msnmpc_ros.config import Config
from msnmpc_ros.control.causes import Cause
from msnmpc_ros.control.signals import Counters, Laps, Learnt, Mode, Status
from msnmpc_ros.reference.route import Route
from msnmpc_ros.ros.controller.diagnostics import LEARNT_PREFIX, SOLVE_TIMES_TOPIC
from msnmpc_ros.ros.simulator_node import TRUTH_TOPIC
from msnmpc_ros.sim.referee import Referee
from msnmpc_ros.sim.run import Run

_LEAD_IN = 0.1  # s by which the diagnostics may trail the start of the drive


class Recorder:
    """The record starts when the controller first tracks, so that it leaves out the start-up."""

    def __init__(self, node: Any, config: Config, route: Route) -> None:
        self.status: Status | None = None
        self.referee: Referee | None = None
        self._config, self._route = config, route
        self._controller = f'{node.get_namespace()}/msnmpc'
        self._controls: tuple[float, float] | None = None
        self._waiting: deque[list[float]] = deque()
        self._rows: list[list[float]] = []
        self._solve_times: list[float] = []
        self._learnt: list[tuple[float, Learnt]] = []
        self._grips: list[tuple[float, float, float]] = []
        self._warnings = dict.fromkeys(route.warnings)
        for kind, topic, callback in (
            (Float64MultiArray, f'msnmpc_simulator/{TRUTH_TOPIC}', self._on_truth),
            (Float64MultiArray, f'msnmpc/{SOLVE_TIMES_TOPIC}', self._on_solve_times),
            (JointTrajectory, 'cmd', self._on_command),
            (DiagnosticArray, '/diagnostics', self._on_diagnostics),
        ):
            node.create_subscription(kind, topic, callback, 1000)

    @property
    def hears_both(self) -> bool:
        """Whether the controller and the simulator are up and discovered."""
        return bool(self.status and self._waiting)

    @property
    def time(self) -> float:
        """The seconds recorded."""
        return self._rows[-1][0] - self._rows[0][0] if self._rows else 0.0

    def run(self, name: str, failure: str) -> Run:
        """Return the record so far."""
        referee = self.referee or Referee(self._route, self._config, (0.0, 0.0, 0.0, 0.0, 0.0))
        return referee.record(
            np.array(self._rows).reshape(-1, 8),
            name=name,
            solve_times=np.array(self._solve_times),
            counters=self.status.counters if self.status else Counters(),
            failure=failure,
            warnings=tuple(self._warnings),
            learnt=tuple(self._learnt),
            grips=np.array(self._grips).reshape(-1, 3),
        )

    def _on_truth(self, message: Any) -> None:
        if self._controls is None:
            return
        self._waiting.append([*message.data, *self._controls])
        if self.referee is None:
            while self._waiting[-1][0] - self._waiting[0][0] > _LEAD_IN:
                self._waiting.popleft()
            if self.status is None or self.status.mode not in (Mode.TRACKING, Mode.ARRIVED):
                return
        while self._waiting:
            self._rows.append(row := self._waiting.popleft())
            time, x, y, yaw, speed, steer = row[:6]
            state = x, y, yaw, speed, steer
            self.referee = self.referee or Referee(self._route, self._config, state)
            self.referee.observe(time - self._rows[0][0], state)

    def _on_command(self, message: Any) -> None:
        point = message.points[0]
        self._controls = point.accelerations[0], point.velocities[1]

    def _on_solve_times(self, message: Any) -> None:
        self._solve_times += message.data

    def _on_diagnostics(self, message: Any) -> None:
        for entry in message.status:
            if entry.name == self._controller:
                self.status = status = _status({pair.key: pair.value for pair in entry.values})
                if self.referee is not None:
                    stop = [status.reason] if status.mode is Mode.STOPPING else []
                    self._warnings |= dict.fromkeys([*status.warnings, *stop])
                    self._grips.append((self.time, status.laps.grip, status.laps.grip_in_use))
                    if status.learnt.values:
                        self._learnt.append((self.time, status.learnt))


def _status(values: dict[str, str]) -> Status:
    numbers: dict[str, Any] = {
        f.name: float(values[f.name]) for f in fields(Status) if f.type is float
    }
    counters = {name: type(zero)(values[name]) for name, zero in asdict(Counters()).items()}
    learnt = {
        key.removeprefix(LEARNT_PREFIX): float(value)
        for key, value in values.items()
        if key.startswith(LEARNT_PREFIX)
    }
    return Status(
        mode=Mode(values['mode']),
        reason=values['reason'],
        warnings=tuple(values['warnings'].splitlines()),
        counters=Counters(**counters),
        learnt=Learnt(values['learning'], learnt),
        cause=Cause(values['cause']),
        warning_causes=tuple(map(Cause, values['warning_causes'].splitlines())),
        laps=Laps(int(values['laps']), (), float(values['grip']), float(values['grip_in_use'])),
        **numbers,
    )
