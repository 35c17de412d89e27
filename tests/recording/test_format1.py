"""Every later release must pass these on the same file."""

import csv
import dataclasses
import json

import numpy as np
import pytest
import reactivex as rx
from mcap.records import Channel, Schema

import liestream as ls
from liestream.jobs.export.stream import export_stream
from liestream.messages import registry
from liestream.messages.tagged_json import Unrecorded
from liestream.recording import channels
from liestream.recording.journal import ROLE_KEY, Instant
from liestream.recording.mcap.scanner import scan
from liestream.recording.native import NativeRecording
from tests.bench import GOAL, collected
from tests.recording.command import command
from tests.recording.format1 import EXACT, PATH, POSE, SCENE, SIX, TARGET, TYPED
from tests.recording.test_format import bits, by_mcap_ros2, record


@pytest.fixture(scope="module")
def played():
    graph = ls.Graph()
    names = [*EXACT, "objective", "grip", "unstorable"]
    found = {name: collected(graph.stream(name, ls.sources.recorded(PATH, f"sample/{name}"))) for name in names}
    assert graph.run(clock="virtual").ok
    return {name: message for name, (message,) in found.items()}


def test_every_type_comes_back_whole(played):
    for name, message in EXACT.items():
        assert bits(played[name]) == bits(message), name


def test_code_comes_back_as_data(played):
    objective, grip = played["objective"], played["grip"]
    (task,) = objective.tasks
    assert not isinstance(objective, ls.tasks.Objective)
    assert (type(objective).__name__, type(task).__name__) == ("Objective", "FramePose")
    assert (objective.stamp, objective.until, task.name, task.priority, task.control.gain) == (
        20,
        21,
        "goal",
        "goal",
        5,
    )
    assert bits([task.target, task.weights, objective.scene, objective.motion]) == bits([POSE, SIX, SCENE, TARGET])
    assert (grip.at, grip.at.y, grip.mode.name, played["unstorable"]) == ((1, 2), 2, "FAST", Unrecorded("set"))


def test_the_file_has_every_kind_of_channel_and_message():
    records = list(scan(PATH, pytest.fail))
    types = {record.id: record.name for record in records if isinstance(record, Schema)}
    slots = {(r.metadata[ROLE_KEY], types[r.schema_id]) for r in records if isinstance(r, Channel)}
    fixed = [kind for kind in vars(channels).values() if isinstance(kind, channels.ChannelKind)]
    assert {(kind.role, kind.ros_type.name) for kind in fixed} <= slots
    spelt = str(bits(list(EXACT.values()))) + str(Instant)
    declared = [kind for kind in registry._BUILT_IN.values() if not kind.__module__.startswith("liestream.motion")]
    assert len(declared) == 29
    assert [kind for kind in declared if str(kind) not in spelt] == []
    assert PATH.stat().st_size < 70_000


def test_the_definitions_that_the_classes_give_are_those_of_the_file(tmp_path):
    record(tmp_path / "a.mcap", [(f"sample/{name}", 0, message) for name, message in EXACT.items()])
    new, old = (
        {r.name: r.data for r in scan(path, pytest.fail) if isinstance(r, Schema)}
        for path in (tmp_path / "a.mcap", PATH)
    )
    assert len(new) > 15
    assert new.items() <= old.items()


def test_they_are_still_written_as_they_were(tmp_path):
    record(tmp_path / "a.mcap", [(f"sample/{name}", 0, message) for name, message in TYPED.items()])

    def written(path):
        topics, data = {}, {}
        for item in scan(path, pytest.fail):
            if isinstance(item, Channel):
                topics[item.id] = item.topic
            elif hasattr(item, "channel_id"):
                data[topics[item.channel_id]] = item.data
        return data.items()

    assert written(tmp_path / "a.mcap") <= written(PATH)
    found = by_mcap_ros2(tmp_path / "a.mcap")
    assert list(found["/sample/detections"].classes) == [0, 17]
    assert [list(part.name) for part in found["/sample/parts"].parts] == [["gear"], []]
    assert (found["/sample/gestures"].hands[0].kind, list(found["/sample/deflection"].grip)) == ("point", [0.5])


def test_the_run_is_described_and_replays():
    facts = json.loads(command("info", PATH, "--json").stdout)
    told = [facts[key] for key in ("version", "robot", "graph", "clock", "ended", "warnings")]
    assert told == [1, "ur5e", "visual_servo", "virtual", "normally", []]
    assert NativeRecording(PATH).header["recipe"]["settings"]["speed"] == 0.5
    graph = ls.graphs.recorded(PATH)
    sightings = collected(graph["sightings"])
    report = graph.replay(PATH)
    assert (report.ok, report.warnings) == (True, ())
    assert {name: report.streams[name].messages for name in ("camera", "intention1")} == {"camera": 2, "intention1": 1}
    assert report.streams["joints"].messages > 15
    assert sightings[0].pose[:3, 3] == pytest.approx(GOAL[:3, 3] + (0.02, 0, 0), abs=0.003)


def leaves(value, name):
    if dataclasses.is_dataclass(value):
        for field, item in vars(value).items():
            yield from leaves(item, f"{name}.{field}")
    elif isinstance(value, tuple) and value and not isinstance(value[0], float):
        for place, item in enumerate(value):
            yield from leaves(item, f"{name}.{place}")
    elif value is not None and np.size(value):
        yield name[1:], value


@pytest.mark.parametrize("name", [name for name in (*TYPED, "scene") if name != "arrival"])
def test_every_field_is_exported(tmp_path, name):
    export_stream(PATH, tmp_path / "a.npz", f"sample/{name}")
    with np.load(tmp_path / "a.npz") as arrays:
        for field, value in leaves(EXACT[name], ""):
            np.testing.assert_array_equal(arrays[field], [value], field)


def test_tasks_and_shapes_are_exported_with_their_types(tmp_path):
    assert command("export", PATH, "--stream", "sample/objective", "--out", tmp_path / "a.csv").exit_code == 0
    (row,) = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    told = [
        row[key] for key in ("until", "tasks.0.type", "tasks.0.target1_3", "tasks.0.control.type", "motion.profile")
    ]
    assert told == ["21", "FramePose", "0.2", "Follow", "s-ramp"]
    assert [row[f"scene.obstacles.{n}.shape.type"] for n in (1, 2)] == ["Capsule", "Cylinder"]


def test_a_changed_task_is_a_difference(tmp_path):
    def graph(gain):
        task = ls.tasks.FramePose(control=ls.tasks.Follow(gain=gain))
        (built := ls.Graph()).stream("objective", rx.of(ls.tasks.Objective(stamp=0, until=1, tasks=[task])))
        return built

    assert graph(1.0).run(0.01, "virtual", record=(path := tmp_path / "a.mcap")).ok
    assert graph(1.0).replay(path, check=True).ok
    assert "tasks[0].control.gain is 2.0, and was 1.0" in graph(2.0).replay(path, check=True).difference
