"""Where other middlewares differ from Fast DDS. Only their settings and stamps are tested."""

import os

import pytest

from msnmpc_ros.ros.launching.isolation import isolated


@pytest.mark.parametrize(
    ('chosen', 'used'), [('rmw_zenoh_cpp', 'rmw_fastrtps_cpp'), ('rmw_cyclonedds_cpp',) * 2]
)
def test_isolated_nodes_use_a_middleware_that_stays_on_loopback(monkeypatch, chosen, used):
    monkeypatch.setenv('RMW_IMPLEMENTATION', chosen)
    monkeypatch.setenv('ZENOH_SESSION_CONFIG_URI', 'session.json5')
    with isolated():
        assert os.environ['RMW_IMPLEMENTATION'] == used
        assert 'ZENOH_SESSION_CONFIG_URI' not in os.environ
    assert os.environ['RMW_IMPLEMENTATION'] == chosen


@pytest.mark.parametrize(
    ('sent', 'received', 'waited'),
    [(3, 16, 4), (15, 21, 5), (15, 0, 5), (3, 21, 0), (25, 21, 0)],
)
def test_a_message_that_is_stamped_as_it_is_taken_is_dated_by_its_sender(sent, received, waited):
    pytest.importorskip('rclpy')
    from msnmpc_ros.ros.controller.inbox import waiting_time

    info = {'source_timestamp': sent * 10**9, 'received_timestamp': received * 10**9}
    assert waiting_time(info, 10 * 10**9, 20 * 10**9) == pytest.approx(waited)
