"""What goes wrong during a run: a fault ends it, an incident may pass, a warning stays, and drops are counted."""

import logging
import sysconfig
import traceback
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path

from liestream.errors import Fault, InputError

log = logging.getLogger("liestream")

_KEPT_INCIDENTS, _KEPT_WARNINGS = 1000, 100
_LIBRARIES = (str(Path(__file__).parents[1]), *(sysconfig.get_path(name) for name in ("stdlib", "purelib")), "<")


@dataclass(frozen=True)
class Incident:
    """A problem that lasted from `start` to `end`, in seconds of the run. `end` is None while it is ongoing."""

    cause: str
    start: float
    end: float | None = None


class Health:
    """One run's faults, incidents, warnings and drops, for the graph's thread. A `quiet` one logs only faults."""

    def __init__(self, quiet: bool = False) -> None:
        self._log_level = logging.NOTSET if quiet else logging.WARNING
        self.faults: list[str] = []
        self.warnings: list[str] = []
        self.drops: Counter[str] = Counter()
        self.ongoing: dict[str, Incident] = {}
        self._past: deque[Incident] = deque(maxlen=_KEPT_INCIDENTS)

    def fail(self, cause: str) -> None:
        """Records a fault, which ends the run."""
        if cause not in self.faults:
            self.faults.append(cause)
            log.error("%s", cause)

    def warn(self, text: str) -> None:
        """Records what looks amiss, though the run goes on and stays ok. A text counts once, and 100 are kept."""
        if text not in self.warnings and len(self.warnings) < _KEPT_WARNINGS:
            self.warnings.append(text)
            log.log(self._log_level, "%s", text)

    def begin_incident(self, cause: str, now: int) -> None:
        """Begins an incident, unless one with this cause is ongoing."""
        if cause not in self.ongoing:
            self.ongoing[cause] = Incident(cause, now * 1e-9)
            log.log(self._log_level, "%s (at %.2f s)", cause, now * 1e-9)

    def end_incident(self, cause: str, now: int) -> None:
        """Ends the incident with this cause, if there is one."""
        if incident := self.ongoing.pop(cause, None):
            self._past.append(replace(incident, end=now * 1e-9))

    @property
    def incidents(self) -> tuple[Incident, ...]:
        """The ongoing incidents and the last thousand that ended, ordered by their starts."""
        return tuple(sorted((*self._past, *self.ongoing.values()), key=lambda incident: incident.start))


def describe(error: BaseException) -> str:
    """An exception in one line, with the place in the user's own code where there is one."""
    if isinstance(error, Fault):
        return str(error)
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    if isinstance(error, AttributeError) and error.name and error.obj is not None:
        text += "".join(f"; did you mean {name!r}?" for name in get_close_matches(error.name, dir(error.obj), 1))
    own = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(_LIBRARIES)]
    return f"{text} ({own[-1].filename}, line {own[-1].lineno})" if own else text


@contextmanager
def opening(title: str) -> Iterator[None]:
    """Turns an exception from opening a device into a Fault that names it. An InputError passes unchanged."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise Fault(f"opening {title} failed: {describe(error)}") from error
