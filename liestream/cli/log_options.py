"""The flags that `train torque` and `predict torque` share: the format of a joint log, and its robot."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from liestream.errors import InputError

if TYPE_CHECKING:
    from liestream.jobs.torque.logs import LogFormat
    from liestream.robots import Robot

Urdf = Annotated[Path | None, Option("--urdf", metavar="FILE.urdf", help="The robot, with --tip.")]
Columns = Annotated[str | None, Option("--columns", metavar="MAP", help="A table's column names: t=time,tau=tau_J.")]
TimeUnit = Annotated[str | None, Option("--time-unit", metavar="UNIT", help="s, ms, us, ns or min.")]
AngleUnit = Annotated[str | None, Option("--angle-unit", metavar="UNIT", help="rad, deg or rev.")]
Gains = Annotated[str | None, Option("--gains", metavar="G,G,...", help="N m for a unit of each motor's current.")]
BaseVelocity = Annotated[
    str | None, Option("--base-velocity", metavar="COLUMN,...", help="The velocity of a mobile base.")
]
Stream = Annotated[str | None, Option("--stream", metavar="NAME", help="A recording's joints, if it has several.")]


def robot_from(urdf: Path | None, spec: str | None, tip: str | None) -> Robot | None:
    """The robot of --urdf or --robot, if one is given."""
    from liestream.config.device_names import make_robot
    from liestream.robots import Robot

    if urdf and spec:
        raise InputError("--urdf and --robot both name the robot; give one")
    if spec:
        return make_robot(spec, tip)
    if (urdf is None) != (tip is None):
        raise InputError("--urdf and --tip go together: the robot's file, and its link that is the tool")
    return Robot.from_urdf(urdf, tip) if urdf and tip else None


def format_from(
    columns: str | None,
    time_unit: str | None,
    angle_unit: str | None,
    gains: str | None,
    base_velocity: str | None,
    stream: str | None,
    skip: str | None = None,
) -> LogFormat:
    """The log format that the flags describe."""
    from liestream.jobs.torque.logs import LogFormat
    from liestream.recording.tables.columns import parse_columns

    try:
        numbers = None if gains is None else [float(gain) for gain in gains.split(",")]
    except ValueError:
        raise InputError(f"--gains takes numbers with commas between them, not {gains!r}") from None
    return LogFormat(
        columns=parse_columns(columns or ""),
        time_unit=time_unit,
        angle_unit=angle_unit,
        gains=numbers,
        base_velocity=[name.strip() for name in base_velocity.split(",")] if base_velocity else (),
        stream=stream,
        skip=skip,
    )
