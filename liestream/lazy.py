"""A package's public names load on first use, so that a program waits only for the libraries that it needs."""

import ast
import sys
from importlib import import_module
from types import ModuleType
from typing import Any


def load_on_first_use(name: str) -> None:
    """Offers the names of a package's `if TYPE_CHECKING:` block, so that they are listed only there.

    Public are the names of `from module import name as name`, and of `alias = name`.
    """
    package: Any = sys.modules[name]
    (block,) = (node for node in ast.parse(package.__loader__.get_source(name)).body if isinstance(node, ast.If))
    imported: dict[str, tuple[str, str]] = {}
    public: dict[str, tuple[str, str]] = {}
    for node in block.body:
        match node:
            case ast.ImportFrom(module=str(module), names=names):
                imported |= {each.name: (module, each.name) for each in names}
                public |= {each.name: (module, each.name) for each in names if each.asname}
            case ast.Assign(targets=[ast.Name(id=alias)], value=ast.Name(id=original)):
                public[alias] = imported[original]

    class Lazy(ModuleType):
        def __getattr__(self, offered: str) -> Any:
            if offered not in public:
                raise AttributeError(f"module {name!r} has no attribute {offered!r}", name=offered, obj=self)
            module, item = public[offered]
            if module == name:
                value = import_module(f"{name}.{item}")
            else:
                value = getattr(__import__(module, fromlist=[item]), item)
            return vars(self).setdefault(offered, value)

        def __setattr__(self, offered: str, value: Any) -> None:
            # Importing `operators/move.py` must not hide the function `op.move` behind its module.
            if not (isinstance(value, ModuleType) and public.get(offered, (name,))[0] == value.__name__):
                super().__setattr__(offered, value)

        def __reduce__(self) -> tuple[Any, ...]:
            return import_module, (name,)  # a class in a user's script is pickled with the modules that it uses

        def __dir__(self) -> list[str]:
            return sorted(public)

    package.__all__, package.__class__ = sorted(public), Lazy
