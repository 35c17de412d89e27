"""The end that the ready-made graphs share: reflexes and intentions become the arm's motion."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from reactivex import Observable

from liestream import operators as op
from liestream.errors import InputError
from liestream.lie import Feature
from liestream.runtime.graph import Graph


def activation(
    graph: Graph, *reflexes: Observable[Feature], intentions: Sequence[Observable[Feature]]
) -> Observable[Feature]:
    """Their association, as the stream `activation`."""
    return graph.stream("activation", op.associate(*reflexes, intentions=named(graph, intentions)))


def named(graph: Graph, intentions: Sequence[Observable[Feature]]) -> list[Observable[Feature]]:
    """The intentions as the streams `intention1` and so on."""
    if not isinstance(intentions, Iterable):  # a lone stream can be indexed, and so would be enumerated for ever
        raise InputError("intentions is a list of streams; write intentions=[stream]")
    return [graph.stream(f"intention{number}", stream) for number, stream in enumerate(intentions, 1)]
