"""What `liestream run` runs: a graph, with the results and the files that it leaves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

from liestream.runtime.graph import Graph


@dataclass(frozen=True)
class Demo:
    """A graph to run. `duration` (seconds) and `clock` apply unless the user gives others.

    `results` returns the figures so far, fit for JSON. `finish` writes the demo's files, and returns their paths.
    """

    graph: Graph
    duration: float | None = None
    clock: Literal["live", "virtual"] = "live"
    results: Callable[[], dict[str, Any]] = dict
    finish: Callable[[], list[str]] = list

    def extended(self, results: Callable[[], dict[str, Any]] = dict, finish: Callable[[], list[str]] = list) -> Demo:
        """The same demo with further results and files."""
        return replace(self, results=lambda: self.results() | results(), finish=lambda: self.finish() + finish())
