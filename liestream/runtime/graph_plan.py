"""What a graph consists of, before it runs."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from reactivex import Observable
from reactivex.subject import Subject

from liestream.runtime.motor import Drive


@dataclass(frozen=True)
class ArmPlan:
    """An arm, and the names of its streams."""

    name: str
    drive: Drive

    def stream(self, kind: str) -> str:
        """The name of its "joints", "setpoints" or "commands"."""
        return kind if self.name == "arm" else f"{self.name}/{kind}"


@dataclass
class Plan:
    """`subjects` has every name that was mentioned, and `sources` what feeds those that the user defined."""

    subjects: dict[str, Subject[Any]] = field(default_factory=dict)
    sources: dict[str, Observable[Any]] = field(default_factory=dict)
    arms: dict[str, ArmPlan] = field(default_factory=dict)
    recipe: dict[str, Any] | None = None  # how to build it again, if it is ready-made

    def subject(self, name: str) -> Subject[Any]:
        """The shared end of a named stream."""
        if name not in self.subjects:
            self.subjects[name] = Subject()
        return self.subjects[name]

    def defined(self) -> list[str]:
        """The names that are taken, but for those of the sources."""
        return [*(arm.stream(kind) for arm in self.arms.values() for kind in ("joints", "commands")), *self.sources]
