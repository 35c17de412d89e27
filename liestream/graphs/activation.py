"""The last step of the ready-made graphs: reflexes and intentions are associated into one activation."""

from collections.abc import Iterable, Sequence

from reactivex import Observable

from liestream import operators as op
from liestream.errors import InputError
from liestream.lie import Feature
from liestream.runtime.graph import Graph


def activation(
    graph: Graph, *reflexes: Observable[Feature], intentions: Sequence[Observable[Feature]]
) -> Observable[Feature]:
    """Associates the reflexes with the intentions, and names the result `activation`."""
    return graph.stream("activation", op.associate(*reflexes, intentions=name_intentions(graph, intentions)))


def name_intentions(graph: Graph, intentions: Sequence[Observable[Feature]]) -> list[Observable[Feature]]:
    """Names the intentions as the streams `intention1`, `intention2` and so on."""
    if not isinstance(intentions, Iterable):  # a lone stream can be indexed, and so would be enumerated for ever
        raise InputError("intentions is a list of streams; write intentions=[stream]")
    return [graph.stream(f"intention{number}", stream) for number, stream in enumerate(intentions, 1)]
