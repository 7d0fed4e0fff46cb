"""The controller node: messages into the Controller, and its command out on a timer."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from sensor_msgs.msg import JointState
from std_msgs.msg import Bool
from std_srvs.srv import SetBool

from msnmpc_ros.config import Config
from msnmpc_ros.config.settings import CONTROLLER_PARAMETERS
from msnmpc_ros.control.causes import Cause
from msnmpc_ros.control.controller import Controller
from msnmpc_ros.control.signals import Command
from msnmpc_ros.control.worker import ThreadWorker
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.walls.map_file import read_map
from msnmpc_ros.ros.autoware import names as autoware
from msnmpc_ros.ros.autoware.topics import CONTROL_TYPE, AutowareTopics
from msnmpc_ros.ros.controller import shadow
from msnmpc_ros.ros.controller.applied_input import READERS, AppliedInput
from msnmpc_ros.ros.controller.car_markers import CarMarkers
from msnmpc_ros.ros.controller.clock_watch import ClockWatch
from msnmpc_ros.ros.controller.diagnostics import Reporter
from msnmpc_ros.ros.controller.follow_path import FollowPathServer
from msnmpc_ros.ros.controller.inbox import Inbox
from msnmpc_ros.ros.controller.interlocks import Interlocks
from msnmpc_ros.ros.controller.odometry_input import odometry_input
from msnmpc_ros.ros.controller.outputs import Outputs
from msnmpc_ros.ros.controller.pedal_outputs import add_pedal_outputs
from msnmpc_ros.ros.controller.reference_input import ReferenceInput
from msnmpc_ros.ros.controller.state_topic import StateTopic
from msnmpc_ros.ros.controller.tick_loop import TickLoop
from msnmpc_ros.ros.controller.transforms import TransformSource
from msnmpc_ros.ros.controller.wall_input import WallInput
from msnmpc_ros.ros.controller.warm_heap import warm_heap
from msnmpc_ros.ros.messages import steering_from_joints
from msnmpc_ros.ros.node import ConfiguredNode
from msnmpc_ros.ros.node_options import OPTIONS, TRACK_OPTIONS

_OPTIONS = tuple(row for name, row in OPTIONS.items() if name not in TRACK_OPTIONS)
_BRAKING_TIME_MAX = 9.0  # s; `ros2 launch` sends SIGTERM after 5 s, and kills after 5 s more
_PAUSED = 1.0  # s without a tick: the car is frozen with the clock, and will never come to rest
_RESULT_TIME = 0.1  # s for an aborted goal's result to go out


class ControllerNode(ConfiguredNode):
    """`planner` replaces the one that the configuration describes."""

    def __init__(self, planner: Any = None, **node_arguments: Any) -> None:
        super().__init__('msnmpc', (*CONTROLLER_PARAMETERS, *_OPTIONS), **node_arguments)
        self._outputs = Outputs(self, self.config, self.options['nav2'])
        if self.config.actuator.drive_input == 'pedals':
            add_pedal_outputs(self._outputs, self.config)
        self._is_ending, self._ticked_at = False, time.monotonic()
        self._command: Command | None = None
        self._loop: TickLoop | None = None
        transforms = TransformSource(self)
        self.controller = Controller(
            self.config,
            solve_worker=ThreadWorker(on_done=self._wake),
            path_worker=ThreadWorker(),
            lookup_transform=transforms,
            planner=planner,
            wall_worker=ThreadWorker(),
            file_worker=ThreadWorker(),
            speed_worker=ThreadWorker(),
        )
        self._reporter = Reporter(self, self.controller)
        self._markers = CarMarkers(self)
        self._interlocks = Interlocks(self.controller)
        self._shadow, self._is_silent = shadow.Shadow(self.controller), self.options['shadow']
        self._inputs: list[Any] = []  # whatever has match_publishers
        self._nav2 = FollowPathServer(self, self.controller) if self.options['nav2'] else None
        self._autoware: AutowareTopics | None = None
        if self.options['autoware']:
            self._autoware = AutowareTopics(self, self.controller, self._interlocks, self._outputs)
            self._inputs.append(self._autoware)
        elif self._nav2 is None:
            self._inputs.append(ReferenceInput(self, self.controller.set_path))
        if self.config.obstacles.enabled:
            self._inputs.append(WallInput(self, self.controller))
        if self.options['map_file']:
            self.controller.set_map(read_map(self.options['map_file']), 'map file')
        topic = autoware.ODOMETRY if self._autoware else 'odom'
        self._odometry = odometry_input(self, topic, transforms)
        self._applied = self._applied_input()
        self._inputs += filter(None, (self._odometry, self._applied))
        if engaged := self.options['engaged_topic']:
            self._interlocks.set('kit', f'no Bool has come on {engaged} yet')
            self._inputs.append(StateTopic(self, Bool, engaged, self._on_engaged))
        has_joints = self.config.odom.steering_joints
        # Deep, because the wheels' and other joints' messages often share this topic.
        self._joints = Inbox(self, JointState, 'joint_states', depth=50) if has_joints else None
        self.create_service(SetBool, '~/enable', self._on_enable)

        self._sim_timer = self.create_timer(1 / self.config.control_rate, self.tick)
        self._is_on_sim_time = self.get_clock().ros_time_is_active
        self._switch_sim_timer()
        self._clock_watch = ClockWatch(self.now(), time.monotonic())

    def make_executor(self) -> TickLoop:
        # For its first line, rclpy's logger searches every module, which would hold up the ticks.
        self.get_logger().info(f'ticking at {self.config.control_rate:g} Hz')
        # The heap is that of the thread which takes the paths and maps.
        prepare = partial(warm_heap, self.config.obstacles.enabled)
        self._loop = TickLoop(self, 1 / self.config.control_rate, self._on_period, prepare)
        return self._loop

    def tick(self, clock_stalled: bool = False) -> None:
        """Read what the sensors have sent, and answer it."""
        self.read_sensors()
        self.publish_command(clock_stalled)
        self._ticked_at = time.monotonic()

    def read_sensors(self) -> None:
        """Hand the controller the measurements since the last call."""
        arrived = self._odometry.take()
        now = self.now()
        self._interlocks.set('shadow', shadow.REASON if self.options['shadow'] else '')
        if self._autoware:
            self._autoware.read(now)
        if self._applied and (applied := self._applied.take()) is not None:
            self.controller.on_applied(now, **applied)
        if self._joints:
            joints = self.config.odom.steering_joints
            angle = self._joints.take_newest(lambda message: steering_from_joints(message, joints))
            if angle is not None:
                self.controller.on_steering(angle, now)
        for index, (odometry, age) in enumerate(arrived, 1):
            if odometry.stamp == 0:  # unstamped: its arrival is the best guess
                if age and not self.get_clock().ros_time_is_active:
                    odometry = replace(odometry, stamp=now - age)
                elif index < len(arrived):
                    continue
            self.controller.on_odometry(odometry, now)
            if index == len(arrived):
                self._clock_watch.on_odometry(odometry)
                self._markers.follow(odometry)
                self._shadow.on_odometry(odometry, now)
                if self._autoware:
                    self._autoware.follower.on_odometry(odometry)

    def publish_command(self, clock_stalled: bool) -> None:
        """Publish one command on every output."""
        now = self.get_clock().now()
        self._command = self.controller.tick(now.nanoseconds * 1e-9, clock_stalled=clock_stalled)
        self._send(self._command, now)
        if self.options['shadow']:
            self._shadow.watch(now.nanoseconds * 1e-9, self.config.odom.timeout)

    def keep_house(self) -> None:
        for source in self._inputs:
            source.match_publishers()
        if self._nav2:
            self._nav2.review()
        self._report()
        self._markers.publish(self.controller.status)
        if self.config.control_rate < 10:  # or the inbox would fill with stale odometry
            self.read_sensors()

    def reconfigure(self, config: Config) -> None:
        self.controller.configure(config)

    def check_options(self, options: Mapping[str, Any]) -> None:
        if options['shadow'] and not self.options['shadow']:
            raise InputError(
                'shadow can only be turned off while the node runs: a car with no time-out would '
                'keep our last command. Restart the node with it'
            )

    def wind_down(self, spin_once: Callable[[], None], signal_name: str) -> None:
        self._is_ending = True
        self._interlocks.set('signal', f'shutting down on {signal_name}')
        if self._nav2:
            self._nav2.abort(f'the controller is shutting down on {signal_name}')
        self.tick()
        began = time.monotonic()
        while self._nav2 and time.monotonic() < began + _RESULT_TIME:
            spin_once()
        deadline = began + (0.0 if self.options['shadow'] else _BRAKING_TIME_MAX)
        while not self.controller.is_at_rest and self._outputs.is_heard:
            if time.monotonic() > min(deadline, self._ticked_at + _PAUSED):
                break
            spin_once()

    def close(self) -> None:
        self._is_ending = True
        if self._autoware:
            self._autoware.is_last_command = True
        now = self.get_clock().now()
        self._send(self.controller.final_command(now.nanoseconds * 1e-9), now)
        self._report()
        self._outputs.flush()
        self.controller.close()

    def _applied_input(self) -> AppliedInput | None:
        topic = self.options['applied_topic']
        if self._autoware:
            readers = {CONTROL_TYPE: self._autoware.applied}
            return AppliedInput(self, topic or autoware.APPLIED, readers)
        if not topic and self.options['shadow']:  # the old controller is likely to publish there
            topic = self._outputs.main_topic
        return AppliedInput(self, topic, READERS) if topic else None

    def _on_engaged(self, message: Any) -> None:
        reason = f'{self.options["engaged_topic"]} says that the car is not engaged'
        self._interlocks.set('kit', '' if message.data else reason)

    def _report(self) -> None:
        inputs = (self._odometry, Cause.NO_ODOMETRY), (self._applied, Cause.APPLIED_TOPIC)
        problems = {topic.problem: cause for topic, cause in inputs if topic and topic.problem}
        if self.options['shadow']:
            self._reporter.report(problems, self._shadow)
        else:
            stamp = self.get_clock().now().to_msg()
            others = [self._autoware.report(stamp)] if self._autoware else []
            self._reporter.report(problems, None, others)

    def _send(self, command: Command, now: Any) -> None:
        if self._is_silent:
            # On leaving shadow mode, the old controller drives until our first plan is there.
            is_starting = self.controller.status.cause is Cause.STARTING
            self._is_silent = self.options['shadow'] or is_starting
            if self._is_silent:
                return
        sent = self._nav2.goals.to_send(command, now.nanoseconds * 1e-9) if self._nav2 else command
        self._outputs.publish(sent, now.nanoseconds, is_disabled=bool(self._interlocks.reason))

    def _on_enable(self, request: Any, response: Any) -> Any:
        response.success = not self._is_ending
        if self._is_ending:
            response.message = 'shutting down'
        else:
            self._interlocks.set('service', '' if request.data else 'disabled through ~/enable')
            self._interlocks.apply()  # enabling also clears a latched fault
            response.message = 'enabled' if request.data else 'disabled: braking and holding'
            if request.data and self._interlocks.reason:
                response.message = f'enabled, but not driving: {self._interlocks.reason}'
        return response

    def _wake(self) -> None:
        """Runs on the solve worker."""
        if self._loop and not self._is_ending:
            self._loop.call_soon(self._tick_for_new_plan)

    def _tick_for_new_plan(self) -> None:
        if self.controller.plan_is_waiting:
            self.tick()

    def _on_period(self) -> None:
        if self.get_clock().ros_time_is_active != self._is_on_sim_time:
            self._is_on_sim_time = not self._is_on_sim_time
            self.executor.create_task(self._switch_sim_timer)
        if self._is_on_sim_time:
            self._watch_clock()
        else:
            self.tick()

    def _switch_sim_timer(self) -> None:
        """Only a ROS timer can follow /clock, and use_sim_time may change at any time."""
        (self._sim_timer.reset if self._is_on_sim_time else self._sim_timer.cancel)()

    def _watch_clock(self) -> None:
        """The ROS timer stands still with its clock, while the car may not."""
        if self._clock_watch.standing_for(self.now(), time.monotonic()) > self.config.odom.timeout:
            self.read_sensors()
            if self._is_ending or self._command is None or not self._clock_watch.is_pause:
                self.publish_command(clock_stalled=True)
            elif self._command.speed_target == 0:
                # A simulator that steps on each command may have joined too late for this one.
                # Only a stop is repeated, so that a car's own time-out still ends any other.
                self._send(self._command, self.get_clock().now())
