"""`liestream predict`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from liestream.cli import log_options
from liestream.cli.options import RobotSpec, Tip
from liestream.cli.output import Force, Json, Outcome, command, warn

_EXAMPLE = "Example: liestream predict torque arm.onnx run.csv --out torques.csv"


def torque(
    model: Annotated[Path, Argument(metavar="M.onnx", help="From `liestream train torque`.")],
    log: Annotated[Path, Argument(metavar="LOG", help="A table (t,q0..,dq0..,tau0..) or a recording.")],
    out: Annotated[Path, Option(metavar="P.csv", help="A row for each row: t, tau0.., external0.., contact.")],
    urdf: log_options.Urdf = None,
    tip: Tip = None,
    robot: RobotSpec = None,
    columns: log_options.Columns = None,
    time_unit: log_options.TimeUnit = None,
    angle_unit: log_options.AngleUnit = None,
    gains: log_options.Gains = None,
    base_velocity: log_options.BaseVelocity = None,
    stream: log_options.Stream = None,
    force: Force = False,
    as_json: Json = False,
) -> Outcome:
    """Estimate the expected and the external joint torques in a log, and detect contacts.

    The model knows its robot and gains. If you name a robot, the model is checked against it.
    """
    from liestream.jobs.torque.predict import predict_torque

    form = log_options.format_from(columns, time_unit, angle_unit, gains, base_velocity, stream)
    done = predict_torque(model, log, out, log_options.robot_from(urdf, robot, tip), form=form, force=force)
    warn(done.warnings)
    lines = [
        f"rows: {done.rows}",
        f"measured minus expected: {done.rms:.3f} N m rms",
        f"contacts: {len(done.contacts)}",
    ]
    return Outcome("\n".join([*lines, f"saved {done.out}"]), {"ok": True} | asdict(done))


app = Typer(help="Run a trained model over a log.", epilog=_EXAMPLE, no_args_is_help=True, rich_markup_mode=None)
app.command(epilog=_EXAMPLE)(command(torque))
