"""A calibration in a set-up file."""

import math
import shutil

import numpy as np
import pytest

import liestream as ls
from liestream.config.setup import load_setup
from liestream.jobs.calibration.hand_eye import Files, calibrate_files
from liestream.jobs.calibration.lens import save_lens
from liestream.lie import se3, so3
from liestream.motion.cell.calibration import as_plain
from liestream.sim.camera import LENS
from tests.bench import MOUNT
from tests.data import ROOT


@pytest.fixture
def path(tmp_path):
    return shutil.copy(ROOT / "tests/fixtures/setup2.toml", tmp_path / "cell.toml")


def test_the_set_up_file_of_version_2_opens_whole(path):
    found = ls.load_calibration(path)
    assert (found.mount[1, 3], found.target_scale, found.focal_scale) == (-0.05, 1.02, 0.97)
    assert (found.stamp_offset, found.readout, found.delay, found.lag) == (0.03, 0.025, 0.012, 0.03)
    assert (found.resonance, found.damping) == (7.5, 0.12)
    assert (found.backlash[5], found.sag[1], found.zeros[2]) == (0.005, 0.017, -0.002)


def test_a_set_up_subtracts_the_stamp_offset_once(path):
    setup = load_setup(path)
    devices = setup.devices()
    devices.camera.open()
    exposed, stamp = devices.camera.period / 2, devices.camera.read(65 * 10**6 + 17 * 10**6).stamp / 1e9
    assert stamp - setup.calibration.stamp_offset == pytest.approx(exposed + devices.truth.latency - 0.03, abs=1e-6)
    assert as_plain(setup.calibration) == as_plain(ls.load_calibration(path)) | {"stamp_offset": 0}


def test_a_file_of_version_1_has_a_mount_and_a_latency_only():
    old = ROOT / "tests/fixtures/setup1.toml"
    assert load_setup(old).calibration is None
    assert (ls.load_calibration(old).stamp_offset, ls.load_calibration(old).resonance) == (0.03, math.inf)


def test_saving_raises_the_version_keeps_the_rest_and_replaces_what_was_there(tmp_path):
    (path := tmp_path / "cell.toml").write_text("version = 1\n[arm]  # mine\nspeed = 0.5\n")
    for flaws in ({"resonance": 7.0, "backlash": [0.01] * 6, "stamp_offset": 0.02, "fixed": True}, {"lag": 0.1}):
        ls.save_calibration(path, made := ls.Calibration(mount=MOUNT, **flaws))
        loaded = ls.load_calibration(path)
        assert as_plain(loaded) | {"mount": 0} == as_plain(made) | {"mount": 0}
        assert np.allclose(loaded.mount, MOUNT, atol=1e-8)
    assert path.read_text().startswith("version = 2\n[arm]  # mine\nspeed = 0.5\n")


def test_what_no_longer_holds_is_dropped(path, tmp_path):
    assert load_setup(path, marker="36h11:3:0.06").calibration.target_scale == 1.02
    assert load_setup(path, marker="36h11:3:0.08").calibration.target_scale == 1
    with pytest.raises(ls.InputError, match="for 6 joints"):
        _ = load_setup(path, robot="panda").calibration

    save_lens(LENS, None, path, None)
    assert (load_setup(path).calibration.focal_scale, load_setup(path).calibration.readout) == (1, 0.025)

    tips = se3.exp(np.random.default_rng(0).uniform(-0.3, 0.3, (12, 6)))
    tables = {"tip_poses": tips, "target_poses": se3.inverse(tips @ MOUNT) @ se3.pose((0, 0, 0.6), (3, 0, 0))}
    for name, poses in tables.items():
        rows = np.hstack([poses[:, :3, 3], so3.to_quaternion(poses[:, :3, :3])])
        np.savetxt(tmp_path / f"{name}.csv", rows, delimiter=",", header="x,y,z,qx,qy,qz,qw", comments="")
    files = Files(**dict.fromkeys(Files.__annotations__) | {name: tmp_path / f"{name}.csv" for name in tables})
    assert "was emptied" in calibrate_files(files, "wrist", path, robot=None, tip=None, marker=None).warnings[-1]
    assert load_setup(path).calibration is None


@pytest.mark.parametrize(
    ("entry", "words"),
    [("readout = 25", r"\[calibration\] readout: it must be seconds"), ("backlash = [0.6, 0.6]", "must be radians")],
)
def test_a_wrong_unit_is_named(tmp_path, entry, words):
    (path := tmp_path / "cell.toml").write_text(
        f"version = 2\n[camera]\nmount = {MOUNT.tolist()}\n[calibration]\n{entry}"
    )
    for load in (load_setup, ls.load_calibration):
        with pytest.raises(ls.InputError, match=f"cell.toml.*{words}"):
            load(path)
