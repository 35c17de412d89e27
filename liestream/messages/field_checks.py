"""Checks a message's fields against their annotations, before it is sent over a network and when it arrives."""

import dataclasses
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from numbers import Complex, Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from liestream.lie import Array
from liestream.messages.camera import Frame, is_image
from liestream.messages.registry import UNIONS, field_types, is_array_hint, is_registered
from liestream.messages.tagged_json import MAX_ITEMS

Converter = Callable[[Any], Any]  # raises a TypeError that says what was expected


def checked_fields(kind: type, fields: dict[str, Any]) -> dict[str, Any]:
    """The fields, with lists as the arrays or tuples that the class has. Raises ValueError for one that is wrong."""
    hints, checked = field_types(kind), {}
    for name, value in fields.items():
        if name not in hints:
            raise ValueError(f"a {kind.__name__} has only the fields {', '.join(hints)}")
        convert = _IMAGES.get(name) if kind is Frame else None
        try:
            checked[name] = (convert or _converter(hints[name]))(value)
        except TypeError as error:
            raise ValueError(f"a {kind.__name__}'s {name} is not {error}") from None
    return checked


@cache
def _converter(hint: Any) -> Converter:
    kind, arguments = typing.get_origin(hint) or hint, typing.get_args(hint)
    if hint in _SCALARS:
        return _SCALARS[hint]
    if is_array_hint(hint):
        return _array if hint in (Array, NDArray[np.int64], ArrayLike) else _any_array
    if kind in UNIONS:
        return _union([ArrayLike, types.NoneType] if hint == ArrayLike | None else arguments)
    if kind in (tuple, list, Sequence):
        return _sequence(list if kind is list else tuple, arguments, fixed=kind is tuple and ... not in arguments)
    if kind in (dict, Mapping):
        key, item = map(_converter, arguments or (Any, Any))
        mapping = _only(lambda value: isinstance(value, dict), "a dict")
        return lambda value: {key(name): item(each) for name, each in mapping(value).items()}
    if kind is Literal:
        choices = ", ".join(map(str, arguments))
        return _only(lambda value: isinstance(value, str | int | None) and value in arguments, f"one of {choices}")
    if dataclasses.is_dataclass(kind) and isinstance(kind, type):  # a subclass would arrive as a Record
        return _only(
            lambda value: isinstance(value, kind) and is_registered(type(value)), f"a registered {kind.__name__}"
        )
    if isinstance(kind, type) and kind is not Any:
        return _only(lambda value: isinstance(value, kind), f"a {kind.__name__}")
    return lambda value: value


def _union(members: Sequence[Any]) -> Converter:
    converters = [_converter(member) for member in members if member is not types.NoneType]

    def convert(value: Any) -> Any:
        if value is None and len(converters) < len(members):
            return None
        expected = []
        for converter in converters:
            try:
                return converter(value)
            except TypeError as error:
                expected.append(str(error))
        raise TypeError(" or ".join(expected))

    return convert


def _sequence(container: type, items: Sequence[Any], *, fixed: bool) -> Converter:
    if fixed and items:
        listed = _only(
            lambda value: isinstance(value, list | tuple) and len(value) == len(items), f"{len(items)} items"
        )
        return lambda value: tuple(_converter(hint)(item) for hint, item in zip(items, listed(value), strict=True))
    listed = _only(lambda value: isinstance(value, list | tuple), "a list")
    return lambda value: container(map(_converter(items[0] if items else Any), listed(value)))


def _only(fits: Callable[[Any], bool], expected: str) -> Converter:
    def convert(value: Any) -> Any:
        if not fits(value):
            raise TypeError(expected)
        return value

    return convert


def is_whole(value: Any) -> bool:
    """Whether it is an integer that may serve as a stamp."""
    whole = type(value) is int or (isinstance(value, np.generic) and value.dtype.kind in "iu")
    return whole and abs(int(value)) < 1 << 62


def _array(value: Any) -> Any:
    if isinstance(value, list | tuple) and _holds_numbers(value):
        value = np.array(value, float)
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "iuf" or value.size > MAX_ITEMS:
        raise TypeError(f"an array of at most {MAX_ITEMS:,} numbers")
    return value


def _any_array(value: Any) -> Any:
    """For a field that may hold a mask or an image."""
    return value if isinstance(value, np.ndarray) and value.dtype.kind in "biufc" else _array(value)


def _holds_numbers(value: Any) -> bool:
    return all(map(_holds_numbers, value)) if isinstance(value, list | tuple) else isinstance(value, Real)


def _is_depth(value: Any) -> bool:
    return value is None or (isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind == "f")


_SCALARS: dict[Any, Converter] = {
    int: _only(is_whole, "a whole number"),
    float: _only(lambda value: isinstance(value, Real), "a number"),
    complex: _only(lambda value: isinstance(value, Complex), "a number"),
    bool: _only(lambda value: isinstance(value, bool | np.bool_), "true or false"),
}
_IMAGES = {"image": _only(is_image, "uint8, BGR or grey"), "depth": _only(_is_depth, "a 2D array of metres")}


def stamp_of(message: Any) -> int | None:
    """A message's stamp, if it has one that is 64 bits of nanoseconds."""
    stamp = getattr(message, "stamp", None)
    return int(stamp) if isinstance(stamp, int | np.integer) and -(1 << 63) <= int(stamp) < 1 << 63 else None
