import collections
import dataclasses
import math
import threading

import numpy as np
import pytest
from rigs.rig import HALF_RATE, Rig, damage

from msnmpc_ros.control.safety.symptoms import Symptom
from msnmpc_ros.control.signals import Transform, TransformUnavailable
from msnmpc_ros.control.worker import ThreadWorker
from msnmpc_ros.reference.waypoints import Waypoints

SERVO_CAR = {'output.twist': 'twist', 'sim.delay': 0.1, 'actuator.delay': 0.1}
SERVO_CAR |= {
    f'{part}.{lag}_lag': 0.2 for part in ('sim', 'actuator') for lag in ('steer', 'speed')
}
each_car = pytest.mark.parametrize('car', [{}, SERVO_CAR], ids=['ideal', 'servo'])


def cruising(*arguments, **options):
    rig = Rig(*arguments, **options)
    rig.run(8)
    assert rig.speed > 12 and rig.errors()[-1] < 0.01
    return rig


def delayed(ticks):
    queue = collections.deque()
    return lambda odometry: (
        queue.append(odometry) or ([queue.popleft()] if len(queue) > ticks else [])
    )


def frozen(restamped):
    first = []

    def link(odometry):
        first.append(odometry)
        return [dataclasses.replace(first[0], stamp=odometry.stamp) if restamped else first[0]]

    return link


def on_link(make_link):
    def switch(rig, on):
        rig.odometry_link = make_link() if on else lambda odometry: [odometry]

    return switch


def on_solver(fault):
    return lambda rig, on: setattr(rig.planner, 'fault', fault if on else None)


def on_path(points):
    return lambda rig, on: rig.driver.set_path(Waypoints(points if on else rig.points))


def stamped(shift):
    return lambda odometry: damage(stamp=odometry.stamp + shift)(odometry)


# Words that the reason must hold, and how to switch the fault on and off.
STOPPING_FAULTS = {
    'stale': on_link(lambda: lambda odometry: []),
    'later than odom.timeout': on_link(lambda: stamped(-0.5)),
    'in the future': on_link(lambda: stamped(2.0)),
    'use_sim_time': on_link(lambda: stamped(1.7e9)),
    'NaN or an impossible value': on_link(lambda: damage(x=math.nan)),
    'impossible value': on_link(lambda: damage(speed=math.inf)),
    'zero quaternion': on_link(lambda: damage(yaw=math.nan)),
    'the odometry is unusable': on_link(lambda: frozen(restamped=False)),
    'pose stands still': on_link(lambda: frozen(restamped=True)),
    'path was refused': on_path(np.array([[0, 0], [math.nan, 1], [2, 2]])),
    'path is empty': on_path(np.zeros((0, 2))),
    'did not converge': on_solver('fails'),
    'ZeroDivisionError: on purpose': on_solver('raises'),
    'overrunning': lambda rig, on: setattr(rig.worker, 'latency', 6.0 * on),
    '~/enable': lambda rig, on: rig.driver.set_enabled(not on),
}


# These faults get every message dropped, so the car's own response is the same as for 'stale'.
DROPPED = ('later than odom.timeout', 'in the future', 'use_sim_time', 'impossible value')
DROPPED += ('NaN or an impossible value', 'zero quaternion', 'the odometry is unusable')


@pytest.mark.parametrize(
    ('words', 'car'),
    [pytest.param(words, {}, id=f'{words}-ideal') for words in STOPPING_FAULTS]
    + [pytest.param(w, SERVO_CAR, id=f'{w}-servo') for w in STOPPING_FAULTS if w not in DROPPED],
)
def test_the_car_brakes_on_its_line_says_why_once_and_resumes(words, car):
    rig = cruising(car | HALF_RATE)
    STOPPING_FAULTS[words](rig, True)
    rig.run(5.9)
    assert rig.mode == 'stopping' and words in rig.driver.status.reason
    assert abs(rig.speed) < 0.02 and rig.command.speed_target == 0
    # On a steady circle, tyre slip and crabbing look alike, and a blind stop shows the difference.
    assert rig.errors(since=8).max() < (
        0.5 if car and 'link' in STOPPING_FAULTS[words].__qualname__ else 0.1
    )
    assert sum(words in n.text and n.text.startswith('stopping') for n in rig.log) == 1
    STOPPING_FAULTS[words](rig, False)
    rig.assert_recovers(6)


def test_it_waits_with_stop_commands_for_odometry_and_then_for_a_path():
    rig = Rig()
    rig.driver = type(rig.driver)(rig.config)
    rig.odometry_link = lambda odometry: []
    rig.run(1)
    assert (rig.mode, rig.driver.status.reason) == ('waiting', 'no odometry yet')
    assert not any(dataclasses.astuple(rig.command)[:6])
    rig.odometry_link = lambda odometry: [odometry]
    rig.car.push(dspeed=3)
    rig.run(2)
    assert (rig.mode, rig.driver.status.reason) == ('waiting', 'no path yet')
    assert abs(rig.speed) < 0.01


def swapped():
    held = []
    return lambda odometry: held.append(odometry) or ([held.pop(), held.pop()] if held[1:] else [])


HARMLESS_LINKS = {
    'late': lambda: delayed(8),
    'out of order': swapped,
    'repeated': lambda: lambda odometry: [odometry, odometry],
    'unstamped': lambda: damage(stamp=0.0),
    'no yaw rate': lambda: damage(yaw_rate=0.0),
    'now and then NaN': lambda: (
        lambda o: damage(y=math.nan)(o) if round(o.stamp * 50) % 7 == 0 else [o]
    ),
}


@pytest.mark.parametrize('name', HARMLESS_LINKS)
def test_odometry_that_is_still_usable_is_driven_on(name):
    rig = cruising()
    rig.odometry_link = HARMLESS_LINKS[name]()
    rig.run(5)
    assert rig.errors(since=8).max() < 0.01 and not rig.told('stopping')
    assert rig.told('odometry was dropped') == (
        name in ('out of order', 'repeated', 'now and then NaN')
    )


@each_car
@pytest.mark.parametrize('jump', [(0, 2, 0), (-3, 1, 0.2), (0, 0, 0.35)])
def test_a_relocalisation_is_merged_from_gently(jump, car):
    rig = cruising(car | HALF_RATE)
    rig.car.push(*jump)
    rig.assert_recovers()
    assert rig.told('jumped') == 1 and rig.driver.status.counters.pose_jumps == 1
    speed, steer = rig.samples[:, 4:6].T
    assert (
        np.abs(speed**2 * np.tan(steer) / 2.7).max()
        < 2.5 * rig.config['reference.lateral_accel_max']
    )


def test_a_jump_out_of_reach_stops_the_car_without_a_swerve():
    rig = cruising()
    steer = rig.car.state[4]
    rig.car.push(dx=300)
    rig.run(4)
    assert 'too far from the path' in rig.driver.status.reason and abs(rig.speed) < 0.01
    assert np.abs(rig.samples[-200:, 5] - steer).max() < 0.01
    rig.car.reset(0, 2 * rig.radius, math.pi)
    rig.assert_recovers(within=0.05)


def test_a_speed_and_an_angle_just_outside_the_limits_are_brought_back():
    limits = {'limits.speed_max': 10, 'limits.steer_max': 0.08, 'learning.enabled': False}
    rig = Rig(limits | {'sim.reports_steering': True})
    rig.car.reset(0, 0, 0, 10.3, 0.09)
    rig.run(0.1)
    assert rig.speed <= 10 + 1e-9 and rig.car.state[4] <= 0.0801
    assert rig.told('speed is outside') == rig.told('angle is beyond') == 1
    rig.assert_recovers()
    assert rig.driver.status.counters.solver_failures == 0


@each_car
@pytest.mark.parametrize('from_time', [0, 8])
def test_a_speed_with_the_wrong_sign_is_named_and_causes_no_runaway(from_time, car):
    rig = Rig(car | HALF_RATE)
    rig.run(from_time)
    rig.odometry_link = lambda odometry: damage(speed=-odometry.speed)(odometry)
    rig.run(10)
    assert rig.told('wrong sign') == 1 and any('sign' in w for w in rig.driver.status.warnings)
    rig.odometry_link = lambda odometry: [odometry]
    rig.assert_recovers(4, within=0.1)
    assert not rig.driver.status.warnings
    assert rig.samples[:, 4].max() < 1.07 * 12.7 and rig.errors(since=5).max() < 0.1


def test_one_failed_solve_is_bridged_by_the_last_plan():
    rig = cruising()
    rig.planner.fault = 'fails'
    rig.run(0.5)
    rig.planner.fault = None
    rig.run(1)
    assert rig.told('going on with the last plan') == 1 and not rig.told('stopping')
    assert rig.driver.status.counters.solver_failures > 0 and rig.errors(since=8).max() < 0.01


def test_ticks_go_on_while_a_real_thread_is_stuck_and_after_it_dies():
    finished, release = threading.Semaphore(0), threading.Event()
    worker = ThreadWorker(on_done=finished.release)
    rig = Rig(solve_worker=worker)

    def run_in_step(seconds):
        for _ in range(round(seconds / rig.period)):
            rig.step()
            while worker.busy and not worker.has_result:
                finished.acquire(timeout=0.01)

    def hang_then_die(*_, **__):
        release.wait()
        raise SystemExit

    run_in_step(4)
    rig.planner.solve = hang_then_die
    rig.run(4)
    assert 'overrunning' in rig.driver.status.reason and abs(rig.speed) < 0.02
    thread = worker._thread
    release.set()
    thread.join()
    del rig.planner.solve
    rig.step()
    assert 'worker thread died' in rig.driver.status.reason
    run_in_step(4)
    assert rig.mode == 'tracking' and rig.speed > 2
    rig.driver.close()


@each_car
def test_a_paused_clock_gives_stop_commands_and_the_drive_goes_on_after_it(car):
    rig = cruising(car)
    for _ in range(200):
        command = rig.driver.tick(rig.now - rig.period, clock_stalled=True)
        rig.check(command)
    assert command.speed_target == 0 and 'clock is paused' in rig.driver.status.reason
    rig.assert_recovers(3)
    assert rig.errors(since=8).max() < 0.1 and rig.samples[400:, 4].min() > 12


@pytest.mark.parametrize('progress', ['nearest', 'time'])
@pytest.mark.parametrize('shift', [-1007.0, -0.1, 500.0])
def test_a_clock_that_jumps_does_not_disturb_the_drive(shift, progress):
    rig = cruising({'reference.progress': progress})
    rig.clock_offset += shift
    rig.assert_recovers(3)
    assert rig.errors(since=8).max() < 0.05 and np.abs(rig.samples[400:, 4] - 12.7).max() < 0.3


def test_a_simulation_that_is_reset_is_driven_from_its_start():
    rig = cruising()
    rig.clock_offset = 0.02 - rig.time
    rig.car.reset(0, 0, 0)
    rig.assert_recovers(4, within=0.1)
    assert rig.told('clock was set back') == 1 and rig.driver.status.progress < 20


@each_car
@pytest.mark.parametrize('progress', ['nearest', 'time'])
def test_a_car_that_is_held_neither_winds_up_nor_lunges(progress, car):
    rig = Rig(car | HALF_RATE | {'reference.progress': progress, 'reference.speed_max': 5})
    rig.car.held = True
    targets = [rig.step().speed_target for _ in range(500)]
    assert rig.told('does not move') == 1 and max(targets) <= max(targets[:75]) + 1e-6 < 1.5
    rig.car.held = False
    rig.assert_recovers()
    released = rig.samples[500:]
    assert released[:, 4].max() < 5.3 and released[25, 4] < 2.7
    assert rig.errors().max() < 0.15


def test_the_final_command_stops_either_kind_of_car():
    rig = Rig()
    rig.run(2)
    command = rig.driver.final_command(rig.now)
    assert (command.accel, command.speed, command.speed_target) == (-6, 0, 0)


def test_a_bug_in_a_tick_stops_the_car_and_is_named(monkeypatch):
    rig = cruising()
    with monkeypatch.context() as patch:
        patch.setattr('msnmpc_ros.control.nmpc.timed_plan.TimedPlan.updated_control', None)
        command = rig.driver.tick(rig.now)
    assert -6 <= command.accel < -5 and 'TypeError' in rig.driver.status.reason
    rig.assert_recovers(2)


class Localiser:
    """The car's odometry lives in a frame that is turned and shifted against the path's."""

    def __init__(self):
        self.transform, self.age = Transform(30.0, -20.0, 2.0), 0.5
        self.rig = Rig(HALF_RATE, frame='map', lookup_transform=self.lookup)
        self.rig.odometry_link = self.link

    def lookup(self, path_frame, odom_frame):
        assert (path_frame, odom_frame) == ('map', 'odom')
        if self.transform is None:
            raise TransformUnavailable('the frames are not connected')
        return dataclasses.replace(self.transform, stamp=self.rig.now - self.age)

    def link(self, odometry):
        place = (complex(odometry.x, odometry.y) - (30 - 20j)) * np.exp(-2j)
        return damage(x=place.real, y=place.imag, yaw=odometry.yaw - 2, frame='odom')(odometry)


def test_a_path_in_another_frame_is_followed_through_a_late_transform_and_its_jump():
    localiser = Localiser()
    rig = localiser.rig
    rig.assert_recovers()
    localiser.transform = Transform(31.5, -20.0, 2.0)
    rig.run(10)
    x, y = rig.car.state[:2]
    assert math.hypot(x + 1.5, y - rig.radius) == pytest.approx(rig.radius, abs=0.02)
    assert rig.told('jumped') == 1 and not rig.told('stopping')


@pytest.mark.parametrize(
    ('name', 'value', 'words'),
    [('transform', None, 'not connected'), ('age', 5.0, 'odom.transform_timeout')],
)
def test_a_missing_or_old_transform_stops_the_car(name, value, words):
    localiser = Localiser()
    localiser.rig.run(8)
    good = getattr(localiser, name)
    setattr(localiser, name, value)
    localiser.rig.run(4)
    reason = localiser.rig.driver.status.reason
    assert all(part in reason for part in ("'map'", "'odom'", words))
    assert abs(localiser.rig.speed) < 0.01 and localiser.rig.errors(since=8).max() < 0.05
    setattr(localiser, name, good)
    localiser.rig.assert_recovers()


def test_frames_are_never_mixed_without_a_source_of_transforms():
    rig = Rig(frame='map')
    rig.odometry_link = damage(frame='odom')
    rig.run(1)
    assert rig.mode == 'stopping' and rig.speed == 0


def test_ten_minutes_of_mixed_faults_break_no_limit_and_raise_no_false_alarm():
    rng, rig = np.random.default_rng(7), Rig(HALF_RATE | {'sim.position_noise': 0.005})
    links = HARMLESS_LINKS | {'late': lambda: delayed(4)}  # as late, at half of the rate
    passing = [on_link(make) for make in links.values()] + [
        on_link(lambda: lambda odometry: damage(speed=-odometry.speed)(odometry)),
        lambda rig, on: on and rig.car.push(*rng.normal(0, [0.5, 0.5, 0.03])),
        lambda rig, on: setattr(rig, 'clock_offset', rng.uniform(1, 1e5)),
        lambda rig, on: setattr(rig.car, 'held', on and rig.speed < 3),
        lambda rig, on: [rig.check(rig.driver.tick(rig.now, True)) for _ in range(10 * on)],
        lambda rig, on: rig.driver.configure(
            rig.config.updated(
                {'scheme': str(rng.choice(['classic', 'reoptimize', 'sensitivity']))}
            )
        ),
    ]
    faults, episodes = list(STOPPING_FAULTS.values()) + passing, 0
    rig.run(8)  # Faults in the first seconds can settle the wiring wrongly: see docs/learning.md.
    while rig.time < 600:
        chosen = [faults[i] for i in rng.choice(len(faults), rng.integers(1, 4), replace=False)]
        for on in (True, False):
            for switch in chosen:
                switch(rig, on)
                rig.run(rng.uniform(0.05, 2))
        rig.run(12)
        assert rig.mode == 'tracking' and rig.speed > 5, (rig.time, rig.log[-6:])
        episodes += 1
    speed, steer = rig.samples[:, 4:6].T
    assert episodes > 25 and rig.told('stopping') > 16
    assert not any(rig.told(symptom.value) for symptom in Symptom)
    assert speed.min() > -0.1 and speed.max() < 15 and np.abs(steer).max() <= 0.6
    assert rig.errors().max() < 5


def test_missing_steering_joints_are_blamed_only_while_the_odometry_comes():
    rig = Rig({'odom.steering_joints': ['wheel']})
    rig.run(1)
    link, rig.odometry_link, rig.car.steering = rig.odometry_link, lambda _: [], lambda: None
    rig.run(1)
    assert rig.told('odometry') and not rig.told('steering_joints')
    rig.odometry_link = link
    rig.run(0.1)
    assert rig.told('steering_joints') == 1


@pytest.mark.parametrize('method', ['predict', 'follow'])
def test_an_error_in_the_learner_stops_the_car_and_is_not_raised(method, monkeypatch):
    rig = Rig()
    rig.run(2)
    monkeypatch.setattr(rig.driver._learner, method, lambda *_: 1 / 0)
    command = [rig.driver.tick(rig.now + rig.period * n) for n in range(2)][-1]
    assert command.accel < 0 and 'ZeroDivisionError' in rig.driver.status.reason
