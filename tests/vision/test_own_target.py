"""Targets that users write: the protocol, the registry, `planar_finder`, faces, and the example."""

import json
import runpy
import shutil
import subprocess
import sys
from dataclasses import dataclass, field, make_dataclass, replace
from types import SimpleNamespace
from typing import Optional

import cv2
import numpy as np
import pytest
import reactivex as rx

import liestream as ls
from liestream.config.setup import Setup, load_setup, save_setup
from liestream.graphs import recipes
from liestream.lie import se3
from liestream.recording.native import NativeRecording
from liestream.vision.calibration.hand_eye import hand_eye
from liestream.vision.ibvs import implied_pose
from liestream.vision.targets import target as registry
from liestream.vision.targets.target import format_target, parse_target
from liestream.viz.printable_target import print_target
from tests.data import ROOT
from tests.vision.scenes import CAMERA, error, facing, follow, frame, projected, view

EXAMPLE = ROOT / "examples/own_target.py"
TAG = ls.Marker("36h11", id=3, size=0.06)
BLANK = frame(np.zeros((480, 640), np.uint8))


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    for table in ("_classes", "_source_files", "_names"):
        monkeypatch.setattr(registry, table, dict(getattr(registry, table)))


@pytest.fixture
def chess():
    return runpy.run_path(str(EXAMPLE))["Chess"]()


class Wrapped:
    """Not registered, and no dataclass."""

    points = TAG.points

    def finder(self):
        return TAG.finder()


def with_face(face):
    return SimpleNamespace(points=TAG.points, finder=TAG.finder, face=lambda: face)


def register_label():
    @ls.register_target("label")
    @dataclass(frozen=True)
    class Label(Wrapped):
        text: "str"
        count: int = 1
        size: "float | None" = None
        dark: bool = False
        holes: tuple = ()
        derived: float = field(init=False, default=0.0)

    return Label


def command(*arguments, cwd):
    words = [sys.executable, "-m", "liestream", *map(str, arguments)]
    return subprocess.run(words, cwd=cwd, capture_output=True, text=True, check=False)


def servo(target, drawn=TAG):
    robot, mount, goal = ls.Robot.ur5e(), se3.pose((0, -0.05, 0.04)), facing(0.25, tilt=0.3)
    arm = ls.sim.Arm(robot)
    place = robot.pose(robot.home) @ mount @ se3.pose((0.02, 0.01, 0.02)) @ goal
    camera = ls.sim.Camera({drawn: place}, mount, arm)
    return ls.graphs.visual_servo(robot, arm, camera, marker=target, mount=mount, goal=goal, law="image"), goal


def rasterised(pdf):
    """At five pixels a millimetre."""
    if not shutil.which("pdftoppm"):
        pytest.skip("pdftoppm is absent")
    subprocess.run(["pdftoppm", "-r", "127", "-png", "-singlefile", pdf, pdf.with_suffix("")], check=True)
    return cv2.imread(str(pdf.with_suffix(".png")))


def test_the_example_runs_as_a_script_and_is_short(capsys):
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    assert "ended well" in capsys.readouterr().out
    assert len(EXAMPLE.read_text().splitlines()) <= 45


def test_the_example_follows_records_and_replays_as_a_plugin(tmp_path):
    run = ["run", "servo", "--marker", "chess:0.02", "--clock", "virtual", "--duration", 2, "--record", "a.mcap"]
    done = command("--plugin", EXAMPLE, *run, "--json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["streams"]["sightings"]["messages"] > 50
    stored = NativeRecording(tmp_path / "a.mcap").header["recipe"]["settings"]["marker"]
    assert stored == {"type": "chess", "square": 0.02}
    assert command("--plugin", EXAMPLE, "replay", "a.mcap", "--check", cwd=tmp_path).returncode == 0
    refused = command("replay", "a.mcap", "--check", cwd=tmp_path)
    assert refused.returncode == 2
    assert "'chess' is not registered" in refused.stderr
    assert "liestream --plugin FILE.py" in refused.stderr


def test_a_file_may_be_both_the_plugin_and_the_graph(tmp_path):
    done = command("--plugin", EXAMPLE, "run", "examples/own_target.py", "--duration", 0.3, cwd=ROOT)
    assert done.returncode == 0, done.stderr


def test_the_example_prints_at_true_size(tmp_path, chess):
    assert command("--plugin", EXAMPLE, "marker", "chess", cwd=tmp_path).returncode == 0
    page = rasterised(tmp_path / "marker.pdf")
    height, width = page.shape[:2]
    lens = ls.Intrinsics(width=width, height=height, fx=5000, fy=5000, cx=width / 2, cy=height / 2)
    seen = chess.finder().find(frame(page, lens))
    assert seen.pose[2, 3] == pytest.approx(1, abs=0.003)
    assert np.diag(seen.pose)[:3] == pytest.approx([1, -1, -1], abs=0.02)


def test_the_example_is_found_at_any_spin(chess):
    poses = [facing(0.3, tilt=0.4, spin=spin) for spin in np.linspace(0, 6, 13)]
    errors, _ = follow(ls.sim.Renderer(CAMERA), chess, poses)
    assert np.abs(errors[:, :3]).max() < 0.01
    assert np.abs(errors[:, 3:]).max() < 0.0005


def test_an_unregistered_target_is_servoed_on_but_not_rebuilt(tmp_path):
    graph, goal = servo(Wrapped())
    poses = []
    graph["sightings"].subscribe(lambda seen: poses.append(seen.pose))
    assert graph.run(1.5, "virtual", record=tmp_path / "a.mcap").ok
    assert np.allclose(poses[-1], goal, atol=0.005)
    with pytest.raises(ls.InputError, match=r"--graph FILE\.py"):
        ls.graphs.recorded(tmp_path / "a.mcap")


def test_a_recording_rebuilds_every_kind_of_field():
    label = register_label()("a:b", np.int64(2), None, True, ((0.1, 2), (3, 4)))
    assert recipes._restored(json.loads(json.dumps(recipes._stored(label)))) == label
    with pytest.raises(TypeError):
        recipes._stored(replace(label, holes=np.zeros(2)))


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (object(), r"ls\.Target; a object has no `points` and no method `finder\(\)`"),
        (SimpleNamespace(points=TAG.points), r"has no method `finder\(\)`"),
        (Wrapped, r"give an instance, Wrapped\("),
        (SimpleNamespace(points=lambda: 0, finder=TAG.finder), "@property"),
        (SimpleNamespace(points=TAG.points[:, :2], finder=TAG.finder), r"N x 3.*\(4, 2\)"),
        (SimpleNamespace(points=TAG.points * 1000, finder=TAG.finder), "in metres.*reach 30"),
        (SimpleNamespace(points=TAG.points * np.nan, finder=TAG.finder), "reach nan"),
        (SimpleNamespace(points=TAG.points, finder=lambda: None), r"no method `find\("),
    ],
)
def test_what_is_no_target_is_told_what_it_lacks(target, message):
    with pytest.raises(ls.InputError, match=message):
        ls.op.markers(target)


def test_a_finder_that_returns_no_sighting_fails_the_run():
    graph, _ = servo(SimpleNamespace(points=TAG.points, finder=lambda: SimpleNamespace(find=lambda *_: np.eye(4))))
    assert "returns an ls.Sighting or None, not a ndarray" in graph.run(0.3, "virtual").faults[0]


def test_fields_are_parsed_in_order_and_written_back(tmp_path):
    label = register_label()
    for words, target in [
        ("label:Box", label("Box")),
        ("label:a:2:0.5:True", label("a", 2, 0.5, True)),
        ("36h11:3:0.06", TAG),
        ("dots", ls.DotPlate()),
    ]:
        assert (parse_target(words), format_target(target)) == (target, words)
    assert parse_target("marker:36h11:3:0,06") == TAG
    save_setup(tmp_path / "cell.toml", Setup(marker=label("a", 2)))
    assert load_setup(tmp_path / "cell.toml").marker == label("a", 2)
    for target in (label("a:2"), label("a", dark=True), ls.DotPlate(dark=True), Wrapped()):
        with pytest.raises(ls.InputError, match="no short name"):
            format_target(target)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("label", "lacks its text; give label:TEXT:COUNT:SIZE:DARK:HOLES"),
        ("label:a:1.5", "count must be a whole number, not '1.5'"),
        ("label:a:1:wide", "size must be a number"),
        ("label:a:1:1:maybe", "dark must be true or false"),
        ("label:a:1:1:true:3", "holes is no int, float, bool or str"),
        ("label:a:1:1:true:3:4", "too many values"),
        ("lable", "or label; not 'lable'.*--plugin FILE.py"),
        ("41h12:3:0.06", "families are .*36h11"),
        ("36h11:x:0.06", "id must be a whole number.*FAMILY:ID:METRES"),
    ],
)
def test_bad_words_are_refused(words, message):
    register_label()
    with pytest.raises(ls.InputError, match=message):
        parse_target(words)


def test_a_definition_may_run_again_but_another_may_not_take_its_name():
    first, second = register_label(), register_label()
    assert type(parse_target(format_target(first("a")))) is second
    other = make_dataclass("Other", [], bases=(Wrapped,), frozen=True)
    for name in ("label", "marker", "plate"):
        with pytest.raises(ls.InputError, match="is taken by"):
            ls.register_target(name)(other)


@pytest.mark.parametrize("name", [*recipes._TYPES, "dots", "tag36h11", "Chess", "a:b", "", Wrapped])
def test_a_reserved_or_malformed_name_is_refused(name):
    with pytest.raises(ls.InputError, match=r"reserved|lower-case word"):
        ls.register_target(name)


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (Wrapped, "frozen dataclass"),
        (make_dataclass("Thawed", []), "frozen dataclass"),
        (make_dataclass("Typed", ["type"], frozen=True), "field `type`"),
    ],
)
def test_a_class_that_cannot_be_stored_is_refused(kind, message):
    with pytest.raises(ls.InputError, match=message):
        ls.register_target("mine")(kind)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (Wrapped(), r"without a method `face\(\)`"),
        (with_face(np.zeros((4, 4), np.uint8)), "must return"),
        (with_face((np.zeros((4, 4), np.uint8), (0, 0, 0.1, 0.1))), "left < right"),
        (with_face((np.zeros((4, 4)), (0, 0.1, 0, 0.1))), r"face\(\): an image is uint8"),
    ],
)
def test_a_missing_or_bad_face_is_refused(target, message):
    with pytest.raises(ls.InputError, match=message):
        ls.sim.Renderer(CAMERA).draw([(target, facing(0.3))])


def test_the_camera_and_the_printer_refuse_a_target_without_a_face(tmp_path):
    register_label()
    with pytest.raises(ls.InputError, match=r"`face\(\)`"):
        ls.sim.Camera({Wrapped(): np.eye(4)}, np.eye(4))
    with pytest.raises(ls.InputError, match=r"`face\(\)`"):
        print_target("label:a", tmp_path / "a.pdf")


@pytest.mark.parametrize(
    "target", [TAG, ls.DotPlate(((0, 0), (0.1, 0), (0.1, 0.07), (0, 0.05), (0.04, 0.03)))], ids=str
)
def test_a_built_in_face_unpacks_to_a_picture_that_draws_alike(target):
    image, extent = target.face()
    pose = facing(0.4, tilt=0.4, spin=0.3)
    seen = target.finder().find(view(ls.sim.Renderer(CAMERA), with_face((image, extent)), pose))
    assert np.abs(error(seen.pose, pose)[3:]).max() < 0.001


def test_a_fine_picture_does_not_alias_from_afar():
    stripes = np.tile(np.array([0, 255], np.uint8), (600, 300))
    image = ls.sim.Renderer(CAMERA, noise=0).draw([(with_face((stripes, (-0.1, 0.1, -0.1, 0.1))), facing(1.0))])
    assert image[220:260, 300:340].std() < 2


def test_a_colour_picture_prints_upright_at_true_size(tmp_path):
    picture = np.full((40, 80, 3), 128, np.uint8)
    picture[:20, :40] = (0, 0, 255)
    members = {"face": lambda _: (picture, (0, 0.1, 0, 0.05))}
    ls.register_target("chessboard")(make_dataclass("Flag", [], bases=(Wrapped,), namespace=members, frozen=True))
    assert print_target("chessboard", tmp_path / "a.pdf") == "--marker chessboard"
    page = rasterised(tmp_path / "a.pdf")[:1200]
    left, top, width, height = cv2.boundingRect((page.min(axis=2) < 200).astype(np.uint8))
    assert (width, height) == pytest.approx((500, 250), abs=2)
    assert page[top + 50, left + 50].tolist() == [0, 0, 255]


def test_planar_finder_has_an_honest_covariance():
    random, pose = np.random.default_rng(0), facing(0.4, tilt=0.5, x=0.1)
    points = np.column_stack([random.uniform(0, 0.1, (12, 2)), np.zeros(12)])
    pixels = projected(points, pose)
    finder = ls.vision.planar_finder(points, lambda _: pixels[:, None] + random.normal(0, 0.5, (12, 1, 2)), noise=0.5)
    sightings = [finder.find(BLANK) for _ in range(100)]
    lengths = [error(s.pose, pose) @ np.linalg.solve(s.covariance, error(s.pose, pose)) for s in sightings]
    assert 4.5 < np.mean(lengths) < 7.5


def test_planar_finder_takes_impossible_pixels_for_a_miss():
    good, random = projected(TAG.points, facing(0.4)), np.random.default_rng(0)
    for pixels in (None, good[::-1], good[[0, 2, 1, 3]], good[[0, 0, 1, 2]], good * np.nan, np.zeros((4, 2))):
        assert ls.vision.planar_finder(TAG.points, lambda _, pixels=pixels: pixels).find(BLANK) is None
    finder = ls.vision.planar_finder(TAG.points, lambda _: 100 * random.integers(4, size=(4, 2)))
    for _ in range(500):
        seen = finder.find(BLANK)
        assert seen is None or np.isfinite(seen.covariance).all()


@pytest.mark.parametrize(
    ("points", "locate", "noise", "message"),
    [
        (TAG.points[:3], len, 1, "four or more"),
        (TAG.points + 0.1, len, 1, "z = 0"),
        (TAG.points * (1, 0, 0), len, 1, "on a line"),
        (TAG.points, None, 1, "locate is a function"),
        (TAG.points, len, 0, "above 0"),
        (TAG.points, len, None, "above 0"),
        (TAG.points, lambda _: np.zeros((3, 2)), 1, r"4 x 2 pixels.*\(3, 2\)"),
    ],
)
def test_planar_finder_refuses_bad_arguments(points, locate, noise, message):
    with pytest.raises(ls.InputError, match=message):
        ls.vision.planar_finder(points, locate, noise=noise).find(BLANK)


def test_calibration_takes_sightings_whose_points_differ():
    random, mount = np.random.default_rng(0), se3.pose((0.02, -0.05, 0.04), (0.1, 0, 0.3))
    tips = se3.exp(random.uniform(-0.3, 0.3, (12, 6)) * (1, 1, 1, 0.2, 0.2, 0.2))
    sightings = []
    for index, pose in enumerate(se3.inverse(tips @ mount) @ facing(0.5)):
        points = TAG.points[: 4 - index % 2]
        pixels = projected(points, pose)
        sightings.append(
            ls.Sighting(stamp=0, pose=pose, covariance=np.eye(6), pixels=pixels, points=points, intrinsics=CAMERA)
        )
    assert np.allclose(hand_eye(tips, sightings).mount, mount, atol=1e-5)


def test_a_subclass_of_a_built_in_target_is_stored_as_its_base():
    named = make_dataclass("Named", [("name", str, "lid")], bases=(ls.Marker,), frozen=True)("36h11", id=3, size=0.06)
    assert recipes._restored(recipes._stored(named)) == TAG
    assert format_target(named) == "36h11:3:0.06"
    with pytest.raises(TypeError, match="not registered"):
        recipes._stored(type("Other", (register_label(),), {})("a"))


def test_a_mistake_inside_points_is_not_taken_for_their_absence():
    class Misspelt(Wrapped):
        points = property(lambda self: self.sqare)

    with pytest.raises(AttributeError, match="sqare"):
        ls.op.markers(Misspelt())


@pytest.mark.parametrize("hint", [Optional[float], "Optional[float]", float | None])  # noqa: UP045
def test_an_optional_field_is_parsed_however_it_is_spelt(hint):
    ls.register_target("sized")(make_dataclass("Sized", [("size", hint)], bases=(Wrapped,), frozen=True))
    assert parse_target("sized:0.5").size == 0.5


@pytest.mark.parametrize("count", [0, 2, 3])
def test_ibvs_steers_by_the_pose_when_the_points_are_too_few(count):
    pose, points = facing(0.4, tilt=0.2), TAG.points[:count]
    pixels = projected(TAG.points, pose)[:count]
    seen = ls.Sighting(stamp=0, pose=pose, covariance=np.eye(6), pixels=pixels, points=points, intrinsics=CAMERA)
    assert np.array_equal(implied_pose(seen, facing(0.25)), pose)


def test_a_sighting_of_the_wrong_shape_is_blamed_on_the_finder():
    lens = ls.Intrinsics(width=8, height=8, fx=9.0, fy=9.0, cx=4.0, cy=4.0)
    flat = ls.Sighting(
        stamp=0, pose=np.eye(3), covariance=np.eye(6), pixels=np.eye(2), points=np.eye(3), intrinsics=lens
    )
    target = SimpleNamespace(points=np.eye(3), finder=lambda: SimpleNamespace(find=lambda *_: flat))
    graph = ls.Graph()
    graph.stream("seen", rx.of(ls.Frame(stamp=0, image=np.zeros((8, 8), np.uint8))).pipe(ls.op.markers(target)))
    assert "without a 4x4 pose" in graph.run(clock="virtual").causes[0]
