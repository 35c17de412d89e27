"""The arm calibrates its own camera, which is small and slow here to keep the tests short."""

from dataclasses import replace

import numpy as np
import pytest

import liestream as ls
from liestream.config.setup import Devices, Setup
from liestream.errors import Fault, InputError
from liestream.jobs.calibration.auto import SelfCalibration
from liestream.jobs.calibration.hand_eye_inputs import read_recording
from liestream.lie import se3
from tests.bench import GOAL, MARKER, NS, SpyArm, apart, collected

LENS = ls.Intrinsics(width=320, height=240, fx=330, fy=330, cx=159.5, cy=119.5, distortion=(-0.05, 0.02, 0, 0))


def bench(seed, fixed=False, seen=GOAL, until=np.inf):
    """The job, its arm, and the true mount and latency. The marker vanishes at `until`."""
    random, setup = np.random.default_rng(seed), Setup(marker=MARKER, fixed=fixed)
    arm = SpyArm(setup.robot, period=0.01, noise=1e-4, seed=seed)
    tool, latency = se3.pose(random.uniform(-0.08, 0.08, 3), random.normal(size=3)), random.uniform(0, 0.15)
    start = setup.robot.pose(arm.start) @ tool
    mount = start @ se3.inverse(seen) if fixed else tool

    def marker(seconds):
        place = setup.robot.pose(arm.joints_at(round(seconds * NS))) @ tool if fixed else start @ seen
        return place if seconds < until else None

    camera = ls.sim.Camera({MARKER: marker}, mount, None if fixed else arm, intrinsics=LENS, fps=4, stamp_error=latency)
    return SelfCalibration(setup, Devices(arm, camera, 0.25, True, None)), arm, mount, latency


@pytest.mark.parametrize(
    ("seed", "fixed", "seen"),
    [(2, True, GOAL), (3, False, se3.pose((0.07, 0.04, 0.3), (np.pi, 0, 0)))],
)
def test_finds_mount_and_latency_with_the_marker_in_view(seed, fixed, seen, tmp_path):
    job, arm, mount, latency = bench(seed, fixed, seen)
    frames, sightings = collected(job.graph["camera"]), collected(job.graph["sightings"])
    assert job.graph.run(clock="virtual", record=tmp_path / "run.mcap" if fixed else None).ok
    found, late = job.result()
    assert np.less(apart(found.mount, mount), (2, 0.3)).all()
    assert late == pytest.approx(latency, abs=0.005)
    assert len(sightings) == len(frames)
    away = np.array([apart(arm.robot.pose(state.q), arm.tool(0)) for state in arm.truth])
    assert (away.max(axis=0) < (101, 20.5)).all()
    assert (away[-1] < (2, 0.6)).all()
    arm.assert_kept_limits_and_rests()
    for marker in (None, MARKER) if fixed else ():  # the recording's sightings, and then its images
        inputs = read_recording(tmp_path / "run.mcap", None, None, robot=None, intrinsics=None, marker=marker)
        again = inputs.solve(fixed)
        assert np.less(apart(again.mount, mount), (2, 0.3)).all()
        assert again.latency == pytest.approx(latency, abs=0.005)


@pytest.mark.parametrize("until", [0, 2])
def test_without_the_marker_it_goes_back_and_gives_up(until):
    job, arm, _, _ = bench(1, until=until)
    assert "not in view" in job.graph.run(clock="virtual").faults[0]
    assert apart(arm.tool(1000), arm.tool(0))[0] < 2
    with pytest.raises(Fault, match="nothing was calibrated"):
        job.result()


def test_a_real_arm_needs_enable_motion():
    with pytest.raises(InputError, match="--enable-motion"):
        SelfCalibration(Setup(), replace(Setup().devices(), enabled=False))
