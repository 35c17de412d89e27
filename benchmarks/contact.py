"""Is a 10 N push on the moving MuJoCo arm found within 50 ms, and is free motion left alone?

    python -m benchmarks.contact [--model M.onnx] [--minutes 10] [--trials 100]

Without a model it records 60 s of `ls.graphs.excite` on a UR5e, and trains the default estimator on that. The test
motion is of another kind: point-to-point moves to random poses within 0.3 or 0.8 rad of home, with stops, and with a
sway laid over half of them. Each push has a random direction, and comes in the middle of a move. Time is simulated,
so the figures do not depend on the machine's load; the four runs share two processes.
"""

import argparse
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import liestream as ls
from benchmarks.common import table
from liestream.jobs.torque.train import train_torque
from liestream.models.torque.estimator import TorqueEstimator
from liestream.models.torque.model import read_model

ROBOT, PERIOD, NS = ls.Robot.ur5e(), 0.002, 10**9
FORCE, PUSH, DEADLINE = 10.0, 0.3, 0.05
SPREADS = (0.3, 0.8)  # rad that each joint may leave home


def trained(folder):
    report = ls.graphs.excite(ROBOT, ls.sim.PhysicsArm(ROBOT)).run(60, clock="virtual", record=folder / "excite.mcap")
    assert report.ok, report.causes
    return train_torque(folder / "excite.mcap", ROBOT, folder / "arm.onnx").model


def moves(random, spread):
    """Endless legs of joint positions, a row a period, each with the number of its rows that move."""
    here = ROBOT.home
    while True:
        there, seconds = ROBOT.home + random.uniform(-spread, spread, ROBOT.dof), random.uniform(1.0, 3.0)
        s = np.linspace(0, 1, round(seconds / PERIOD))[:, None]
        q = here + (there - here) * s**3 * (10 - 15 * s + 6 * s**2)
        if random.random() < 0.5:
            waves = np.sin(2 * np.pi * s * seconds * random.uniform(0.3, 1.0, ROBOT.dof))
            q = q + 0.06 * waves * np.sin(np.pi * s) ** 4
        yield np.vstack([q, np.tile(there, (round(random.uniform(0.3, 0.8) / PERIOD), 1))]), len(q)
        here = there


def detect(model, spread, seed, *, seconds=np.inf, trials=None):
    """Each tick's time and whether it is in contact, and the pushes' starts: one a leg, while the arm moves."""
    random, arm = np.random.default_rng(seed), ls.sim.PhysicsArm(ROBOT, seed=seed)
    estimator, contacts, starts, rest = TorqueEstimator(read_model(model)), [], [], np.zeros(ROBOT.dof)
    arm.open()
    for leg, moving in moves(random, spread):
        if len(contacts) * PERIOD >= seconds or len(starts) == trials:
            return np.arange(len(contacts)) * PERIOD, np.array(contacts), starts
        if trials and contacts:
            direction = random.normal(size=3)
            starts.append((len(contacts) + random.uniform(0.15, 0.75) * moving) * PERIOD)
            arm.pushes = [ls.sim.Push(starts[-1], PUSH, force=FORCE * direction / np.linalg.norm(direction))]
        for q in leg:
            now = round(len(contacts) * PERIOD * NS)
            contacts.append(estimator.step(arm.read(now)).contact)
            arm.write(ls.JointCommand(stamp=now, q=q, dq=rest))


def delays(model, spread, trials):
    """Seconds from each push to its contact, or infinity. A contact that was on before the push does not count."""
    times, contacts, starts = detect(model, spread, 1, trials=trials)
    onsets = times[1:][contacts[1:] & ~contacts[:-1]]
    return np.array([min(onsets[(onsets > t) & (onsets < t + PUSH)] - t, default=np.inf) for t in starts])


def false_alarms(model, spread, minutes):
    _, contacts, _ = detect(model, spread, 2, seconds=60 * minutes)
    return np.count_nonzero(np.diff(contacts, prepend=False) & contacts)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--model", type=Path)
    parser.add_argument("--minutes", type=float, default=10.0)
    parser.add_argument("--trials", type=int, default=100)
    options, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(2, get_context("spawn")) as pool:
        model = options.model or trained(Path(folder))
        free = [pool.submit(false_alarms, model, spread, options.minutes) for spread in SPREADS]
        pushed = [pool.submit(delays, model, spread, options.trials) for spread in SPREADS]
        for spread, alarms, late in zip(SPREADS, free, (each.result() for each in pushed), strict=True):
            median = f"{1000 * np.median(late):.0f}"
            rows.append([spread, (late <= DEADLINE).sum(), np.isfinite(late).sum(), median, alarms.result()])
    found = f"Found within 50 ms, of {options.trials}"
    table(["Rad from home", found, "Found at all", "Median ms", f"False alarms in {options.minutes:g} min"], rows)
    return int(any(row[1] < 0.95 * options.trials or row[4] for row in rows))


if __name__ == "__main__":
    sys.exit(main())
