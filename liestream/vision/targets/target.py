"""The protocol of a target, and the registry that names targets in commands, set-up files and recordings."""

import dataclasses
import os
import re
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, Protocol, TypeVar, runtime_checkable

import numpy as np

from liestream.errors import InputError
from liestream.lie import as_floats
from liestream.messages import Array, Frame, Sighting
from liestream.vision.targets import marker_families

LARGEST_SIZE = 1.0  # metres; a greater number was most likely meant in millimetres or centimetres
_MAX_EXTENT = 10.0  # metres; likewise, for a user's target, which may be as large as a door

_BUILT_IN = ("marker", "plate")
# Recordings store a graph's other arguments under the first four words.
_RESERVED = ("robot", "view", "stream", "device", "dots", "picture")
_PLUGIN = "load the file that registers it with `liestream --plugin FILE.py ...`"
_OPTIONAL = re.compile(r"^(typing\.)?Optional\[|\]$| \| None$")
_BOOLEANS = {"true": True, "false": False}
_CONVERTERS: dict[str, tuple[Callable[[str], Any], str]] = {
    "int": (int, "a whole number"),
    "float": (lambda text: float(text.replace(",", ".")), "a number"),
    "bool": (lambda text: _BOOLEANS[text.strip().lower()], "true or false"),
    "str": (str, "text"),
}

_classes: dict[str, Any] = {}
_source_files: dict[str, str] = {}
_names: dict[type, str] = {}  # keeps the earlier runs of a definition, whose instances may live on


class Finder(Protocol):
    """Finds one target in the successive frames of one camera."""

    def find(self, frame: Frame, expected: Array | None = None) -> Sighting | None:
        """The target in this frame, or None. `expected` is a hint: its predicted 4x4 pose in the camera frame."""


@runtime_checkable
class Target(Protocol):
    """An object whose pose a camera can measure. Its frame has x right, y up and z out of its face.

    To be simulated or printed it also needs a method `face()`, which returns `(image, (left, right, bottom, top))`:
    a uint8 picture of it, and the x and y of that picture's edges in the target's frame, in metres.
    """

    @property
    def points(self) -> Array:
        """The N x 3 points that its finder measures, in the target's frame, in metres."""

    def finder(self) -> Finder:
        """A new object with a method `find(frame, expected=None)`, which returns an `ls.Sighting` or None."""


TargetT = TypeVar("TargetT", bound=Target)


def check_target(target: Any) -> None:
    """Raises an InputError that says what `target` lacks, unless it is a Target."""
    if isinstance(target, type):
        raise InputError(f"the target is the class {target.__name__}; give an instance, {target.__name__}(...)")
    name = type(target).__name__
    # The class is asked first, or a mistake inside a property would pass for its absence.
    has_points = hasattr(type(target), "points") or hasattr(target, "points")
    present = {"`points`": has_points, "method `finder()`": callable(getattr(target, "finder", None))}
    if missing := [member for member, found in present.items() if not found]:
        raise InputError(
            f"the target must be an ls.Marker, an ls.DotPlate or another ls.Target; "
            f"a {name} has no {' and no '.join(missing)}"
        )
    if callable(target.points):
        raise InputError(f"{name}.points is a method; make it an attribute or a @property")
    points = as_floats(target.points, f"{name}.points")
    if points.shape[1:] != (3,) or not points.size:
        raise InputError(f"{name}.points must be N x 3 numbers in metres; it has the shape {points.shape}")
    if not (extent := np.abs(points).max()) <= _MAX_EXTENT:
        raise InputError(f"{name}.points are in metres, within {_MAX_EXTENT:g} of its origin, but reach {extent:g}")
    if not callable(getattr(finder := target.finder(), "find", None)):
        raise InputError(
            f"{name}.finder() returned a {type(finder).__name__}, which has no method `find(frame, expected=None)`; "
            "ls.vision.planar_finder makes a finder from a function"
        )


def register_target(name: str) -> Callable[[type[TargetT]], type[TargetT]]:
    """A class decorator that names a target, which must be a frozen dataclass.

    `--marker` and set-up files then accept `name` or `name:VALUE:VALUE`, with the fields in order, and the recording
    of a ready-made graph stores the target, so that a replay can rebuild it.

    Example: `@ls.register_target("chess")` above `@dataclass(frozen=True)`
    """
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_-]*", name):
        raise InputError(f'a target\'s name is a lower-case word, as in @ls.register_target("chess"); not {name!r}')
    if name in _RESERVED or marker_families.is_family(name):
        raise InputError(f"the name {name!r} is reserved; choose another for your target")
    source_file = os.path.realpath(sys._getframe(1).f_code.co_filename)

    def register(cls: Any) -> Any:
        if not isinstance(cls, type) or not getattr(vars(cls).get("__dataclass_params__"), "frozen", False):
            raise InputError(f"target {name!r} must be a frozen dataclass; put @dataclass(frozen=True) below this line")
        if any(field.name == "type" for field in _fields(cls)):
            raise InputError(f"{cls.__name__} has a field `type`, which recordings use for its name; rename the field")
        # One definition runs twice in a notebook, and in a file that is both a plugin and a script.
        taken = _classes.get(name, cls)
        same_place = taken.__module__ == cls.__module__ or _source_files[name] == source_file
        if taken.__qualname__ != cls.__qualname__ or not same_place:
            raise InputError(f"the name {name!r} is taken by {taken.__module__}.{taken.__qualname__}; choose another")
        _classes[name], _source_files[name], _names[cls] = cls, source_file, name
        return cls

    return register


def is_registered(name: str) -> bool:
    """Whether a target has this name."""
    return name in _classes


def parse_target(words: str) -> Target:
    """The target that a command line names: NAME:VALUE:..., a marker's FAMILY:ID:METRES, or "dots"."""
    first, *values = words.strip().split(":")
    name = first.strip().lower()
    if name == "dots" and not values:
        name = "plate"
    elif marker_families.is_family(name) and len(values) == 2:
        name, values = "marker", [first, *values]
    elif name not in _classes:
        others = "".join(f", or {other}" for other in _classes if other not in _BUILT_IN)
        families = f". The families are {marker_families.NAMES}" if len(values) == 2 else ""
        raise InputError(
            f"a marker is FAMILY:ID:METRES, such as 36h11:3:0.06, or dots{others}; not {words!r}{families}. "
            f"For a target of your own, {_PLUGIN}"
        )
    fields = _fields(_classes[name])
    usage = ":".join([name, *(field.name.upper() for field in fields)])
    usage = "FAMILY:ID:METRES, such as 36h11:3:0.06" if name == "marker" else usage
    if len(values) > len(fields):
        raise InputError(f"{words!r} has too many values; give {usage}")
    if missing := [field.name for field in fields[len(values) :] if _default(field) is dataclasses.MISSING]:
        raise InputError(f"{words!r} lacks its {' and '.join(missing)}; give {usage}")
    given = {}
    for field, text in zip(fields, values, strict=False):
        annotation = field.type.__name__ if isinstance(field.type, type) else _OPTIONAL.sub("", str(field.type))
        if annotation not in _CONVERTERS:
            raise InputError(f"in {words!r}, {field.name} is no int, float, bool or str; give the target in Python")
        convert, wanted = _CONVERTERS[annotation]
        try:
            given[field.name] = convert(text)
        except (ValueError, KeyError):
            raise InputError(f"in {words!r}, {field.name} must be {wanted}, not {text!r}; give {usage}") from None
    return build_target(name, given)


def format_target(target: Target) -> str:
    """The inverse of `parse_target`. Trailing fields that have their defaults are left out."""
    with suppress(TypeError, InputError):
        name, values = name_and_fields(target)
        for field in reversed(_fields(_classes[name])):
            if values[field.name] != _default(field):
                break
            del values[field.name]
        words = ":".join([name, *map(str, values.values())])
        if name_and_fields(parse_target(words)) == name_and_fields(target):
            return "dots" if words == "plate" else words.removeprefix("marker:")
    raise InputError(f"a {target} of your own has no short name; give it in Python")


def name_and_fields(target: Target) -> tuple[str, dict[str, Any]]:
    """What `build_target` needs. Raises TypeError if the target is not registered, or a field is not plain data."""
    for cls in type(target).__mro__:  # an unregistered subclass of Marker or DotPlate is stored as its base
        if cls in _names and (cls is type(target) or _names[cls] in _BUILT_IN):
            return _names[cls], {field.name: _plain(getattr(target, field.name)) for field in _fields(cls)}
    raise TypeError(f"{type(target).__name__} is not registered")


def build_target(name: str, fields: Mapping[str, Any]) -> Target:
    """The registered target of this name. Nothing is imported, since the name may come from a stranger's recording."""
    if name not in _classes:
        raise InputError(f"the target {name!r:.60} is not registered; {_PLUGIN}, or in Python import that file")
    target: Target = _classes[name](**{field: _plain(value) for field, value in fields.items()})
    check_target(target)
    return target


def _fields(cls: Any) -> list[dataclasses.Field[Any]]:
    return [field for field in dataclasses.fields(cls) if field.init]


def _default(field: dataclasses.Field[Any]) -> Any:
    return field.default if field.default_factory is dataclasses.MISSING else field.default_factory()


def _plain(value: Any) -> Any:
    """JSON has only lists, and a frozen dataclass needs tuples to be hashable."""
    if isinstance(value, list | tuple):
        return tuple(map(_plain, value))
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, int | float | str | None):
        raise TypeError(f"a target's field cannot be stored as a {type(value).__name__}")
    return value
