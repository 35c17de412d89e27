"""How near the calibrations come to the truth: `python -m benchmarks.calibration`.

Each runs as `liestream calibrate`, and is judged here from the mount and the delay that it prints.

- Eight images of a tag on a Franka, against Inria's published estimate: at most 5 mm and 1.5 degrees.
- ETH's unsynchronised log. The board stood still, so the figure is the RMS scatter of its position in the base frame,
  with the tip interpolated by SciPy and no view left out: at most 4 mm.
- `auto` on the simulated camera `sim:1`, against its hidden mount and latency: at most 2 mm, 0.3 degrees and 5 ms.
"""

import json
import sys

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp
from typer.testing import CliRunner

from benchmarks.common import table
from liestream.cli import app
from liestream.config.setup import load_setup
from tests.bench import apart
from tests.data import shared

PUBLISHED = np.array(
    [[-0.0161, -0.1392, -0.9901, 0.954], [0.9998, -0.0094, -0.0149, -0.0512], [-0.0072, -0.9902, 0.1394, 0.4762]]
)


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
    sys.exit(any(verdict == "MISSED" for *_, verdict in rows))
