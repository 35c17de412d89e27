"""`liestream calibrate hand-eye` and `auto`, as a user runs them."""

import json
from functools import partial

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp
from typer.testing import CliRunner

from liestream import sim
from liestream.cli import app
from liestream.config.setup import load_setup
from tests.bench import apart
from tests.data import shared


def answer(*arguments):
    done = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


def test_images_of_a_franka_give_the_published_mount(tmp_path):
    folder, setup = shared("franka-tag"), tmp_path / "cell.toml"
    lens = ("--intrinsics", folder / "camera.yaml", "--marker", "36h11:10:0.048")
    files = ("--tip-poses", folder / "tip.csv", "--images", folder, "--setup", setup)
    found = answer("calibrate", "hand-eye", *files, *lens, "--camera", "fixed")
    published = [
        [-0.0161, -0.1392, -0.9901, 0.954],
        [0.9998, -0.0094, -0.0149, -0.0512],
        [-0.0072, -0.9902, 0.1394, 0.4762],
    ]
    assert np.less(apart(np.array(found["mount"]), np.array(published)), (5, 1.5)).all()
    assert load_setup(setup).fixed
    assert np.allclose(load_setup(setup).mount, found["mount"])


def test_a_wrong_size_of_marker_is_blamed_and_not_the_motion():
    folder = shared("franka-tag")
    files = ("--tip-poses", folder / "tip.csv", "--images", folder, "--intrinsics", folder / "camera.yaml")
    arguments = ("calibrate", "hand-eye", *files, "--marker", "36h11:10:0.06", "--camera", "fixed")
    done = CliRunner().invoke(app, list(map(str, arguments)))
    assert done.exit_code == 2
    assert "marker's size" in done.stderr
    assert "turn the tip" not in done.stderr


def test_unsynchronised_tables_leave_less_than_4_mm():
    tip, target = (shared("hand-eye-unsynchronised") / f"{name}.csv" for name in ("tip", "target"))
    found = answer("calibrate", "hand-eye", "--tip-poses", tip, "--target-poses", target, "--camera", "wrist")
    tips, targets = (np.loadtxt(path, delimiter=",", skiprows=1) for path in (tip, target))
    targets[:, 0] -= found["latency"]
    times, *_ = (targets := targets[(targets[:, 0] > tips[0, 0]) & (targets[:, 0] < tips[-1, 0])]).T
    mount = np.array(found["mount"])
    places = Slerp(tips[:, 0], Rotation(tips[:, 4:]))(times).apply(targets[:, 1:4] @ mount[:3, :3].T + mount[:3, 3])
    places += np.column_stack([np.interp(times, tips[:, 0], column) for column in tips[:, 1:4].T])
    scatter = 1000 * np.sqrt(places.var(axis=0).sum())
    assert scatter < 4
    assert found["residual_mm"] == pytest.approx(scatter, abs=0.1)
    assert found["latency"] == found["delay"] == pytest.approx(0.02, abs=0.01)


def test_auto_writes_a_file_from_which_the_servo_works(tmp_path, monkeypatch):
    setup = tmp_path / "cell.toml"
    setup.write_text('version = 1\n[camera]  # mine\ndevice = "sim:4"\nlatency = 0.3\n')
    with monkeypatch.context() as patch:  # fewer frames to draw; the manual's rehearsal runs with them all
        patch.setattr(sim, "Camera", partial(sim.Camera, fps=4))
        printed = answer("calibrate", "auto", "--setup", setup, "--reach", 0.04)
    released = "ok camera mount target latency delay views outliers warnings residual_mm residual_degrees"
    assert {*released.split(), "residual_pixels", "uncertainty_mm", "uncertainty_degrees"} < set(printed)
    assert printed["delay"] == printed["latency"] == printed["calibration"]["stamp_offset"]
    assert printed["calibration"]["resonance"] is None
    stored = load_setup(setup)
    truth = stored.devices().truth
    assert np.less(apart(stored.mount, truth.mount), (2, 0.3)).all()
    assert stored.latency == pytest.approx(truth.latency, abs=0.005)
    assert stored.calibration.lag == pytest.approx(0.008, abs=0.001)
    assert "# mine" in setup.read_text()

    servo = answer("run", "servo", "--setup", setup, "--clock", "virtual", "--duration", 3)
    assert servo["error_mm"] < 2
