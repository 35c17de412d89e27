"""The flags of the live page, which `run` and `replay` share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from typer import Option

from liestream.errors import InputError

if TYPE_CHECKING:
    from liestream.viz.page.viewer import Viewer

View = Annotated[bool, Option("--view", help="Serve a web page that shows it live, with a stop button.")]
ViewPort = Annotated[int | None, Option(metavar="PORT", help="The page's port; the first free one from 8080 on.")]
ViewHost = Annotated[
    str | None, Option(metavar="ADDRESS", help="Serve the page beyond loopback, at an address with a secret.")
]


def make_viewer(view: bool, port: int | None, host: str | None) -> Viewer | None:
    """The viewer that the flags ask for."""
    if not view:
        if port is not None or host is not None:
            raise InputError("--view-port and --view-host are for the page; add --view")
        return None
    from liestream.viz.page.viewer import Viewer

    return Viewer(port=port) if host is None else Viewer(port=port, host=host)
