"""The quality-of-service settings of the topics, and rclpy's names that moved after Humble."""

from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

RELIABLE = QoSProfile(depth=1)
BEST_EFFORT = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# Several latched publishers answer at once and in any order; the newest must not be pushed out.
ALL_LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def matching(publisher: Any) -> Any:
    """Return the profile that gets the most from a publisher, given its TopicEndpointInfo."""
    offered = publisher.qos_profile
    if offered.reliability == BEST_EFFORT.reliability:
        return BEST_EFFORT
    return ALL_LATCHED if offered.durability == LATCHED.durability else RELIABLE


def no_subscription_events() -> Any:
    """Leave out rclpy's default event handlers, each of which slows every spin."""
    return SubscriptionEventCallbacks(use_default_callbacks=False)


def no_publisher_events() -> Any:
    """Do the same for a publisher that is only used for display."""
    return PublisherEventCallbacks(use_default_callbacks=False)
