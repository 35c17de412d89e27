"""A ready-made graph's settings as JSON, from which a replay builds it again without running anything of the file's."""

from __future__ import annotations

import functools
import inspect
import json
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NoReturn, ParamSpec

import numpy as np
from numpy.typing import ArrayLike
from reactivex import Observable

from liestream.errors import Fault, InputError
from liestream.recording.native import NativeRecording
from liestream.recording.printable import printable
from liestream.robots import Robot
from liestream.robots.robot import description_of, robot_from
from liestream.runtime.graph import Graph, plan_of
from liestream.runtime.replay import StandIn
from liestream.streams.device_protocols import Camera
from liestream.vision.targets.target import build_target, name_and_fields

Arguments = ParamSpec("Arguments")

# The names are part of the format, and the modules are not.
HOMES = {
    **{name: f"graphs.{name}" for name in ("excite", "focus", "guide", "jog", "track_people", "visual_servo")},
    "scene": "demos.loader",
}
_MOST_ITEMS = 1000
_BUILDERS: dict[str, Callable[..., Graph]] = {}


@dataclass(frozen=True)
class View:
    """A further camera, with its 4x4 pose in the tip frame, or if it is `fixed` in the base frame."""

    camera: Camera
    mount: ArrayLike
    fixed: bool = False


@dataclass(frozen=True, eq=False)
class _Absent:
    """Takes a device's place in a graph that is only replayed."""

    period: float

    def open(self, *_: Any) -> NoReturn:
        raise Fault("a graph from a recording has no devices; call replay(), not run()")

    read = write = grip = stop = close = open


def rebuildable(build: Callable[Arguments, Graph]) -> Callable[Arguments, Graph]:
    """Has the graphs that `build` makes carry its name and its arguments, but for defaults, into recordings."""
    signature = inspect.signature(build)

    @functools.wraps(build)
    def noting(*arguments: Arguments.args, **options: Arguments.kwargs) -> Graph:
        graph = build(*arguments, **options)
        plan_of(graph).recipe = None
        with suppress(TypeError):  # With an object of the user's among its arguments, the graph is the user's own.
            settings = {
                name: _stored(value)
                for name, value in signature.bind(*arguments, **options).arguments.items()
                if not _is_default(value, signature.parameters[name].default)
            }
            plan_of(graph).recipe = {"graph": build.__name__, "settings": json.loads(json.dumps(settings))}
        return graph

    _BUILDERS[build.__name__] = noting
    return noting


def recorded(path: str | os.PathLike[str], *, changes: Mapping[str, Any] | None = None) -> Graph:
    """The ready-made graph that made a recording, without devices, for `replay`. `changes` replace its arguments.

    Example: `ls.graphs.recorded("run.mcap", changes={"speed": 0.5}).replay("run.mcap", check=True)`
    """
    recipe = NativeRecording(path).header.get("recipe")
    build = _builder(str(recipe.get("graph"))) if isinstance(recipe, dict) else None
    if build is None or recipe is None:
        raise InputError(f"{path} was not recorded from a ready-made graph; give its file with --graph FILE.py")
    names = list(inspect.signature(build).parameters)
    if unknown := [name for name in changes or () if name not in names]:
        raise InputError(f"{recipe['graph']} has no setting {unknown[0]!r} to change; it has {', '.join(names)}")
    try:
        settings = {name: _restored(value) for name, value in recipe["settings"].items()}
        return build(**settings | dict(changes or {}))
    except (TypeError, ValueError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        problem = f"{path}: cannot build {recipe['graph']} with these settings: {str(error)[:500]}"
        raise InputError(printable(problem)) from None


def _builder(name: str) -> Callable[..., Graph] | None:
    if name in HOMES:
        import_module(f"liestream.{HOMES[name]}")  # A builder enters the list as its module loads.
    return _BUILDERS.get(name)


def _is_default(value: Any, default: Any) -> bool:
    if isinstance(value, list | tuple):
        return isinstance(default, list | tuple) and not value and not default
    return isinstance(value, int | float | str | None) and value == default


def _stored(value: Any) -> Any:
    """An argument is stored by what it is, whatever its name. An object's `type` is a word of the format."""
    match value:
        case Robot():
            return {"type": "robot", **description_of(value)}
        case _ if hasattr(value, "finder"):
            name, fields = name_and_fields(value)
            return {"type": name, **fields}
        case View():
            return {"type": "view", **{name: _stored(item) for name, item in vars(value).items()}}
        case Observable():
            return {"type": "stream"}
        case list() | tuple():
            return [_stored(item) for item in value]
        case np.ndarray() | np.generic():
            return value.tolist()
        case os.PathLike():
            return os.fspath(value)
    if hasattr(value, "as_matrix"):
        return value.as_matrix().tolist()
    if hasattr(value, "read"):
        return {"type": "device", "period": _stored(value.period)}
    return value


def _restored(stored: Any) -> Any:
    if isinstance(stored, list):
        if len(stored) > _MOST_ITEMS:
            raise ValueError(f"a list has more than {_MOST_ITEMS} items")
        return [_restored(item) for item in stored]
    if isinstance(stored, dict) and "type" in stored:
        kind, fields = stored["type"], {name: _restored(item) for name, item in stored.items() if name != "type"}
        return _TYPES[kind](**fields) if kind in _TYPES else build_target(kind, fields)
    return stored


# Any other word is a target's name. `register_target` reserves these.
_TYPES: dict[str, Callable[..., Any]] = {
    "robot": lambda **description: robot_from(description),
    "view": View,
    "stream": StandIn,
    "device": _Absent,
}
