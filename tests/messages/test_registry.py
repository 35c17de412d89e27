"""A user's own message, from its declaration to files, the network, plots and the page."""

import enum
import json
import subprocess
import sys
from dataclasses import InitVar, dataclass, field, make_dataclass
from typing import Any, Literal

import numpy as np
import pytest
import reactivex as rx
from reactivex import operators as ops

import liestream as ls
from liestream.messages import registry
from liestream.recording.channels import reader_of
from liestream.recording.difference import difference
from liestream.recording.native import NativeRecording
from liestream.transport.network.clock_offset import restamped
from liestream.transport.network.wire import WireError, decode, encode
from liestream.viz.page.drawings import shown_part
from liestream.viz.run_plot import plot_runs
from liestream.viz.traces import read_traces
from tests.bench import collected
from tests.data import ROOT
from tests.recording.format1 import TYPED
from tests.recording.test_format import bits, by_mcap_ros2, by_rosbags, record


@pytest.fixture(autouse=True)
def _forget_registrations(monkeypatch):
    monkeypatch.setattr(registry, "_USERS", dict(registry._USERS))


@ls.register_message(draw={"at": "point"})
@dataclass(frozen=True, slots=True)
class Finger:
    at: np.ndarray
    id: int | None = None


@ls.register_message(draw={"force": "curve", "count": "curve", "fingers": "nested", "palm": "axes"})
@dataclass(frozen=True, slots=True)
class Touch:
    stamp: int
    force: np.ndarray
    count: int
    fingers: tuple[Finger, ...]
    palm: np.ndarray | None = None
    state: Literal["free", "held"] = "free"


@ls.register_message
@dataclass
class Loose:
    stamp: int
    level: float
    mask: np.ndarray
    names: dict[str, list[int]]
    pair: tuple[int, str]
    anything: Any
    twice: float = field(init=False)

    def __post_init__(self):
        self.twice = 2 * self.level


TOUCH = Touch(5, np.array([1.0, -0.0, 3]), 2, (Finger(np.array([4.0, 5]), 7), Finger(np.array([6.0, 7]))), np.eye(4))
LOOSE = Loose(6, 0.5, np.eye(2, dtype=bool), {"a": [1]}, (1, "b"), [TYPED["pose"]])


def read_back(path):
    return [entry.message for entry in NativeRecording(path).entries()]


def spelt(message):
    """`bits`, for classes with slots too."""
    if isinstance(message, Touch | Finger):
        return type(message), [spelt(getattr(message, name)) for name in message.__slots__]
    return [spelt(item) for item in message] if isinstance(message, tuple) else bits(message)


@pytest.mark.parametrize("message", [TOUCH, LOOSE, Touch(5, np.zeros(3, np.float32), 0, ())])
def test_it_comes_back_as_itself_from_a_file_and_from_the_wire(tmp_path, message):
    assert record(tmp_path / "a.mcap", [("s", 0, message)]).warnings == []
    (back,) = read_back(tmp_path / "a.mcap")
    assert spelt(back) == spelt(decode(encode(message))) == spelt(message)


@pytest.mark.parametrize("reader", [by_mcap_ros2, by_rosbags])
def test_ros_tools_see_its_fields(tmp_path, reader):
    record(tmp_path / "a.mcap", [("touch", 0, TOUCH)])
    found = reader(tmp_path / "a.mcap")["/touch"]
    assert (found.stamp, list(found.force.data), found.state) == (5, [1, 0, 3], "free")
    assert [list(finger.id) for finger in found.fingers] == [[7], []]


def test_without_its_class_it_comes_back_as_a_record(tmp_path):
    record(tmp_path / "a.mcap", [("s", 0, TOUCH), ("t", 0, LOOSE)])
    parts = encode(TOUCH)
    registry._USERS.clear()
    touch, loose = read_back(tmp_path / "a.mcap")
    for back in (touch, decode(parts)):
        assert (type(back).__name__, isinstance(back, Touch), back.fingers[0].id) == ("Touch", False, 7)
        assert difference(back, TOUCH) is None
    assert difference(loose, LOOSE) is None


@pytest.mark.parametrize("hint", [float, Any], ids=["typed", "value"])
def test_an_old_recording_opens_after_the_class_has_changed(tmp_path, hint):
    def declare(*more):
        return ls.register_message(make_dataclass("Level", [("level", hint), *more], frozen=True))

    record(tmp_path / "a.mcap", [("s", 0, declare()(0.5))])
    gained = declare(("unit", str, "m"), ("tags", list, field(default_factory=list)))
    assert read_back(tmp_path / "a.mcap") == [gained(0.5, "m", [])]
    changed = declare(("needed", str))
    (back,) = read_back(tmp_path / "a.mcap")
    assert (isinstance(back, changed), vars(back)) == (False, {"level": 0.5})


def test_a_name_of_ours_can_be_a_users_too(tmp_path):
    mine = ls.register_message(make_dataclass("Pose", [("x", float)], frozen=True))
    record(tmp_path / "a.mcap", [("s", 0, mine(1.0)), ("s", 1, TYPED["pose"])])
    for first, second in (read_back(tmp_path / "a.mcap"), decode(encode([mine(1.0), TYPED["pose"]]))):
        assert (first, type(second)) == (mine(1.0), ls.Pose)


def test_it_crosses_a_socket_with_its_stamp_converted():
    with ls.transport.Publisher("tcp://127.0.0.1:*") as out:
        out.send(Touch(out.now() + 100 * 10**9, TOUCH.force, 2, TOUCH.fingers))
        graph = ls.Graph()
        found = collected(graph.stream("first", ls.sources.subscribe(out.address, "touch").pipe(ops.take(1))))
        assert graph.run(duration=30).ok
    assert (type(found[0]), type(found[0].fingers[0])) == (Touch, Finger)
    assert 90e9 < found[0].stamp < 100.1e9


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"stamp": "now"}, "stamp is not a whole number"),
        ({"state": "lost"}, "state is not one of free, held"),
        ({"fingers": [3]}, "fingers is not a registered Finger"),
        ({"other": 1}, "has only the fields"),
    ],
)
def test_wrong_fields_from_the_network_are_refused(fields, words):
    tree = {"record": ["Touch", {"stamp": 0, "force": [1], "count": 0, "fingers": []} | fields]}
    with pytest.raises(WireError, match=words):
        decode([b"LSW1" + json.dumps(tree).encode()])


class Mode(enum.Enum):
    FAST = 1


@pytest.mark.parametrize(
    ("kind", "draw", "words"),
    [
        (Mode, None, "no dataclass; put @ls.register_message above @dataclass"),
        (make_dataclass("A", [("modes", list[Mode | None])]), None, "A.modes is a Mode, which would not come back"),
        (make_dataclass("A", [("x", "Missing")]), None, "cannot be resolved .*Missing"),
        (make_dataclass("A", [("x", float)]), {"y": "curve"}, "its fields are x"),
        (make_dataclass("A", [("x", float)]), {"x": "plot"}, "the styles are curve, axes"),
        (make_dataclass("A", [("x", float)]), ["x"], "a style for each field"),
        (make_dataclass("Touch", [("x", float)]), None, "has registered another message named Touch"),
    ],
)
def test_a_bad_declaration_is_refused_at_once(kind, draw, words):
    with pytest.raises(ls.InputError, match=words):
        ls.register_message(draw=draw)(kind)


def test_the_page_draws_it_as_declared():
    drawing = shown_part(TOUCH)
    assert drawing.plots == {"force": {"[0]": 1, "[1]": 0, "[2]": 3}, "count": {"": 2}}
    assert [(mark.pixels.tolist(), mark.label) for mark in drawing.marks] == [([[4, 5]], "7"), ([[6, 7]], "")]
    assert [shape.pose.tolist() for shape in drawing.shapes] == [np.eye(4).tolist()]
    assert shown_part(LOOSE).plots == {"level": {"": 0.5}, "twice": {"": 1.0}}
    assert "reshape" in shown_part(Touch(0, np.zeros(3), 0, (), np.zeros(5))).problem


@pytest.mark.parametrize("name", ["gestures", "parts", "cable", "people", "detections", "attended", "sighting"])
def test_what_a_camera_found_is_drawn_on_its_frame(name):
    drawing = shown_part(TYPED[name])
    assert (drawing.problem, bool(drawing.marks), drawing.stamp) == ("", True, TYPED[name].stamp)


def test_it_is_plotted_with_or_without_its_class(tmp_path):
    graph = ls.Graph()
    graph.stream("touch", rx.interval(0.1).pipe(ops.map(lambda n: Touch(n * 10**8, np.ones(1) * n, 2 * n, ()))))
    assert graph.run(0.35, "virtual", record=(path := tmp_path / "a.mcap")).ok
    assert plot_runs([path], tmp_path / "a.png")[0][:2] == ["touch: force", "touch: count"]
    assert read_traces(path, {}).panels["touch: count"]["",].rows().tolist()[-1] == [0.2, 4]
    registry._USERS.clear()
    assert read_traces(path, {}).panels["touch: force"]["[0]",].rows().tolist()[-1] == [0.2, 2]


def test_a_recorded_objective_is_an_objective_if_its_tasks_are_registered(tmp_path):
    @ls.register_message
    @dataclass(frozen=True, kw_only=True)
    class Elbow(ls.tasks.FramePose):
        side: float = 1.0

    objective = ls.tasks.Objective(stamp=0, until=1, tasks=[Elbow(), ls.tasks.Aim(control=ls.tasks.Hybrid())])
    record(tmp_path / "a.mcap", [("s", 0, objective)])
    for back in (*read_back(tmp_path / "a.mcap"), decode(encode(objective))):
        assert [type(each) for each in (back, *back.tasks)] == [ls.tasks.Objective, Elbow, ls.tasks.Aim]
        assert difference(back, objective) is None
    assert next(iter(json.loads(encode(objective)[0][4:]))) == "record"  # which the first release reads too
    registry._USERS.clear()
    (back,) = read_back(tmp_path / "a.mcap")
    assert (isinstance(back, ls.tasks.Objective), difference(back, objective)) == (False, None)


def test_the_example_is_recorded_replayed_and_plotted(tmp_path):
    def command(*words):
        done = subprocess.run([sys.executable, "-m", "liestream", *words, "--json"], cwd=tmp_path, capture_output=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    example = str(ROOT / "examples/own_message.py")
    assert command("run", example, "--clock", "virtual", "--record", "a.mcap")["streams"]["reach"]["messages"] > 90
    assert command("replay", "a.mcap", "--graph", example, "--check")["ok"]
    assert "reach: distance" in command("--plugin", example, "plot", "a.mcap", "--out", "a.png")["panels"]


def test_numbers_in_a_tuple_replay_as_what_they_were_stored_as(tmp_path):
    levels = ls.register_message(make_dataclass("Levels", [("levels", tuple[float, ...])]))
    record(tmp_path / "a.mcap", [("s", 0, levels((1, np.float64(2))))])
    (back,) = read_back(tmp_path / "a.mcap")
    assert difference(back, levels((1, np.float64(2)))) is None
    assert "levels[1] is 3.0" in difference(back, levels((1, np.float64(3))))
    assert "has 3 items" in difference(back, levels((1, 2, 3)))


def test_a_class_that_is_declared_again_gets_a_schema_of_its_own(tmp_path):
    first, second = (ls.register_message(make_dataclass("Level", [("level", hint)])) for hint in (float, int))
    record(tmp_path / "a.mcap", [("s", 0, first(1.5)), ("s", 1, second(3))])
    assert [back.level for back in read_back(tmp_path / "a.mcap")] == [1.5, 3]


def test_the_receiver_validates_a_message_but_does_not_convert_it_twice():
    @ls.register_message
    @dataclass
    class Gap:
        width: float

        def __post_init__(self):
            if self.width < 0:
                raise ValueError("negative")
            self.width /= 1000

    assert decode(encode(Gap(3.0))).width == 0.003
    with pytest.raises(WireError, match="negative"):
        decode([b'LSW1{"record":["Gap",{"width":-1}]}'])


def test_a_constructor_or_a_subclass_that_would_lose_data_is_refused():
    with pytest.raises(ls.InputError, match=r"cannot be built from its fields .*degrees"):
        ls.register_message(make_dataclass("Angle", [("degrees", InitVar[float])]))
    with pytest.raises(ls.InputError, match="above @dataclass"):

        @dataclass
        @ls.register_message
        class Looser(Loose):
            more: float


def test_a_record_from_the_network_may_have_any_field_name():
    back = restamped(decode([b'LSW1{"record":["Odd",{"__class__":1,"stamp":2}]}']), 5)
    assert vars(back) == {"__class__": 1, "stamp": 7}


@pytest.mark.parametrize(
    ("schema", "known"),
    [(b"int64 stamp\n", True), (b"string stamp\n", False), (b"int64 stamp\nint64 other\n", False)],
)
def test_a_built_in_type_is_read_only_with_its_own_fields(schema, known):
    assert (reader_of("message", "liestream_msgs/msg/Pose", schema) is not None) == known
