"""The one table of message classes, which recordings, the network, plots and the page all consult."""

import dataclasses
import inspect
import sys
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Literal, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from liestream.errors import InputError

Style = Literal["curve", "axes", "box", "point", "line", "nested"]
Kind = TypeVar("Kind", bound=type)

STAMPS = ("stamp", "until", "people_until")  # the fields that hold a time on the graph's clock

UNIONS = (types.UnionType, typing.Union)
_CONTAINERS = (*UNIONS, tuple, list, dict, Sequence, Mapping)
_PLAIN = (types.NoneType, Any, object, bool, int, float, complex, str, bytes)

# Users' names are kept apart from ours, so that a message that a later release adds cannot take one.
_BUILT_IN: dict[str, type] = {}
_USERS: dict[str, type] = {}
_STYLES: dict[type, Mapping[str, Style] | None] = {}
_FIELD_TYPES: dict[type, dict[str, Any]] = {}


@overload
def register_message(kind: Kind, /) -> Kind: ...
@overload
def register_message(*, draw: Mapping[str, Style]) -> Callable[[Kind], Kind]: ...
def register_message(kind: Any = None, /, *, draw: Mapping[str, Style] | None = None) -> Any:
    """Declares a dataclass as a message, so that it comes back from recordings and the network as itself.

    Its annotations say how it is stored, and what is accepted from the network. `draw` gives a style for each field
    that is shown: "curve" plots a number or a vector; "axes" shows a 4x4 pose in the base frame; "box" (left, top,
    right, bottom), "point" and "line" (x, y) draw pixels on the frame of the message's stamp; and "nested" shows the
    messages in the field. By default every float, bool and vector is a curve.

    Example: `@ls.register_message(draw={"force": "curve"})` above `@dataclass(frozen=True)`
    """
    if kind is None:
        return partial(register_message, draw=draw)
    if is_ours(kind):
        _BUILT_IN[kind.__name__], _STYLES[kind] = kind, draw or {}
    else:
        caller = sys._getframe(1)  # a script that `liestream run` executes is no module in which to look names up
        _check_declaration(kind, draw, {**caller.f_globals, **caller.f_locals})
        _USERS[kind.__name__], _STYLES[kind] = kind, draw
    return kind


def is_ours(kind: type) -> bool:
    """Whether liestream defines this class."""
    return getattr(kind, "__module__", "").startswith("liestream.")


def is_registered(kind: type) -> bool:
    """Whether this very class was declared as a message."""
    return kind in _STYLES


def built_in_message(name: str) -> type | None:
    """The class of one of liestream's messages."""
    if name not in _BUILT_IN:
        __import__("liestream.motion.tasks", fromlist=["*"])  # these register as they load, which takes Pinocchio
    return _BUILT_IN.get(name)


def users_message(name: str) -> type | None:
    """The class that the user has registered under this name."""
    return _USERS.get(name)


def styles_of(kind: type) -> Mapping[str, Style] | None:
    """The `draw` of a class, or None if it has the default."""
    return _STYLES.get(kind)


def field_types(kind: type, names: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The annotations of a dataclass's or NamedTuple's fields, in order. `names` resolves those written as text."""
    if kind not in _FIELD_TYPES:
        hints = typing.get_type_hints(kind, localns=names)
        fields = [field.name for field in dataclasses.fields(kind)] if _is_dataclass(kind) else hints
        _FIELD_TYPES[kind] = {name: hints[name] for name in fields}
    return _FIELD_TYPES[kind]


def is_array_hint(hint: Any) -> bool:
    """Whether an annotation is `np.ndarray`, an `NDArray[...]` or `ArrayLike`."""
    return (typing.get_origin(hint) or hint) in (np.ndarray, NDArray) or hint == ArrayLike


def _is_dataclass(kind: object) -> bool:
    return isinstance(kind, type) and dataclasses.is_dataclass(kind)


def _check_declaration(kind: Any, draw: Mapping[str, Style] | None, names: Mapping[str, Any]) -> None:
    if not _is_dataclass(kind) or (inspect.get_annotations(kind) and "__dataclass_fields__" not in vars(kind)):
        raise InputError(f"{kind!r} is no dataclass; put @ls.register_message above @dataclass(frozen=True)")
    name = kind.__name__
    try:
        hints = field_types(kind, names)
    except NameError as error:
        raise InputError(f"an annotation of {name} cannot be resolved ({error}); define or import that first") from None
    for field, hint in hints.items():
        if (unknown := _unstorable(hint)) is not None:
            raise InputError(
                f"{name}.{field} is a {unknown.__name__}, which would not come back as itself; use numbers, text, "
                "bytes, arrays, tuples, lists, dicts and messages that are already registered"
            )
    try:
        inspect.signature(kind).bind(**{field.name: None for field in dataclasses.fields(kind) if field.init})
    except TypeError as error:
        raise InputError(f"{name} cannot be built from its fields ({error}); make each argument a field") from None
    if draw is not None and not isinstance(draw, Mapping):
        raise InputError(f"draw gives a style for each field, as in draw={{'force': 'curve'}}, not {draw!r}")
    for field, style in (draw or {}).items():
        if field not in hints or style not in typing.get_args(Style):
            raise InputError(
                f"cannot draw {name}.{field} as {style!r}; its fields are {', '.join(hints)}, "
                f"and the styles are {', '.join(typing.get_args(Style))}"
            )
    taken = _USERS.get(name, kind)
    if taken.__module__ != kind.__module__ and list(field_types(taken)) != list(hints):
        raise InputError(f"{taken.__module__} has registered another message named {name}; rename one of the two")


def _unstorable(hint: Any) -> type | None:
    """The first class in an annotation whose instances cannot be rebuilt from data."""
    kind = typing.get_origin(hint) or hint
    if is_array_hint(hint) or hint == ArrayLike | None:
        return None
    if kind in _CONTAINERS:
        return next(filter(None, map(_unstorable, typing.get_args(hint))), None)
    known = kind in _PLAIN or not isinstance(kind, type) or is_registered(kind) or issubclass(kind, np.generic)
    return None if known else kind
