"""The page's process: it serves the page, draws the snapshots that it is sent, and reports the buttons."""

import contextlib
import io
import logging
import select
import threading
from collections.abc import Callable
from dataclasses import replace

import viser

from liestream.messages import Frame
from liestream.streams.clock import LiveClock, nanoseconds
from liestream.streams.health import Incident, describe
from liestream.transport.ipc.channel import Channel
from liestream.viz.page import status
from liestream.viz.page.access import AccessControl
from liestream.viz.page.charts import Charts
from liestream.viz.page.controls import Controls
from liestream.viz.page.drawings import Drawing
from liestream.viz.page.scene import Scene
from liestream.viz.page.snapshot import Layout, Ready, Snapshot, Watched

_OVERLAY_LIFE = nanoseconds(0.25)
_TEXT_PERIOD = nanoseconds(0.25)
_FLUSH_TIME = 0.3  # seconds for the last snapshot to reach the browsers


class _UnsharedServer(viser.ViserServer):
    def request_share_url(self, verbose: bool = True) -> None:
        """Any client may ask viser for a public tunnel, even with the button hidden."""


class Page:
    """All that is on the page."""

    def __init__(self, server: viser.ViserServer, layout: Layout, send: Callable[[object], None]) -> None:
        gui = server.gui
        gui.configure_theme(show_logo=False, show_share_button=False)
        gui.main_panel.dock_right()
        gui.main_panel.set_width(340)
        self._scene, self._charts = Scene(server, layout.robots), Charts(gui)
        self._headline = gui.add_html('<div class="ls" role="status">Starting</div>')
        self._controls = Controls(server, send, jog=layout.jog)
        with gui.add_folder("Faults and incidents"):
            self._incidents = gui.add_html("")
        with gui.add_folder("Streams"):
            self._streams = gui.add_html("")
        gui.add_html(f"<style>{status.STYLE}{self._controls.style}</style>")
        self._table, self._clock, self._text_due = status.StreamTable(), LiveClock(), 0
        self._overlays: dict[str, tuple[str | None, Drawing]] = {}
        self._expiries: dict[str, float] = {}
        self._unshown: dict[str, Incident] = {}

    def draw(self, snapshot: Snapshot) -> None:
        """A message that cannot be drawn is listed with the incidents, and the rest goes on."""
        for stream, message in snapshot.messages.items():
            if isinstance(message, Drawing):
                self._overlays[stream] = snapshot.cameras.get(stream), message
        for stream, message in snapshot.messages.items():
            problem = message.problem if isinstance(message, Drawing) else ""
            try:
                self._draw_message(stream, message, snapshot.time)
            except Exception as error:
                problem = describe(error)
            if problem:
                self._unshown.setdefault(stream, Incident(f"cannot show {stream}: {problem}", snapshot.time / 1e9))
            else:
                self._unshown.pop(stream, None)
        for stream in [stream for stream, until in self._expiries.items() if until < snapshot.time]:
            del self._expiries[stream]
            self._scene.show(stream, [])
        ended = snapshot.phase == "Ended"
        if ended or self._clock.now() >= self._text_due:
            self._text_due = self._clock.now() + _TEXT_PERIOD
            report = replace(snapshot.report, incidents=(*snapshot.report.incidents, *self._unshown.values()))
            self._headline.content = status.headline(snapshot.phase, report)
            self._incidents.content = status.faults_and_incidents(report)
            self._streams.content = self._table.html(report)
            self._charts.redraw()
        if ended:
            self._controls.disable()

    def _draw_message(self, stream: str, message: Frame | Drawing, time: int) -> None:
        if isinstance(message, Frame):
            found = (seen for camera, seen in self._overlays.values() if camera in (stream, None))
            recent = (seen for seen in found if seen.stamp is None or abs(message.stamp - seen.stamp) <= _OVERLAY_LIFE)
            self._charts.picture(stream, message, [mark for seen in recent for mark in seen.marks])
            return
        if message.joints is not None and stream in self._scene.figures:
            self._scene.figures[stream].move(message.joints)
        if message.shapes or stream in self._expiries:
            self._scene.show(stream, message.shapes)
            self._expiries[stream] = message.until
        for caption, values in message.plots.items():
            self._charts.add_point(f"{stream}: {caption}", time, values)


def serve(channel: Channel, host: str, port: int | None, layout: Layout) -> None:
    """Returns when the other end of the channel closes."""
    lock = threading.Lock()

    def send(event: object) -> None:
        with lock:
            channel.send(event)

    access = AccessControl(host, port)
    logging.getLogger("websockets").setLevel(logging.CRITICAL)
    with contextlib.redirect_stdout(io.StringIO()):  # viser's banner has an address without our secret
        with access.guarding_viser():
            server = _UnsharedServer("127.0.0.1", 0, label="liestream", verbose=False)
        page = Page(server, layout, send)

        async def count(_: viser.ClientHandle) -> None:
            send(Watched(bool(server.get_clients())))

        server.on_client_connect(count)
        server.on_client_disconnect(count)
        send(Ready(access.url))
        while not channel.closed:
            select.select([channel], [], [])
            if snapshots := channel.receive():
                newest = {name: message for snapshot in snapshots for name, message in snapshot.messages.items()}
                with server.atomic():
                    page.draw(replace(snapshots[-1], messages=newest))
        if server.get_clients():
            server.flush()
            threading.Event().wait(_FLUSH_TIME)
        server.stop()
