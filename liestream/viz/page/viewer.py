"""The Viewer: a web page on a graph, with a stop button and jog controls."""

import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from reactivex import Observable

from liestream.errors import InputError, require
from liestream.lie import Feature
from liestream.runtime.graph import Graph
from liestream.runtime.session import Session
from liestream.sources.hand import hand
from liestream.viz.page.link import JogButtons, PageLink
from liestream.viz.page.snapshot import Layout

_JOG = "jog"


class Viewer:
    """A page that is served while a graph runs or is replayed.

    Example: `ls.Viewer().show(graph)`

    Args:
        port: By default the first free one from 8080 on; 0 is any free one.
        host: The address to listen on. With any but loopback, the page's URL has a secret in it.

    Attributes:
        jog: The intention of the jog buttons, at up to 0.1 m/s and 0.5 rad/s. They appear if the graph uses it.
        url: The page's address while it is served, and else None. It is also printed on standard error.
    """

    def __init__(self, *, port: int | None = None, host: str = "127.0.0.1") -> None:
        if port is not None and not (isinstance(port, int) and 0 <= port <= 65535):
            raise InputError(f"the page's port is a whole number from 0 to 65535, not {port!r}")
        if not isinstance(host, str) or not host.strip():
            raise InputError(f"the page's host is a name or address of this machine, such as 127.0.0.1, not {host!r}")
        if importlib.util.find_spec("viser") is None:  # only the page's process pays for importing it
            require("viser", "view")
        self._host, self._port, self._buttons = host, port, JogButtons()
        self._graph: Graph | None = None
        self.jog: Observable[Feature] = hand(self._buttons, _JOG)
        self.url: str | None = None

    def show(self, graph: Graph) -> None:
        """Opens the page before the graph's devices, and closes it after them."""
        if not isinstance(graph, Graph):
            raise InputError(f"a viewer shows an ls.Graph, not a {type(graph).__name__}")
        if self._graph is not None:
            raise InputError("a viewer shows one graph; make another ls.Viewer() for this one")
        if graph._viewer is not None:
            raise InputError("this graph has a viewer already; leave out --view, or the second ls.Viewer")
        self._graph, graph._viewer = graph, self._serving

    @contextmanager
    def _serving(self, session: Session) -> Iterator[None]:
        assert self._graph is not None
        inlet = session.loop.inlets.get(_JOG)
        layout = Layout(
            robots={arm.stream("joints"): arm.drive.robot for arm in session.spec.arms.values()},
            # A button is held in real time, so no other clock can be jogged.
            jog=session.loop.live and inlet is not None and inlet.sensor is self._buttons,
        )
        link = PageLink(session, self._buttons, self._graph.stop, self._host, self._port, layout)
        try:
            session.taps.append(link)
            print(f"liestream: the view is at {link.url}", file=sys.stderr, flush=True)
            self.url = link.url
            yield
        finally:
            self.url = None
            link.close()
