"""The loop that ticks the controller beside rclpy's executor."""

import signal
import threading
import time

import pytest

pytest.importorskip('rclpy', reason='ROS 2 is not installed')

from rigs.ros_rig import PATIENCE

from msnmpc_ros.ros.controller.tick_loop import TickLoop
from msnmpc_ros.ros.launching.isolation import isolated
from msnmpc_ros.ros.node import own_node


def test_the_ticks_go_on_after_a_signal_whose_handler_outlasts_the_wait(request):
    ticks, handled = [], []
    before = signal.signal(signal.SIGALRM, lambda *_: handled.append(time.sleep(0.03)))
    request.addfinalizer(lambda: signal.signal(signal.SIGALRM, before))
    with isolated(), own_node('loop', '/test_tick_loop') as (node, _):
        loop = TickLoop(node, 0.02, lambda: ticks.append(None))
        rescue = threading.Timer(PATIENCE, loop.call_soon, [lambda: pytest.fail('it hangs')])
        rescue.start()
        try:
            for count in range(1, 6):
                signal.setitimer(signal.ITIMER_REAL, 0.005)
                while len(handled) < count or len(ticks) < 3 * count:
                    loop.spin_once()
        finally:
            rescue.cancel()
            loop.shutdown()
    assert 'msnmpc_executor' not in [thread.name for thread in threading.enumerate()]


def test_the_executors_thread_is_prepared_before_the_first_period():
    threads = []
    with isolated(), own_node('loop', '/test_tick_loop') as (node, _):
        loop = TickLoop(node, 0.02, print, lambda: threads.append(threading.current_thread().name))
        seen = list(threads)
        loop.shutdown()
    assert seen == ['msnmpc_executor']
