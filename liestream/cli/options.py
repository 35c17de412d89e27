"""The flags that several commands share: those of the set-up, and those of the live page."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from liestream.errors import InputError

if TYPE_CHECKING:
    from liestream.viz.page.viewer import Viewer

_OTHER_DEVICES = "or MODULE:FACTORY. `liestream doctor` lists the names."

SetupFile = Annotated[Path | None, Option("--setup", metavar="FILE.toml", help="Robot, devices and calibration.")]
ArmSpec = Annotated[
    str | None, Option("--arm", metavar="SPEC", help=f"A name such as sim or ur:HOST, {_OTHER_DEVICES}")
]
CameraSpec = Annotated[
    str | None, Option("--camera", metavar="SPEC", help=f"A name such as sim or webcam:N, {_OTHER_DEVICES}")
]
RobotSpec = Annotated[str | None, Option("--robot", metavar="SPEC", help="ur5e, panda, or FILE.urdf with --tip.")]
Tip = Annotated[str | None, Option("--tip", metavar="LINK", help="The URDF's link that is the tool.")]
MarkerSpec = Annotated[
    str | None,
    Option("--marker", metavar="SPEC", help="FAMILY:ID:METRES, such as 36h11:3:0.06; dots; or a plugin's target."),
]
FlawsName = Annotated[
    str | None,
    Option("--flaws", metavar="NAME", help="The simulated cell: perfect (the default), cobot, webcam or hobby."),
]
EnableMotion = Annotated[
    bool, Option("--enable-motion", help="Let a real arm move. Without it, nothing is sent to one.")
]
View = Annotated[bool, Option("--view", help="Serve a web page that shows it live, with a stop button.")]
ViewPort = Annotated[int | None, Option(metavar="PORT", help="The page's port; the first free one from 8080 on.")]
ViewHost = Annotated[
    str | None, Option(metavar="ADDRESS", help="Serve the page beyond loopback, at an address with a secret.")
]


def make_viewer(view: bool, port: int | None, host: str | None) -> "Viewer | None":
    """The viewer that the flags ask for."""
    if not view:
        if port is not None or host is not None:
            raise InputError("--view-port and --view-host are for the page; add --view")
        return None
    from liestream.viz.page.viewer import Viewer

    return Viewer(port=port) if host is None else Viewer(port=port, host=host)
