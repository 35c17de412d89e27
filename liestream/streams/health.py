"""What went wrong during a run: faults end it, incidents may pass, and drops are counted."""

from __future__ import annotations

import logging
import sysconfig
import traceback
from collections import Counter, deque
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path

from liestream.errors import Fault, InputError

log = logging.getLogger("liestream")

_KEPT_INCIDENTS = 1000
_LIBRARIES = (str(Path(__file__).parents[1]), *(sysconfig.get_path(name) for name in ("stdlib", "purelib")), "<")


@dataclass(frozen=True)
class Incident:
    """Something was amiss from `start` to `end`, in seconds of the run. `end` is None while it lasts."""

    cause: str
    start: float
    end: float | None = None


class Health:
    """The notes of one run. It belongs to the graph's thread."""

    def __init__(self) -> None:
        self.faults: list[str] = []
        self.drops: Counter[str] = Counter()
        self._lasting: dict[str, Incident] = {}
        self._past: deque[Incident] = deque(maxlen=_KEPT_INCIDENTS)

    def fail(self, cause: str) -> None:
        """Ends the run."""
        if cause not in self.faults:
            self.faults.append(cause)
            log.error("%s", cause)

    def trouble(self, cause: str, now: int) -> None:
        """Begins an incident, unless it has begun."""
        if cause not in self._lasting:
            self._lasting[cause] = Incident(cause, now * 1e-9)
            log.warning("%s (at %.2f s)", cause, now * 1e-9)

    def recovered(self, cause: str, now: int) -> None:
        """Ends an incident, if there is one."""
        if incident := self._lasting.pop(cause, None):
            self._past.append(replace(incident, end=now * 1e-9))

    @property
    def incidents(self) -> tuple[Incident, ...]:
        """Those that last and the newest thousand that passed, in the order of their starts."""
        return tuple(sorted((*self._past, *self._lasting.values()), key=lambda incident: incident.start))


def describe(error: BaseException) -> str:
    """An exception in one line, with the place in the user's own code where there is one."""
    if isinstance(error, Fault):
        return str(error)
    words = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    if isinstance(error, AttributeError) and error.name and error.obj is not None:
        words += "".join(f"; did you mean {name!r}?" for name in get_close_matches(error.name, dir(error.obj), 1))
    own = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(_LIBRARIES)]
    return f"{words} ({own[-1].filename}, line {own[-1].lineno})" if own else words
