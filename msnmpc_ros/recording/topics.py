"""Picks one car's topics from those in a bag."""

from collections.abc import Mapping, Sequence

from msnmpc_ros.errors import InputError

# By message type: the role, which is also the topic's usual name.
ROLES = {
    'nav_msgs/msg/Odometry': 'odom',
    'nav_msgs/msg/Path': 'path',
    'trajectory_msgs/msg/MultiDOFJointTrajectory': 'trajectory',
    'trajectory_msgs/msg/JointTrajectory': 'cmd',
    'ackermann_msgs/msg/AckermannDriveStamped': 'drive',
    'ackermann_msgs/msg/AckermannDrive': 'drive',
    'geometry_msgs/msg/Twist': 'cmd_vel',
    'geometry_msgs/msg/TwistStamped': 'cmd_vel',
    'sensor_msgs/msg/JointState': 'joint_states',
    'diagnostic_msgs/msg/DiagnosticArray': 'diagnostics',
    'tf2_msgs/msg/TFMessage': 'tf',
}
# Under any other name, a topic of these types may as well be a measurement or a visualisation.
_OTHER_NAMES = {
    'path': ('plan', 'global_plan', 'global_path', 'raceline'),
    'cmd_vel': ('reference', 'reference_unstamped', 'cmd_vel_unstamped'),
    'diagnostics': (),
}


def choose_topics(types: Mapping[str, str], wanted: Sequence[str]) -> dict[str, str]:
    """Return the role of each topic to read. `wanted` settles a choice; doubt raises InputError."""
    roles = {topic: ROLES[kind] for topic, kind in sorted(types.items()) if kind in ROLES}
    chosen: dict[str, str] = {}
    for topic in ('/' + name.lstrip('/') for name in wanted):
        if topic not in roles:
            raise InputError(f'--topic {topic} is none of the usable topics: {", ".join(roles)}')
        if chosen.setdefault(roles[topic], topic) != topic:
            raise InputError(f'--topic names both {chosen[roles[topic]]} and {topic}; keep one')
    odometries = [topic for topic, role in roles.items() if role == 'odom']
    if not odometries:
        listed = ', '.join(sorted(types)[:12]) or 'none'
        raise InputError(f'no nav_msgs/Odometry was recorded; the topics with messages: {listed}')
    odometry = chosen.get('odom') or _only(odometries, 'odom')
    other_cars = tuple(
        _namespace(topic) for topic in odometries if not odometry.startswith(_namespace(topic))
    )
    ours = {
        topic: role
        for topic, role in roles.items()
        if not topic.startswith(other_cars) and role != 'odom'
    }
    for role in sorted(set(ours.values()) - {'tf', *chosen}):
        names = (role, *_OTHER_NAMES[role]) if role in _OTHER_NAMES else None
        topics = [t for t in ours if ours[t] == role and (not names or _name(t) in names)]
        above = [topic for topic in topics if odometry.startswith(_namespace(topic))]
        depth = max((topic.count('/') for topic in above), default=0)
        if topics:
            chosen[role] = _only([t for t in above if t.count('/') == depth] or topics, role)
    result = {odometry: 'odom', **{topic: role for role, topic in chosen.items()}}
    return result | {t: 'tf' for t in ours if ours[t] == 'tf' and _name(t) in ('tf', 'tf_static')}


def _only(topics: list[str], role: str) -> str:
    # Which of several odometries the controller was given is never a safe guess.
    usual = topics if role == 'odom' else [t for t in topics if _name(t) == role] or topics
    if len(usual) > 1:
        raise InputError(f'{role} may be {" or ".join(usual)}; choose one with --topic')
    return usual[0]


def _name(topic: str) -> str:
    return topic.rpartition('/')[2]


def _namespace(topic: str) -> str:
    return topic.rpartition('/')[0] + '/'
