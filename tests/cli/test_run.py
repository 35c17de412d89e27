import json
import re

import numpy as np
import pytest
from PIL import Image

from liestream.config.setup import load_setup
from liestream.config.simulated_cell import GOAL
from liestream.demos.servo import demo
from tests.bench import NS, apart, collected, liestream
from tests.data import ROOT, visp
from tests.recording.command import command


def test_the_servo_demo_prints_its_error_and_saves_pictures(tmp_path):
    done = liestream("run", "servo", "--clock", "virtual", "--duration", 3, "--pictures", tmp_path / "new", "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["ok"]) == (0, True)
    assert 0 < result["error_mm"] < 1
    assert Image.open(tmp_path / "new/servo.gif").n_frames > 20
    assert Image.open(tmp_path / "new/servo.png").width > 800


def test_guide_follows_the_plate_through_real_footage():
    done = liestream("run", "guide", "--video", visp("mire-2"), "--clock", "virtual", "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["frames"]) == (0, 501)
    assert result["found"] >= 495
    assert result["error_mm"] < 5


def test_guide_needs_no_footage_and_fails_without_its_marker(tmp_path):
    assert "found: 28" in liestream("run", "guide", "--clock", "virtual", "--duration", 1).stdout
    for index in range(20):
        Image.new("L", (64, 48), 128).save(tmp_path / f"{index}.png")
    done = liestream("run", "guide", "--video", tmp_path, "--marker", "36h11:1:0,05", "--clock", "virtual")
    assert done.returncode == 1
    assert "marker 36h11 id 1 is lost" in done.stderr


@pytest.mark.parametrize(("example", "clock", "lines"), [("own_servo", "virtual", 25), ("own_arm", "live", 27)])
def test_the_examples_run_and_are_short(example, clock, lines):
    path = ROOT / "examples" / f"{example}.py"
    done = liestream("run", path, "--duration", 1, "--clock", clock, "--json")
    assert done.returncode == 0
    assert json.loads(done.stdout)["streams"]["setpoints"]["messages"] > 0
    assert len(path.read_text().splitlines()) <= lines


@pytest.mark.parametrize("arguments", [["excite", "--arm", "eager:MyArm", "--robot", "ur5e"], ["main.py"]])
def test_a_module_that_runs_a_graph_when_it_is_imported_is_refused(tmp_path, arguments):
    """Its motor's process would import it again, and so on without end. This one gives up after three."""
    source = (ROOT / "examples/own_arm.py").read_text().replace('__name__ == "__main__"', "depth < 3 and RUNS")
    counting = 'import os\ndepth = int(os.environ.get("DEPTH", 0))\nos.environ["DEPTH"] = str(depth + 1)\n'
    (tmp_path / "eager.py").write_text(counting + source.replace("RUNS", "depth" if "main.py" in arguments else "True"))
    (tmp_path / "main.py").write_text(
        "import eager, liestream as ls\ngraph = ls.Graph()\ngraph.joints(ls.Robot.ur5e(), eager.MyArm())"
    )
    done = liestream("run", *arguments, "--duration", 0.1, cwd=tmp_path)
    assert done.returncode != 0
    assert "runs a graph when it is imported" in done.stderr


def test_a_files_own_printing_stays_out_of_the_json(tmp_path):
    (path := tmp_path / "noisy.py").write_text(
        "import reactivex, liestream\ngraph = liestream.Graph()\ngraph.stream('n', reactivex.of(1)).subscribe(print)\n"
    )
    assert json.loads(liestream("run", path, "--json").stdout)["streams"]["n"]["messages"] == 1


@pytest.mark.parametrize(
    ("arguments", "source", "words"),
    [
        (["servp"], "", "one of servo, guide"),
        (["absent.py"], "", "absent.py: No such file"),
        (["mine.py"], "x = 1", "assign an ls.Graph to a variable `graph`"),
        (["mine.py"], "x = (", "line 1"),
        (["mine.py"], "import liestream\nliestream.Marker('36h11', id=1, size=60)", "size=0.06 (mine.py, line 2)"),
        (["mine.py"], "import liestream\nliestream.op.marker", "did you mean 'markers'?"),
        (["servo", "--video", "a.mp4"], "", "servo does not take --video"),
        (["servo", "--duration", "-1"], "", "duration"),
        (["guide", "--video", "absent.mp4"], "", "absent.mp4"),
        (["guide", "--marker", "3"], "", "FAMILY:ID:METRES"),
    ],
)
def test_bad_input_exits_with_2_and_a_remedy(tmp_path, arguments, source, words):
    (tmp_path / "mine.py").write_text(source)
    done = liestream("run", *arguments, cwd=tmp_path)
    assert done.returncode == 2
    assert words in done.stderr


def test_a_flawed_cell_is_chosen_by_a_flag_or_the_set_up_file_and_named(tmp_path):
    (tmp_path / "cell.toml").write_text('version = 1\n[simulator]\nflaws = "hobby"\n')
    run = "run", "servo", "--clock", "virtual", "--setup", tmp_path / "cell.toml"
    result = json.loads(command(*run, "--duration", 0.3, "--json").stdout)
    assert (result["cell"], result["motion"], round(result["streams"]["joints"]["rate"])) == ("hobby", "sway", 100)
    text = command(*run, "--duration", 2.1, "--flaws", "cobot", "--scenario", "hand").stdout
    assert re.search(r"joints +\d+ +125.0.*cell: cobot\nmotion: hand\nerror mm: [\d.]+ \(RMS from 2 s on\)", text, re.S)
    for flag, remedy in (("--flaws", "perfect, cobot, webcam, hobby"), ("--scenario", "sway or hand")):
        done = command(*run, flag, "real")
        assert (done.exit_code, remedy in done.stderr) == (2, True)


def test_in_a_flawed_cell_the_marker_starts_where_the_camera_reports_its_goal():
    setup = load_setup(flaws="hobby")
    devices = setup.devices()
    truth, camera = devices.truth, devices.camera
    camera.open()
    seen = setup.marker.finder().find(camera.read(200_000_000))
    assert apart(seen.pose, truth.goal)[0] < 0.2
    assert apart(truth.mount, truth.stated_mount)[0] == pytest.approx(8)
    assert np.array_equal(truth.mount, setup.devices(seed=5).truth.mount)


@pytest.mark.parametrize("fixed", [False, True])
def test_the_demos_error_is_that_of_the_true_links_and_camera(fixed):
    """The arm may not move, so the error does not depend on how good the servo is."""
    shown = demo(load_setup(flaws="hobby", fixed=fixed, speed=0.001))
    seen = collected(shown.graph["sightings"])
    shown.graph.run(2.7, "virtual")
    late = [apart(sighting.pose, GOAL)[0] for sighting in seen if sighting.stamp > 2 * NS]
    assert shown.results()["error_mm"] == pytest.approx(np.sqrt(np.mean(np.square(late))), rel=0.3)
