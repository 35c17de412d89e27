import csv
import math

import cv2
import numpy as np
import pytest
import reactivex as rx

import liestream as ls
from liestream.errors import InputError
from liestream.jobs.export.formats import write_csv, write_npz
from liestream.jobs.export.stream import export_stream
from liestream.recording.tables.reader import read_joints, read_poses
from liestream.viz import traces
from liestream.viz.envelope import Envelope
from liestream.viz.run_plot import plot_runs
from tests.bench import Bench, collected
from tests.recording.command import command
from tests.recording.test_format import record


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "run.mcap"
    graph = Bench().servo()
    seen = {name: collected(graph[name]) for name in ("joints", "commands", "camera", "target")}
    graph.run(0.4, "virtual", record=path)
    return path, seen


def test_tables_read_back(run, tmp_path):
    path, seen = run
    export_stream(path, tmp_path / "joints.csv", "joints")
    joints = read_joints(tmp_path / "joints.csv")
    assert np.array_equal(joints.q, [state.q for state in seen["joints"]])
    assert np.array_equal(joints.dq, [state.dq for state in seen["joints"]])
    assert joints.t.tolist() == [state.stamp / 1e9 for state in seen["joints"]]
    export_stream(path, tmp_path / "target.csv", "target")
    poses = read_poses(tmp_path / "target.csv").poses
    np.testing.assert_allclose(poses, [target.pose for target in seen["target"]], atol=1e-12)


def test_stamps_in_nanoseconds_say_so(run, tmp_path):
    export_stream(run[0], tmp_path / "target.csv", "target")
    rows = csv.DictReader((tmp_path / "target.csv").read_text().splitlines())
    assert [int(row["until_ns"]) for row in rows] == [target.until for target in run[1]["target"]]


def test_commands_are_drawn(run):
    panels, sent = traces.read_traces(run[0], {}).panels, [command.q for command in run[1]["commands"]]
    (joints,), (tool,) = panels[traces.SENT_JOINTS].values(), panels[traces.SENT_TOOL].values()
    assert np.array_equal(joints.rows()[:, 1:], sent)
    assert tool.rows()[-1, 1:] == pytest.approx(ls.Robot.ur5e().pose(sent[-1])[:3, 3])


def test_images(run, tmp_path):
    path, seen = run
    export_stream(path, tmp_path / "camera.npz", "camera")
    with np.load(tmp_path / "camera.npz") as arrays:
        assert np.array_equal(arrays["image"], [frame.image for frame in seen["camera"]])
    for name in ("camera.mp4", "camera.avi"):
        assert export_stream(path, tmp_path / name).messages == len(seen["camera"])
        image, truth = cv2.VideoCapture(str(tmp_path / name)).read()[1], np.atleast_3d(seen["camera"][0].image)
        assert np.abs(image.astype(float) - truth).mean() < 5


def test_the_command_cuts_a_range(run, tmp_path):
    out = tmp_path / "part.npz"
    assert command("export", run[0], "--stream", "joints", "--from", 0.1, "--to", 0.2, "--out", out).exit_code == 0
    with np.load(out) as arrays:
        assert arrays["t"][[0, -1]] == pytest.approx([0.1, 0.2], abs=0.011)


def test_refusals_leave_nothing(run, tmp_path):
    (tmp_path / "old.csv").write_text("mine")
    for name, options, message in [
        ("old.csv", {"stream": "joints"}, "--force"),
        ("old.csv", {"stream": "joints", "start": 9, "force": True}, "no message"),
        ("new.csv", {}, "choose with --stream from .*joints"),
        ("new.csv", {"stream": "camera"}, "holds images"),
        ("new.mp4", {"stream": "joints"}, "holds no images"),
        ("new.xlsx", {}, "ending"),
    ]:
        with pytest.raises(InputError, match=message):
            export_stream(run[0], tmp_path / name, **options)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_text_is_inert_and_gaps_are_marked(tmp_path):
    messages = [(0, {"=note": "=1+1", "n": -2}), (10**9, {"=note": 'a,"b"'})]
    write_csv(tmp_path / "notes.csv", lambda: iter(messages))
    assert list(csv.reader((tmp_path / "notes.csv").read_text().splitlines())) == [
        ["t", "'=note", "n"],
        ["0.000000000", "'=1+1", "-2"],
        ["1.000000000", 'a,"b"', ""],
    ]
    write_npz(tmp_path / "notes.npz", lambda: iter(messages))
    with np.load(tmp_path / "notes.npz") as arrays:
        np.testing.assert_array_equal(arrays["n"], [-2, math.nan])


def test_fields_of_any_number_and_changing_dimensions(tmp_path):
    messages = [(0, {"w": 1.0, "a/b": 1}), (1, {"w": [2.0, 3.0]} | {f"n{k}": k for k in range(1100)})]
    write_npz(tmp_path / "a.npz", lambda: iter(messages))
    with np.load(tmp_path / "a.npz") as arrays:
        np.testing.assert_array_equal(arrays["w"], [1, math.nan])
        assert (arrays["w.1d"][1].tolist(), arrays["n1099"][1], arrays["a%2Fb"][0]) == ([2, 3], 1099, 1)
    crossed = [(0, np.ones((10**4, 1))), (1, np.ones((1, 10**4)))]
    with pytest.raises(InputError, match="limit of 256 MiB"):
        write_npz(tmp_path / "b.npz", lambda: iter(crossed))


def test_messages_out_of_the_usual_form(tmp_path):
    states = [ls.JointState(stamp=0, q=q, dq=q) for q in ([1.0], np.ones((1, 2)))]
    odd = [("ball", 5, ls.Obstacle("ball", ls.Sphere(0.1))), ("film", 0, ls.Frame(stamp=0, image=np.ones(3)))]
    record(path := tmp_path / "a.mcap", [*(("s", 0, state) for state in states), *odd])
    found = traces.read_traces(path, {})
    assert ([rows.rows().tolist() for rows in found.panels[traces.JOINTS].values()], len(found.warnings)) == (
        [[[0, 1]]],
        1,
    )
    export_stream(path, tmp_path / "ball.csv", "ball")
    assert (tmp_path / "ball.csv").read_text().split()[1].startswith("0.000000005,")
    with pytest.raises(InputError, match="no grey or colour image"):
        export_stream(path, tmp_path / "film.avi")


def test_thinning_keeps_peaks():
    envelope, spikes = Envelope(slots=100), {1234: 9.0, 30_001: -7.0, 49_000: 5.0}
    for step in range(50_000):
        envelope.add(step / 1000, [spikes.get(step, math.sin(step))])
    rows = envelope.rows()
    assert len(rows) < 210
    assert {round(1000 * t): value for t, value in rows if abs(value) > 1} == spikes


def test_errors_are_those_of_a_known_step(tmp_path):
    robot, graph = ls.Robot.ur5e(), ls.Graph()
    arm = ls.sim.Arm(robot)
    lift = rx.of(ls.Feature(stamp=0, until=10**9, twist=[0, 0, 0, 0, 0, 0.02]))
    graph.drive(arm, lift.pipe(ls.op.move(graph.joints(robot, arm), robot)))
    graph.run(0.9, "virtual", record=tmp_path / "lift.mcap")
    panels = traces.read_traces(tmp_path / "lift.mcap", {}).panels
    (error,), (tool,) = panels[traces.TOOL_ERROR].values(), panels[traces.TOOL].values()
    assert error.rows()[[0, -1], 1] == pytest.approx([20, 0], abs=0.2)
    assert np.ptp(tool.rows()[:, 3]) == pytest.approx(0.02, abs=5e-4)


def test_a_behaviours_progress_is_not_plotted_as_a_users_message(tmp_path):
    graph = ls.Graph()
    graph.stream("progress", rx.of(ls.act.Progress(stamp=0, opening=0.5)))
    assert graph.run(0.1, "virtual", record=(path := tmp_path / "a.mcap")).ok
    assert list(traces.read_traces(path, {}).panels) == [traces.LATENCY]


def test_a_run_is_drawn_over_a_table(run, tmp_path):
    (tmp_path / "$log^$.csv").write_text("t,q0,tau0\n0,1,2\n0.3,2,3\n")
    panels, warnings = plot_runs([run[0], tmp_path / "$log^$.csv"], tmp_path / "both.png")
    assert (panels, warnings) == (list(traces.PANELS), [])
    assert cv2.imread(str(tmp_path / "both.png")).std() > 10
