"""The servo in cells with flaws that it is not told, or that a calibration tells it."""

import math

import numpy as np
import pytest
import reactivex as rx

import liestream as ls
from liestream.lie import se3
from tests.bench import GOAL, MOUNT, SpyArm, apart, assert_kept_limits_and_rests, collected
from tests.corners import CornerCamera, CornerMarker

ROBOT, TARGET = ls.Robot.ur5e(), CornerMarker("36h11", id=3, size=0.06)
HOME = ROBOT.pose(ROBOT.home)


def still(_):
    return se3.pose((0.02, -0.01, 0.02), (0, 0, 0.1))


class Cell:
    """A servo's run. `mm` and `shake` are root mean squares over its last two seconds, on the true links."""

    def __init__(self, flaws, motion=still, seconds=4.0, fixed=False, record=None, **options):
        arm, start = SpyArm(ROBOT, flaws=flaws), HOME @ MOUNT @ GOAL

        def tip(t):
            return ROBOT.pose(arm.joints_at(round(t * 1e9)))

        def marker(t):
            return tip(t) @ MOUNT if fixed else start @ motion(t)

        mount = HOME @ MOUNT @ motion(0) @ se3.inverse(GOAL) if fixed else MOUNT
        camera = CornerCamera({TARGET: marker}, mount, None if fixed else arm, flaws=flaws)
        options = {"target": TARGET, "mount": mount, "goal": GOAL, "fixed": fixed, **options}
        self.graph = ls.graphs.visual_servo(ROBOT, arm, camera, **options)
        self.report = self.graph.run(seconds, "virtual", record=record)
        assert self.report.ok, self.report.causes
        arm.assert_kept_limits_and_rests()
        times = np.arange(seconds - 2, seconds, 0.02)
        seen = [se3.inverse(camera.true_mount if fixed else tip(t) @ camera.true_mount) @ marker(t) for t in times]
        self.mm = math.sqrt(np.mean([apart(pose, GOAL)[0] ** 2 for pose in seen]))
        sent = np.array([command.q for command in arm.commands[: round(seconds / arm.period) - 1]])
        self.shake = math.sqrt(np.mean(np.diff(sent[-round(2 / arm.period) :], 2, axis=0) ** 2)) / arm.period**2


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("flaw", [{"sag": 0.03}, {"backlash": 0.01}, {"sag": 0.02, "counts": 4096, "lag": 0.09}])
def test_the_final_error_does_not_depend_on_the_arm(flaw, fixed):
    cell = Cell(ls.sim.Flaws(period=0.008, **flaw), fixed=fixed)
    assert cell.mm < 1.5
    assert cell.shake < 0.1


@pytest.mark.parametrize(
    "flaw", [{"stamp_error": 0.03}, {"stamp_error": 0.08, "latency": 0.1}, {"stamp_jitter": 0.004}, {"resonance": 7.0}]
)
def test_a_flaw_does_not_excite_the_loop(flaw):
    cell = Cell(ls.sim.Flaws(period=0.008, **flaw), ls.sim.wander(np.eye(4)), 5)
    assert cell.mm < 1.0
    assert cell.shake < 0.6


def test_a_calibration_makes_up_for_backlash():
    flaws, motion = ls.sim.Flaws(period=0.01, lag=0.06, backlash=0.015, resonance=7.0), ls.sim.wander(np.eye(4))
    known = ls.Calibration(mount=MOUNT, delay=0.009, lag=0.06, backlash=0.015, resonance=7.0)
    calibrated = Cell(flaws, motion, 5, mount=None, calibration=known)
    assert calibrated.mm < 0.7 * Cell(flaws, motion, 5).mm
    assert not calibrated.report.warnings


def test_a_calibration_that_has_gone_stale_is_reported_and_overruled():
    stale = ls.Calibration(mount=MOUNT, delay=0.008, lag=0.008)
    cell = Cell(ls.sim.Flaws(period=0.008, stamp_error=0.04), ls.sim.handheld(np.eye(4)), 5, calibration=stale)
    assert any("calibrate again" in warning for warning in cell.report.warnings)
    assert cell.mm < 8


def test_a_calibrated_run_in_a_flawed_cell_replays_bit_for_bit(tmp_path):
    marker, arm = ls.Marker("36h11", id=3, size=0.06), ls.sim.Arm(ROBOT, flaws="hobby")
    camera = ls.sim.Camera({marker: HOME @ MOUNT @ GOAL @ still(0)}, MOUNT, arm, flaws="hobby")
    known = ls.Calibration(mount=MOUNT, lag=0.09, backlash=0.01, resonance=7.0, readout=0.02, focal_scale=0.98)
    graph = ls.graphs.visual_servo(ROBOT, arm, camera, target=marker, goal=GOAL, calibration=known)
    assert graph.run(1.2, "virtual", record=tmp_path / "a.mcap").ok
    report = ls.graphs.recorded(tmp_path / "a.mcap").replay(tmp_path / "a.mcap", check=True)
    assert report.ok, report.difference


def test_a_target_that_swings_too_hard_to_follow_is_followed_calmly():
    def shaken(t):
        return se3.pose((0.03 * min(t, 1) * math.sin(12 * t), 0, 0))

    cell = Cell(ls.sim.Flaws(period=0.008, lag=0.05), shaken, watchdog=False)
    assert cell.report.arms["arm"].limited["following with less lead, to stay calm"] > 2
    assert cell.mm < 35  # the swing itself has 21 mm


def test_commands_are_shaped_so_that_calibrated_links_ring_less():
    def ringing(calibration):
        arm, graph = SpyArm(ROBOT, flaws=ls.sim.Flaws(resonance=4.0, damping=0.03)), ls.Graph()
        goal, zero = se3.pose((0.03, 0, 0)) @ HOME, np.zeros(6)
        target = ls.ToolTarget(stamp=0, until=2 * 10**9, pose=goal, pivot=zero[:3], velocity=zero, acceleration=zero)
        graph.joints(ROBOT, arm, calibration=calibration)
        sent = collected(graph.drive(arm, rx.of(target)))
        assert graph.run(clock="virtual").ok
        assert_kept_limits_and_rests([command.q for command in sent], ROBOT, arm.period)
        return max(apart(ROBOT.pose(arm.joints_at(round(t * 1e9))), goal)[0] for t in np.arange(1, 1.9, 0.01))

    known = ls.Calibration(mount=MOUNT, delay=0.005, lag=0.008, resonance=4.0, damping=0.03)
    assert ringing(known) < ringing(None) / 10


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"marker": TARGET}, "give one target"),
        ({"target": None}, "give one target"),
        ({"mount": None}, "give the camera's mount"),
        ({"calibration": "cell.toml"}, "what ls.calibrate returns"),
        ({"calibration": ls.Calibration(mount=MOUNT, sag=np.zeros(7))}, "for 7 joints"),
        ({"calibration": ls.Calibration(mount=MOUNT), "fixed": True}, "on the wrist"),
    ],
)
def test_wrong_arguments_are_refused(options, words):
    with pytest.raises(ls.InputError, match=words):
        Cell("perfect", **options)
