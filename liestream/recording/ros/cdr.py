"""Little-endian CDR, the encoding of ROS 2 messages. Writers append to a bytearray that begins with `START`."""

from __future__ import annotations

import struct
from typing import Any

import numpy as np

from liestream.lie.arrays import Array

START = b"\x00\x01\x00\x00"
FLOAT64 = np.dtype("<f8")
COUNT = struct.Struct("<I")
PADDING = [bytes(n) for n in range(8)]


class Unfit(Exception):
    """The value would not come back exactly from this message type."""


def align(out: bytearray, size: int) -> None:
    """Offsets count from the end of `START`."""
    out += PADDING[(4 - len(out)) % size]


def put_count(out: bytearray, count: int) -> None:
    """A uint32."""
    out += PADDING[-len(out) % 4] + COUNT.pack(count)


def put_text(out: bytearray, text: str) -> None:
    """A string."""
    if not isinstance(text, str) or "\0" in text:
        raise Unfit
    data = text.encode()
    out += PADDING[-len(out) % 4] + COUNT.pack(len(data) + 1) + data + b"\0"


def put_floats(out: bytearray, array: Array) -> None:
    """A float64[], row by row."""
    if type(array) is not np.ndarray or array.dtype != FLOAT64:
        raise Unfit
    out += PADDING[-len(out) % 4] + COUNT.pack(array.size)
    if array.size:
        out += PADDING[(4 - len(out)) % 8] + array.tobytes()


def exact_float(value: Any) -> float:
    """A float, or a whole number that a float holds exactly."""
    if isinstance(value, float) or (type(value) is int and float(value) == value):
        return value
    raise Unfit


def exact_int(value: Any) -> int:
    """A Python or NumPy integer."""
    if type(value) is int or isinstance(value, np.integer):
        return int(value)
    raise Unfit


class Reader:
    """Reads fields in order. Data that ends early raises ValueError."""

    def __init__(self, data: bytes) -> None:
        if data[:2] != START[:2]:
            raise ValueError("it is not little-endian CDR")
        self._data = memoryview(data)
        self._at = len(START)

    def take(self, size: int, alignment: int = 1) -> memoryview:
        """The next bytes."""
        start = self._at + (4 - self._at) % alignment
        self._at = start + size
        if self._at > len(self._data):
            raise ValueError("it ends early")
        return self._data[start : self._at]

    def count(self) -> int:
        """A uint32."""
        return int.from_bytes(self.take(4, 4), "little")

    def text(self) -> str:
        """A string."""
        return str(self.take(self.count())[:-1], "utf-8")

    def floats(self, count: int | None = None) -> Array:
        """A float64[], or a float64[count]."""
        count = self.count() if count is None else count
        return np.frombuffer(self.take(8 * count, 8 if count else 1), FLOAT64).copy()
