"""Lists all that is promised: the public names with their signatures, and the command's flags.

After adding to them on purpose: python -m tests.surface > tests/surface.txt
"""

import dataclasses
import dis
import inspect
import itertools
import typing
from functools import cached_property

import numpy as np
import typer

import liestream as ls
from liestream.cli import app
from liestream.runtime.report import ArmReport, ReplayReport, StreamReport
from liestream.streams.health import Incident

# Users read these and never make them, so they have no public name.
HANDED_OUT = (ArmReport, Incident, ReplayReport, StreamReport)


def public(module=ls, prefix="ls"):
    """Every public name, with what it names."""
    for name in sorted(module.__all__):
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public(value, f"{prefix}.{name}")
        else:
            yield f"{prefix}.{name}", value


def members(kind):
    """Its methods and attributes, but for its fields and what a public base class has already."""
    listed = [value for _, value in public() if inspect.isclass(value) and value is not kind]
    ours = [base for base in reversed(kind.__mro__) if base.__module__.startswith("liestream")]
    found = {name: None for base in ours for name in (*vars(base).get("__annotations__", {}), *_assigned(base))}
    found |= {name: value for base in ours for name, value in vars(base).items()}
    known = {name for base in ours if base in listed for name in members(base)}
    known |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    known |= set(getattr(kind, "_fields", ()))
    return {
        name: value
        for name, value in sorted(found.items())
        if name not in known and (not name.startswith("_") or name in ("__getitem__", "__enter__"))
    }


def _assigned(kind):
    """The names that its methods store in `self`."""
    codes = [value.__code__ for value in vars(kind).values() if inspect.isfunction(value)]
    steps = [pair for code in codes for pair in itertools.pairwise(dis.get_instructions(code))]
    return [step.argval for before, step in steps if step.opname == "STORE_ATTR" and "self" in str(before.argval)]


def commands(command=None, words=("liestream",)):
    """Every command and group, with the words that call it."""
    command = command or typer.main.get_command(app)
    yield words, command
    for name, inner in sorted(getattr(command, "commands", {}).items()):
        yield from commands(inner, (*words, name))


def lines():
    for name, value in public():
        if inspect.isclass(value):
            yield from _class_lines(name, value)
        else:
            yield name + (_signature(value) if callable(value) else "")
    for kind in HANDED_OUT:
        yield f"<{kind.__name__}> " + " ".join(f".{field.name}" for field in dataclasses.fields(kind))
    for words, command in commands():
        yield " ".join(words)
        yield from (f"{' '.join(words)} {_flag(parameter)}" for parameter in command.params)


def _class_lines(name, kind):
    made = (
        not (issubclass(kind, BaseException) and "__init__" not in vars(kind)) and typing.Protocol not in kind.__bases__
    )
    yield name + (_signature(kind) if made else "")
    for member, value in members(kind).items():
        method = callable(getattr(kind, member, None)) and not isinstance(value, property | cached_property)
        yield f"{name}.{member}" + (_signature(getattr(kind, member)) if method else "")


def _signature(function):
    parameters = [
        parameter.replace(annotation=parameter.empty, default=_shown(parameter.default))
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return str(inspect.Signature(parameters))


class _Text(str):
    __repr__ = str.__str__


def _shown(default):
    if inspect.isclass(default) and default is not inspect.Parameter.empty:
        return _Text(default.__name__)
    if isinstance(default, np.ndarray):
        return default.tolist()
    return _Text("...") if " at 0x" in repr(default) else default


def _flag(parameter):
    if parameter.param_type_name == "argument":
        name = parameter.name.upper() + "..." * (parameter.nargs != 1)
    else:
        name = "/".join(parameter.opts + parameter.secondary_opts) + " VALUE" * (not parameter.is_flag)
    unset = parameter.default is None or parameter.default is False
    return name + (" (required)" if parameter.required else "" if unset else f" = {parameter.default}")


if __name__ == "__main__":
    print(*lines(), sep="\n")
