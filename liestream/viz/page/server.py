"""The page's process: it serves the page, draws the snapshots that it is sent, and tells of the buttons."""

from __future__ import annotations

import contextlib
import io
import logging
import math
import select
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import viser

from liestream.messages import Frame
from liestream.streams.clock import LiveClock, nanoseconds
from liestream.streams.health import describe
from liestream.transport.ipc.channel import Channel
from liestream.viz.page import status
from liestream.viz.page.access import Gate
from liestream.viz.page.charts import Charts
from liestream.viz.page.controls import Controls
from liestream.viz.page.drawings import CURVES, OVERLAYS, SHAPES
from liestream.viz.page.scene import Scene
from liestream.viz.page.snapshot import Layout, Ready, Snapshot, Watched

_OVERLAY_LIFE = nanoseconds(0.25)
_TEXT_PERIOD = nanoseconds(0.25)
_LAST_WORDS = 0.3  # seconds for the last snapshot to reach the browsers


class _UnsharedServer(viser.ViserServer):
    def request_share_url(self, verbose: bool = True) -> None:
        """Any client may ask viser for a public tunnel, even with the button hidden."""


class Page:
    """All that is on the page."""

    def __init__(self, server: viser.ViserServer, layout: Layout, tell: Callable[[object], None]) -> None:
        gui = server.gui
        gui.configure_theme(show_logo=False, show_share_button=False)
        gui.main_panel.dock_right()
        gui.main_panel.set_width(340)
        self._scene, self._charts = Scene(server, layout.robots), Charts(gui)
        self._headline = gui.add_html('<div class="ls" role="status">Starting</div>')
        self._controls = Controls(server, tell, jog=layout.jog)
        with gui.add_folder("Faults and incidents"):
            self._troubles = gui.add_html("")
        with gui.add_folder("Streams"):
            self._streams = gui.add_html("")
        gui.add_html(f"<style>{status.STYLE}{self._controls.style}</style>")
        self._table, self._clock, self._text_due = status.StreamTable(), LiveClock(), 0
        self._overlays: dict[str, tuple[str | None, Any]] = {}
        self._expiries: dict[str, float] = {}
        self._unshown: dict[str, tuple[str, float, None]] = {}

    def draw(self, snapshot: Snapshot) -> None:
        """A message that cannot be drawn is listed with the incidents, and the rest goes on."""
        for stream, message in snapshot.messages.items():
            if type(message) in OVERLAYS:
                self._overlays[stream] = snapshot.cameras.get(stream), message
        for stream, message in snapshot.messages.items():
            try:
                self._draw_message(stream, message, snapshot.time)
                self._unshown.pop(stream, None)
            except Exception as error:
                self._unshown.setdefault(
                    stream, (f"cannot show {stream}: {describe(error)}", snapshot.time / 1e9, None)
                )
        for stream in [stream for stream, until in self._expiries.items() if until < snapshot.time]:
            del self._expiries[stream]
            self._scene.show(stream, [])
        ended = snapshot.status.phase == "Ended"
        if ended or self._clock.now() >= self._text_due:
            self._text_due = self._clock.now() + _TEXT_PERIOD
            state = replace(snapshot.status, incidents=(*snapshot.status.incidents, *self._unshown.values()))
            self._headline.content = status.headline(snapshot.time, state)
            self._troubles.content = status.troubles(state)
            self._streams.content = self._table.html(snapshot.time, state)
            self._charts.redraw()
        if ended:
            self._controls.disable()

    def _draw_message(self, stream: str, message: Any, time: int) -> None:
        kind = type(message)
        if kind is Frame:
            found = (seen for camera, seen in self._overlays.values() if camera in (stream, None))
            recent = [seen for seen in found if abs(message.stamp - seen.stamp) <= _OVERLAY_LIFE]
            self._charts.picture(stream, message, recent)
        if stream in self._scene.figures:
            self._scene.figures[stream].move(message.q)
        if kind in SHAPES:
            self._scene.show(stream, SHAPES[kind](message))
            self._expiries[stream] = getattr(message, "until", math.inf)
        if kind in CURVES:
            self._charts.note(stream, time, *CURVES[kind](message))


def serve(channel: Channel, host: str, port: int | None, layout: Layout) -> None:
    """Returns when the other end of the channel closes."""
    lock = threading.Lock()

    def tell(news: object) -> None:
        with lock:
            channel.send(news)

    gate = Gate(host, port)
    logging.getLogger("websockets").setLevel(logging.CRITICAL)
    with contextlib.redirect_stdout(io.StringIO()):  # viser's banner has an address without our secret
        with gate.before_viser():
            server = _UnsharedServer("127.0.0.1", 0, label="liestream", verbose=False)
        page = Page(server, layout, tell)

        async def count(_: viser.ClientHandle) -> None:
            tell(Watched(bool(server.get_clients())))

        server.on_client_connect(count)
        server.on_client_disconnect(count)
        tell(Ready(gate.url))
        while not channel.closed:
            select.select([channel], [], [])
            if snapshots := channel.receive():
                newest = {name: message for snapshot in snapshots for name, message in snapshot.messages.items()}
                with server.atomic():
                    page.draw(replace(snapshots[-1], messages=newest))
        if server.get_clients():
            server.flush()
            threading.Event().wait(_LAST_WORDS)
        server.stop()
