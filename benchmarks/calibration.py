"""How near the calibrations come to the truth: `python -m benchmarks.calibration`.

Each runs as `liestream calibrate`, and is judged here from the mount and the delay that it prints.

- Eight images of a tag on a Franka, against Inria's published estimate: at most 5 mm and 1.5 degrees.
- ETH's unsynchronised log. The board stood still, so the figure is the RMS scatter of its position in the base frame,
  with the tip interpolated by SciPy and no view left out: at most 4 mm.
- `auto` on the simulated camera `sim:1`, against its hidden mount and latency: at most 2 mm, 0.3 degrees and 5 ms.

`ls.calibrate` is judged against what the simulator was given: in each flawed preset, with rendered images and all
joints alike, and in random cells on five arms, with the marker's corners projected (`tests/cells.py`). Every run must
succeed within a minute, and the presets must keep to `BOUNDS`.
"""

import json
import math
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp
from typer.testing import CliRunner

import liestream as ls
from benchmarks.common import table
from liestream.cli import app
from liestream.config.setup import load_setup
from tests.bench import apart
from tests.cells import Cell, random_cell
from tests.data import ARMS, shared

PUBLISHED = np.array(
    [[-0.0161, -0.1392, -0.9901, 0.954], [0.9998, -0.0094, -0.0149, -0.0512], [-0.0072, -0.9902, 0.1394, 0.4762]]
)
SEEDS = range(1000, 1040)  # The method was developed on seeds below 200.
BOUNDS = {
    "Mount, mm": 1,
    "Mount, °": 0.1,
    "Target's size, %": 0.3,
    "Focal length, %": 0.3,
    "Stamp offset, ms": 0.5,
    "Readout, %": 10,
    "Delay + lag, ms": 1,
    "Resonance, %": 5,
    "Backlash of the worst joint, %": 10,
    "The arm's time, s": 45,
}


def calibrated(*arguments):
    done = CliRunner().invoke(app, ["calibrate", *map(str, arguments), "--json"], catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    found = json.loads(done.stdout)
    return np.array(found["mount"]), found["delay"]


def franka():
    folder = shared("franka-tag")
    files = "--tip-poses", folder / "tip.csv", "--images", folder, "--intrinsics", folder / "camera.yaml"
    mount, _ = calibrated("hand-eye", *files, "--marker", "36h11:10:0.048", "--camera", "fixed")
    mm, degrees = apart(mount, PUBLISHED)
    return f"{mm:.1f} mm and {degrees:.2f}° from the published estimate", mm <= 5 and degrees <= 1.5


def unsynchronised():
    tip, target = (shared("hand-eye-unsynchronised") / f"{name}.csv" for name in ("tip", "target"))
    mount, delay = calibrated("hand-eye", "--tip-poses", tip, "--target-poses", target, "--camera", "wrist")
    tips, targets = (np.loadtxt(path, delimiter=",", skiprows=1) for path in (tip, target))
    times = targets[:, 0] - delay
    inside = (times > tips[0, 0]) & (times < tips[-1, 0])
    in_tip = targets[inside, 1:4] @ mount[:3, :3].T + mount[:3, 3]
    places = Slerp(tips[:, 0], Rotation(tips[:, 4:]))(times[inside]).apply(in_tip)
    places += np.column_stack([np.interp(times[inside], tips[:, 0], column) for column in tips[:, 1:4].T])
    mm = 1000 * np.sqrt(places.var(axis=0).sum())
    return f"A delay of {1000 * delay:.1f} ms, and {mm:.2f} mm left", mm <= 4


def auto():
    mount, latency = calibrated("auto", "--camera", "sim:1")
    truth = load_setup(camera="sim:1").devices().truth
    (mm, degrees), ms = apart(mount, truth.mount), 1000 * abs(latency - truth.latency)
    return f"{mm:.4f} mm, {degrees:.4f}° and {ms:.4f} ms", mm <= 2 and degrees <= 0.3 and ms <= 5


def identified(cell):
    """The errors in the order of BOUNDS, NaN for a flaw that is absent or was missed, and those missed and made up."""
    found, true = cell.calibrate(), cell.flaws
    hertz = 0 if math.isinf(found.resonance) else found.resonance
    backlash = np.broadcast_to(true.backlash, cell.robot.dof)
    pairs = {
        "readout": np.array([[found.readout], [true.readout]]),
        "resonance": np.array([[hertz], [true.resonance]]),
        "backlash": np.array([found.backlash, backlash]),
    }
    shares = {
        name: 100 * max((abs(ours / real - 1) for ours, real in pair.T if ours and real), default=math.nan)
        for name, pair in pairs.items()
    }
    errors = [
        *apart(found.mount, cell.true_mount()),
        100 * abs(found.target_scale / cell.size - 1),
        100 * abs(found.focal_scale * (1 + true.focal_error) - 1),
        1000 * abs(found.stamp_offset - true.stamp_error),
        shares["readout"],
        1000 * abs(found.delay + found.lag - true.delay - true.lag - true.period / 2),  # a command is held for a period
        shares["resonance"],
        shares["backlash"],
        len(cell.arm.commands) * true.period,
    ]
    counts = [
        [((real != 0) & (ours == 0)).sum(), (real != 0).sum(), ((real == 0) & (ours != 0)).sum(), (real == 0).sum()]
        for ours, real in pairs.values()
    ]
    return np.array(errors), np.array(counts)


def whole_cells():
    """Prints two tables, and returns whether the targets were met."""
    presets = {}
    for name in ("cobot", "webcam", "hobby"):
        flaws = ls.sim.Flaws.preset(name, spread=0)
        zeros = flaws.zero_error * np.array([1, -1, 1, 1, -1, 1])
        presets[name] = identified(Cell(replace(flaws, zero_error=tuple(zeros)), rendered=True))
    try:
        robots = [ls.Robot.from_urdf(shared("robots") / path, tip=tip) for path, tip in ARMS.values()]
    except pytest.skip.Exception:
        robots = [ls.Robot.ur5e(), ls.Robot.panda()]
    results = [identified(random_cell(robots[seed % len(robots)], None, seed)) for seed in SEEDS]
    errors, counts = np.array([each for each, _ in results]), sum(each for _, each in results)
    columns = [*(each for each, _ in presets.values()), np.nanmedian(errors, axis=0), np.nanmax(errors, axis=0)]
    table(
        ["Error", *presets, f"Median of {len(SEEDS)} random cells", "Their worst"],
        [
            (name, *("" if math.isnan(x) else f"{x:.2g}" for x in values))
            for name, *values in zip(BOUNDS, *columns, strict=True)
        ],
    )
    table(
        ["In the random cells", "Missed", "Made up"],
        [
            (name, f"{missed} of {present}", f"{made_up} of {absent}")
            for name, (missed, present, made_up, absent) in zip(
                ("Readout", "Resonance", "Backlash"), counts, strict=True
            )
        ],
    )
    exact = all(not (each > [*BOUNDS.values()]).any() and not wrong[:, ::2].any() for each, wrong in presets.values())
    return exact and errors[:, -1].max() <= 60


def row(name, measure):
    try:
        words, met = measure()
    except pytest.skip.Exception as absent:
        return name, f"Skipped: {absent}", ""
    return name, words, "met" if met else "MISSED"


if __name__ == "__main__":
    rows = [
        row("ViSP's Franka with a tag", franka),
        row("ETH's unsynchronised log", unsynchronised),
        row("`auto` on the simulator", auto),
    ]
    table(["Data", "Result", "Target"], rows)
    met = whole_cells()
    print("met" if met else "MISSED")
    sys.exit(not met or any(verdict == "MISSED" for *_, verdict in rows))
