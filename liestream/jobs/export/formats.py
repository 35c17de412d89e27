"""Writes a stream's messages as CSV, NumPy arrays or a video. Each goes over them twice, and holds one at a time."""

import csv
import math
import zipfile
from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from liestream.errors import InputError
from liestream.lie import so3
from liestream.messages import Shape
from liestream.messages.camera import is_image
from liestream.messages.field_checks import stamp_of
from liestream.messages.registry import STAMPS, is_ours
from liestream.messages.tagged_json import MAX_MESSAGE_BYTES, Record, TupleRecord, fields_of
from liestream.motion.tasks import Objective, Task
from liestream.motion.tasks.controls import Control
from liestream.recording.printable import printable
from liestream.recording.tables.columns import POSE
from liestream.streams.clock import NS
from liestream.viz.film_writer import FilmWriter

Stamped = Callable[[], Iterator[tuple[int, Any]]]  # gives the stamps and the messages anew at each call
_Field = tuple[str, int]  # a name, and how many dimensions it has
_Shapes = dict[_Field, tuple[tuple[int, ...], np.dtype[Any]]]
MOST_COLUMNS = 2000
MOST_FIELDS = 100_000
_SPOOLED_BYTES = 16 << 20
_POSE = ("pose", 2)


def write_csv(path: Path, messages: Stamped) -> int:
    """A row for each message: `t`, a pose as x..qw, and a numbered column for each number of the other fields."""
    _, shapes = _survey(messages, units=True)
    posed = shapes.get(_POSE) == ((4, 4), np.dtype(float))
    if posed:
        del shapes[_POSE]
    if (width := sum(math.prod(shape) for shape, _ in shapes.values())) > MOST_COLUMNS:
        raise InputError(f"a row would have {width} columns, and the limit is {MOST_COLUMNS}; export to .npz")
    header = ["t", *(POSE if posed else ())]
    for (name, _), (shape, _) in shapes.items():
        header += [name + "_".join(map(str, place)) for place in np.ndindex(shape)]
    count = 0
    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        writer = csv.writer(file)
        writer.writerow(map(_inert, header))
        for stamp, message in messages():
            fields = dict(_fields(message, units=True))
            row: list[Any] = [f"{Decimal(stamp).scaleb(-9):f}"]
            if posed:
                row += _pose_cells(fields.get(_POSE))
            for field, (shape, kind) in shapes.items():
                cells = _padded(fields.get(field), shape, np.dtype(object), "").ravel().tolist()
                row += cells if kind.kind != "U" else [_inert(str(cell)) for cell in cells]
            writer.writerow(row)
            count += 1
    return count


def write_npz(path: Path, messages: Stamped) -> int:
    """An array for each field with a row for each message, beside `t` in seconds and `stamp` in nanoseconds."""
    count, shapes = _survey(messages)
    shapes = {("t", 0): ((), np.dtype(float)), ("stamp", 0): ((), np.dtype(np.int64))} | shapes
    spools = {field: bytearray() for field in shapes}

    def spill() -> None:  # A file for each field, but one open at a time: a scene has thousands of fields.
        for number, spool in enumerate(spools.values()):
            with (path.parent / str(number)).open("ab") as file:
                file.write(spool)
            spool.clear()

    for number, (shape, kind) in enumerate(shapes.values()):
        with (path.parent / str(number)).open("wb") as file:
            header = {"descr": kind.str, "fortran_order": False, "shape": (count, *shape)}
            np.lib.format.write_array_header_1_0(file, header)
    for _, (stamp, message) in zip(range(count), messages(), strict=False):
        fields = dict(_fields(message)) | {("t", 0): np.array(stamp / NS), ("stamp", 0): np.array(stamp)}
        for field, (shape, kind) in shapes.items():
            blank = {"f": math.nan, "U": ""}.get(kind.kind, 0)
            spools[field] += _padded(fields.get(field), shape, kind, blank).tobytes()
        if sum(map(len, spools.values())) > _SPOOLED_BYTES:
            spill()
    spill()
    taken = set()
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for number, (name, dimensions) in enumerate(shapes):
            member = name if name not in taken else f"{name}.{dimensions}d"
            taken.add(name)
            archive.write(path.parent / str(number), member.replace("/", "%2F").replace("\\", "%5C") + ".npy")
    return count


def write_video(path: Path, frames: Stamped) -> int:
    """Every frame once, at their mean rate."""
    count, first, last, size = 0, 0, 0, (0, 0)
    for last, frame in frames():
        if not is_image(getattr(frame, "image", None)):
            raise InputError(f"the message at {last / NS:.3f} s holds no grey or colour image; export to .npz")
        if not count:
            first, size = last, frame.image.shape[:2]
        elif frame.image.shape[:2] != size:
            raise InputError(f"the images change size at {last / NS:.3f} s; choose a part with --from and --to")
        count += 1
    rate = min(max((count - 1) * NS / (last - first), 0.1), 1000.0) if last > first else 30.0
    with FilmWriter(path, round(rate, 2)) as film:
        for _, (_, frame) in zip(range(count), frames(), strict=False):
            film.write(frame.image)
    return count


def _fields(value: Any, name: str = "", *, units: bool = False) -> Iterator[tuple[_Field, NDArray[Any]]]:
    """The numbers and texts of a message as arrays, nested names joined by dots. With `units`, stamps end in _ns."""
    if (named := fields_of(value)) is not None:
        # These have the same columns whether or not their class is registered.
        generic = isinstance(value, Record | Objective | Task | Control) or not is_ours(type(value))
        if name and (generic or isinstance(value, Shape)):  # one of several kinds, such as a task
            named = {"type": type(value).__name__} | named
        if not name and stamp_of(value) is not None:
            named = {key: item for key, item in named.items() if key != "stamp"}
        if units and not generic and not isinstance(value, TupleRecord):
            named = {f"{key}_ns" if key in STAMPS else key: item for key, item in named.items()}
        value = {key: item for key, item in named.items() if not key.startswith("_")}
    elif isinstance(value, list | tuple) and not all(isinstance(item, int | float | np.number) for item in value):
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        for key, item in value.items():
            key = printable(key)[:200] or "''"
            inner = f"{name}.{key}" if name else f"value.{key}" if key in ("t", "stamp") else key
            yield from _fields(item, inner, units=units)
    elif value is not None:
        array = np.frombuffer(value, np.uint8) if isinstance(value, bytes) else np.asarray(value)
        array = array.astype(np.uint8) if array.dtype.kind == "b" else array
        if array.size:
            yield (name or "value", array.ndim), array if array.dtype.kind in "iuf" else array.astype(str)


def _survey(messages: Stamped, *, units: bool = False) -> tuple[int, _Shapes]:
    """The number of messages, and for each field a shape and a type that hold all of its values."""
    shapes: _Shapes = {}
    whole: dict[_Field, int] = {}
    count = 0
    for stamp, message in messages():
        count += 1
        try:
            fields = dict(_fields(message, units=units))
        except (ValueError, SystemError) as error:
            raise InputError(printable(f"the message at {stamp / NS:.3f} s has no form as text: {error}")) from None
        for field, array in fields.items():
            shape, kind = shapes.get(field, (array.shape, array.dtype))
            if field[0] == "image" and shape != array.shape:
                raise InputError(f"the images change size at {stamp / NS:.3f} s; choose a part with --from and --to")
            shapes[field] = tuple(map(max, shape, array.shape)), np.promote_types(kind, array.dtype)
            whole[field] = whole.get(field, 0) + (shape == array.shape)
        if len(shapes) > MOST_FIELDS:
            raise InputError(f"the messages have more than {MOST_FIELDS:,} fields, which is the limit")
    if sum(math.prod(shape) * kind.itemsize for shape, kind in shapes.values()) > 2 * MAX_MESSAGE_BYTES:
        raise InputError(
            f"a row that fits every message is beyond the limit of {MAX_MESSAGE_BYTES >> 19} MiB; "
            "choose a part with --from and --to"
        )
    for field, (shape, kind) in shapes.items():
        if whole[field] < count and kind.kind in "iu":  # Gaps are NaN, which integers lack.
            shapes[field] = shape, np.dtype(float)
    return count, shapes


def _padded(array: NDArray[Any] | None, shape: tuple[int, ...], kind: np.dtype[Any], blank: Any) -> NDArray[Any]:
    if array is not None and array.shape == shape:
        return array.astype(kind, copy=False)
    padded = np.full(shape, blank, kind)
    if array is not None:
        padded[tuple(map(slice, array.shape))] = array
    return padded


def _pose_cells(pose: NDArray[Any] | None) -> list[Any]:
    if pose is None or pose.shape != (4, 4) or not np.isfinite(pose).all():
        return [""] * len(POSE)
    return [*pose[:3, 3].tolist(), *so3.to_quaternion(pose[:3, :3]).tolist()]


def _inert(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text
