import json
from dataclasses import replace

import cv2
import numpy as np
import pytest
import reactivex as rx
from reactivex import operators as ops

import liestream as ls
from benchmarks.people import read_tracks, score
from liestream import op
from liestream.attention.optical_flow import FlowEstimator
from liestream.attention.people.pipeline import PeoplePipeline
from liestream.attention.people.tracker import Tracker
from liestream.demos.loader import load_demo
from liestream.devices.video import read_images
from tests import data
from tests.attention.drawn_scenes import PERIOD, RedDetector, frame, through, walker
from tests.bench import collected, liestream
from tests.models.tiny import answering


def test_the_sweep_finds_a_small_figure_that_never_moves():
    box, detector = (400, 290, 414, 324), RedDetector()
    frames = (ls.Frame(stamp=n * 250_000_000, image=frame(0, [box]).image) for n in range(24))
    seen = through(frames, op.people(detector))
    assert not seen[0].people, "the whole frame is too coarse for it"
    assert np.abs(seen[-1].people[0].box - box).max() < 3
    assert detector.calls < 20


def test_an_identity_survives_an_occlusion():
    seen = through((frame(n, [walker(n, speed=6)], post=(150, 210)) for n in range(40)), op.people(RedDetector()))
    assert [people.stamp for people in seen] == [n * PERIOD for n in range(40)]
    assert {person.id for people in seen for person in people.people} == {1}
    assert np.abs(seen[-1].people[0].box - walker(39, speed=6)).max() < 4


def test_a_late_detection_is_propagated_to_the_present():
    detector = RedDetector()
    pipeline = PeoplePipeline(detector.size, detector.least_score)
    pipeline.update(frame(0, [walker(0)]))
    picture, _ = pipeline.request()
    for n in range(1, 21):
        pipeline.update(frame(n, [walker(n)], pan=2 * n))
        assert pipeline.request() is None
    pipeline.correct(detector.detect(picture, stamp=0, least_score=0.5))
    assert np.abs(pipeline.people().people[0].box - walker(20)).max() < 8


def test_a_track_that_began_on_a_part_of_someone_grows_to_the_whole():
    whole = (200, 60, 280, 300)
    frames = (frame(n, [whole if n >= 3 else (200, 60, 280, 160)]) for n in range(40))
    seen = through((replace(each, stamp=3 * each.stamp) for each in frames), op.people(RedDetector()))
    assert {tuple(person.id for person in people.people) for people in seen} == {(1,)}
    assert np.abs(seen[-1].people[0].box - whole).max() < 0.05 * 240


def test_a_track_on_a_head_ends_when_the_body_is_found():
    tracker, image = Tracker(), frame(0, []).image
    for box in ([200, 60, 240, 100], [190, 60, 250, 260]):
        tracker.mark()
        flow = FlowEstimator().measure(frame(0, []))
        tracker.correct(np.array([box], float), np.array([0.9]), image, flow, lambda then: np.ones(len(then), bool), ())
        assert [track.box.tolist() for track in tracker.tracks if track.confirmed] == [box]


def test_the_rate_bounds_the_calls_and_inhibition_hides():
    detector, inhibit = RedDetector(), rx.subject.BehaviorSubject([[250, 0, 480, 360]])
    frames = (frame(n, [walker(n), walker(n, 400, 220, -4)]) for n in range(25))
    (person,) = through(frames, op.people(detector, rate=3, inhibit=inhibit))[-1].people
    assert detector.calls <= 4
    assert np.abs(person.box - walker(24)).max() < 6


def test_grey_frames_of_any_size_pass():
    noise = np.random.default_rng(0)
    shapes = [(1, 1), (1, 1), (3, 900), (3, 900), (700, 5), (700, 5), (90, 120), (90, 120)]
    frames = [
        ls.Frame(stamp=n * 10**9, image=noise.integers(256, size=s, dtype=np.uint8)) for n, s in enumerate(shapes)
    ]
    assert [people.people for people in through(frames, op.people(RedDetector()))] == [()] * len(shapes)


def test_the_score_counts_misses_strays_and_switches():
    here, there = np.array([0, 0, 10, 10]), np.array([6, 0, 16, 10])
    figures = score([{1: here}] * 4, [{7: here}, {8: here}, {8: there}, {8: here}])
    assert (figures["f1"], figures["mota"], figures["switches"]) == (0.75, 0.25, 1)


@pytest.fixture
def model():
    return data.shared("detectors/FastestDet.onnx")


@pytest.fixture
def truth():
    return read_tracks(data.shared("pets2009/gt.txt"))


def test_the_command_tracks_real_people(model, truth, tmp_path):
    """The first 15 s are the hardest: people stand behind a sign, and one who walks far off is not in the truth."""
    tracks, film = tmp_path / "tracks.txt", tmp_path / "seen.mp4"
    command = ["run", "people", "--video", data.vtest(), "--model", model, "--tracks", tracks, "--annotate", film]
    result = json.loads(liestream(*command, "--duration", 15, "--json").stdout)
    assert result["detector_calls"] <= result["frames"] == sum(1 for _ in read_images(film)) == 150
    found = read_tracks(tracks)
    assert score([truth[n] for n in range(150)], [found.get(n, {}) for n in range(150)])["f1"] > 0.8
    with pytest.raises(ls.InputError, match="--force"):
        load_demo("people", {"video": data.vtest(), "model": str(model), "tracks": tracks})


def test_a_live_run_replays_bit_for_bit(model, tmp_path):
    graph = ls.graphs.track_people(ls.devices.VideoCamera(data.vtest(), fps=25), model=model)
    seen = []
    graph["people"].subscribe(seen.append)
    graph["people"].pipe(ops.filter(lambda now: now.people), ops.take(10)).subscribe(on_completed=graph.stop)
    assert graph.run(30, record=tmp_path / "run.mcap").ok
    assert any(people.people for people in seen)
    replayed = ls.graphs.recorded(tmp_path / "run.mcap").replay(tmp_path / "run.mcap", check=True)
    assert replayed.ok
    assert replayed.difference is None
    assert replayed.compared >= 2 * len(seen)


def boxing(path, left=8):
    """A model that sees one person in every picture."""
    return answering(path, {"out": [[[left, 8, 24, 48, 0.9, 0]]]})


def stills(folder, shape):
    folder.mkdir()
    for number in range(3):
        cv2.imwrite(str(folder / f"{number}.png"), np.random.default_rng(number).integers(256, size=shape, dtype="u1"))
    return folder


@pytest.mark.parametrize("film", ["seen.mp4", "seen.avi"])
@pytest.mark.parametrize("shape", [(1, 1), (7, 9, 3), (241, 135, 3), (135, 241)])
def test_footage_of_any_shape_is_annotated_whole(tmp_path, shape, film):
    options = {"video": stills(tmp_path / "in", shape), "annotate": tmp_path / film}
    demo = load_demo("people", options | {"model": str(boxing(tmp_path / "m.onnx"))})
    assert demo.graph.run(clock=demo.clock).ok
    images = list(read_images(*demo.finish()))
    assert len(images) == demo.results()["frames"] == 3
    assert images[0].shape[0] >= shape[0]
    assert images[0].shape[1] >= shape[1]


def test_a_replay_knows_a_missing_or_another_model(tmp_path):
    model, moved, run = boxing(tmp_path / "m.onnx"), tmp_path / "moved.onnx", tmp_path / "run.mcap"
    camera = ls.devices.VideoCamera(stills(tmp_path / "in", (60, 80)))
    assert ls.graphs.track_people(camera, model=model).run(clock="virtual", record=run).ok
    model.rename(moved)
    with pytest.raises(ls.InputError, match=r"m\.onnx: no such file.*--set model=FILE"):
        ls.graphs.recorded(run)
    assert ls.graphs.recorded(run, changes={"model": str(moved)}).replay(run, check=True).ok
    boxing(model, left=2)
    with pytest.raises(ls.InputError, match=r"not the model that was recorded.*--set sha256=null"):
        ls.graphs.recorded(run)
    assert not ls.graphs.recorded(run, changes={"sha256": None}).replay(run, check=True).ok


def test_the_detector_can_run_in_a_process(tmp_path):
    graph, camera = ls.Graph(), ls.devices.VideoCamera(data.vtest())
    people = graph.stream(
        "people", ls.sources.camera(camera).pipe(op.people(boxing(tmp_path / "m.onnx"), where="process"))
    )
    seen = collected(people)
    people.pipe(ops.filter(lambda now: now.people)).subscribe(lambda _: graph.stop())
    assert graph.run(60).ok
    assert seen[-1].people
