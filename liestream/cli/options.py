"""The flags that choose a set-up, which several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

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
EnableMotion = Annotated[
    bool, Option("--enable-motion", help="Let a real arm move. Without it, nothing is sent to one.")
]
