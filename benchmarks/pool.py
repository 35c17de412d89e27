"""The throughput of two workers against one on a CPU-bound stage: `python -m benchmarks.pool`.

`multiprocessing.Pool` does the same work in the same run, which shows what the machine's cores can give.
"""

import multiprocessing
import time

import numpy as np
import reactivex as rx
from reactivex import operators as ops

import liestream as ls
from benchmarks.common import table

JOBS, ROUNDS, WANTED = 120, 3, 1.7


def crunch(image):
    """Plain Python, which holds the GIL."""
    total = int(image[0, 0])
    for n in range(150_000):
        total = (total * 31 + n) % 1_000_003
    return total


def placed(images, workers):
    graph, results = ls.Graph(), []
    stage = ls.op.place(ops.map(crunch), workers=workers, keep="all")
    graph.stream("totals", rx.from_iterable(images).pipe(stage)).subscribe(
        lambda total: results.append((time.perf_counter(), total))
    )
    if not (report := graph.run()).ok:
        raise SystemExit(str(report))
    return results


def stock(images, workers):
    with multiprocessing.Pool(workers) as pool:
        return [(time.perf_counter(), total) for total in pool.imap(crunch, images)]


def main():
    images = [np.full((480, 640), n, np.uint8) for n in range(JOBS)]
    expected = [crunch(image) for image in images]
    pools = {"`op.place`": placed, "`multiprocessing.Pool`": stock}
    rates = {(name, workers): [] for name in pools for workers in (1, 2)}
    for _ in range(ROUNDS):  # in turns, so that a busy spell slows all
        for name, workers in rates:
            times, totals = zip(*pools[name](images, workers), strict=True)
            if list(totals) != expected:
                raise SystemExit(f"{name} with {workers} workers gave wrong results")
            # From the first answer of the last worker, since starting them is not throughput.
            rates[name, workers].append((JOBS - workers) / (times[-1] - times[workers - 1]))
    medians = {name: [np.median(rates[name, workers]) for workers in (1, 2)] for name in pools}
    table(
        ("Pool", "One worker, jobs/s", "Two workers, jobs/s", "Ratio"),
        [(name, f"{one:.1f}", f"{two:.1f}", f"{two / one:.2f}") for name, (one, two) in medians.items()],
    )
    one, two = medians["`op.place`"]
    raise SystemExit(0 if two >= WANTED * one else f"two workers give less than {WANTED} times one")


if __name__ == "__main__":
    main()
