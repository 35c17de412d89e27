"""Contact detection and admittance control, on the plain simulated arm with the URDF's own dynamics."""

from dataclasses import replace

import numpy as np
import pytest
import reactivex as rx
from reactivex import operators as ops

import liestream as ls
from liestream import op
from tests.bench import NS, SpyArm, collected

ROBOT = ls.Robot.ur5e()
START = ROBOT.pose(ROBOT.home)


def estimating(pushes, spoil=None, **options):
    arm, graph = SpyArm(ROBOT, spoil, pushes=pushes, torques=True, period=0.004), ls.Graph()
    joints = graph.joints(ROBOT, arm)
    return arm, graph, joints, graph.stream("torques", joints.pipe(op.torque(None, ROBOT, **options)))


def test_descends_until_it_meets_a_table():
    height = START[2, 3] - 0.03
    arm, graph, joints, stream = estimating([lambda _, tip: [0, 0, 0, 0, 0, 5000 * max(height - tip[2, 3], 0)]])
    events = collected(stream.pipe(op.contacts()))
    down = rx.of(ls.Feature(stamp=0, until=2 * NS, velocity=[0, 0, 0, 0, 0, -0.05]))
    halt = stream.pipe(op.contacts(), ops.map(lambda touch: ls.Feature(stamp=touch.stamp, until=touch.stamp)))
    graph.drive(arm, rx.merge(down, halt).pipe(op.move(joints, ROBOT)))
    assert graph.run(1.2, "virtual").ok
    assert [event.contact for event in events] == [True]
    assert 0 < height - arm.tool(1.2)[2, 3] < 0.003


def test_currents_and_a_tare():
    pushes = [ls.sim.Push(0.1, 9, (0, 0, -8)), ls.sim.Push(1.0, 9, (6, 0, 0))]
    _, graph, _, stream = estimating(pushes, lambda s: replace(s, tau=s.tau / 12), gains=12, tare=rx.timer(0.8))
    estimates, events = collected(stream), collected(stream.pipe(op.contacts()))
    assert graph.run(1.2, "virtual").ok
    assert [(round(event.stamp / NS, 1), event.contact) for event in events] == [(0.1, True), (0.8, False), (1.0, True)]
    assert np.allclose(estimates[100].wrench, [0, 0, 0, 0, 0, -8], atol=0.1)
    assert np.allclose(estimates[-1].wrench, [0, 0, 0, 6, 0, 0], atol=0.1)


def complying(*pushes):
    arm, graph, joints, stream = estimating(pushes)
    graph.drive(arm, op.associate(intentions=[stream.pipe(op.comply())]).pipe(op.move(joints, ROBOT)))
    return arm, graph


def test_yields_beyond_the_dead_band_and_stays_when_let_go():
    arm, graph = complying(ls.sim.Push(0.1, 0.3, (0, 0, 4)), ls.sim.Push(0.5, 0.6, (0, 15, 0)))
    assert graph.run(2, "virtual").ok
    assert np.allclose(arm.tool(0.5), START)
    assert np.allclose((arm.tool(2) - START)[:3, 3], [0, 0.05 * 0.6, 0], atol=0.003)
    assert np.allclose(arm.tool(2)[:3, :3], START[:3, :3], atol=1e-3)
    assert arm.speed(1.9) == 0
    arm.assert_kept_limits_and_rests()


def test_a_hard_contact_stops_the_arm():
    arm, graph = complying(ls.sim.Push(0.1, 2, (15, 0, 0)), ls.sim.Push(0.5, 1, (0, 90, 0)))
    report = graph.run(2, "virtual")
    assert "hard contact" in report.causes[0]
    assert 0.5 < report.duration < 0.6
    assert "stop" in arm.calls
    arm.assert_kept_limits_and_rests()


@pytest.mark.parametrize(("tau", "words"), [(None, "no torques"), (np.full(6, np.nan), "tau0 is nan")])
def test_an_unusable_torque_ends_the_run(tau, words):
    _, graph, _, _ = estimating([], lambda state: replace(state, tau=tau))
    assert words in graph.run(1, "virtual").causes[0]


def test_bad_settings():
    with pytest.raises(ls.InputError, match="path or None"):
        op.torque(ROBOT)
    with pytest.raises(ls.InputError, match="gains"):
        op.torque(None, ROBOT, gains=0)
    with pytest.raises(ls.InputError, match="threshold"):
        op.torque(None, ROBOT, threshold=-1)
    with pytest.raises(ls.InputError, match="pair"):
        op.comply(hard=40)
