"""Stores a ready-made graph's settings as JSON, from which a replay rebuilds it without running recorded code."""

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
from liestream.motion.cell.calibration import Calibration, as_plain
from liestream.recording.native import NativeRecording
from liestream.recording.printable import printable
from liestream.robots import Robot
from liestream.robots.robot import description_of, robot_from
from liestream.runtime.graph import Graph, spec_of
from liestream.runtime.graph_spec import SPEED_LIMIT
from liestream.runtime.replay import RecordedStream
from liestream.streams.device_protocols import Camera
from liestream.vision.targets.target import build_target, name_and_fields

Arguments = ParamSpec("Arguments")

# The modules of the builders that `ls.graphs` does not export. The names are part of the format.
BUILDER_MODULES = {"scene": "liestream.demos.loader"}
_MOST_ITEMS = 1000
_BUILDERS: dict[str, Callable[..., Graph]] = {}


@dataclass(frozen=True)
class View:
    """An additional camera, with its 4x4 pose in the tip frame (eye-in-hand), or if `fixed` in the base frame."""

    camera: Camera
    mount: ArrayLike
    fixed: bool = False


@dataclass(frozen=True, eq=False)
class _AbsentDevice:
    """Takes a device's place in a graph that is only replayed."""

    period: float

    def open(self, *_: Any) -> NoReturn:
        raise Fault("a graph from a recording has no devices; call replay(), not run()")

    read = write = grip = stop = close = open


def rebuildable(build: Callable[Arguments, Graph]) -> Callable[Arguments, Graph]:
    """Makes the recordings of the graphs that `build` returns store its name and its non-default arguments."""
    signature = inspect.signature(build)

    @functools.wraps(build)
    def with_recipe(*arguments: Arguments.args, **options: Arguments.kwargs) -> Graph:
        graph = build(*arguments, **options)
        spec_of(graph).recipe = None
        with suppress(TypeError):  # An argument that cannot be stored leaves the graph without a recipe.
            settings = {
                name: _stored(value)
                for name, value in signature.bind(*arguments, **options).arguments.items()
                if not _is_default(value, signature.parameters[name].default)
            }
            spec_of(graph).recipe = {"graph": build.__name__, "settings": json.loads(json.dumps(settings))}
        return graph

    _BUILDERS[build.__name__] = with_recipe
    return with_recipe


def recorded(path: str | os.PathLike[str], *, changes: Mapping[str, Any] | None = None) -> Graph:
    """The ready-made graph that made a recording, without devices, for `replay`. `changes` replace its arguments.

    Example: `ls.graphs.recorded("run.mcap", changes={"speed": 0.5}).replay("run.mcap", check=True)`
    """
    header = NativeRecording(path).header
    recipe = header.get("recipe")
    name = str(recipe.get("graph")) if isinstance(recipe, dict) else ""
    # Looking the name up loads the module that registers its builder.
    hasattr(import_module(BUILDER_MODULES.get(name, "liestream.graphs")), name)
    if recipe is None or name not in _BUILDERS:
        raise InputError(
            f"{path} was not recorded from a ready-made graph, or an argument such as an unregistered target "
            "could not be stored; give its file with --graph FILE.py"
        )
    build = _BUILDERS[name]
    names = list(inspect.signature(build).parameters)
    if unknown := [setting for setting in changes or () if setting not in names]:
        raise InputError(f"{name} has no setting {unknown[0]!r} to change; it has {', '.join(names)}")
    try:
        settings = {key: _restored(value) for key, value in recipe["settings"].items()}
        graph = build(**settings | dict(changes or {}))
        for arm in list(spec_of(graph).arms.values()):  # a speed limit is added to a graph once it is built
            if arm.stream(SPEED_LIMIT) in set(header["streams"]).difference(spec_of(graph).sources):
                graph.limit_speed(arm.drive.arm, RecordedStream())
        return graph
    except (TypeError, ValueError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        problem = f"{path}: cannot build {name} with these settings: {str(error)[:500]}"
        raise InputError(printable(problem)) from None


def _is_default(value: Any, default: Any) -> bool:
    if isinstance(value, list | tuple):
        return isinstance(default, list | tuple) and not value and not default
    return isinstance(value, int | float | str | None) and value == default


def _stored(value: Any) -> Any:
    """An argument as JSON, chosen by its type and not by its name. The values of "type" are part of the format."""
    match value:
        case Robot():
            return {"type": "robot", **description_of(value)}
        case _ if hasattr(value, "finder"):
            name, fields = name_and_fields(value)
            return {"type": name, **fields}
        case View():
            return {"type": "view", **{name: _stored(item) for name, item in vars(value).items()}}
        case Calibration():
            return {"type": "ls.Calibration", **as_plain(value)}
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
    "stream": RecordedStream,
    "device": _AbsentDevice,
    "ls.Calibration": Calibration,  # which no target can be called
}
