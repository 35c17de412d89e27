"""The queue between a producer and a consumer that may be slower."""

import math
import threading
from collections import deque
from collections.abc import Callable
from typing import Generic, Literal, TypeVar

from liestream.errors import Fault, InputError

Item = TypeVar("Item")
Keep = Literal["newest", "all"]

MAX_QUEUED = 10_000


def check_keep(keep: object) -> None:
    """Refuses an unknown overflow policy."""
    if keep not in ("newest", "all"):
        raise InputError(f"keep is 'newest' or 'all', not {keep!r}")


class BoundedQueue(Generic[Item]):
    """A thread-safe FIFO queue that never blocks.

    With `keep="newest"` it holds `capacity` items, by default one, and drops the oldest to make room. With `keep="all"`
    it holds `capacity` items, by default 10,000, and `max_bytes`; beyond either, `put` raises `Fault(why_full())`.
    """

    def __init__(
        self,
        keep: Keep,
        capacity: int | None = None,
        *,
        max_bytes: float = math.inf,
        why_full: Callable[[], str] = lambda: "a queue is full",
    ) -> None:
        check_keep(keep)
        self._lossless, self._max_bytes, self._why_full = keep == "all", max_bytes, why_full
        self._capacity = capacity or (MAX_QUEUED if self._lossless else 1)
        self._entries: deque[tuple[Item, int]] = deque()
        self._lock = threading.Lock()
        self.nbytes = self._dropped = 0

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, index: int) -> Item:
        return self._entries[index][0]

    def put(self, item: Item, nbytes: int = 0) -> bool:
        """Appends an item of this size, and returns whether the oldest was dropped for it."""
        with self._lock:
            full = len(self._entries) >= self._capacity
            if self._lossless and (full or self.nbytes + nbytes > self._max_bytes):
                raise Fault(self._why_full())
            if full:
                self.nbytes -= self._entries.popleft()[1]
                self._dropped += 1
            self._entries.append((item, nbytes))
            self.nbytes += nbytes
        return full

    def get(self) -> Item:
        """Removes and returns the oldest item. There must be one."""
        with self._lock:
            item, nbytes = self._entries.popleft()
            self.nbytes -= nbytes
        return item

    def drain(self) -> tuple[list[Item], int]:
        """Removes and returns every item, with the number dropped since the last call."""
        with self._lock:
            entries, dropped = self._entries, self._dropped
            self._entries, self.nbytes, self._dropped = deque(), 0, 0
        return [item for item, _ in entries], dropped
