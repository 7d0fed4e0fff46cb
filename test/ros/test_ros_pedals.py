"""The topics of a car with pedals, over real DDS."""

import pytest

pytest.importorskip('rclpy', reason='ROS 2 is not installed')

from rigs.ros_rig import Rig
from std_msgs.msg import Float32, Int8

from msnmpc_ros import Command, load_config
from msnmpc_ros.errors import InputError
from msnmpc_ros.ros.controller.outputs import Outputs
from msnmpc_ros.ros.controller.pedal_outputs import add_pedal_outputs
from msnmpc_ros.ros.node_options import OPTIONS, implied

PEDALS = {'actuator.drive_input': 'pedals', 'limits.steer_max': 0.5}
BACKING_LEFT = Command(0.0, 0.0, 0.0, 0.0, 0.0, 0.125, throttle=0.5, brake=0.0, gear=-1)
BRAKING_RIGHT = Command(0.0, 0.0, 0.0, 0.0, 0.0, -0.5, throttle=0.0, brake=0.75, gear=1)


@pytest.fixture(scope='module')
def rig():
    with Rig() as rig:
        yield rig


def published(rig, settings, command, kinds):
    config, before = load_config('car', PEDALS | settings), list(rig.node.publishers)
    outputs = Outputs(rig.node, config)
    add_pedal_outputs(outputs, config)
    heard = {topic: rig.listen(kind, topic) for topic, kind in kinds.items()}
    rig.wait(lambda: all(heard.values()), lambda: outputs.publish(command, 0))
    added = [publisher for publisher in rig.node.publishers if publisher not in before]
    topics = {publisher.topic_name.rpartition('/')[2] for publisher in added}
    for publisher in added:
        rig.node.destroy_publisher(publisher)
    return topics, {topic: messages[-1] for topic, messages in heard.items()}


@pytest.mark.parametrize(
    ('settings', 'command', 'numbers'),
    [
        ({}, BACKING_LEFT, {'throttle': 0.5, 'brake': 0, 'steering': 0.25, 'gear': -1}),
        ({}, BRAKING_RIGHT, {'throttle': 0, 'brake': 0.75, 'steering': -1, 'gear': 1}),
        ({'pedals.has_brake': False}, BACKING_LEFT, {'throttle': -0.5, 'steering': 0.25}),
        (
            {'pedals.has_brake': False, 'output.steer_scale': -1.0},
            BRAKING_RIGHT,
            {'throttle': -0.75, 'steering': 0.5},
        ),
    ],
)
def test_the_plain_topics_carry_the_pedals_and_the_steering(rig, settings, command, numbers):
    kinds = {topic: Int8 if topic == 'gear' else Float32 for topic in numbers}
    topics, messages = published(rig, settings, command, kinds)
    assert topics == {'cmd', *numbers}
    assert {topic: message.data for topic, message in messages.items()} == numbers


def test_carla_steers_to_the_right_for_a_positive_number(rig):
    messages = pytest.importorskip('carla_msgs.msg', reason='carla_msgs is not installed')
    kinds = {'carla': messages.CarlaEgoVehicleControl}
    control = published(rig, {'output.carla': True}, BACKING_LEFT, kinds)[1]['carla']
    assert (control.steer, control.throttle, control.brake) == (-0.25, 0.5, 0)
    assert control.reverse and not control.hand_brake and not control.manual_gear_shift


@pytest.mark.parametrize(
    ('settings', 'cause'),
    [
        ({'output.carla': True}, 'needs actuator.drive_input'),
        ({**PEDALS, 'output.carla': True, 'pedals.has_brake': False}, 'has_brake'),
        ({**PEDALS, 'output.steer_scale': 0.3}, 'must not exceed'),
    ],
)
def test_outputs_that_the_car_could_not_obey_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        implied(load_config('car', settings), {name: row.default for name, row in OPTIONS.items()})


def test_the_simulated_car_is_driven_by_its_pedals_and_carla_hears_them_too():
    messages = pytest.importorskip('carla_msgs.msg', reason='carla_msgs is not installed')
    with Rig() as rig:
        told = {
            'actuator.drive_input': 'pedals',
            'output.carla': True,
            'track_file': 'figure_eight',
            'learning.enabled': False,  # a busy computer's delays are not the subject here
        }
        told |= {'use_sim_time': True, 'publish_clock': True, 'odom.timeout': 5}
        controls = rig.listen(messages.CarlaEgoVehicleControl, 'carla')
        for kind in ('controller', 'path_publisher', 'simulator'):
            rig.start(kind, told)
        rig.wait(lambda: float(rig.statuses.get('msnmpc', {}).get('progress', 0)) > 6)
        assert abs(float(rig.statuses['msnmpc']['lateral_error'])) < 0.2
        rig.wait(lambda: any(control.throttle for control in controls))
        assert not any(control.throttle and control.brake for control in controls)
