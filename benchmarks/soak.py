"""Memory and the age of data over ten minutes with consumers ten times too slow: `python -m benchmarks.soak`.

Two live graphs run side by side, each with a simulated arm and 640x480 frames at 30 Hz. One consumer is
placed in a process, and the other blocks the graph's own thread. Both sleep through their step.
"""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import psutil
from reactivex import operators as ops

import liestream as ls
from benchmarks.common import Camera, age, table

STEP = 10 * Camera.period
BOUND = STEP + Camera.period
PLACES = ("in a process", "on the graph's thread")
MOST_GROWTH = 0.02


def consume(frame):
    seen = age(frame.image)
    time.sleep(STEP)
    return seen


def resident_mb():
    """Of this process and all below it. Shared pages count once for each that has touched them."""
    me = psutil.Process()
    return sum(process.memory_info().rss for process in (me, *me.children(recursive=True))) / 1e6


def soak(place, seconds):
    """The report, and for each step of the consumer: the time, the age of its frame, and the memory."""
    graph, robot, samples = ls.Graph(), ls.Robot.ur5e(), []
    graph.joints(robot, ls.sim.Arm(robot))
    frames = ls.sources.camera(Camera(np.zeros((480, 640, 3), np.uint8)))
    consumer = ls.op.place(ops.map(consume)) if place == PLACES[0] else ops.map(consume)
    graph.stream("ages", frames.pipe(consumer)).subscribe(
        lambda seen: samples.append((time.monotonic(), seen, resident_mb()))
    )
    return graph.run(seconds), np.array(samples)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    minutes = parser.parse_args().minutes
    with ProcessPoolExecutor(len(PLACES), multiprocessing.get_context("fork")) as pool:
        runs = list(pool.map(soak, PLACES, [60 * minutes] * len(PLACES)))
    rows, passed = [], True
    for place, (report, samples) in zip(PLACES, runs, strict=True):
        if not report.ok:
            raise SystemExit(f"{place}: {report}")
        _, ages, memory = samples.T
        fifths = [np.median(part) for part in np.array_split(memory, 5)]
        passed &= ages.max() <= BOUND and fifths[-1] <= (1 + MOST_GROWTH) * fifths[0]
        in_fifths = ", ".join(f"{mb:.1f}" for mb in fifths)
        ages_ms = (f"{1e3 * seconds:.0f}" for seconds in (np.median(ages), ages.max(), BOUND))
        rows.append((place, len(ages), sum(report.drops.values()), in_fifths, f"{memory.max():.1f}", *ages_ms))
    memory_columns = (f"MB in each fifth of {minutes:g} min", "Peak MB")
    table(("Consumer", "Seen", "Dropped", *memory_columns, "Median age, ms", "Worst, ms", "Bound, ms"), rows)
    raise SystemExit(0 if passed else "memory grew, or data was older than the bound")


if __name__ == "__main__":
    main()
