"""Gives a motor loop a core of its own (CPU affinity) and SCHED_FIFO priority, as far as the system allows."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PRIORITY = 45  # below the kernel's interrupt threads, which carry the arm's packets


@contextmanager
def reserved_cores(count: int) -> Iterator[list[int | None]]:
    """Yields a core for each of `count` motors, from the last down. The first core is never reserved.

    Inside the `with`, this process's threads keep off them: the pools of OpenCV, BLAS and ONNX Runtime too, and the
    threads and workers that start later.
    """
    allowed = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    taken = allowed[1:][::-1][:count]
    if taken:
        _confine_threads(set(allowed) - set(taken))
    try:
        yield [taken[index % len(taken)] if taken else None for index in range(count)]
    finally:
        if taken:
            _confine_threads(set(allowed))


def make_thread_realtime(core: int | None) -> bool:
    """Pins the calling thread to a core, and returns whether it got real-time priority."""
    with suppress(OSError):
        Path("/proc/self/timerslack_ns").write_text("1")
    if core is None:  # on a shared core, a driver that spins would starve the graph
        return False
    try:
        os.sched_setaffinity(0, {core})
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(_PRIORITY))
    except OSError:
        return False
    return True


def _confine_threads(cores: set[int]) -> None:
    for task in Path("/proc/self/task").glob("*"):
        with suppress(OSError):  # it has ended
            os.sched_setaffinity(int(task.name), cores)
