"""A recording names its detector and does not hold it, so it keeps the checksum by which a replay knows the file."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec

from liestream.errors import InputError
from liestream.graphs.recipes import rebuildable
from liestream.models.catalogue import checksum, locate
from liestream.runtime.graph import Graph

Arguments = ParamSpec("Arguments")


def recorded_as(name: str) -> Callable[[Callable[Arguments, Graph]], Callable[Arguments, Graph]]:
    """Makes a builder the one that replays the public graph of this name, with settings that users need not give."""

    def renamed(build: Callable[Arguments, Graph]) -> Callable[Arguments, Graph]:
        build.__name__ = name
        return rebuildable(build)

    return renamed


def pin(model: str | os.PathLike[str]) -> tuple[str, str]:
    """A model's name, or its path from the root, and its SHA-256."""
    path = locate(model)
    return str(path.resolve() if Path(model).expanduser().is_file() else model), checksum(path)


def check_pin(model: str, sha256: str | None) -> None:
    """Refuses a model that is missing, or is not the one with this checksum."""
    try:
        path = locate(model)
    except InputError as error:
        raise InputError(f"{error}; or give the recorded model's new place with --set model=FILE") from None
    if sha256 is not None and checksum(path) != sha256:
        raise InputError(
            f"{path} is not the model that was recorded, whose SHA-256 is {sha256!s:.64}; "
            "give that one with --set model=FILE, or try this one with --set sha256=null"
        )
