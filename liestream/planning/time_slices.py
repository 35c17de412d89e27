"""Runs a long search one slice at a time, so that the caller decides when its time is up."""

import threading
import weakref
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

Checkpoint = Callable[[int], bool]
"""A search calls it with its number of checks so far. It may block, and returns whether the search is cancelled."""

_SLICE = 200  # checks
_CHECKPOINT_COST = 5  # checks that a checkpoint counts as, so that work without checks is sliced too


class SlicedSearch:
    """A search as a coroutine. Slices are measured in work, not time, and its thread runs only inside `advance`."""

    def __init__(self, search: Callable[[Checkpoint], Any]) -> None:
        self._resume: SimpleQueue[bool] = SimpleQueue()
        self._replies: SimpleQueue[tuple[bool, Any]] = SimpleQueue()
        thread = threading.Thread(target=_run, args=(search, self._resume, self._replies), name="plan", daemon=True)
        thread.start()
        self.cancel = weakref.finalize(self, _cancel, thread, self._resume)

    def advance(self) -> tuple[bool, Any]:
        """Runs one slice. Returns whether the search has ended, and if so what it returned or raised."""
        self._resume.put(True)
        return self._replies.get()


def _run(
    search: Callable[[Checkpoint], Any], resume: SimpleQueue[bool], replies: SimpleQueue[tuple[bool, Any]]
) -> None:
    wanted, calls, due = resume.get(), 0, _SLICE

    def checkpoint(checks: int) -> bool:
        nonlocal wanted, calls, due
        calls += 1
        if wanted and (work := checks + _CHECKPOINT_COST * calls) >= due:
            replies.put((False, None))
            wanted, due = resume.get(), work + _SLICE
        return not wanted

    try:
        replies.put((True, search(checkpoint) if wanted else None))
    except BaseException as error:
        replies.put((True, error.with_traceback(None)))


def _cancel(thread: threading.Thread, resume: SimpleQueue[bool]) -> None:
    resume.put(False)
    if thread is not threading.current_thread():
        thread.join(2)
