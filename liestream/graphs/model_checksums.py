"""A recording stores its detector's name and SHA-256 in place of the file, and a replay checks them."""

import os
from collections.abc import Callable
from pathlib import Path

from liestream.errors import InputError
from liestream.graphs.recipes import Arguments, rebuildable
from liestream.models.catalogue import checksum, locate
from liestream.runtime.graph import Graph


def recorded_as(name: str) -> Callable[[Callable[Arguments, Graph]], Callable[Arguments, Graph]]:
    """`rebuildable` under a public graph's name, for a builder that also takes its model's `sha256`."""

    def renamed(build: Callable[Arguments, Graph]) -> Callable[Arguments, Graph]:
        build.__name__ = name
        return rebuildable(build)

    return renamed


def name_and_checksum(model: str | os.PathLike[str]) -> tuple[str, str]:
    """A model's catalogue name or absolute path, and its SHA-256."""
    path = locate(model)
    return str(path.resolve() if Path(model).expanduser().is_file() else model), checksum(path)


def check_model(model: str, sha256: str | None) -> None:
    """Refuses a model that is missing, or is not the one with the recorded checksum."""
    try:
        path = locate(model)
    except InputError as error:
        raise InputError(f"{error}; or give the recorded model's new place with --set model=FILE") from None
    if sha256 is not None and checksum(path) != sha256:
        raise InputError(
            f"{path} is not the model that was recorded, whose SHA-256 is {sha256!s:.64}; "
            "give that one with --set model=FILE, or try this one with --set sha256=null"
        )
