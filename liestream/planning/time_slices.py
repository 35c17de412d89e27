"""A long search, done a slice at a time, so that whoever asks for the slices decides when it is too late."""

import threading
import weakref
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

Pause = Callable[[int], bool]
"""Takes the checks made so far, may wait, and tells whether the search is cancelled."""

_SLICE = 200  # checks
_PAUSE = 5  # checks that a pause counts as, so that work without checks is sliced too


class Sliced:
    """Slices are measured in work, not in time. The thread only keeps the search's stack: it runs inside `advance`."""

    def __init__(self, search: Callable[[Pause], Any]) -> None:
        self._turns: SimpleQueue[bool] = SimpleQueue()
        self._answers: SimpleQueue[tuple[bool, Any]] = SimpleQueue()
        thread = threading.Thread(target=_run, args=(search, self._turns, self._answers), name="plan", daemon=True)
        thread.start()
        self.cancel = weakref.finalize(self, _cancel, thread, self._turns)

    def advance(self) -> tuple[bool, Any]:
        """Does a slice. Tells whether the search has ended, and then what it returned or raised."""
        self._turns.put(True)
        return self._answers.get()


def _run(search: Callable[[Pause], Any], turns: SimpleQueue[bool], answers: SimpleQueue[tuple[bool, Any]]) -> None:
    wanted, pauses, due = turns.get(), 0, _SLICE

    def pause(checks: int) -> bool:
        nonlocal wanted, pauses, due
        pauses += 1
        if wanted and (effort := checks + _PAUSE * pauses) >= due:
            answers.put((False, None))
            wanted, due = turns.get(), effort + _SLICE
        return not wanted

    try:
        answers.put((True, search(pause) if wanted else None))
    except BaseException as error:
        answers.put((True, error.with_traceback(None)))


def _cancel(thread: threading.Thread, turns: SimpleQueue[bool]) -> None:
    turns.put(False)
    if thread is not threading.current_thread():
        thread.join(2)
