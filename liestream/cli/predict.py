"""`liestream predict`."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from liestream.cli.log_options import (
    AngleUnit,
    BaseVelocity,
    Columns,
    Gains,
    Stream,
    TimeUnit,
    Urdf,
    format_from,
    robot_from,
)
from liestream.cli.options import RobotSpec, Tip
from liestream.cli.output import Force, Json, Outcome, command

_EXAMPLE = "Example: liestream predict torque arm.onnx run.csv --out felt.csv"


def torque(
    model: Annotated[Path, Argument(metavar="M.onnx", help="From `liestream train torque`.")],
    log: Annotated[Path, Argument(metavar="LOG", help="A table (t,q0..,dq0..,tau0..) or a recording.")],
    out: Annotated[Path, Option(metavar="P.csv", help="A row for each row: t, tau0.., external0.., contact.")],
    urdf: Urdf = None,
    tip: Tip = None,
    robot: RobotSpec = None,
    columns: Columns = None,
    time_unit: TimeUnit = None,
    angle_unit: AngleUnit = None,
    gains: Gains = None,
    base_velocity: BaseVelocity = None,
    stream: Stream = None,
    force: Force = False,
    as_json: Json = False,
) -> Outcome:
    """Find the expected torque, the external torque and the contacts in a log.

    The model knows its robot and gains. If you name a robot, the model is checked against it.
    """
    from liestream.jobs.torque.predict import predict_torque

    form = format_from(columns, time_unit, angle_unit, gains, base_velocity, stream)
    done = predict_torque(model, log, out, robot_from(urdf, robot, tip), form=form, force=force)
    for warning in done.warnings:
        print(f"liestream: warning: {warning}", file=sys.stderr)
    lines = [
        f"rows: {done.rows}",
        f"measured minus expected: {done.rms:.3f} N m rms",
        f"contacts: {len(done.contacts)}",
    ]
    return Outcome("\n".join([*lines, f"saved {done.out}"]), {"ok": True} | asdict(done))


app = Typer(help="Run a trained model over a log.", epilog=_EXAMPLE, no_args_is_help=True, rich_markup_mode=None)
app.command(epilog=_EXAMPLE)(command(torque))
