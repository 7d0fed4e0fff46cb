"""The quality-of-service settings of the topics, and rclpy's names that moved after Humble."""

from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

RELIABLE = QoSProfile(depth=1)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# A best-effort subscription matches every publisher.
NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
RECENT = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)


def subscription_events(on_incompatible: Any = None) -> Any:
    """Return event callbacks without rclpy's default ones, each of which slows every spin."""
    return SubscriptionEventCallbacks(incompatible_qos=on_incompatible, use_default_callbacks=False)


def no_publisher_events() -> Any:
    """The same for a publisher that is only there to be looked at."""
    return PublisherEventCallbacks(use_default_callbacks=False)
