"""limits.jerk_max, in the reference's speeds and in the commands."""

import numpy as np
import pytest
from rigs.flawed import Outing, straight

from msnmpc_ros import Waypoints, load_config
from msnmpc_ros.reference.route import build_route
from msnmpc_ros.reference.speeds.pace import Pace
from msnmpc_ros.reference.track_file import load_track

JERK = 1.5
SMOOTH = {'limits.jerk_max': JERK, 'reference.speed_max': 6}
EXACT = {'sim.flaws': 'none', 'learning.enabled': False}


def jerks(speeds, step, span=0.5):
    """Over a span, since the acceleration of a profile is steady between its rows."""
    n = round(span / step)
    return np.abs(speeds[2 * n :] - 2 * speeds[n:-n] + speeds[: -2 * n]) / span**2


def slow_stretch(config):
    x = np.linspace(0, 400, 401)
    return Waypoints(np.column_stack((x, 0 * x)), np.where(abs(x - 200) < 10, 3.0, 15.0))


@pytest.mark.parametrize('path', [slow_stretch, lambda config: load_track('circuit', config)])
def test_the_profile_keeps_to_the_limit_and_is_never_faster_for_it(path):
    times, profiles, worst = np.arange(0, 200, 0.1), [], []
    for jerk in (JERK, 0):
        config = load_config('car', {'limits.jerk_max': jerk})
        (leg,) = build_route(path(config), config).legs
        s, speeds = leg.profile.follow(0.0, times)
        assert s[-1] > leg.length - 1e-6 and (leg.closed or speeds[-1] < 1e-6)
        profiles.append(np.sqrt(leg.profile.squares_at(leg.curve.s)))
        worst.append(jerks(speeds, 0.1).max())
    assert worst[0] < JERK < 2 * JERK < worst[1]
    assert (profiles[0] < profiles[1] + 0.02).all() and profiles[0].mean() > 0.85 * profiles[
        1
    ].mean()


def test_braking_for_an_obstacle_begins_in_time_for_the_build_up():
    config = load_config('car', SMOOTH)
    (leg,) = build_route(Waypoints(straight(200)), config).legs
    slowed = leg.slowed(Pace(stop_at=100.0))
    needed = 6**2 / (2 * 3) + 6 * 3 / JERK / 2
    assert slowed.speed_at(100 - needed) < 6 == pytest.approx(slowed.speed_at(100 - 1.5 * needed))


@pytest.mark.parametrize(('kind', 'length'), [('acceleration', 10), ('speed_angle', 50)])
def test_a_drive_keeps_to_the_limit_and_ends_at_the_goal(kind, length):
    outing = Outing('car', straight(length), SMOOTH | EXACT | {'sim.command': kind})
    outing.run_until(lambda: outing.driver.status.mode.value == 'arrived', 25)
    assert abs(outing.car.state[0] - length) < 0.1 and outing.speeds.max() < 6.1
    assert jerks(outing.speeds, outing.period).max() < 1.05 * JERK


def stopping_time(settings, stop):
    outing = Outing('car', straight(500), SMOOTH | EXACT | settings).run(5)
    stop(outing.driver)
    return outing.run_until(lambda: abs(outing.car.state[3]) < 0.01, 12).time - 5, outing


def test_it_gives_way_in_an_urgent_stop():
    limited, free = (
        stopping_time({'limits.jerk_max': jerk}, lambda driver: driver.set_enabled(False))[0]
        for jerk in (JERK, 0)
    )
    assert limited <= free < 1.3


def test_a_withdrawn_path_ends_in_a_gentle_stop():
    _, outing = stopping_time({}, lambda driver: driver.set_path(None))
    # The gate begins every stop with a step to its gentlest braking.
    assert jerks(outing.speeds[280:], outing.period).max() < 1.05 * JERK
    assert outing.speeds.min() > -0.01
