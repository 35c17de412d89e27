"""Imports a user's module or file, in such a way that a child process can unpickle its classes."""

import sys
from importlib import import_module
from importlib.machinery import SourceFileLoader
from importlib.util import find_spec, module_from_spec, spec_from_loader
from pathlib import Path
from types import ModuleType


def import_user_module(name: str) -> ModuleType:
    """Imports a module that is installed or in the current folder."""
    _search_last(Path.cwd())
    return import_module(name)


def import_user_file(file: str) -> ModuleType:
    """Imports a file under its stem if that is free, so that `import STEM` gives the same module everywhere."""
    import cloudpickle

    path = Path(file).resolve()
    _search_last(path.parent)
    found = path.stem.isidentifier() and path.stem != "__main__" and find_spec(path.stem)
    if found and found.origin and Path(found.origin).resolve() == path:
        return import_module(path.stem)
    # A child process could not import this name, so it gets the module's classes by value.
    loader = SourceFileLoader(f"liestream_plugin_{path.stem.replace('.', '_')}", str(path))
    spec = spec_from_loader(loader.name, loader)
    assert spec is not None
    module = sys.modules[loader.name] = module_from_spec(spec)
    cloudpickle.register_pickle_by_value(module)
    loader.exec_module(module)
    return module


def _search_last(folder: Path) -> None:
    """Last, so that no file in it hides an installed module."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
