"""Plugins: Python modules that register devices, targets or messages when they are imported.

Every command comes through here, so nothing heavy is imported unless there is a plugin.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable
from functools import partial
from importlib import import_module, metadata
from importlib.machinery import SourceFileLoader
from importlib.util import find_spec, module_from_spec, spec_from_loader
from pathlib import Path
from typing import Any

from liestream.errors import InputError

ENTRY_POINT_GROUP = "liestream.plugins"


def load_plugins(named: Iterable[str]) -> None:
    """Imports the installed plugins, then the `named` files or modules. Only a broken named one is an error."""
    for entry in metadata.entry_points(group=ENTRY_POINT_GROUP):
        if cause := _failure_of(entry.load):
            owner = entry.dist.name if entry.dist else entry.value
            print(f"liestream: warning: the plugin {entry.name!r} of {owner} failed: {cause}", file=sys.stderr)
    for name in named:
        is_module = not name.lower().endswith(".py") and all(word.isidentifier() for word in name.split("."))
        if not is_module and not (name.lower().endswith(".py") and Path(name).is_file()):
            raise InputError(f"--plugin {name}: there is no such Python file; give FILE.py or the name of a module")
        if cause := _failure_of(partial(import_user_module if is_module else _import_file, name)):
            raise InputError(f"--plugin {name} failed: {cause}")


def import_user_module(name: str) -> Any:
    """Imports a module that is installed or in the current folder."""
    _search_last(Path.cwd())
    return import_module(name)


def _failure_of(load: Callable[[], object]) -> str | None:
    import liestream.config.device_names  # noqa: F401  the built-in names come first, so that a plugin cannot take one
    from liestream.streams.health import describe
    from liestream.transport.ipc.child_process import only_importing

    try:
        with only_importing():
            load()
    except (Exception, SystemExit) as error:
        return describe(error)
    return None


def _import_file(name: str) -> None:
    """Under its stem if that is free, so that `import STEM` gives the same module, here and in a child process."""
    import cloudpickle

    path = Path(name).resolve()
    _search_last(path.parent)
    found = path.stem.isidentifier() and path.stem != "__main__" and find_spec(path.stem)
    if found and found.origin and Path(found.origin).resolve() == path:
        import_module(path.stem)
        return
    # A child process could not import this name, so it gets the module's classes by value.
    loader = SourceFileLoader(f"liestream_plugin_{path.stem.replace('.', '_')}", str(path))
    spec = spec_from_loader(loader.name, loader)
    assert spec is not None
    module = sys.modules[loader.name] = module_from_spec(spec)
    cloudpickle.register_pickle_by_value(module)
    loader.exec_module(module)


def _search_last(folder: Path) -> None:
    """Last, so that no file in it hides an installed module."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
