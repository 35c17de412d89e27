"""The time and memory of reading a log of seven joints, beside numpy.loadtxt, at two lengths.

Times are the process's CPU time, and memory is tracemalloc's peak. It fails if a row of the long log costs over twice
as much as one of the short log, or if reading takes over five times as long as loadtxt, which checks nothing.
"""

import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

from liestream.recording.tables.reader import read_joints


def write_log(path: Path, rows: int) -> None:
    header = ",".join(["t", *(f"{name}{joint}" for name in ("q", "dq", "tau") for joint in range(7))])
    numbers = [",".join(f"{value:.6f}" for value in row) for row in np.random.default_rng(0).normal(size=(100, 21))]
    with path.open("w") as file:
        print(header, file=file)
        file.writelines(f"{1.7e9 + row / 1000:.3f},{numbers[row % 100]}\n" for row in range(rows))


def seconds(read) -> float:
    start = time.process_time()
    read()
    return time.process_time() - start


def peak_bytes(read) -> int:
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main(most: int = 200_000) -> None:
    per_row = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        ours, peer = partial(read_joints, path), partial(np.loadtxt, path, delimiter=",", skiprows=1)
        for rows in (most // 10, most):
            write_log(path, rows)
            taken = seconds(ours)
            ratio = taken / seconds(peer)
            per_row.append(taken / rows)
            print(f"{rows} rows: {taken / rows * 1e6:.1f} µs a row, {ratio:.1f} times loadtxt's")
            if rows < most:  # Tracing every allocation is slow.
                peak = peak_bytes(ours)
                print(f"{rows} rows: {peak / rows:.0f} bytes a row, {peak / peak_bytes(peer):.2f} times loadtxt's")
    if per_row[1] > 2 * per_row[0] or ratio > 5:
        raise SystemExit("fell short")


if __name__ == "__main__":
    main()
