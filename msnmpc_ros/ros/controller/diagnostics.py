"""What the controller shows of itself: the log, /diagnostics and the paths for RViz."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import lru_cache
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from nav_msgs.msg import Path
from std_msgs.msg import Float64MultiArray, Header
from visualization_msgs.msg import MarkerArray

from msnmpc_ros.arrays import Array
from msnmpc_ros.control.causes import Cause
from msnmpc_ros.control.controller import Controller
from msnmpc_ros.control.signals import Counters, Mode, Status
from msnmpc_ros.ros import qos
from msnmpc_ros.ros.controller.shadow import Shadow
from msnmpc_ros.ros.controller.wall_markers import wall_markers
from msnmpc_ros.ros.messages import path_message

SOLVE_TIMES_TOPIC = '_solve_times'  # hidden: `msnmpc track` wants every solve's time
LEARNT_PREFIX = 'learnt_'
_COUNTERS = tuple(asdict(Counters()))
_RECENT_SOLVES = 200
_POSES_DRAWN = 40


def diagnostic_status(
    name: str, scheme: str, status: Status, solve_times: Sequence[float], **more: str
) -> Any:
    """Return the controller's entry in /diagnostics."""
    level = DiagnosticStatus.OK
    if status.mode is Mode.STOPPING:
        level = DiagnosticStatus.ERROR
    elif status.mode is Mode.WAITING or status.warnings:
        level = DiagnosticStatus.WARN
    ordered = sorted(solve_times) or [float('nan')]
    values = {
        'mode': status.mode.value,
        'reason': status.reason,
        'cause': status.cause.value,
        'warnings': '\n'.join(status.warnings),
        'warning_causes': '\n'.join(cause.value for cause in status.warning_causes),
        'scheme': scheme,
        'lateral_error': status.lateral_error,
        'heading_error': status.heading_error,
        'progress': status.progress,
        'speed': status.speed,
        'steer': status.steer,
        'steer_offset': status.steer_offset,
        'laps': status.laps.count,
        'lap_time': status.laps.times[-1] if status.laps.times else math.nan,
        'lap_time_best': min(status.laps.times, default=math.nan),
        'grip': round(status.laps.grip, 2),
        'grip_in_use': round(status.laps.grip_in_use, 2),
        'solve_time': status.solve_time,
        'solve_time_median': ordered[len(ordered) // 2],
        'solve_time_max': ordered[-1],
        **{name: getattr(status.counters, name) for name in _COUNTERS},
        'learning': status.learnt.phase,
        **{
            LEARNT_PREFIX + name: round(value, 4) + 0.0
            for name, value in status.learnt.values.items()
        },
        **more,
    }
    learning = 'learning the car' if status.learnt.phase == 'learning' else ''
    details = '; '.join(filter(None, (status.reason or learning, *status.warnings)))
    return DiagnosticStatus(
        level=level,
        name=name,
        hardware_id=name,
        message=f'{status.mode.value}: {details}' if details else status.mode.value,
        values=[_pair(key, _text(value)) for key, value in values.items()],
    )


@lru_cache(maxsize=128)
def _pair(key: str, text: str) -> Any:
    """Most stay the same from one report to the next, and rclpy is slow to make one."""
    return KeyValue(key=key, value=text)


def _text(value: Any) -> str:
    return f'{value:.8g}' if isinstance(value, float) else str(value)


class Reporter:
    """Publishes the controller's state. Optional topics are built only while subscribed."""

    def __init__(self, node: Any, controller: Controller) -> None:
        self._node = node
        self._controller = controller
        self._name = node.get_fully_qualified_name()
        self._solves_sent = 0
        self._problems: dict[str, Cause] = {}
        self._shadow_state = ''

        def publisher(kind: Any, topic: str) -> Any:
            return node.create_publisher(kind, topic, 10, event_callbacks=qos.no_publisher_events())

        self._diagnostics = publisher(DiagnosticArray, '/diagnostics')
        self._prediction = publisher(Path, '~/prediction')
        self._reference = publisher(Path, '~/reference')
        self._corridor = node.config.obstacles.enabled and publisher(MarkerArray, '~/corridor')
        self._solve_times = publisher(Float64MultiArray, f'~/{SOLVE_TIMES_TOPIC}')

    def report(
        self, problems: dict[str, Cause], shadow: Shadow | None, others: Sequence[Any] = ()
    ) -> None:
        """`problems` are those of the input topics, and `others` further diagnostic entries."""
        controller = self._controller
        for notice in controller.take_notices():
            if notice.is_warning:
                self._node.get_logger().warning(notice.text)
            else:
                self._node.get_logger().info(notice.text)
        for problem in problems.keys() - self._problems.keys():
            self._node.get_logger().warning(problem)
        self._problems = problems
        stamp = self._node.get_clock().now().to_msg()
        status, times = controller.status, list(controller.solve_times)[-_RECENT_SOLVES:]
        warnings = *problems, *status.warnings
        causes = *problems.values(), *status.warning_causes
        status, more = replace(status, warnings=warnings, warning_causes=causes), {'shadow': 'off'}
        if shadow:
            status, more = shadow.shown(status, has_inputs=not problems)
        if more['shadow'] == 'ready' != self._shadow_state:
            self._node.get_logger().info(status.reason)
        self._shadow_state = more['shadow']
        entry = diagnostic_status(self._name, self._node.config.scheme, status, times, **more)
        entries = [entry, *others]
        self._diagnostics.publish(DiagnosticArray(header=Header(stamp=stamp), status=entries))
        if self._prediction.get_subscription_count():
            self._prediction.publish(_drawn(stamp, controller.prediction))
        if self._reference.get_subscription_count():
            self._reference.publish(_drawn(stamp, controller.reference_window))
        if self._corridor and self._corridor.get_subscription_count():
            states = (controller.prediction or ('', None))[1]
            self._corridor.publish(wall_markers(stamp, controller.wall_view, states))
        unsent = status.counters.solves - self._solves_sent
        if unsent > 0 and self._solve_times.get_subscription_count():
            self._solve_times.publish(Float64MultiArray(data=times[-unsent:]))
            self._solves_sent += unsent


def _drawn(stamp: Any, window: tuple[str, Array] | None) -> Any:
    """Return states as a Path; an empty one takes the last picture off RViz's screen."""
    frame, states = window or ('', np.empty((0, 3)))
    if len(states) > _POSES_DRAWN + 1:
        states = states[np.linspace(0, len(states) - 1, _POSES_DRAWN + 1).round().astype(int)]
    return path_message(Header(stamp=stamp, frame_id=frame or 'map'), states[:, :2], states[:, 2])
