"""op.join, op.newest and op.fresh, and the History behind the join."""

from dataclasses import dataclass

import numpy as np
import pytest
import reactivex as rx
from reactivex import operators as ops
from scipy.spatial.transform import Rotation, Slerp

import liestream as ls
from liestream import op
from liestream.streams.history import History
from tests.bench import NS, collected

MS = NS // 1000


@dataclass
class Note:
    stamp: int


def at(seconds, *messages):
    return rx.timer(seconds).pipe(ops.flat_map(lambda _: rx.of(*messages)))


def run(stream, duration=2):
    graph = ls.Graph()
    messages = collected(graph.stream("out", stream))
    return messages, graph.run(duration, "virtual")


def joints_every_10_ms():
    def state(n):
        return ls.JointState(stamp=(n + 1) * 10 * MS, q=np.array([n + 1.0]), dq=np.array([100.0]))

    return rx.interval(0.01).pipe(ops.map(state))


def test_stock_time_operators_keep_the_graphs_time_exactly():
    ticks, report = run(rx.interval(0.001).pipe(ops.buffer_with_time(0.25), ops.map(len)), duration=1)
    assert sum(ticks) in (999, 1000)
    assert report.streams["out"].rate == pytest.approx(4)


def test_newest_passes_the_last_of_a_burst_and_counts_the_rest():
    burst = rx.create(lambda observer, _: [observer.on_next(n) for n in range(5)] and None)
    messages, report = run(burst.pipe(op.newest(name="burst")))
    assert messages == [4]
    assert report.drops == {"burst": 4}


def test_join_interpolates_at_the_stamp_and_waits_for_the_other_stream():
    notes = at(0.1, Note(25 * MS), Note(173 * MS))
    pairs, report = run(notes.pipe(op.join(joints_every_10_ms())))
    assert [state.q[0] for _, state in pairs] == pytest.approx([2.5, 17.3])
    assert [state.stamp for _, state in pairs] == [25 * MS, 173 * MS]
    assert report.duration == pytest.approx(0.18, abs=0.002)  # the stream ends once nothing waits


def test_join_is_not_held_up_by_one_message_stamped_in_the_future():
    pairs, _ = run(at(0.1, Note(1500 * MS), Note(95 * MS)).pipe(op.join(joints_every_10_ms())), duration=0.5)
    assert [note.stamp for note, _ in pairs] == [95 * MS]


def test_join_drops_and_counts_what_is_too_old():
    pairs, report = run(at(1.5, Note(20 * MS)).pipe(op.join(joints_every_10_ms(), within=0.2)))
    assert not pairs
    assert report.drops == {"join": 1}


def test_join_counts_what_still_waits_when_both_streams_have_ended():
    pairs, report = run(at(0.1, Note(NS)).pipe(op.join(joints_every_10_ms().pipe(ops.take(20)))))
    assert (pairs, report.drops) == ([], {"join": 1})


def test_poses_are_interpolated_on_the_group():
    turns = Rotation.from_rotvec([[0.2, 1, 0], [-1, 0.5, 2]])
    history = History(1)
    for stamp, turn in zip((0, 100), turns, strict=True):
        history.add(ls.Pose(stamp=stamp, pose=ls.lie.se3.pose(rotvec=turn.as_rotvec())))
    assert np.allclose(history.at(30).pose[:3, :3], Slerp([0, 100], turns)(30).as_matrix())
    assert history.at(101) is None


def test_a_history_is_bounded_and_ignores_the_past():
    history = History(0.1)
    for stamp in (*range(0, NS, MS), 5):
        history.add(Note(stamp))
    assert history.newest.stamp == NS - MS
    assert history.at(NS - 100 * MS) is not None
    assert history.at(NS - 210 * MS) is None


def test_fresh_drops_old_messages_and_reports_the_gap():
    notes = rx.merge(at(0.1, Note(90 * MS)), at(0.5, Note(100 * MS)), at(0.8, Note(790 * MS)))
    messages, report = run(notes.pipe(op.fresh(0.2, name="notes")))
    assert [note.stamp for note in messages] == [90 * MS, 790 * MS]
    assert report.drops == {"notes": 1}
    [incident] = report.incidents
    assert (incident.start, incident.end) == pytest.approx((0.29, 0.8))
    assert report.ok


def test_an_operator_that_needs_the_clock_says_so_outside_a_graph():
    with pytest.raises(ls.InputError, match=r"op\.newest works on a graph's clock"):
        rx.of(1).pipe(op.newest()).subscribe()


def test_a_missing_operator_is_named():
    _, report = run(at(0.1, Note(0)).pipe(op.predict()))
    assert "op.predict takes a Pose, not a Note" in report.faults[0]
