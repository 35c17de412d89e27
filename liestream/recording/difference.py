"""Compares a message that was read from a recording with one that was computed again."""

import reprlib
import struct
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from liestream.messages.registry import field_types, is_registered
from liestream.messages.tagged_json import Unrecorded, fields_of

_BITS = struct.Struct(">d").pack
# In order: a NumPy scalar may be a float too, and a bool is an int.
_KINDS = (np.ndarray, np.generic, bool, int, float, complex, str, (bytes, bytearray), list, tuple, dict, type(None))

_Found = tuple[str, str] | None  # Where, and what.


def difference(recorded: Any, replayed: Any) -> str | None:
    """None if the two are alike bit for bit, or else a description of the first difference.

    Of an `Unrecorded` value only the name of the type can be compared.
    """
    found = _compare(recorded, replayed)
    return found and f"{found[0].removeprefix('.') or 'the message'} {found[1]}"


def _compare(old: Any, new: Any) -> _Found:
    kind = type(old)
    if kind is type(new):
        if is_registered(kind):
            for name in field_types(kind):
                was, now = getattr(old, name), getattr(new, name)
                if was is not now and (found := _compare(was, _as_stored(was, now))):
                    return f".{name}{found[0]}", found[1]
            return None
        if kind is np.ndarray:
            return _arrays(old, new)
        if kind is float:
            return None if _BITS(old) == _BITS(new) else _changed(old, new)
        if kind is int or kind is str:
            return None if old == new else _changed(old, new)
    if kind is Unrecorded:
        return None if _name(old) == _name(new) else _retyped(old, new)
    old_fields, new_fields = fields_of(old), fields_of(new)
    if old_fields is not None and new_fields is not None and _name(old) == _name(new):
        if list(old_fields) != list(new_fields):
            return "", f"has the fields {_shown(list(new_fields))}, and had {_shown(list(old_fields))}"
        return _first((f".{name}", value, new_fields[name]) for name, value in old_fields.items())
    if old_fields is not None or new_fields is not None or _kind(old) != _kind(new):
        return _retyped(old, new)
    if isinstance(old, np.ndarray | np.generic):
        return _arrays(np.asarray(old), np.asarray(new))
    if isinstance(old, list | tuple | dict):
        if len(old) != len(new):
            return "", f"has {len(new)} items, and had {len(old)}"
        if not isinstance(old, dict):
            return _first((f"[{n}]", *pair) for n, pair in enumerate(zip(old, new, strict=True)))
        if _compare(list(old), list(new)):
            return "", f"has the keys {_shown(list(new))}, and had {_shown(list(old))}"
        return _first((f"[{_shown(key)}]", old[key], value) for key, value in zip(old, new.values(), strict=True))
    if isinstance(old, float | complex):
        alike = _BITS(old.real) + _BITS(old.imag) == _BITS(new.real) + _BITS(new.imag)
    else:
        alike = old == new
    return None if alike else _changed(old, new)


def _as_stored(was: Any, now: Any) -> Any:
    """A number in a field of a registered message is stored as the field's type, when that holds it exactly."""
    if type(was) is type(now):
        return tuple(map(_as_stored, was, now)) if type(was) is tuple and len(was) == len(now) else now
    if type(was) is float and (isinstance(now, float) or (type(now) is int and now == was)):
        return float(now)
    if (type(was) is int and isinstance(now, np.integer)) or (type(was) is bool and isinstance(now, np.bool_)):
        return now.item()
    return str(now) if type(was) is str and isinstance(now, np.str_) else now


def _first(places: Iterable[tuple[str, Any, Any]]) -> _Found:
    for place, old, new in places:
        if found := _compare(old, new):
            return place + found[0], found[1]
    return None


def _arrays(old: NDArray[Any], new: NDArray[Any]) -> _Found:
    if old.shape != new.shape:
        return "", f"has the shape {new.shape}, and had {old.shape}"
    if old.dtype != new.dtype:
        return "", f"holds {new.dtype}, and held {old.dtype}"
    was, now = old.tobytes(), new.tobytes()
    if was == now:
        return None
    byte = int(np.argmax(np.frombuffer(was, np.uint8) != np.frombuffer(now, np.uint8)))
    index = np.unravel_index(byte // old.itemsize, old.shape)
    return f"[{', '.join(map(str, index))}]" if index else "", _changed(old[index].item(), new[index].item())[1]


def _kind(value: Any) -> Any:
    return next((kind for kind in _KINDS if isinstance(value, kind)), type(value))


def _name(value: Any) -> str:
    return value.type_name if isinstance(value, Unrecorded) else type(value).__name__


def _shown(value: Any) -> str:
    if isinstance(value, int) and value.bit_length() > 128:
        return f"a number of {value.bit_length()} bits"
    return repr(value) if isinstance(value, float | complex) else reprlib.repr(value)


def _changed(old: Any, new: Any) -> tuple[str, str]:
    was, now = _shown(old), _shown(new)
    return "", f"is {now}, and was {was}" + (" with other bits" if was == now else "")


def _retyped(old: Any, new: Any) -> tuple[str, str]:
    was, now = ("None" if value is None else f"of type {_name(value)}" for value in (old, new))
    return "", f"is {now}, and was {was}"
