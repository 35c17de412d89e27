"""A package's public names load on first use, so that a program waits only for the libraries that it needs."""

import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def on_first_use(
    package: str, names: Mapping[str, str], modules: Mapping[str, str] = {}
) -> tuple[list[str], Callable[[str], Any], Callable[[], list[str]]]:
    """The package's `__all__`, `__getattr__` and `__dir__`.

    `names` gives for each of its modules the names that it offers, between spaces. `modules` gives for a public name
    the module that it stands for.
    """
    homes = {name: home for home, offered in names.items() for name in offered.split()}
    public = sorted([*homes, *modules])

    def load(name: str) -> Any:
        if name in homes:
            value = getattr(import_module(f"{package}.{homes[name]}"), name)
        elif name in modules:
            value = import_module(f"{package}.{modules[name]}")
        else:
            raise AttributeError(f"module {package!r} has no attribute {name!r}", name=name, obj=sys.modules[package])
        setattr(sys.modules[package], name, value)
        return value

    return public, load, public.copy
