"""Plugins: Python modules that register devices, targets or messages when they are imported.

Every command comes through here, so nothing heavy is imported unless there is a plugin.
"""

import os
import traceback
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from importlib import metadata

from liestream.config.user_modules import import_user_file, import_user_module
from liestream.errors import InputError

ENTRY_POINT_GROUP = "liestream.plugins"


def load_installed_plugins() -> Iterator[str]:
    """Imports every entry point of the group, and yields a warning for each that fails."""
    try:
        entries = metadata.entry_points(group=ENTRY_POINT_GROUP)
    except (TypeError, ValueError):
        yield "no installed plugin is loaded, since some installed package has a malformed entry_points.txt"
        return
    for entry in entries:
        if cause := _failure_of(entry.load):
            yield f"the plugin {entry.name!r} of {entry.dist.name if entry.dist else entry.value} failed: {cause}"


def load_plugins(names: Iterable[str]) -> None:
    """Imports the files or modules of --plugin, in order."""
    for name in names:
        is_file = name.lower().endswith(".py")
        exists = os.path.isfile(name)  # noqa: PTH113 (Path raises for too long a name)
        if not (exists if is_file else all(word.isidentifier() for word in name.split("."))):
            raise InputError(f"--plugin {name}: there is no such Python file; give FILE.py or the name of a module")
        if cause := _failure_of(partial(import_user_file if is_file else import_user_module, name)):
            raise InputError(f"--plugin {name} failed: {cause}")


def _failure_of(load: Callable[[], object]) -> str | None:
    """Calls `load`, which must not run a graph. If it raises, returns the cause with its file and line."""
    from liestream.streams.health import describe

    try:
        import liestream.config.device_names  # noqa: F401  the built-in names come first, so that no plugin takes one
        from liestream.transport.ipc.child_process import only_importing

        with only_importing():
            load()
    except (Exception, SystemExit) as error:
        cause = " ".join(describe(error).splitlines())
        # `describe` gives no place inside an installed package, which a plugin may be.
        modules = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.name == "<module>"]
        if modules and ", line " not in cause:
            cause += f" ({modules[0].filename}, line {modules[0].lineno})"
        return cause
    return None
