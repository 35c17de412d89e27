"""The description of a graph, before it runs: its named streams and its arms."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

from reactivex import Observable
from reactivex.subject import Subject

from liestream.errors import InputError
from liestream.runtime.motor import Drive

SPEED_LIMIT = "speed_limit"


@dataclass(frozen=True)
class ArmSpec:
    """An arm, and the names of its streams."""

    name: str
    drive: Drive

    def stream(self, kind: str) -> str:
        """The name of its "joints", "setpoints", "commands", "grip" or "speed_limit"."""
        return kind if self.name == "arm" else f"{self.name}/{kind}"


@dataclass
class GraphSpec:
    """`subjects` has every stream name that was used, and `sources` the Observables of those that the user defined."""

    subjects: dict[str, Subject[Any]] = field(default_factory=dict)
    sources: dict[str, Observable[Any]] = field(default_factory=dict)
    arms: dict[str, ArmSpec] = field(default_factory=dict)
    recipe: dict[str, Any] | None = None  # how to build it again, if it is ready-made

    def subject(self, name: str) -> Subject[Any]:
        """The Subject through which all subscribers share a named stream."""
        return self.subjects.setdefault(name, Subject())

    def defined(self) -> list[str]:
        """The names of the arms' streams and of the user's. Those of inlets are not among them."""
        return [*(arm.stream(kind) for arm in self.arms.values() for kind in ("joints", "commands")), *self.sources]


def check_names(known: Collection[str], used: Iterable[str]) -> None:
    """Refuses a graph that uses a stream that it does not have, or that has none."""
    if unknown := [name for name in used if name not in known]:
        raise InputError(f"the graph has no stream {unknown[0]!r}; it has {', '.join(known) or 'none'}")
    if not known:
        raise InputError("the graph is empty; give it a stream with graph.stream(name, ...) or graph.drive(...)")
