"""The arm calibrates its own cell. The truth is what the simulator was given."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

import liestream as ls
from liestream.config.setup import Setup
from liestream.jobs.calibration.auto import for_setup
from liestream.jobs.calibration.hand_eye_inputs import read_recording
from liestream.lie import se3
from tests.bench import MARKER, NS, apart
from tests.cells import Cell

SLOW = {"fps": 10}  # which keeps the tests short
PLAIN = ls.sim.Flaws(period=0.02)
HOBBY = ls.sim.Flaws.preset(
    "hobby", spread=0, backlash=(0.01, 0.006, 0, 0.012, 0.008, 0.015), zero_error=(0.01, -0.02, 0.02, 0, 0.01, -0.02)
)


@pytest.fixture(scope="module")
def hobby():
    cell = Cell(HOBBY, size=1.08)
    return cell, cell.calibrate(mount=np.eye(4))


def test_it_identifies_a_flawed_cell_from_a_wrong_guess(hobby):
    cell, found = hobby
    assert np.less(apart(found.mount, cell.true_mount()), (1, 0.1)).all()
    assert (found.target_scale, 1 / found.focal_scale) == pytest.approx((1.08, 1 + HOBBY.focal_error), rel=0.003)
    assert found.stamp_offset == pytest.approx(HOBBY.stamp_error, abs=0.0005)
    assert (found.readout, found.resonance) == pytest.approx((HOBBY.readout, HOBBY.resonance), rel=0.03)
    assert found.damping == pytest.approx(HOBBY.damping, rel=0.2)
    assert (found.delay, found.lag) == pytest.approx((HOBBY.delay + HOBBY.period / 2, HOBBY.lag), abs=0.001)
    assert found.backlash.tolist() == pytest.approx(HOBBY.backlash, rel=0.05)
    assert found.zeros[1:-1].tolist() == pytest.approx(HOBBY.zero_error[1:-1], abs=0.002)
    at_rest = cell.arm.truth[-1].q - cell.arm.commands[-1].q
    assert np.abs(at_rest).max() > 0.01
    assert found.sag.tolist() == pytest.approx(at_rest.tolist(), abs=0.0015)


def test_the_moves_are_short_and_gentle_and_end_at_the_start(hobby):
    cell, _ = hobby
    cell.arm.assert_kept_limits_and_rests()
    assert len(cell.arm.commands) * cell.arm.period < 45
    assert np.less(cell.farthest(), (100, 20)).all()
    assert np.less(apart(cell.arm.tool(60), cell.robot.pose(cell.arm.start)), (3, 0.5)).all()
    tips = np.array([cell.arm.tool(t)[:3, 3] for t in np.arange(1, 45, 0.1)])
    assert 0.1 < np.linalg.norm(np.diff(tips, axis=0), axis=1).max() / 0.1 < 0.18


def test_it_prints_as_a_page_that_holds_only_for_its_own_values(hobby):
    _, found = hobby
    page = str(pickle.loads(pickle.dumps(found)))
    words = " ".join(page.split())
    assert len(page.splitlines()) <= 60
    assert "the mount that was given is" in words
    assert "target is 1.080 times its stated size" in words
    assert "turned back" not in words
    assert words.index("mm: the arm's delay and lag") < words.index("mm: the rolling shutter")
    assert 0 < found.uncertainty["stamp_offset"] < 0.0005
    assert (changed := replace(found, lag=0.0)).uncertainty == {}
    assert str(changed) == repr(changed)


def test_a_fixed_camera_on_seven_joints_shows_no_flaw_that_it_lacks(tmp_path):
    lens = ls.Intrinsics(width=320, height=240, fx=330, fy=330, cx=159.5, cy=119.5, distortion=(-0.05, 0.02, 0, 0))
    cell = Cell(
        replace(PLAIN, stamp_error=0.11),
        ls.Robot.panda(),
        fixed=True,
        rendered=True,
        arm_options={"noise": 1e-4},
        camera_options={"fps": 4, "intrinsics": lens},
    )
    found = cell.calibrate(record=tmp_path / "run.mcap")
    assert found.fixed
    assert np.less(apart(found.mount, cell.true_mount()), (1, 0.2)).all()
    assert found.stamp_offset == pytest.approx(0.11, abs=0.001)
    assert (found.target_scale, found.focal_scale, found.readout, found.resonance) == (1, 1, 0, math.inf)
    assert not np.any([found.backlash, found.sag, found.zeros])
    for marker in (None, MARKER):  # the recording's sightings, and then its images
        again = read_recording(tmp_path / "run.mcap", None, None, robot=None, intrinsics=None, marker=marker).solve(
            True
        )
        assert np.less(apart(again.mount, cell.true_mount()), (2, 0.3)).all()
        assert again.latency == pytest.approx(0.11, abs=0.005)


def test_it_keeps_above_a_table_and_outlasts_a_moment_without_the_marker():
    robot = ls.Robot.ur5e()
    floor = robot.pose(robot.home)[2, 3] - 0.02
    limited = robot.with_limits(ls.Limits(tool_box=((-2, -2, floor), (2, 2, 2))))
    cell = Cell(PLAIN, limited, displaced=lambda t: None if 20 < t < 22 else np.eye(4), camera_options=SLOW)
    found = cell.calibrate()
    assert np.less(apart(found.mount, cell.true_mount()), (0.5, 0.1)).all()
    assert "turned back in 1 of its moves" in str(found)
    # The motor loop would have let it come to 5 mm.
    assert min(robot.pose(command.q)[2, 3] for command in cell.arm.commands) > floor + 0.01


def test_the_stamps_of_a_truly_irregular_camera_are_believed():
    cell, random = Cell(PLAIN, camera_options=SLOW), np.random.default_rng(0)
    read = cell.camera.read

    def irregular(now):
        if (frame := read(now)) is not None:
            cell.camera._next += random.uniform(-0.1, 0.1)
        return frame

    cell.camera.read = irregular
    found = cell.calibrate()
    assert "The stamps are on time" in str(found)
    assert "jitter by 0.0 ms" in str(found)


def frozen(cell):
    read, first = cell.camera.read, []

    def repeat(now):
        if (frame := read(now)) is not None:
            first[:] = first or [frame]
            return replace(first[0], stamp=frame.stamp)
        return None

    cell.camera.read = repeat


def stuck(cell):
    cell.arm.spoil = lambda state: replace(state, q=np.append(state.q[:5], cell.arm.start[5]))


def unplugged(cell):
    read = cell.camera.read
    cell.camera.read = lambda now: read(now) if now < 3 * NS else None


@pytest.mark.parametrize(
    ("settings", "spoil", "options", "words"),
    [
        ({"displaced": lambda _: None}, None, {}, "not in view"),
        ({"displaced": lambda t: np.eye(4) if t < 2.2 else None}, None, {}, "not in view"),
        ({}, unplugged, {}, "fallen silent"),
        ({}, frozen, {}, "did not move in the image"),
        ({}, stuck, {}, "wrist_3_joint was commanded"),
        ({}, None, {"fixed": True}, "as if the camera were on the wrist"),
        ({"seen": se3.pose((0.098, 0, 0.25), (math.pi, 0, 0))}, None, {}, "edge of the image"),
        ({"camera_options": {"stamp_error": -1.5, **SLOW}}, None, {}, "graph's clock"),
        ({"displaced": lambda t: se3.pose((0.015 * (t > 22), 0, 0))}, None, {}, "moved on its support"),
    ],
)
def test_a_failure_is_named_and_leaves_the_arm_at_rest_at_its_start(settings, spoil, options, words):
    cell = Cell(PLAIN, **{"camera_options": SLOW} | settings)
    if spoil:
        spoil(cell)
    with pytest.raises(ls.Fault, match=words):
        cell.calibrate(**options)
    cell.arm.assert_kept_limits_and_rests()
    assert apart(cell.arm.tool(1000), cell.arm.tool(0))[0] < 1
    assert cell.arm.calls[-2:] == ["stop", "close"]


@pytest.mark.parametrize(
    "wrong", [{"reach": 100}, {"reach": "far"}, {"speed": 25}, {"mount": np.eye(3)}, {"fixed": "no"}, {"clock": "wall"}]
)
def test_a_wrong_argument_is_refused_before_the_arm_opens(wrong):
    cell = Cell(PLAIN)
    with pytest.raises(ls.InputError, match=next(iter(wrong))):
        cell.calibrate(**wrong)
    assert cell.arm.calls == []


def test_an_arm_that_turns_about_one_axis_is_refused():
    with pytest.raises(ls.InputError, match="one axis"):
        Cell(PLAIN, ls.Robot.from_dh([(0.3, 0, 0.3, 0), (0.3, 0, 0, 0), (0.1, 0, 0, 0)])).calibrate()


def test_a_real_arm_needs_enable_motion(monkeypatch):
    monkeypatch.setattr("liestream.config.setup.may_move", lambda _, enabled: enabled)
    with pytest.raises(ls.InputError, match="--enable-motion"):
        for_setup(Setup(), enable_motion=False, reach=0.1)
