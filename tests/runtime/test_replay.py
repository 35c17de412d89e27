import json
import resource
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest
import reactivex as rx
from reactivex import operators as ops

import liestream as ls
from liestream import op
from liestream.demos.loader import load_demo
from liestream.graphs.recipes import rebuildable
from liestream.recording.journal import ARRIVALS, Instant
from liestream.recording.native import NativeRecording
from liestream.recording.writer import Recorder
from liestream.streams.clock import LiveClock
from liestream.viz.traces import read_traces
from tests.bench import GOAL, MARKER, MOUNT, NS, Bench, collected
from tests.data import ROOT
from tests.recording.command import command

OWN_GRAPH = """
import reactivex as rx, liestream as ls
from reactivex import operators as ops

class Arm(ls.sim.Arm):
    def open(self):
        with open("opened", "a") as file:
            file.write("x")

robot, graph = ls.Robot.ur5e(), ls.Graph()
arm = Arm(robot)
joints = graph.joints(robot, arm)
def pull(state):
    return ls.JointCommand(stamp=state.stamp, q=state.q + GAIN * (robot.home + 0.2 - state.q), dq=0 * state.q)
graph.drive(arm, joints.pipe(ops.sample(0.02), ops.map(pull)))
graph.run(duration=0.2, clock="virtual")
"""

RECIPES = ("excite", "focus", "guide", "jog", "scene", "track_people", "visual_servo")


def swaying(**options):
    return Bench(ls.sim.wander(ls.lie.se3.pose((0.02, 0, 0))), **options)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path, bench = tmp_path_factory.mktemp("replay") / "run.mcap", swaying()
    nudge = rx.timer(0.3).pipe(ops.map(lambda _: ls.Feature(stamp=0, until=NS // 2, twist=[0, 0, 0, 0.01, 0, 0])))
    assert bench.servo(intentions=[nudge]).run(0.8, "virtual", record=path).ok
    return path, bench.arm.commands


def assert_replays_unless_changed(path):
    done = command("replay", path, "--check", "--json")
    assert done.exit_code == 0, done.stdout
    assert json.loads(done.stdout)["compared"] > 200
    done = command("replay", path, "--check", "--set", "speed=0.001")
    assert done.exit_code == 1
    assert "DIFFERS at" in done.stdout
    assert "of 'commands': q[" in done.stdout


def test_the_servo_replays_bit_for_bit_and_a_changed_setting_does_not(tmp_path):
    command("run", "servo", "--clock", "virtual", "--duration", 0.5, "--record", tmp_path / "run.mcap")
    assert_replays_unless_changed(tmp_path / "run.mcap")


def test_a_live_run_that_dropped_frames_replays_too(tmp_path):
    graph = swaying().servo()
    graph["sightings"].subscribe(lambda _: time.sleep(0.08))
    moving = graph["commands"].pipe(ops.filter(lambda sent: abs(sent.dq).max() > 0.01), ops.skip(10))
    enough = rx.combine_latest(moving, graph["commands"].pipe(ops.skip(200)), graph["sightings"].pipe(ops.skip(8)))
    enough.subscribe(lambda _: graph.stop())
    assert graph.run(60, record=tmp_path / "run.mcap").drops["camera"] > 3
    assert_replays_unless_changed(tmp_path / "run.mcap")


def test_a_users_graph_is_given_by_the_user_and_a_changed_gain_fails_and_no_arm_opens(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    for name, gain in (("graph.py", "0.5"), ("edited.py", "0.500001")):
        (tmp_path / name).write_text(OWN_GRAPH.replace("GAIN", gain))
    assert command("run", "graph.py", "--record", "run.mcap").exit_code == 0
    refused = command("replay", "run.mcap", "--check")
    assert (refused.exit_code, "--graph FILE.py" in refused.output) == (2, True)
    assert command("replay", "run.mcap", "--check", "--graph", "graph.py").exit_code == 0
    edited = command("replay", "run.mcap", "--check", "--graph", "edited.py")
    assert (edited.exit_code, "message 1 of 'setpoints'" in edited.stdout) == (1, True)
    assert (tmp_path / "opened").read_text() == "x"


def test_the_commands_that_the_arm_got_are_computed_again(recording):
    path, sent = recording
    graph = ls.graphs.recorded(path)
    commands = collected(graph["commands"])
    assert graph.replay(path, check=True).ok
    assert [again.q.tobytes() for again in commands] == [first.q.tobytes() for first in sent]


def test_a_range_is_compared_alone_and_a_replay_can_be_recorded(recording, tmp_path):
    path, again = recording[0], tmp_path / "again.mcap"
    report = ls.graphs.recorded(path).replay(path, check=True, start=0.2, end=0.4, playback_rate=50, record=again)
    assert report.ok
    assert 100 < report.compared < 150
    assert report.duration == pytest.approx(0.4, abs=0.003)
    assert ls.graphs.recorded(again).replay(again, check=True).ok


@pytest.mark.parametrize("name", ["playback_rate", "speed"])
def test_the_playback_rate_paces_a_replay_under_either_name(recording, monkeypatch, name):
    path, waits = recording[0], []
    monkeypatch.setattr(LiveClock, "sleep_until", lambda _, stamp: waits.append(stamp / NS))
    assert ls.graphs.recorded(path).replay(path, end=0.2, **{name: 4}).ok
    assert waits[-1] == pytest.approx(0.2 / 4, abs=0.001)
    assert command("replay", path, "--to", 0.2, "--" + name.replace("_", "-"), 0.5).exit_code == 0
    assert waits[-1] == pytest.approx(0.2 / 0.5, abs=0.01)
    with pytest.raises(ls.InputError, match="playback_rate is a multiple of real time"):
        ls.graphs.recorded(path).replay(path, **{name: 0})


def test_both_names_of_the_playback_rate_are_refused_together(recording):
    with pytest.raises(ls.InputError, match="give only playback_rate"):
        ls.graphs.recorded(recording[0]).replay(recording[0], playback_rate=2, speed=2)


def test_a_missing_message_is_a_difference(recording):
    bench, graph = Bench(), ls.Graph()
    graph.stream("sightings", ls.sources.camera(bench.camera).pipe(op.markers(MARKER), ops.take(1)))
    report = graph.replay(recording[0], check=True)
    assert "message 2 of 'sightings': the replay did not produce it" in report.difference
    assert "not compared" in report.warnings[0]


def test_a_failed_run_replays_with_its_fault(tmp_path):
    path = tmp_path / "run.mcap"
    bench = swaying(arm_options={"spoil": lambda state: replace(state, stamp=min(state.stamp, NS // 5))})
    faults = bench.servo().run(1, "virtual", record=path).faults
    report = ls.graphs.recorded(path).replay(path, check=True)
    assert report.ok
    assert report.faults == faults != ()


def test_a_recording_cut_short_replays_as_far_as_it_goes(recording, tmp_path):
    content = recording[0].read_bytes()
    (cut := tmp_path / "cut.mcap").write_bytes(content[: len(content) * 3 // 4])
    report = ls.graphs.recorded(cut).replay(cut, check=True)
    assert report.ok
    assert report.warnings
    assert 0.2 < report.duration < 0.8


def test_after_kill_9_all_but_the_last_second_is_there(tmp_path):
    path = tmp_path / "run.mcap"
    script = (
        "import os, tests.bench as b; g = b.Bench().servo(); "
        "g['joints'].subscribe(lambda s: s.stamp > 2e9 and os.kill(os.getpid(), 9)); "
        f"g.run(60, record={str(path)!r})"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT).returncode == -signal.SIGKILL
    report = ls.graphs.recorded(path).replay(path, check=True)
    assert report.ok
    assert report.duration > 1


@pytest.mark.parametrize("clock", ["virtual", "live"])
def test_a_full_disk_ends_the_run_loudly_and_leaves_what_was_written(tmp_path, clock):
    path, graph, limits = tmp_path / "run.mcap", swaying().servo(), resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill_disk(_):
        resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size + 1_000_000, limits[1]))

    graph["commands"].pipe(ops.skip(150), ops.take(1)).subscribe(fill_disk)
    try:
        report = graph.run(60, clock, record=path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "run.mcap stopped: File too large" in report.faults[0]
    assert ls.graphs.recorded(path).replay(path, check=True).compared > 100


def test_an_existing_file_is_kept_unless_forced(tmp_path):
    (path := tmp_path / "run.mcap").write_text("precious")
    bench = Bench()
    with pytest.raises(ls.InputError, match="--force"):
        bench.servo().run(0.1, "virtual", record=path)
    assert (path.read_text(), bench.arm.calls) == ("precious", [])
    assert Bench().servo().run(0.1, "virtual", record=path, force=True).ok
    with pytest.raises(ls.InputError, match="another file"):
        ls.graphs.recorded(path).replay(path, record=path, force=True)


def test_what_cannot_be_replayed_is_refused(recording, tmp_path):
    path, lossy = recording[0], tmp_path / "lossy.mcap"
    Bench().servo().run(0.3, "virtual", record=lossy, jpeg=80)
    assert ls.graphs.recorded(lossy).replay(lossy).streams["sightings"].messages > 3
    bench, other = Bench(), ls.Graph()
    other.stream("frames", ls.sources.camera(bench.camera, "overhead"))
    for attempt, words in [
        (lambda: ls.graphs.recorded(lossy).replay(lossy, check=True), "JPEG"),
        (lambda: ls.graphs.recorded(path).replay(path, start=5), "ends at 0.8"),
        (lambda: ls.graphs.recorded(path, changes={"gain": 2}), "no setting 'gain'.* speed"),
        (lambda: ls.graphs.recorded(path, changes={"goal": 2 * GOAL}), "goal is not rigid"),
        (lambda: other.replay(path), "needs 'overhead'.* are camera"),
    ]:
        with pytest.raises(ls.InputError, match=words):
            attempt()
    assert "no devices" in ls.graphs.recorded(path, changes={"mount": MOUNT}).run(1, "virtual").faults[0]


def test_arguments_are_stored_by_what_they_are_and_defaults_not_at_all(tmp_path):
    @rebuildable
    def sample(file, eye, plate, gain=2, nudges=()):
        given.append((file, eye, plate, gain, nudges))
        return ls.Graph()

    given, plate = [], ls.DotPlate(dark=True)
    graph = sample(Path("a.onnx"), Bench().camera, plate, nudges=[rx.empty()])
    graph.stream("s", rx.of(1))
    graph.run(0.01, "virtual", record=(path := tmp_path / "a.mcap"))
    assert list(NativeRecording(path).header["recipe"]["settings"]) == ["file", "eye", "plate", "nudges"]
    ls.graphs.recorded(path)
    file, eye, again, gain, (nudge,) = given[1]
    assert (file, eye.period, again, gain, isinstance(nudge, rx.Observable)) == ("a.onnx", 1 / 30, plate, 2, True)

    graph = sample(object(), None, None)
    graph.stream("s", rx.of(1))
    assert graph.run(0.01, "virtual", record=path, force=True).ok
    with pytest.raises(ls.InputError, match=r"--graph FILE\.py"):
        ls.graphs.recorded(path)


@pytest.mark.parametrize("jump", [0, 2**62])
def test_a_journal_whose_time_stands_or_leaps_is_refused(tmp_path, jump):
    header = {"sources": [], "arms": {}}
    recorder = Recorder(path := tmp_path / "a.mcap", header=header, joint_names={}, threaded=False)
    for stamp in (0, jump):
        recorder.write(ARRIVALS, stamp, Instant(()))
    recorder.close()
    (graph := ls.Graph()).stream("ticks", rx.interval(0.001))
    with pytest.raises(ls.InputError, match="does not match its own journal"):
        graph.replay(path)


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ({"sources": ["\x1b\ud800"]}, "does not list its sources"),
        ({"arms": {"arm": None}}, "its robot is malformed"),
        *(({"recipe": {"graph": name, "settings": {}}}, f"cannot build {name} with") for name in RECIPES),
    ],
)
def test_a_malformed_header_is_refused(tmp_path, header, words):
    Recorder(path := tmp_path / "a.mcap", header=header, joint_names={}, threaded=False).close()
    (graph := ls.Graph()).stream("s", rx.of(1))
    attempt = {"sources": graph.replay, "arms": lambda file: read_traces(file, {}), "recipe": ls.graphs.recorded}[
        next(iter(header))
    ]
    with pytest.raises(ls.InputError, match=words):
        attempt(path)


def test_a_run_that_ends_in_the_middle_of_an_action_replays(tmp_path):
    path = tmp_path / "run.mcap"
    load_demo("pick", {}).graph.run(0.5, "virtual", record=path)
    assert ls.graphs.recorded(path).replay(path, check=True).difference is None
