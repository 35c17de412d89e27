"""What is drawn of a message, by the `draw` of its declaration. The plots and the page both go by this."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from liestream.messages.registry import STAMPS, Style, is_ours, styles_of
from liestream.messages.tagged_json import Record, fields_of

MOST_CURVES = 16  # of one message; more cannot be told apart
_OUR_RECORDS = ("Progress", "Objective")  # these come back from a recording as a user's unregistered class does


def styled_fields(message: object, prefix: str = "") -> Iterator[tuple[Any, str, Style, Any]]:
    """For each field that is drawn: the message that holds it, its name, its style and its value."""
    fields, styles = fields_of(message) or {}, styles_of(type(message))
    if styles is None:
        kind = type(message)
        is_users = kind.__name__ not in _OUR_RECORDS if issubclass(kind, Record) else not is_ours(kind)
        styles = {name: "curve" for name, value in fields.items() if is_users and _is_signal(name, value)}
    for name, style in styles.items():
        if (value := fields[name]) is None:
            continue
        if style != "nested":
            yield message, prefix + name, style, value
        elif isinstance(value, tuple | list):
            for index, item in enumerate(value):
                yield from styled_fields(item, f"{prefix}{name}.{index}.")
        else:
            yield from styled_fields(value, f"{prefix}{name}.")


def curves_of(message: object) -> dict[str, float]:
    """The value of each curve, by its label."""
    curves: dict[str, float] = {}
    for _, name, style, value in styled_fields(message):
        if style == "curve":
            numbers = np.asarray(value, float)
            labels = [f"{name}[{index}]" for index in range(min(numbers.size, MOST_CURVES))] if numbers.ndim else [name]
            curves |= zip(labels, numbers.ravel()[:MOST_CURVES].tolist(), strict=True)
    return dict(list(curves.items())[:MOST_CURVES])


def _is_signal(name: str, value: Any) -> bool:
    """Whole numbers are left out, since most are stamps, counts and ids."""
    if isinstance(value, tuple | list):
        return 0 < len(value) <= MOST_CURVES and all(isinstance(item, float | np.floating) for item in value)
    if isinstance(value, np.ndarray):
        return value.ndim == 1 and value.dtype.kind == "f" and len(value) <= MOST_CURVES
    return isinstance(value, float | bool | np.floating | np.bool_) and name not in STAMPS
