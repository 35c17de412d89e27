"""Arrays that are born in shared memory, and so reach a placed stage without any copy."""

from __future__ import annotations

import functools
import io
import itertools
import math
import mmap
import os
import pickle
import tempfile
import threading
import weakref
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from types import FunctionType
from typing import Any, ClassVar

import cloudpickle
import numpy as np
from numpy.typing import DTypeLike, NDArray

_inherited: ContextVar[list[int] | None] = ContextVar("inherited", default=None)


class SharedBlock:
    """`size` bytes, at first zero. Pickled for a child it stays shared; pickled otherwise it is copied."""

    def __init__(self, size: int, descriptor: int | None = None) -> None:
        if descriptor is None:
            descriptor = _nameless_file()
            os.ftruncate(descriptor, size)
        self.descriptor = descriptor
        self.memory = mmap.mmap(descriptor, size)
        weakref.finalize(self, os.close, descriptor)

    def __reduce__(self) -> tuple[Any, ...]:
        descriptors = _inherited.get()
        if descriptors is None:
            return _copied, (self.memory[:],)
        descriptors.append(self.descriptor)
        return SharedBlock, (len(self.memory), self.descriptor)


@contextmanager
def sharing() -> Iterator[list[int]]:
    """Collects the file descriptors that a child must inherit to unpickle what is pickled meanwhile."""
    descriptors: list[int] = []
    token = _inherited.set(descriptors)
    try:
        yield descriptors
    finally:
        _inherited.reset(token)


def _nameless_file() -> int:
    if hasattr(os, "memfd_create"):
        return os.memfd_create("liestream")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())


def _copied(content: bytes) -> SharedBlock:
    block = SharedBlock(len(content))
    block.memory[:] = content
    return block


SPACE_BYTES = 256 << 20  # only the pages that were used take memory
_PAGE = 4096


class Space:
    """Hands out places in a block, the lowest that fits. Any thread may add a place to `freed`."""

    def __init__(self, block: SharedBlock) -> None:
        self.block = block
        self.bytes = np.frombuffer(self.block.memory, np.uint8)
        self.freed: deque[int] = deque()
        self._taken: dict[int, int] = {}
        self._lock = threading.Lock()

    def take(self, size: int) -> int | None:
        """Where `size` bytes begin, or None if there is no room."""
        size, start = -(-size // _PAGE) * _PAGE, 0
        with self._lock:
            while self.freed:
                del self._taken[self.freed.popleft()]
            for taken, length in sorted(self._taken.items()):
                if taken - start >= size:
                    break
                start = taken + length
            if start + size > len(self.bytes):
                return None
            self._taken[start] = size
        return start

    def place_of(self, array: NDArray[Any]) -> int | None:
        """Where an array's memory begins, if it is in this block."""
        start: int = array.ctypes.data - self.bytes.ctypes.data
        return start if 0 <= start < len(self.bytes) else None


def lent(block: SharedBlock, start: int, size: int, freed: deque[Any], token: object) -> NDArray[np.uint8]:
    """Bytes of a block. `token` is added to `freed` once they and all views of them are gone."""
    array = np.frombuffer(block.memory, np.uint8, size, start)
    weakref.finalize(array, freed.append, token).atexit = False
    return array


@functools.cache
def commons() -> Space:
    """This process's space, which its workers can read."""
    return Space(SharedBlock(SPACE_BYTES))


os.register_at_fork(after_in_child=commons.cache_clear)  # or two processes would hand out the same places


def shared_array(shape: tuple[int, ...], dtype: DTypeLike = np.uint8) -> NDArray[Any]:
    """Like `np.empty`, for a camera to put its image in. Beyond 256 MiB in use, it is an ordinary array."""
    space, size = commons(), math.prod(shape) * np.dtype(dtype).itemsize
    start = space.take(size) if size else None
    if start is None:
        return np.empty(shape, dtype)
    return lent(space.block, start, size, space.freed, start).view(dtype).reshape(shape)


def shared_copy(array: NDArray[Any]) -> NDArray[Any]:
    """A copy in shared memory."""
    copy = shared_array(array.shape, array.dtype)
    copy[...] = array
    return copy


_SMALLEST = 32 << 10

Place = tuple[int, int, int, int]  # block, start, size, and the number of the loan
Parcel = tuple[bytes, list[Place], list[int]]  # the pickle, its buffers' places, and the loans now over


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """cloudpickle, since a user's own classes may be known to the other side only by value.

    Finding out which can be imported there is most of the cost of a small message, so that is remembered.
    """

    _importable: ClassVar[dict[int, object]] = {}

    def reducer_override(self, value: Any) -> Any:
        if type(value) is np.ndarray and _is_small_and_plain(value):  # NumPy's own way spells out the whole dtype
            return np.ndarray, (value.shape, value.dtype.str, pickle.PickleBuffer(value.data))
        if id(value) in self._importable or not isinstance(value, (type, FunctionType)):
            return NotImplemented
        if (reduced := super().reducer_override(value)) is NotImplemented:
            self._importable[id(value)] = value
        return reduced


def _is_small_and_plain(array: np.ndarray[Any, Any]) -> bool:
    plain = array.dtype.isbuiltin == 1 and array.dtype.kind in "biuf"
    return plain and 0 < array.nbytes < _SMALLEST and array.flags.c_contiguous


class Arenas:
    """One side's end. It copies arrays into its space `outgoing`, unless they lie in its `commons` already.

    `incoming` is the other side's two blocks. The receiver's arrays lie in those. Their place is given back when the
    last of them is gone, so a stage may keep a frame for as long as it likes. What finds no room travels in the pickle.
    """

    def __init__(self, outgoing: Space, incoming: Sequence[SharedBlock], commons: Space | None = None) -> None:
        self._outgoing, self._incoming, self._commons = outgoing, incoming, commons
        self._lent: dict[int, NDArray[np.uint8]] = {}  # held for as long as the other side holds them
        self._loans = itertools.count()
        self._returned: deque[int] = deque()

    def pack(self, message: object) -> Parcel:
        """For the other side's `unpack`."""
        places: list[Place] = []

        def keep_inside(buffer: pickle.PickleBuffer) -> bool:
            raw, space = buffer.raw(), self._outgoing
            if raw.nbytes < _SMALLEST:
                return True
            array, block = np.frombuffer(raw, np.uint8), 1
            if self._commons is None or (start := self._commons.place_of(array)) is None:
                if (start := space.take(raw.nbytes)) is None:
                    return True
                copy = lent(space.block, start, raw.nbytes, space.freed, start)
                copy[:] = array
                array, block = copy, 0
            self._lent[loan := next(self._loans)] = array
            places.append((block, start, raw.nbytes, loan))
            return False

        _Pickler(body := io.BytesIO(), 5, keep_inside).dump(message)
        return body.getvalue(), places, [self._returned.popleft() for _ in range(len(self._returned))]

    def unpack(self, parcel: Parcel) -> Any:
        """The message of a parcel from our own parent or child."""
        body, places, returned = parcel
        for loan in returned:
            del self._lent[loan]
        buffers = [
            lent(self._incoming[block], start, size, self._returned, loan) for block, start, size, loan in places
        ]
        return pickle.loads(body, buffers=buffers)
