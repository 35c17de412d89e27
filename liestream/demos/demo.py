"""What `liestream run` runs: a graph, with the results and the files that it leaves."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, Self

import cv2

from liestream.errors import InputError
from liestream.messages import Image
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

    def extended(self, results: Callable[[], dict[str, Any]] = dict, finish: Callable[[], list[str]] = list) -> Self:
        """The same demo with further results and files."""
        return replace(self, results=lambda: self.results() | results(), finish=lambda: self.finish() + finish())


def make_folder(folder: Path | None) -> None:
    """Makes the folder of `--pictures`, if any. Call it first, so that no run is wasted on unsaved pictures."""
    try:
        if folder is not None:
            folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}; give a folder that can be written to") from None


def save_png(path: Path, image: Image) -> list[str]:
    """Saves the image, and returns its path in a list, as `Demo.finish` does."""
    try:
        path.write_bytes(cv2.imencode(".png", image)[1].tobytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give a folder that can be written to") from None
    return [str(path)]
