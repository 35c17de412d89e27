"""The stop button and the jog buttons."""

from collections.abc import Callable
from typing import Any

import viser

from liestream.viz.page.snapshot import Held, Stop

_REPEATS = 20.0  # Hz, at which a browser reports that a button is still held
_AXES = {"X": 3, "Y": 4, "Z": 5, "Rx": 0, "Ry": 1, "Rz": 2}
_SHIFT, _TURN = (40, 110, 190), (85, 100, 120)  # only the stop button is red


class Controls:
    """Reports presses. The handlers are coroutines, which viser runs in the order of their arrival.

    `style` is the CSS that sizes the buttons and sets them in rows, which viser has no options for.
    """

    def __init__(self, server: viser.ViserServer, send: Callable[[object], None], *, jog: bool) -> None:
        self._send = send
        self._holder: int | None = None
        stop = server.gui.add_button("STOP", color=(214, 30, 30))
        self._buttons = [stop]
        self.style = f"{_selector(stop)} {{ height: 64px !important; font-size: 24px; font-weight: 700 }}"
        # In a narrow window viser's notices, as of a browser without a GPU, would lie over the stop button.
        self.style += ".mantine-Notifications-root { top: auto !important; bottom: 10px !important }"

        @stop.on_click
        async def _(_: Any) -> None:
            send(Held(None))
            send(Stop())

        # A click is a press and a release in one place. A hand that hits a stop button may slip off it.
        @stop.on_hold(callback_hz=2.0)
        async def _(_: Any) -> None:
            send(Stop())

        if jog:
            self._add_jog(server)

    def disable(self) -> None:
        """Once the run is over."""
        for button in self._buttons:
            button.disabled = True

    def _add_jog(self, server: viser.ViserServer) -> None:
        with server.gui.add_folder("Jog in base axes: hold to move"):
            buttons = [self._jog_button(server.gui, name, sign) for sign in (1, -1) for name in _AXES]
            self._speed = server.gui.add_slider("Speed %", 5, 100, 5, 50)
        self._buttons += buttons
        each = ", ".join(map(_selector, buttons))
        self.style += f"{each} {{ padding: 0; height: 36px !important; touch-action: none }}"
        self.style += f"div:has(> :is({each})) {{ display: inline-block; width: 15%; margin: 0 0 0 1.4% !important }}"

        @server.on_client_disconnect
        async def _(client: viser.ClientHandle) -> None:
            if client.client_id == self._holder:
                self._send(Held(None))

    def _jog_button(self, gui: viser.GuiApi, name: str, sign: int) -> viser.GuiButtonHandle:
        button = gui.add_button(f"{name}{'+' if sign > 0 else '-'}", color=_TURN if name.startswith("R") else _SHIFT)

        @button.on_hold(callback_hz=_REPEATS)
        async def _(event: Any) -> None:
            self._holder = event.client_id
            share = min(1.0, max(0.0, self._speed.value / 100))  # the browser sends this number
            self._send(Held(tuple(sign * share * (axis == _AXES[name]) for axis in range(6))))

        @button.on_click
        async def _(_: Any) -> None:
            self._send(Held(None))

        return button


def _selector(button: viser.GuiButtonHandle) -> str:
    return f'[id="{button._impl.uuid}"]'
