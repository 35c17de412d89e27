"""Shared memory between a process and its children.

A `SharedBlock` is the memory, an `Allocator` hands out arrays in a block, and a `SharedPickler` sends the large arrays
of a message by reference. An array from `shared_array` is already in a block, so it is sent without any copy.
"""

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

BLOCK_BYTES = 256 << 20  # only the pages that were used take memory
_PAGE_BYTES = 4096
_MIN_SHARED_BYTES = 32 << 10  # a smaller array travels in the pickle

Reference = tuple[int, int, int, int]  # an array's block, offset, size and serial number
Packet = tuple[bytes, list[Reference], list[int]]  # a pickle, its arrays, and the serial numbers of released arrays

_inherited: ContextVar[list[int] | None] = ContextVar("inherited", default=None)


class SharedBlock:
    """`size` bytes of anonymous shared memory, zeroed. Pickled for a child it stays shared; otherwise it is copied."""

    def __init__(self, size: int = BLOCK_BYTES, descriptor: int | None = None) -> None:
        if descriptor is None:
            descriptor = _anonymous_file()
            os.ftruncate(descriptor, size)
        self._descriptor = descriptor
        self.memory = mmap.mmap(descriptor, size)
        weakref.finalize(self, os.close, descriptor)

    def view(self, offset: int, size: int, released: deque[int], key: int) -> NDArray[np.uint8]:
        """`size` bytes from `offset`. `key` is appended to `released` once the array and all its views are gone."""
        array = np.frombuffer(self.memory, np.uint8, size, offset)
        weakref.finalize(array, released.append, key).atexit = False
        return array

    def __reduce__(self) -> tuple[Any, ...]:
        descriptors = _inherited.get()
        if descriptors is None:
            return SharedBlock, (len(self.memory),), self.memory[:]
        descriptors.append(self._descriptor)
        return SharedBlock, (len(self.memory), self._descriptor)

    def __setstate__(self, content: bytes) -> None:
        self.memory[:] = content


@contextmanager
def pickling_for_child() -> Iterator[list[int]]:
    """Yields the list of file descriptors that a child must inherit to load the blocks pickled inside the `with`."""
    descriptors: list[int] = []
    token = _inherited.set(descriptors)
    try:
        yield descriptors
    finally:
        _inherited.reset(token)


def _anonymous_file() -> int:
    if hasattr(os, "memfd_create"):
        return os.memfd_create("liestream")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())


class Allocator:
    """A thread-safe first-fit allocator of whole pages in a block. Dropping an array and its views frees it."""

    def __init__(self, block: SharedBlock) -> None:
        self.block = block
        self._address: int = np.frombuffer(block.memory, np.uint8).ctypes.data
        self._allocated: dict[int, int] = {}  # lengths by offset
        self._released: deque[int] = deque()  # finalisers run anywhere, even under the lock, so they only append here
        self._lock = threading.Lock()

    def allocate(self, size: int) -> NDArray[np.uint8] | None:
        """`size` uninitialised bytes, or None if there is no room."""
        length, offset = -(-size // _PAGE_BYTES) * _PAGE_BYTES, 0
        with self._lock:
            while self._released:
                del self._allocated[self._released.popleft()]
            for start, taken in sorted(self._allocated.items()):
                if start - offset >= length:
                    break
                offset = start + taken
            if offset + length > len(self.block.memory):
                return None
            self._allocated[offset] = length
        return self.block.view(offset, size, self._released, offset)

    def offset_of(self, array: NDArray[Any]) -> int | None:
        """Where an array begins in the block, or None if it is elsewhere."""
        offset: int = array.ctypes.data - self._address
        return offset if 0 <= offset < len(self.block.memory) else None


@functools.cache
def process_allocator() -> Allocator:
    """The allocator behind `shared_array`. Every worker of this process maps its block."""
    return Allocator(SharedBlock())


os.register_at_fork(after_in_child=process_allocator.cache_clear)  # or two processes would allocate the same pages


def shared_array(shape: tuple[int, ...], dtype: DTypeLike = np.uint8) -> NDArray[Any]:
    """Like `np.empty`, but in shared memory, so that a camera's image reaches a placed stage without a copy.

    Beyond 256 MiB in use, it returns an ordinary array.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = process_allocator().allocate(size) if size else None
    return np.empty(shape, dtype) if memory is None else memory.view(dtype).reshape(shape)


def shared_copy(array: NDArray[Any]) -> NDArray[Any]:
    """A copy in shared memory."""
    copy = shared_array(array.shape, array.dtype)
    copy[...] = array
    return copy


class SharedPickler:
    """One end of a link between a parent and its child. Large arrays cross as out-of-band buffers (PEP 574).

    An array in the block of an `own` allocator is sent as a reference. Any other is first copied into `own[0]`, or into
    the pickle if that is full. `peer` has the other end's blocks, in its order. The sender holds each array until a
    packet reports that the receiver has released it, so a stage may keep a frame for as long as it likes.
    """

    def __init__(self, own: Sequence[Allocator], peer: Sequence[SharedBlock]) -> None:
        self._own, self._peer = own, peer
        self._held: dict[int, NDArray[np.uint8]] = {}
        self._serials = itertools.count()
        self._released: deque[int] = deque()

    def pack(self, message: object) -> Packet:
        """A packet for the other end's `unpack`."""
        references: list[Reference] = []

        def stays_in_band(buffer: pickle.PickleBuffer) -> bool:
            raw = buffer.raw()
            if raw.nbytes < _MIN_SHARED_BYTES or (reference := self._share(np.frombuffer(raw, np.uint8))) is None:
                return True
            references.append(reference)
            return False

        _FastPickler(body := io.BytesIO(), 5, stays_in_band).dump(message)
        return body.getvalue(), references, [self._released.popleft() for _ in range(len(self._released))]

    def unpack(self, packet: Packet) -> Any:
        """The message in a packet, which must come from this process's own parent or child."""
        body, references, released = packet
        for serial in released:
            del self._held[serial]
        buffers = [self._peer[block].view(at, size, self._released, serial) for block, at, size, serial in references]
        return pickle.loads(body, buffers=buffers)

    def _share(self, array: NDArray[np.uint8]) -> Reference | None:
        for block, allocator in enumerate(self._own):
            if (offset := allocator.offset_of(array)) is not None:
                self._held[serial := next(self._serials)] = array
                return block, offset, array.nbytes, serial
        if (copy := self._own[0].allocate(array.nbytes)) is None:
            return None
        copy[:] = array
        return self._share(copy)


class _FastPickler(cloudpickle.Pickler):  # type: ignore[misc]
    """cloudpickle, for a user's own classes. It caches which are importable: that is most of a small message's cost."""

    _importable: ClassVar[dict[int, object]] = {}

    def reducer_override(self, value: Any) -> Any:
        if type(value) is np.ndarray and _is_small_and_plain(value):  # NumPy's own reducer spells out the whole dtype
            return np.ndarray, (value.shape, value.dtype.str, pickle.PickleBuffer(value.data))
        if id(value) in self._importable or not isinstance(value, (type, FunctionType)):
            return NotImplemented
        if (reduced := super().reducer_override(value)) is NotImplemented:
            self._importable[id(value)] = value
        return reduced


def _is_small_and_plain(array: NDArray[Any]) -> bool:
    plain = array.dtype.isbuiltin == 1 and array.dtype.kind in "biuf"
    return plain and 0 < array.nbytes < _MIN_SHARED_BYTES and array.flags.c_contiguous
