"""A graph's nodes and edges, found by tracing which streams subscribe to which."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Node:
    """A node of a graph. `detail` is a short caption."""

    name: str
    kind: Literal["source", "stream", "stage", "arm"]
    detail: str = ""


@dataclass(frozen=True)
class Edge:
    """The indices of the node that emits and of the one that subscribes. Only a `feedback` edge closes a cycle."""

    upstream: int
    downstream: int
    feedback: bool


@dataclass(frozen=True)
class Structure:
    """The nodes in topological order: every edge but feedback leads from an earlier node to a later one."""

    nodes: tuple[Node, ...]
    edges: tuple[Edge, ...]


@dataclass
class Trace:
    """The subscriptions so far, as `pairs` of an upstream (a stream's name, or a stage) and its subscriber."""

    subscriber: Node
    pairs: list[tuple[str | Node, Node]] = field(default_factory=list)
    stages: dict[object, Node] = field(default_factory=dict)


_trace: ContextVar[Trace | None] = ContextVar("trace", default=None)


@contextmanager
def tracing(trace: Trace) -> Iterator[None]:
    """Adds the subscriptions that are made inside the `with` to `trace`."""
    token = _trace.set(trace)
    try:
        yield
    finally:
        _trace.reset(token)


def trace_stream(name: str) -> None:
    """Traces a subscription to the stream of this name."""
    if (trace := _trace.get()) is not None:
        trace.pairs.append((name, trace.subscriber))


@contextmanager
def trace_stage(identity: object, name: str, detail: str) -> Iterator[None]:
    """Traces a subscription to a placed stage, which is itself the subscriber inside the `with`."""
    if (trace := _trace.get()) is None:
        yield
        return
    outer, trace.subscriber = trace.subscriber, trace.stages.setdefault(identity, Node(name, "stage", detail))
    trace.pairs.append((trace.subscriber, outer))
    try:
        yield
    finally:
        trace.subscriber = outer
