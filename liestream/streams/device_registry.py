"""The names that `--arm`, `--camera` and set-up files accept. Built-in drivers and users' own register alike."""

import os
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from liestream.errors import InputError

Factory = TypeVar("Factory", bound=Callable[..., Any])


@dataclass(frozen=True)
class Registration:
    """A device's factory, its `usage` such as "ur:HOST", its own name, and the file that registered it."""

    usage: str
    factory: Callable[..., Any]
    title: str
    source: str


# By kind, then by the name and whether it takes an argument.
REGISTRY: dict[str, dict[tuple[str, bool], Registration]] = {"arm": {}, "camera": {}}


def register_arm(name: str) -> Callable[[Factory], Factory]:
    """A decorator that names an arm for `--arm` and set-up files. It returns the class or function unchanged.

    Example: `@ls.register_arm("mine:HOST")` on `class MyArm` makes `--arm mine:10.0.0.2` call `MyArm("10.0.0.2")`.
    A name without a colon takes no argument; apply the decorator twice to accept both forms. Keyword parameters
    named `robot`, `keys`, `gripper` or `calibration` are given the set-up's values.
    """
    return _decorator("arm", name)


def register_camera(name: str) -> Callable[[Factory], Factory]:
    """As `register_arm`, for `--camera`. Of the set-up's values a camera gets `robot`, `keys` and `intrinsics`."""
    return _decorator("camera", name)


def usages(kind: str) -> list[str]:
    """Every registered form of an "arm" or a "camera", such as "ur:HOST", in alphabetical order."""
    return [REGISTRY[kind][key].usage for key in sorted(REGISTRY[kind])]


def _decorator(kind: str, usage: str) -> Callable[[Factory], Factory]:
    if not isinstance(usage, str) or not re.fullmatch(r"\w[\w.-]*(:\S+)?", usage):
        raise InputError(f'register_{kind} takes a name, as in @ls.register_{kind}("mine:PORT"), not {usage!r}')
    name, colon, _ = usage.partition(":")
    key = name, bool(colon)

    def register(factory: Factory) -> Factory:
        if not callable(factory):
            raise InputError(f"register_{kind}({usage!r}) takes a class or a function, not {factory!r}")
        # By file and not by module, since one file may run both as a plugin and as `__main__`. A notebook has none.
        caller = sys._getframe(1)
        file = caller.f_globals.get("__file__")
        source = os.path.realpath(file) if file else str(caller.f_globals.get("__name__"))
        title = getattr(factory, "__qualname__", "<lambda>").replace("<lambda>", f"line {caller.f_lineno}")
        for other_key, other in REGISTRY[kind].items():
            if other_key[0] == name and (other.source != source or (other_key == key and other.title != title)):
                raise InputError(
                    f"the {kind} name {name!r} is taken by {other.title} in {other.source}, "
                    f"so {title} in {source} cannot have it; give your own another name"
                )
        REGISTRY[kind][key] = Registration(usage, factory, title, source)
        return factory

    return register
