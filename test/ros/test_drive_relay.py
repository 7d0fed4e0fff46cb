"""The route from Nav2's cmd_vel to `drive`."""

import math
from types import SimpleNamespace

import pytest

pytest.importorskip('rclpy')

from geometry_msgs.msg import Twist, TwistStamped
from rigs.ros_rig import Rig

from msnmpc_ros import load_config
from msnmpc_ros.ros.controller.drive_relay import TOPIC, DriveRelay


def twist(linear, angular, kind=Twist):
    message = kind()
    inner = getattr(message, 'twist', message)
    inner.linear.x, inner.angular.z = linear, angular
    return message


@pytest.mark.parametrize('kind', [Twist, TwistStamped])
def test_only_a_stop_reaches_the_car_without_passing_through_nav2(kind):
    ours, stop = (SimpleNamespace(speed_target=speed, steer_target=0.1) for speed in (2.0, 0.0))
    with Rig() as rig:
        relay = DriveRelay(rig.node, load_config('f1tenth'), kind)
        publisher = rig.node.create_publisher(kind, TOPIC, 1)
        rig.wait(publisher.get_subscription_count)

        def targets(own, now, is_disabled=False):
            command = relay.command(own, now, is_disabled)
            return command and (command.speed_target, command.steer_target)

        def answer(linear, angular, own):
            publisher.publish(twist(linear, angular, kind))
            heard = []
            rig.wait(lambda: heard.append(targets(own, 5.0)) or heard[-1])
            return heard[-1]

        assert targets(ours, 5.0) is None
        assert answer(1.0, math.tan(0.2) / 0.3302, ours) == pytest.approx((1.0, 0.2))
        assert targets(stop, 5.0) == (0, 0.1)
        assert answer(0.0, 0.0, ours) == answer(math.nan, 0.0, ours) == (0, 0.1)
        assert answer(-0.2, 5.0, None) == (-0.2, -0.4189)
        assert targets(None, 5.2) is None
        assert targets(None, 5.4) == (0, -0.4189)
        assert targets(None, 5.5) is None
        assert answer(-0.2, 0.0, None) == (-0.2, 0)
        assert targets(None, 5.0, is_disabled=True) == (0, 0)


def test_the_node_sends_a_recovery_on_to_drive_as_its_only_publisher():
    pytest.importorskip('nav2_msgs')
    drive_type = pytest.importorskip('ackermann_msgs.msg').AckermannDriveStamped
    parameters = {'nav2': True, 'output.twist': 'twist', 'output.ackermann': True}
    with Rig() as rig:
        heard = rig.listen(drive_type, 'drive')
        publisher = rig.node.create_publisher(Twist, 'cmd_vel', 1)
        rig.start(
            'controller', parameters, ['-r', 'cmd_vel:=cmd_vel_nav', '-r', f'{TOPIC}:=cmd_vel']
        )
        rig.wait(lambda: heard, lambda: publisher.publish(twist(-0.25, 0.0)))
        assert heard[0].drive.speed == -0.25 and rig.node.count_publishers('drive') == 1
        rig.wait(lambda: heard[-1].drive.speed == 0)
