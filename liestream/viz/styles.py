"""What is drawn of a message, by the `draw` of its declaration. The plots and the page both go by this."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from liestream.messages.registry import STAMPS, Style, is_ours, styles_of
from liestream.messages.tagged_json import Record, fields_of

MOST_CURVES = 16  # in one plot; more cannot be told apart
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


def plots_of(message: object) -> dict[str, dict[str, float]]:
    """A plot for each field, since units differ: by the field's name, the value of each of its curves by its label."""
    plots = {}
    for _, name, style, value in styled_fields(message):
        if style == "curve" and (numbers := np.asarray(value, float)).size:
            values = numbers.ravel()[:MOST_CURVES].tolist()
            plots[name] = {f"[{index}]" if numbers.ndim else "": number for index, number in enumerate(values)}
    return plots


def _is_signal(name: str, value: Any) -> bool:
    """Whole numbers are left out, since most are stamps, counts and ids."""
    if isinstance(value, tuple | list):
        return 0 < len(value) <= MOST_CURVES and all(isinstance(item, float | np.floating) for item in value)
    if isinstance(value, np.ndarray):
        return value.ndim == 1 and value.dtype.kind == "f" and len(value) <= MOST_CURVES
    return isinstance(value, float | bool | np.floating | np.bool_) and name not in STAMPS
