"""Finds a graph's nodes and edges by subscribing to its named streams. No device is opened."""

from collections import defaultdict
from graphlib import TopologicalSorter

from liestream.errors import InputError
from liestream.runtime.graph import Graph, spec_of
from liestream.runtime.graph_spec import GraphSpec, check_names
from liestream.streams.event_loop import EventLoop
from liestream.streams.health import describe
from liestream.streams.wiring import Edge, Node, Structure, Trace, tracing

_MAX_NODES = 300


def structure_of(graph: Graph) -> Structure:
    """A graph's structure. It lacks subscriptions that are made only after the start, as `flat_map`'s may be."""
    spec, loop = spec_of(graph), EventLoop()
    loop.named = spec.subject
    traced = _trace_subscriptions(spec, loop)
    named = {name: Node(name, "source", type(i.sensor).__name__.strip("_")) for name, i in loop.inlets.items()}
    measured: list[tuple[Node, Node]] = []
    for arm in spec.arms.values():
        detail = f"{1 / arm.drive.arm.period:.0f} Hz" + ("" if arm.drive.enabled else ", not enabled")
        node, joints = Node(arm.name, "arm", detail), Node(arm.stream("joints"), "source", "readings")
        commands, setpoints = Node(arm.stream("commands"), "stream"), Node(arm.stream("setpoints"), "stream")
        named |= {joints.name: joints, commands.name: commands}
        if setpoints.name in spec.sources or any(upstream == setpoints.name for upstream, _ in traced):
            named[setpoints.name] = setpoints
            traced.append((setpoints, node))
        traced.append((node, commands))
        measured.append((node, joints))
    named |= {name: Node(name, "stream") for name in spec.sources}
    check_names(named, [upstream for upstream, _ in traced if isinstance(upstream, str)])
    pairs = list(dict.fromkeys((named[a] if isinstance(a, str) else a, b) for a, b in traced))
    # A loop is closed where a stream is used before it is named, and by the arm's readings.
    rank = {named[name]: index for index, name in enumerate(spec.sources)}
    for upstream, subscriber in pairs:
        if upstream.kind == "stage":
            rank.setdefault(upstream, rank[subscriber])
    pairs.sort(key=lambda pair: pair[0].kind != "stage" and rank.get(pair[0], -1) >= rank.get(pair[1], len(rank)))
    return _ordered(list(named.values()), pairs + measured)


def _trace_subscriptions(spec: GraphSpec, loop: EventLoop) -> list[tuple[str | Node, Node]]:
    trace = Trace(Node("", "stream"))
    for name, source in spec.sources.items():
        trace.subscriber = Node(name, "stream")
        errors: list[Exception] = []
        with tracing(trace):
            try:
                # Disposed before the next, so that a shared stream subscribes to its own sources each time.
                subscription = source.subscribe(on_error=errors.append, scheduler=loop)
                loop.run_until(0)  # `start_with` and `concat` subscribe from a timer
                subscription.dispose()
            except Exception as error:
                errors.append(error)
        if errors:
            raise InputError(f"stream {name!r} failed: {describe(errors[0])}")
    return trace.pairs


def _ordered(nodes: list[Node], pairs: list[tuple[Node, Node]]) -> Structure:
    """Sorts the nodes topologically. An edge that closes a cycle with the edges before it is feedback."""
    upstreams: defaultdict[Node, list[Node]] = defaultdict(list, {node: [] for node in nodes})
    if len({*nodes, *(node for pair in pairs for node in pair)}) > _MAX_NODES:
        raise InputError(f"the graph has more than {_MAX_NODES} parts, too many to draw; draw a part of it")
    feedback = set()
    for upstream, subscriber in pairs:
        ancestors, frontier = {upstream}, [upstream]
        while frontier:
            fresh = set(upstreams[frontier.pop()]) - ancestors
            ancestors |= fresh
            frontier += fresh
        if subscriber in ancestors:
            feedback.add((upstream, subscriber))
        else:
            upstreams[subscriber].append(upstream)
    index = {node: place for place, node in enumerate(TopologicalSorter(upstreams).static_order())}
    return Structure(tuple(index), tuple(Edge(index[a], index[b], (a, b) in feedback) for a, b in pairs))
