"""Writes bags for the tests, and drives cars to fill them."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from msnmpc_ros.config import load_config
from msnmpc_ros.control.actuation.twist import twist_from_command
from msnmpc_ros.control.controller import Controller
from msnmpc_ros.recording.series import Recording, Series
from msnmpc_ros.recording.twist import with_sound_twist
from msnmpc_ros.reference.formats.bag_files import message_types
from msnmpc_ros.reference.route import build_route
from msnmpc_ros.reference.track_file import load_track
from msnmpc_ros.sim.loop import ClosedLoop

rosbag2 = pytest.importorskip('rosbags.rosbag2')
STORE = message_types()
EPOCH = 1.7e9
REAL_DRIVES = Path(__file__).resolve().parents[3] / 'shared' / 'drives'
# The wheelbase and the odometry's point; then a separate fit's delay plus lag, and its gain.
SEPARATE_FITS = {
    'frictionmaps_ds2': (0.32, 0.27, 0.165, 1.13),
    'frictionmaps_ds3': (0.32, 0.27, 0.138, 0.94),
    'frictionmaps_ds3_vesc': (0.32, 0.0, None, None),
    'dart_fast': (0.1735, 0.115, 0.131, 1.07),
    'ini_0112': (0.307, 0.0, 0.26, 1.20),
    'ini_1217': (0.307, 0.0, 0.28, 1.17),
}


def make(kind, **fields):
    """Return a message in which every field that is not given is zero or empty."""
    package, name = kind.split('/')[0], kind.split('/')[-1]
    kind = f'{package}/msg/{name}'
    for field, (node, detail) in STORE.fielddefs[kind][1]:
        if node.name == 'NAME' and isinstance(fields.get(field, {}), dict):
            fields[field] = make(detail, **fields.get(field, {}))
        elif node.name == 'BASE':
            fields.setdefault(field, '' if detail[0] == 'string' else 0)
        elif node.name in ('ARRAY', 'SEQUENCE'):
            (_, element), size = detail
            items = fields.get(field, [0] * size)
            if isinstance(element, str):
                items = [make(element, **item) for item in items]
            fields[field] = np.array(items, float) if element[0] == 'float64' else items
    return STORE.types[kind](**fields)


def header(t, frame=''):
    sec, nanosec = divmod(round(t * 1e9), 10**9)
    return {'stamp': {'sec': sec, 'nanosec': nanosec}, 'frame_id': frame}


def pose(x, y, yaw=0.0, keys=('position', 'orientation')):
    parts = {'x': x, 'y': y}, {'z': math.sin(yaw / 2), 'w': math.cos(yaw / 2)}
    return dict(zip(keys, parts, strict=True))


def twist(speed, yaw_rate):
    return {'linear': {'x': speed}, 'angular': {'z': yaw_rate}}


class Bag:
    """Collects messages. Their stamps count from `epoch`; the recorder's clock runs at `pace`."""

    def __init__(self, namespace='', epoch=EPOCH, pace=1.0):
        self.messages, self.namespace, self.epoch, self.pace = [], namespace, epoch, pace

    def add(self, topic, t, kind, frame='', **fields):
        if kind not in ('geometry_msgs/Twist', 'tf2_msgs/TFMessage'):
            fields['header'] = header(self.epoch + t, frame)
        topic = topic if topic.startswith('/') else f'{self.namespace}/{topic}'
        self.messages.append((EPOCH + self.pace * t + 3e-4, topic, make(kind, **fields)))

    def odometry(self, t, x, y, yaw, speed, yaw_rate, frame='odom'):
        fields = {'pose': {'pose': pose(x, y, yaw)}, 'twist': {'twist': twist(speed, yaw_rate)}}
        self.add('odom', t, 'nav_msgs/Odometry', frame, **fields)

    def drive(self, t, speed, steer):
        fields = {'speed': speed, 'steering_angle': steer}
        self.add('drive', t, 'ackermann_msgs/AckermannDriveStamped', drive=fields)

    def cmd_vel(self, t, speed, yaw_rate):
        self.add('cmd_vel', t, 'geometry_msgs/Twist', **twist(speed, yaw_rate))

    def cmd(self, t, speed, steer, accel, steer_rate):
        point = {
            'positions': [0, steer],
            'velocities': [speed, steer_rate],
            'accelerations': [accel, 0],
        }
        kind = 'trajectory_msgs/JointTrajectory'
        self.add('cmd', t, kind, joint_names=['drive', 'steering'], points=[point])

    def path(self, t, xy, frame='odom', topic='path'):
        self.add(topic, t, 'nav_msgs/Path', frame, poses=[{'pose': pose(x, y)} for x, y in xy])

    def transform(self, t, parent, child, x, y, yaw, topic='/tf'):
        link = pose(x, y, yaw, ('translation', 'rotation'))
        stamped = {
            'header': header(self.epoch + t, parent),
            'child_frame_id': child,
            'transform': link,
        }
        self.add(topic, t, 'tf2_msgs/TFMessage', transforms=[stamped])

    def write(self, path, storage='MCAP'):
        connections = {}
        with rosbag2.Writer(
            path, version=9, storage_plugin=rosbag2.StoragePlugin[storage]
        ) as writer:
            for t, topic, message in sorted(self.messages, key=lambda entry: entry[0]):
                kind = message.__msgtype__
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, kind, typestore=STORE)
                writer.write(connections[topic], round(t * 1e9), STORE.serialize_cdr(message, kind))
        return path


def closed_loop(config, track, duration, topics):
    """Return a bag of our controller driving our simulator, and the true states."""
    waypoints, controller, bag = load_track(track, config), Controller(config), Bag()
    controller.set_path(waypoints)
    bag.path(-1, waypoints.xy)
    loop = ClosedLoop(config, controller)
    loop.car.reset(*build_route(waypoints, config).legs[0].sample(np.zeros(1))[0, :3])

    def record(sent):
        bag.odometry(sent.stamp, sent.x, sent.y, sent.yaw, sent.speed, sent.yaw_rate)
        return [sent]

    loop.odometry_link = record
    while (t := loop.time) < duration:
        command = loop.step()
        if 'cmd' in topics:
            bag.cmd(t, command.speed, command.steer, command.accel, command.steer_rate)
        if 'drive' in topics:
            bag.drive(t, command.speed_target, command.steer_target)
        if 'cmd_vel' in topics:
            bag.cmd_vel(t, *twist_from_command(command, config['vehicle.wheelbase']))
    controller.close()
    return bag, loop.samples


def real_drive(name, part=(0.0, 1.0)):
    """Return a share of somebody else's recording, and its car's configuration."""
    wheelbase, offset = SEPARATE_FITS[name][:2]
    config = load_config(
        'f1tenth', {'vehicle.wheelbase': wheelbase, 'odom.rear_axle_offset': offset}
    )
    seen, sent = (
        np.loadtxt(REAL_DRIVES / name / file, delimiter=',', skiprows=1)
        for file in ('odom.csv', 'drive.csv')
    )
    seen = seen[round(part[0] * len(seen)) : round(part[1] * len(seen))]
    odometry = with_sound_twist(
        Series('/odom', seen[:, 0], seen[:, [1, 2, 3, 4, 6, 5]]), config, []
    )
    return Recording(name, odometry, drive=Series('/drive', sent[:, 0], sent[:, [2, 1, 3]])), config


def open_loop(car, commands, duration, start=(0.0, 0.0), noise=1.0):
    """Drive a car that shares no code with the package, by commands(t) -> (speed, angle) at 25 Hz.

    Returns the commands (t, speed, angle) and 40 Hz samples (t, x, y, yaw, speed, yaw rate, angle).
    """
    sent = np.array([(t, *commands(t)) for t in np.arange(0, duration, 0.04)])

    def arrived(t, delay, column):
        return sent[int((t - delay) / 0.04), column] if t >= delay else start[column - 1]

    def motion(t, state):
        _, _, yaw, speed, servo = state
        asked = arrived(t, car.get('speed_delay', car['delay']), 1)
        target = min(car.get('gain', 1) * asked, car.get('speed_max', 99))
        rate, most = (
            (arrived(t, car['delay'], 2) - servo) / car['steer_lag'],
            car.get('rate_max', 99),
        )
        wheelbase = car['wheelbase'] + car.get('understeer', 0) * speed**2
        turning = (
            speed * math.tan(car.get('steer_gain', 1) * servo + car['steer_offset']) / wheelbase
        )
        turning /= max(abs(speed * turning) / car.get('grip', 99), 1)
        accel = asked if car.get('accelerates') else (target - speed) / car['speed_lag']
        return (
            speed * math.cos(yaw),
            speed * math.sin(yaw),
            turning,
            accel,
            min(max(rate, -most), most),
        )

    random = np.random.default_rng(3)
    t = np.arange(0.01, duration - 0.1, 0.025)
    t += random.uniform(-0.004, 0.004, len(t))
    steps = {'max_step': 0.008, 'first_step': 0.008, 'atol': 1e3}  # a fixed step
    states = solve_ivp(motion, (0, t[-1]), (0, 0, 3, *start), 'RK23', t, **steps).y.T
    yaw_rate = [motion(time, state)[2] for time, state in zip(t, states, strict=True)]
    samples = np.column_stack([states[:, :4], yaw_rate, states[:, 4]])
    samples += noise * random.normal(0, (0.01, 0.01, 0.003, 0.02, 0.01, 0.002), samples.shape)
    return sent, np.column_stack([t, samples])
