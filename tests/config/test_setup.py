import json
from dataclasses import replace
from unittest.mock import create_autospec

import cv2
import numpy as np
import pytest
from typer.testing import CliRunner

import liestream as ls
from liestream.cli import app
from liestream.config.setup import load_setup, save_setup
from tests.bench import MOUNT, SMALL_LENS, liestream
from tests.data import ROOT

CELL = """version = 1
# Bench by the window, 20 °C
[robot]
model = "panda"
max_acceleration = 2.5

[arm]
speed = 0.5  # until the fence is up
"""

OWN_ARM = """
import liestream as ls

class Arm(ls.sim.Arm):
    def enable(self):
        open("calls", "a").write("enable ")
    def write(self, command):
        open("calls", "a").write(f"{abs(command.dq).max()} ")
        super().write(command)

def arm():
    return Arm(ls.Robot.ur5e())

def camera():
    mount = ls.lie.se3.pose()
    start = ls.lie.se3.pose((0, 0, 0.3), (2.8, 0, 0))
    return ls.sim.Camera({ls.Marker("36h11", id=0, size=0.06): ls.sim.wander(start)}, mount)
"""


@pytest.mark.parametrize(
    "saved",
    [
        CELL.encode(),
        CELL.encode("utf-8-sig"),
        CELL.encode("utf-16"),
        CELL.replace("\n", "\r\n").encode(),
        CELL.replace("[arm]\nspeed", "[Arm]\nSpeed").encode(),
        CELL.replace("[robot]", "camera.device = 'sim:1'\nservo = {marker = 'dots'}\n[robot]").encode(),
        CELL.replace("[robot]", "camera = {device = 'sim:1'}\n[robot]").encode(),
    ],
)
def test_a_calibration_is_added_to_a_file_as_users_save_it_and_all_else_stays(tmp_path, saved):
    (path := tmp_path / "cell.toml").write_bytes(saved)
    save_setup(path, replace(load_setup(path), mount=MOUNT, latency=0.02, intrinsics=SMALL_LENS, speed=0.4))
    setup = load_setup(path)
    assert (setup.robot.dof, setup.speed, setup.latency, setup.intrinsics) == (7, 0.4, 0.02, SMALL_LENS)
    assert np.array_equal(setup.mount, MOUNT)
    assert set(setup.robot.max_acceleration) == {2.5}
    assert "20 °C" in path.read_text()
    assert "# until the fence is up" in path.read_text()


def test_a_built_in_robot_takes_the_place_of_a_urdf_and_its_tip(tmp_path):
    urdf = ROOT / "tests/robots/awkward.urdf"
    (path := tmp_path / "cell.toml").write_text(f"version = 1\n[robot]\nmodel = '{urdf}'\ntip = 'tool'")
    save_setup(path, load_setup(path, robot="panda"))
    assert load_setup(path).robot.dof == 7


def test_footage_is_found_from_the_files_folder_and_must_fit_the_intrinsics(tmp_path):
    cv2.imwrite(tmp_path / "still.png", np.zeros((30, 40), np.uint8))
    (path := tmp_path / "cell.toml").write_text("version = 1\n[camera]\ndevice = 'video:still.png'")
    camera = load_setup(path, intrinsics=SMALL_LENS).devices().camera
    camera.open()
    with pytest.raises(ls.Fault, match="gives 40x30 pixels, but the set-up's intrinsics are for 400x300"):
        camera.read(0)


@pytest.mark.parametrize(("spec", "name"), [("webcam:1", "Webcam"), ("realsense", "RealSense")])
def test_a_camera_is_asked_for_the_size_of_the_intrinsics(monkeypatch, spec, name):
    driver = getattr(ls.devices, name)
    monkeypatch.setattr(driver, "__init__", made := create_autospec(driver.__init__, return_value=None))
    monkeypatch.setattr(driver, "period", 0.1, raising=False)
    load_setup(camera=spec, intrinsics=SMALL_LENS).devices()
    assert made.call_args.kwargs in ({"intrinsics": SMALL_LENS}, {"width": 400, "height": 300})


def test_flags_come_before_the_file(tmp_path):
    (path := tmp_path / "cell.toml").write_text(CELL)
    setup = load_setup(path, robot="ur5e", marker="36h11:7:0.1", speed=None)
    assert (setup.robot.dof, setup.marker.id, setup.speed) == (6, 7, 0.5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[arm]\nspeed = 0.5", "begin it with version = 1"),
        ("version = 3", "needs a newer liestream"),
        ("version = 1\n[arm]\nspeed = 0,5", "line 3.*decimals with a point"),
        ("version = 1\n[arm]\nspeed = 50", r"\[arm\] speed: it must be a share"),
        ("version = 1\n[arm]\nsped = 1", "no 'sped'; it has device, speed"),
        ("version = 1\n[gripper]", "no table .gripper.; there are robot, arm"),
        ("version = 1\n[camera]\nmount = [1, 2, 3]", r"\[camera\] mount: it must be a 4x4"),
        ("version = 1\n[camera]\nlatency = 40", "seconds"),
        ("version = 1\n[camera.intrinsics]\nfx = 600", "width, height"),
        ("version = 1\n[robot]\nmax_jerk = [1, 2]", "max_jerk"),
        ("version = 1\n[servo]\nmarker = '36h11:1:60'", "millimetres"),
        ("version = 1\nx = " + "[" * 5000, "not valid TOML"),
        ("version = 2.1\n[lidar]", "version 2.1 needs a newer liestream"),
        ("version = 0x" + "f" * 5000, "needs a newer liestream"),
        ("version = " + "9" * 5000, "a number is too long"),
        ("version = 1\n" + "a." * 30_000 + "a = 1", "line 2: it has over 200 dots"),
        ("version = 1\n[arm]\nspeed = 0.1\nSpeed = 1", "'speed' twice"),
        ("version = 1\n[arm]\nspeed = 0.1\n[Arm]", "'arm' twice"),
        ("version = 1\n[robot]\nmax_velocity = true", "max_velocity: it must hold numbers"),
        ("version = 1\n[robot]\nmax_jerk = 1" + "0" * 400, "max_jerk: it must hold numbers"),
        ("version = 1\n[camera]\ndevice = 'webcam:" + "9" * 5000 + "'", "up to 1000 characters, not .{,40}$"),
        ("version = 1\n[camera]\nintrinsics = '" + "x" * 300 + "'", "too long for the name of a file"),
        ('version = 1\n[robot]\nmodel = "a\\u0000.urdf"', "control character"),
        ("version = 1\n[network]\nkeys = '~nobody9/keys'", "no home folder ~nobody9"),
        ("version = 1\ncamera.intrinsics = {width=6.5, height=4, fx=1, fy=1, cx=1, cy=1}", "whole numbers"),
    ],
    ids=lambda text: text[-24:],
)
def test_a_bad_file_is_named_with_the_place_and_the_remedy(tmp_path, text, words):
    (path := tmp_path / "cell.toml").write_text(text)
    with pytest.raises(ls.InputError, match=f"(?s)cell.toml.*{words}"):
        load_setup(path)


def test_the_set_up_file_of_version_1_opens_whole():
    setup = load_setup(ROOT / "tests/fixtures/setup1.toml")
    assert (setup.arm, setup.speed, setup.gripper, setup.camera) == ("ur:127.0.0.1", 0.3, "robotiq", "webcam:1")
    assert (setup.latency, setup.fixed, setup.intrinsics.fx, setup.marker.id) == (0.03, False, 600, 3)
    assert (setup.mount[1, 3], setup.goal[2, 3], setup.robot.max_jerk[0]) == (-0.05, 0.3, 500)


def test_a_real_arm_moves_only_when_enabled_and_then_slowly(tmp_path):
    (tmp_path / "mine.py").write_text(OWN_ARM)
    (tmp_path / "cell.toml").write_text(f"version = 1\n[camera]\nmount = {MOUNT.tolist()}\n")
    flags = ["servo", "--setup", "cell.toml", "--arm", "mine:arm", "--camera", "mine:camera", "--clock", "virtual"]
    flags += ["--robot", "ur5e", "--duration", 2, "--json"]
    dry = json.loads(liestream("run", *flags, cwd=tmp_path).stdout)
    assert "--enable-motion" in dry["motion"]
    assert np.abs(dry["would_send"] - ls.Robot.ur5e().home).max() > 0.02
    assert not (tmp_path / "calls").exists()
    liestream("run", *flags, "--enable-motion", cwd=tmp_path)
    first, *speeds = (tmp_path / "calls").read_text().split()
    assert (first, float(speeds[0])) == ("enable", 0)
    assert 0.1 < max(map(float, speeds)) <= 0.2501 * np.pi


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--camera", "sim:3"], "liestream calibrate auto"),
        (["--arm", "ur"], "say what robot"),
        (["--arm", "mine:arm"], "say what robot"),
        (["--arm", "ur", "--robot", "ur5e"], "ur:HOST"),
        (["--arm", "ur:127.0.0.1", "--robot", "ur5e"], "give a --camera"),
        (["--hand", "foot"], "keyboard, spacemouse"),
    ],
)
def test_an_incomplete_set_up_is_refused(flags, words):
    done = CliRunner().invoke(app, ["run", "servo", *flags], catch_exceptions=False)
    assert (done.exit_code, words in done.stderr) == (2, True), done.stderr
