"""Real node processes, and a car and a clock of the test's own to hold them against."""

import contextlib
import itertools
import math
import os
import signal
import subprocess
import sys
import tempfile
import time

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from nav_msgs import msg as nav
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Header
from trajectory_msgs.msg import JointTrajectory

from msnmpc_ros.ros.launching.isolation import isolated
from msnmpc_ros.ros.messages import seconds, time_message
from msnmpc_ros.ros.node import own_node

PATIENCE = 120  # s: only a failing test waits this long; the first one also compiles the solver
PERIOD = 0.02
WHEELBASE = 2.7
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_serial = itertools.count()


def line(y=0.0, length=400.0):
    return np.column_stack([np.linspace(0, length, 41), np.full(41, y)])


def bare_path(xy, frame='map'):
    message = nav.Path(header=Header(frame_id=frame), poses=[PoseStamped() for _ in xy])
    for pose, (x, y) in zip(message.poses, xy.tolist(), strict=True):
        pose.pose.position.x, pose.pose.position.y = x, y
    return message


class _GroupLeader(subprocess.Popen):
    """Stays a zombie until `reap`, so that its id, which is also its group's, is nobody else's."""

    def poll(self):
        if self.returncode is None and (
            end := os.waitid(os.P_PID, self.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        ):
            self.returncode = end.si_status if end.si_code == os.CLD_EXITED else -end.si_status
        return self.returncode

    def wait(self, timeout=math.inf):
        deadline = time.monotonic() + timeout
        while self.poll() is None:
            if time.monotonic() > deadline:
                raise subprocess.TimeoutExpired(self.args, timeout)
            time.sleep(0.005)
        return self.returncode

    def reap(self):
        self.wait()
        os.waitpid(self.pid, 0)


class Process:
    def __init__(self, command):
        self._log = tempfile.TemporaryFile('a+')  # noqa: SIM115
        self.popen = _GroupLeader(
            command, stdout=self._log, stderr=self._log, start_new_session=True
        )

    @property
    def output(self):
        return os.pread(self._log.fileno(), 10**6, 0).decode()

    def close(self):
        # Gently first: a killed process leaves Fast DDS's shared memory behind. The whole group,
        # or the children of a launch would outlive a failed test.
        for number in (signal.SIGINT, signal.SIGKILL):
            with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
                os.killpg(self.popen.pid, number)
                self.popen.wait(10)
        self.popen.reap()
        print(self.output)  # pytest shows it where the test failed
        self._log.close()


class Rig(contextlib.ExitStack):
    """A node in a namespace of its own, on loopback, that starts processes beside it."""

    def __init__(self):
        super().__init__()
        self.enter_context(isolated())
        self.namespace = f'/test_{os.getpid()}_{next(_serial)}'
        self.node, self._executor = self.enter_context(own_node('rig', self.namespace))
        self._first_node = None
        self.statuses = {}  # the newest diagnostics of each controller, by its relative name
        self.node.create_subscription(DiagnosticArray, '/diagnostics', self._on_diagnostics, 100)

    def _on_diagnostics(self, message):
        for entry in message.status:
            name = entry.name.removeprefix(f'{self.namespace}/')
            self.statuses[name] = {pair.key: pair.value for pair in entry.values}

    def run(self, command):
        process = Process(command)
        self.callback(process.close)
        return process

    def start(self, kind, parameters=None, arguments=(), program=None, namespace=''):
        namespace = f'{self.namespace}/{namespace}'.rstrip('/')
        words = ['--ros-args', '-r', f'__ns:={namespace}', '-r', '/clock:=clock']
        for name, value in (parameters or {}).items():
            words += ['-p', f'{name}:={value}']
        program = program or ['-m', 'msnmpc_ros.ros', kind]
        process = self.run([sys.executable, *program, *words, *arguments])
        self._first_node = self._first_node or process
        return process

    def send(self, message, topic='path', profile=LATCHED):
        publisher = self.node.create_publisher(type(message), topic, profile)
        publisher.publish(message)
        return publisher

    def listen(self, kind, topic, profile=100):
        received = []
        self.node.create_subscription(kind, topic, received.append, profile)
        return received

    def wait(self, condition, meanwhile=None):
        """Spin until `condition()`, and call `meanwhile` now and then: discovery loses messages."""
        start = last = time.monotonic()
        while not condition():
            now = time.monotonic()
            assert now - start < PATIENCE, 'the condition never came true'
            if self._first_node and self._first_node.popen.poll():  # it crashed: say so at once
                assert condition(), self._first_node.output
            if meanwhile and now - last > 0.05:
                meanwhile()
                last = now
            self._executor.spin_once(timeout_sec=0.02)

    def spin_until_idle(self):
        """Run the callbacks of the messages that have already arrived."""
        for _ in range(50):
            self._executor.spin_once(timeout_sec=0)

    def call(self, kind, name, meanwhile=None, **request):
        client = self.node.create_client(kind, name)
        self.wait(client.service_is_ready, meanwhile)
        # A server can answer before it has discovered the client; every request here is repeatable.
        futures, sent = [], -math.inf

        def answered():
            nonlocal sent
            if time.monotonic() - sent > 1:
                futures.append(client.call_async(kind.Request(**request)))
                sent = time.monotonic()
            return any(future.done() for future in futures)

        self.wait(answered, meanwhile)
        self.node.destroy_client(client)
        return next(future for future in futures if future.done()).result()

    def set_parameters(self, values):
        parameters = [Parameter(name, value=v).to_parameter_msg() for name, v in values.items()]
        name = 'msnmpc/set_parameters_atomically'
        return self.call(SetParametersAtomically, name, parameters=parameters).result


class Drive(Rig):
    """The controller's process against a bicycle of our own, in step with a clock that we move."""

    def __init__(self, parameters=None, arguments=(), program=None, pose=(0.0, 0.0, 0.0)):
        super().__init__()
        (self.x, self.y, self.yaw), self.speed, self.steer = pose, 0.0, 0.0
        self.ticks, self.frame, self.sends_odometry = 0, 'map', True
        self.commands = self.listen(JointTrajectory, 'cmd')
        self._clock = self.node.create_publisher(Clock, 'clock', 1)
        self._odometry = self.node.create_publisher(nav.Odometry, 'odom', 1)
        # The timeout is also how long a loaded machine may hold up the clock.
        defaults = {'use_sim_time': True, 'odom.timeout': 5, 'reference.speed_max': 5}
        self.controller = self.start(
            'controller', defaults | (parameters or {}), arguments, program
        )

    @property
    def time(self):
        return self.ticks * PERIOD

    @property
    def status(self):
        return self.statuses.get('msnmpc', {'mode': '', 'reason': ''})

    def follow(self, xy, frame='map'):
        """Send a path, and stand still until the controller has it and its solver."""
        self.send(bare_path(xy, frame))
        self.drive_until(lambda: self.speed > 0)

    def step(self):
        """Move the car by the newest command, move the clock, and wait for the next command."""
        if self.commands:
            point = self.commands[-1].points[0]
            for _ in range(10):
                dt = PERIOD / 10
                speed = self.speed + point.accelerations[0] * dt / 2
                turn = speed * math.tan(self.steer + point.velocities[1] * dt / 2) / WHEELBASE * dt
                self.x += speed * math.cos(self.yaw + turn / 2) * dt
                self.y += speed * math.sin(self.yaw + turn / 2) * dt
                self.yaw += turn
                self.speed += point.accelerations[0] * dt
                self.steer += point.velocities[1] * dt
        self.ticks += 1
        self._publish()
        self.wait(self._answered, self._publish)

    def reset_clock(self):
        """Start the clock anew, and move it until the controller's timer has followed."""
        self.ticks = 0

        def advance():
            self.ticks += 1
            self._publish()

        self.wait(lambda: seconds(self.commands[-1].header.stamp) <= self.time + 1e-6, advance)

    def roll_on(self):
        """Report a new pose without moving the clock."""
        self.x += 1e-3
        self._publish()

    def drive(self, duration):
        """Return x, y and speed after each step."""
        trace = []
        for _ in range(round(duration / PERIOD)):
            self.step()
            trace.append((self.x, self.y, self.speed))
        return np.array(trace)

    def drive_until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline, f'the condition never came true: {self.status}'
            assert self.controller.popen.poll() is None
            self.step()

    def _answered(self):
        if self.controller.popen.poll() is not None:
            return True
        return self.commands and abs(seconds(self.commands[-1].header.stamp) - self.time) < 1e-6

    def _publish(self):
        stamp = time_message(self.time)
        self._clock.publish(Clock(clock=stamp))
        if self.sends_odometry:
            message = nav.Odometry(header=Header(stamp=stamp, frame_id=self.frame))
            pose, twist = message.pose.pose, message.twist.twist
            pose.position.x, pose.position.y = self.x, self.y
            pose.orientation.z, pose.orientation.w = math.sin(self.yaw / 2), math.cos(self.yaw / 2)
            twist.linear.x = self.speed
            twist.angular.z = self.speed * math.tan(self.steer) / WHEELBASE
            self._odometry.publish(message)
