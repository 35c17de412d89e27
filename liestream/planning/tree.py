"""The tree that the planners grow, and its nearest-neighbour search."""

from collections.abc import Sequence

import numpy as np

from liestream.messages import Array


class Table:
    """A table that grows a row at a time."""

    def __init__(self, width: int) -> None:
        self._table, self._count = np.empty((64, width)), 0

    @property
    def all(self) -> Array:
        """The rows so far, as a view."""
        return self._table[: self._count]

    def add(self, row: Array | Sequence[float]) -> None:
        if self._count == len(self._table):
            self._table = np.concatenate((self._table, np.empty_like(self._table)))
        self._table[self._count] = row
        self._count += 1

    def distances(self, to: Array, scale: Array | float = 1.0) -> Array:
        """From each row to a point. A linear scan, since the few thousand rows change between any two queries."""
        apart = (self.all - to) * scale
        distances: Array = np.sqrt(np.einsum("ij,ij->i", apart, apart))
        return distances


class Tree:
    """Vertices by index, each with its `joints` and its task-space `points`. Vertex 0 is the root."""

    def __init__(self, q: Array, point: Array) -> None:
        self.joints, self.points = Table(len(q)), Table(len(point))
        self.parents: list[int] = []
        self.children: list[list[int]] = []
        self._segments: list[Sequence[Array]] = []
        self.add(-1, [q], point)

    def __len__(self) -> int:
        return len(self.parents)

    def add(self, parent: int, segment: Sequence[Array], point: Array) -> int:
        """A new vertex at the end of `segment`, the configurations that lead to it from its parent by free edges."""
        self.joints.add(segment[-1])
        self.points.add(point)
        if parent >= 0:
            self.children[parent].append(len(self))
        self.parents.append(parent)
        self.children.append([])
        self._segments.append(segment)
        return len(self) - 1

    def q(self, vertex: int) -> Array:
        """The vertex's configuration."""
        return self._segments[vertex][-1]

    def path(self, vertex: int) -> list[Array]:
        """All configurations from the root to the vertex."""
        backwards: list[Array] = []
        while vertex >= 0:
            backwards += reversed(self._segments[vertex])
            vertex = self.parents[vertex]
        return [q.copy() for q in reversed(backwards)]
