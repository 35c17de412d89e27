"""Loads a demo by its built-in name, or from a user's file."""

import __future__

import inspect
import pkgutil
import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from reactivex import Observable

from liestream.config.setup import load_setup
from liestream.demos.common.hand_control import connect_gripper, hand_control, with_dry_run_results
from liestream.demos.demo import Demo
from liestream.errors import InputError
from liestream.graphs.recipes import rebuildable
from liestream.lie import Feature
from liestream.runtime.graph import Graph, RunDeferred, deferring_runs, spec_of
from liestream.streams.health import describe

_MODULES = {module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])} - {"common", "demo", "loader"}
_FIRST = ("servo", "guide")  # what a newcomer should try
BUILT_IN = (*_FIRST, *sorted(name.replace("_", "-") for name in _MODULES if name not in _FIRST))
_GROUPS = {
    "setup": ["setup", "robot", "tip", "arm", "camera", "marker", "speed", "keys", "flaws"],
    "intentions": ["hand"],
}


def load_demo(
    name: str,
    options: Mapping[str, Any],
    intentions: Sequence[Observable[Feature]] = (),
    force: bool = False,
    duration: float | None = None,
) -> Demo:
    """Builds a demo. `options` are the command's flags that were given, by their Python names.

    A built-in demo gets the options that its function has parameters for. A parameter `setup` or `intentions` stands
    for a group of flags. `intentions`, `force` and `duration` go only to a demo that has such a parameter.
    """
    if name.lower().endswith(".py"):
        _refuse_others(name, options, [])
        return with_dry_run_results(_from_file(Path(name)))
    if name not in BUILT_IN:
        raise InputError(f"there is no graph {name!r}; give a FILE.py or one of {', '.join(BUILT_IN)}")
    module = _module(name)
    taken = list(inspect.signature(module.demo).parameters)
    _refuse_others(name, options, [flag for parameter in taken for flag in _GROUPS.get(parameter, [parameter])])
    arguments = {option: value for option, value in options.items() if option in taken}
    if "force" in taken:
        arguments["force"] = force
    if "duration" in taken and duration is not None:
        arguments["duration"] = duration
    keys, hands = None, options.get("hand", ())
    if "setup" in taken:
        flags = {flag: options.get(flag) for flag in _GROUPS["setup"][1:]}
        setup = arguments["setup"] = load_setup(options.get("setup"), defaults=getattr(module, "DEFAULTS", {}), **flags)
        keys = setup.keys
    if "intentions" in taken:
        arguments["intentions"] = [*(hand_control(spec, keys) for spec in hands), *intentions]
    demo: Demo = module.demo(**arguments)
    if _is_simulated(name) and not options.keys() & {"video", "model", "hand"}:
        settings = {option: value for option, value in options.items() if _is_setting(option, value)}
        spec_of(demo.graph).recipe = {"graph": scene.__name__, "settings": {"name": name, "options": settings}}
    connect_gripper(demo.graph, hands)
    return with_dry_run_results(demo)


@rebuildable
def scene(name: str, options: Mapping[str, float | str]) -> Graph:
    """Rebuilds a simulated demo's graph for a replay. Recordings store this function's name."""
    if name not in BUILT_IN or not _is_simulated(name) or not all(_is_setting(*option) for option in options.items()):
        names = ", ".join(filter(_is_simulated, BUILT_IN))
        raise InputError(f"a scene is one of {names}, with numbers and a scenario as its options")
    return load_demo(name, options).graph


def _module(name: str) -> ModuleType:
    module = import_module(f"liestream.demos.{name.replace('-', '_')}")
    return import_module(f"{module.__name__}.graph") if hasattr(module, "__path__") else module


def _is_simulated(name: str) -> bool:
    """A demo that takes neither a set-up nor a camera opens no device, so its name and options can rebuild it."""
    return not inspect.signature(_module(name).demo).parameters.keys() & {"setup", "camera"}


def _is_setting(option: str, value: object) -> bool:
    return isinstance(value, str if option == "scenario" else int | float)


def _refuse_others(name: str, options: Mapping[str, Any], taken: Sequence[str]) -> None:
    if others := [option for option in options if option not in taken]:
        flags = [f"--{option.replace('_', '-')}" for option in (others[0], *taken)]
        raise InputError(f"{name} does not take {flags[0]}" + (f"; it takes {', '.join(flags[1:])}" if taken else ""))


def _from_file(path: Path) -> Demo:
    """Runs the file as a script up to its `graph.run(...)`, which it holds back, or takes its variable `graph`."""
    try:
        code = compile(path.read_bytes(), str(path), "exec", __future__.annotations.compiler_flag)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give a Python file that builds a graph") from None
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path} is not valid Python: {error}") from None
    # As a script, whose classes are pickled by value: the motor's process gets them without running it again.
    names: dict[str, Any] = {"__name__": "__main__", "__file__": str(path)}
    sys.path.insert(0, str(path.resolve().parent))
    arguments, sys.argv = sys.argv, [str(path)]
    try:
        with deferring_runs():
            exec(code, names)
    except RunDeferred as held:
        return Demo(held.graph, held.duration, held.clock)
    except (Exception, SystemExit) as error:
        raise InputError(f"{path} failed: {describe(error)}") from None
    finally:
        sys.argv = arguments
    graph = names.get("graph")
    if not isinstance(graph, Graph):
        raise InputError(f"{path} builds no graph; assign an ls.Graph to a variable `graph` at its top level")
    return Demo(graph)
