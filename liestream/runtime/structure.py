"""Learns a graph's structure by subscribing to its named streams, with no device opened."""

from __future__ import annotations

from collections import defaultdict
from graphlib import TopologicalSorter

from liestream.errors import InputError
from liestream.runtime.graph import Graph, plan_of
from liestream.runtime.graph_plan import Plan
from liestream.streams.event_loop import Loop
from liestream.streams.health import describe
from liestream.streams.wiring import Edge, Node, Notes, Structure, noting

_MOST_NODES = 300


def structure_of(graph: Graph) -> Structure:
    """What a stream subscribes to only after the start, as `flat_map` may, is not seen."""
    plan, loop = plan_of(graph), Loop()
    loop.streams = plan.subject
    heard = _listen(plan, loop)
    named = {name: Node(name, "source", type(i.sensor).__name__.strip("_")) for name, i in loop.inlets.items()}
    measured: list[tuple[Node, Node]] = []
    for arm in plan.arms.values():
        detail = f"{1 / arm.drive.arm.period:.0f} Hz" + ("" if arm.drive.enabled else ", not enabled")
        node, joints = Node(arm.name, "arm", detail), Node(arm.stream("joints"), "source", "readings")
        commands, setpoints = Node(arm.stream("commands"), "stream"), Node(arm.stream("setpoints"), "stream")
        named |= {joints.name: joints, commands.name: commands}
        if setpoints.name in plan.sources or any(speaker == setpoints.name for speaker, _ in heard):
            named[setpoints.name] = setpoints
            heard.append((setpoints, node))
        heard.append((node, commands))
        measured.append((node, joints))
    named |= {name: Node(name, "stream") for name in plan.sources}
    if not named:
        raise InputError("the graph is empty; give it a stream with graph.stream(name, ...) or graph.drive(...)")
    if unknown := [speaker for speaker, _ in heard if isinstance(speaker, str) and speaker not in named]:
        raise InputError(f"the graph has no stream {unknown[0]!r}; it has {', '.join(named)}")
    pairs = list(dict.fromkeys((named[a] if isinstance(a, str) else a, b) for a, b in heard))
    # A loop is closed where a stream is used before it is named, and by the arm's readings.
    rank = {named[name]: index for index, name in enumerate(plan.sources)}
    for speaker, listener in pairs:
        if speaker.kind == "stage":
            rank.setdefault(speaker, rank[listener])
    pairs.sort(key=lambda pair: pair[0].kind != "stage" and rank.get(pair[0], -1) >= rank.get(pair[1], len(rank)))
    return _ordered(list(named.values()), pairs + measured)


def _listen(plan: Plan, loop: Loop) -> list[tuple[str | Node, Node]]:
    notes = Notes(Node("", "stream"))
    for name, source in plan.sources.items():
        notes.listener = Node(name, "stream")
        errors: list[Exception] = []
        with noting(notes):
            try:
                # Let go before the next, so that a shared stream subscribes to its own sources for each listener.
                subscription = source.subscribe(on_error=errors.append, scheduler=loop)
                loop.run_until(0)  # `start_with` and `concat` subscribe from a timer
                subscription.dispose()
            except Exception as error:
                errors.append(error)
        if errors:
            raise InputError(f"stream {name!r} failed: {describe(errors[0])}")
    return notes.heard


def _ordered(nodes: list[Node], pairs: list[tuple[Node, Node]]) -> Structure:
    """An edge that closes a loop with those before it is feedback."""
    speakers: defaultdict[Node, list[Node]] = defaultdict(list, {node: [] for node in nodes})
    if len({*nodes, *(node for pair in pairs for node in pair)}) > _MOST_NODES:
        raise InputError(f"the graph has more than {_MOST_NODES} parts, too many to draw; draw a part of it")
    feedback = set()
    for speaker, listener in pairs:
        upstream, frontier = {speaker}, [speaker]
        while frontier:
            fresh = set(speakers[frontier.pop()]) - upstream
            upstream |= fresh
            frontier += fresh
        if listener in upstream:
            feedback.add((speaker, listener))
        else:
            speakers[listener].append(speaker)
    index = {node: place for place, node in enumerate(TopologicalSorter(speakers).static_order())}
    return Structure(tuple(index), tuple(Edge(index[a], index[b], (a, b) in feedback) for a, b in pairs))
