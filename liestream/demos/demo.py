"""What `liestream run` runs: a graph, with what to tell and show of it afterwards."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from liestream.runtime.graph import Graph


@dataclass(frozen=True)
class Demo:
    """`duration` and `clock` hold unless the user gives others.

    `results` gives the figures so far, fit for JSON. `finish` writes the demo's files, and returns their paths.
    """

    graph: Graph
    duration: float | None = None
    clock: Literal["live", "virtual"] = "live"
    results: Callable[[], dict[str, Any]] = dict
    finish: Callable[[], list[str]] = list
