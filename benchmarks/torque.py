"""Torque estimation on logs of real arms: `python -m benchmarks.torque [kuka] [panda] [step] [memory]`.

kuka: each estimator is trained on one run of a KUKA LWR4+ and scored on another, by the root mean square of measured
    minus expected torque over all joints. The runs are free of contact, so every contact is a false alarm. The
    observer is scored by its external torque, which is filtered; the others' error is not.
panda: the default is trained on the rows without a label in the first half of each run, and finds the labelled touches
    of the second. Franka's own estimate, less its free mean, gets the same rule for its thresholds.
step: the thread's CPU time for a reading through `op.torque`, against torch's for the same network alone, in eager
    inference mode on one thread. They take turns in blocks, so that both meet the same load.
memory: the peak that NumPy and Python allocate while training, for one log and for four times as much.
"""

import sys
import tempfile
import time
import tracemalloc
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from reactivex import Subject

import liestream as ls
from benchmarks.common import table
from liestream.jobs.torque.logs import LogFormat, read_log
from liestream.jobs.torque.predict import predict_torque
from liestream.jobs.torque.train import train_torque
from liestream.models.session import Session
from liestream.models.torque.model import ESTIMATORS
from liestream.models.torque.signals import WINDOW
from liestream.recording.tables.reader import read_joints

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
KUKA, PANDA = DATA / "kuka-lwr4", DATA / "panda-contact"
MOST_ERROR = {(1, 2): 0.19, (3, 1): 0.34, (1, 3): 0.90}  # N m, by the runs learnt and tested
LABEL_SLACK = 0.1  # seconds by which a contact may miss a label and still be that touch
BLOCK = 500  # calls


@cache
def lwr():
    return ls.Robot.from_urdf(KUKA / "kuka_lwr4.urdf", "lwr_7_link")


def kuka(folder):
    rows, met = [], True
    for estimator in ESTIMATORS:
        cells, seconds = [], {}
        for (learnt, test), most in MOST_ERROR.items():
            model = folder / f"{estimator}{learnt}.onnx"
            if learnt not in seconds:
                start = time.process_time()
                train_torque(KUKA / f"run{learnt}.csv", lwr(), model, estimator)
                seconds[learnt] = time.process_time() - start
            done = predict_torque(model, KUKA / f"run{test}.csv", folder / "p.csv", force=True)
            external = np.loadtxt(folder / "p.csv", delimiter=",", skiprows=1)[:, 8:15]
            rms = np.sqrt(np.mean(external**2)) if estimator == "observer" else done.rms
            cells.append(f"{rms:.3f} ({len(done.contacts)})")
            met &= estimator != "default" or rms <= most
        rows.append([estimator, *cells, f"{max(seconds.values()):.0f}"])
    table(["N m rms (false alarms)", *(f"{a} to {b}" for a, b in MOST_ERROR), "training, CPU s"], rows)
    return met


def spans(flags):
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def score(t, label, contact):
    """Touches found, touches, false alarms, and the share of free rows that are called contact."""
    touches, slack = spans(label), round(LABEL_SLACK / np.median(np.diff(t)))
    found = sum(contact[start:end].any() for start, end in touches)
    false = sum(not label[max(start - slack, 0) : end + slack].any() for start, end in spans(contact))
    return found, len(touches), false, contact[~label].mean()


def panda(folder):
    paths, scores = sorted(PANDA.glob("*.csv")), []
    for path in paths:
        form = LogFormat(columns={"tau": "tau_J"}, skip="label")
        log, t = read_log(path, None, form)
        late, verdicts = t > t[-1] / 2, []
        first = replace(log, **{name: getattr(log, name)[~late] for name in ("stamps", "q", "dq", "tau", "skip")})
        for robot in (None, ls.Robot.panda()):
            train_torque(first, robot, folder / "m.onnx", force=True)
            predict_torque(folder / "m.onnx", path, folder / "p.csv", form=form, force=True)
            verdicts.append(np.loadtxt(folder / "p.csv", delimiter=",", skiprows=1)[:, -1] > 0)
        own = read_joints(path, columns={"tau": "tau_ext"}).tau
        free = ~late & (np.convolve(log.skip, np.ones(27), "same") == 0)
        own = np.abs(own - own[free].mean(axis=0))
        limit = np.maximum(6 * np.sqrt(np.mean(own[free] ** 2, axis=0)), 1.3 * np.quantile(own[free], 0.999, axis=0))
        verdicts.append((own > limit).any(axis=1))
        scores.append([score(t[late], log.skip[late], contact[late]) for contact in verdicts])
    total = np.column_stack([np.sum(scores, axis=0)[:, :3], np.mean(scores, axis=0)[:, 3]])
    rows = [
        [name, *("{:.0f} of {:.0f}, {:.0f}, {:.0%}".format(*cell) for cell in cells)]
        for name, cells in zip([*(path.stem for path in paths), "all"], [*scores, total], strict=True)
    ]
    table(["found, false alarms, free rows in contact", "no robot", "with the robot", "Franka's estimate"], rows)
    return all(found >= 0.9 * touches and false <= 1 for run in scores for found, touches, false, _ in run[:2])


def timed(cases, count):
    """Each call's CPU time in µs, by case. The first block warms up."""
    times = {name: [] for name in cases}
    for block in range(0, count, BLOCK):
        for name, (work, items) in cases.items():
            for item in items[block : block + BLOCK]:
                start = time.thread_time_ns()
                work(item)
                times[name].append(time.thread_time_ns() - start)
    return {name: np.array(each[BLOCK:]) / 1e3 for name, each in times.items()}


def step(folder, count=5000):
    import torch

    from liestream.models.torque.network import Network

    torch.set_num_threads(1)
    log, t = read_log(KUKA / "run1.csv", lwr(), LogFormat())
    model = train_torque(log, lwr(), folder / "m.onnx", epochs=2).model
    windows = np.random.default_rng(0).normal(size=(count, WINDOW, 28)).astype(np.float32)
    network, session = Network(windows, log.tau).eval(), Session(model)
    cases = {
        "torch, the network alone": (lambda window: network(torch.from_numpy(window[None])).numpy(), windows),
        "ONNX Runtime, the network alone": (lambda window: session.run({"window": window[:, None]}), windows),
    }
    for rate in (1000, 200):  # the network runs at 100 Hz, so slower readings each bear more of it
        seconds, joints = np.arange(count) / rate, Subject()
        q, dq, tau = (np.column_stack([np.interp(seconds, t, c) for c in a.T]) for a in (log.q, log.dq, log.tau))
        states = [ls.JointState(stamp=round(s * 1e9), q=q[k], dq=dq[k], tau=tau[k]) for k, s in enumerate(seconds)]
        joints.pipe(ls.op.torque(model)).subscribe()
        cases[f"op.torque, readings at {rate} Hz"] = (joints.on_next, states)
    with torch.inference_mode():
        times = timed(cases, count)
    peer, ours = times["torch, the network alone"], times["op.torque, readings at 1000 Hz"]
    rows = [
        [name, f"{each.mean():.0f}", f"{np.percentile(each, 99):.0f}", f"{each.mean() / peer.mean():.3f}"]
        for name, each in times.items()
    ]
    table(["CPU µs", "mean", "99th percentile", "mean over torch's"], rows)
    return ours.mean() < peer.mean() / 5 and np.percentile(ours, 99) < 1000


def memory(folder):
    log, peaks = read_log(KUKA / "run1.csv", lwr(), LogFormat())[0], {}
    train_torque(log, lwr(), folder / "m.onnx", epochs=1)  # imports
    for copies in (1, 4):
        tracemalloc.start()
        train_torque([log] * copies, lwr(), folder / "m.onnx", epochs=1, force=True)
        peaks[copies] = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    table(["rows", "training's peak outside torch, MB"], [[n * len(log.q), f"{mb:.0f}"] for n, mb in peaks.items()])
    return peaks[4] <= 4 * peaks[1]


def main(names):
    parts, missed = {part.__name__: part for part in (kuka, panda, step, memory)}, []
    if set(names) - set(parts):
        return __doc__
    for name in names or parts:
        if not (data := PANDA if name == "panda" else KUKA).exists():
            print(f"{name} is skipped: ../shared/data/{data.name} is absent")
            continue
        with tempfile.TemporaryDirectory() as scratch:
            missed += [] if parts[name](Path(scratch)) else [name]
        print()
    return f"missed the target: {', '.join(missed)}" if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
