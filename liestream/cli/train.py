"""`liestream train`."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option, Typer

from liestream.cli import log_options
from liestream.cli.options import RobotSpec, Tip
from liestream.cli.output import Force, Json, Outcome, command, warn

_EXAMPLE = "Example: liestream train torque free.csv --urdf arm.urdf --tip tool0 --out arm.onnx"


def torque(
    logs: Annotated[list[Path], Argument(metavar="LOG...", help="Tables (t,q0..,dq0..,tau0..) or recordings.")],
    out: Annotated[Path, Option(metavar="M.onnx", help="The model. Its plots go beside it, as M.report.png.")],
    urdf: log_options.Urdf = None,
    tip: Tip = None,
    robot: RobotSpec = None,
    estimator: Annotated[
        Literal["default", "lstm", "rigid", "observer"], Option(help="The default is rigid-body dynamics plus an LSTM.")
    ] = "default",
    seed: Annotated[int, Option(min=0, help="The same seed and logs give the same model.")] = 0,
    epochs: Annotated[int, Option(min=1, help="The maximum; training stops early once the error stops falling.")] = 150,
    skip: Annotated[str | None, Option(metavar="COLUMN", help="Leave out the rows where this is not 0.")] = None,
    columns: log_options.Columns = None,
    time_unit: log_options.TimeUnit = None,
    angle_unit: log_options.AngleUnit = None,
    gains: log_options.Gains = None,
    base_velocity: log_options.BaseVelocity = None,
    stream: log_options.Stream = None,
    force: Force = False,
    as_json: Json = False,
) -> Outcome:
    """Learn an arm's inverse dynamics from motion without contact. Ctrl-C keeps the best model so far."""
    from liestream.jobs.torque.train import train_torque

    def show(epoch: int, error: float) -> None:
        if epoch == 1 or epoch % 5 == 0:
            print(f"epoch {epoch}: held-out error {error:.3f} N m", file=sys.stderr)

    done = train_torque(
        logs,
        log_options.robot_from(urdf, robot, tip),
        out,
        estimator,
        seed,
        form=log_options.format_from(columns, time_unit, angle_unit, gains, base_velocity, stream, skip),
        epochs=epochs,
        report=out.parent / f"{out.stem}.report.png",
        force=force,
        progress=show,
    )
    warn(done.warnings)
    width = max(map(len, done.joint_names))
    lines = [
        f"{name:{width}}  held-out error {noise:6.3f} N m rms, median threshold {threshold:6.3f} N m"
        for name, noise, threshold in zip(done.joint_names, done.noise, done.thresholds, strict=True)
    ]
    lines.append("a threshold varies with the motion, and is higher where the error is; see the report")
    lines += [f"interrupted after {done.epochs} epochs; kept the best"] * done.interrupted
    return Outcome("\n".join([*lines, f"saved {done.model}", f"saved {done.report}"]), {"ok": True} | asdict(done))


def gestures(
    folder: Annotated[Path, Argument(help="Has pictures of one hand each in point/, grasp/, hold_out/ and other/.")],
    out: Annotated[Path, Option(metavar="M.json", help="The model.")],
    force: Force = False,
    as_json: Json = False,
) -> Outcome:
    """Learn gestures from overhead pictures. Unless the table is plain, add a picture of it as FOLDER/table.png."""
    from liestream.jobs.train_gestures import train_gestures

    model, skipped = train_gestures(folder, out, force=force)
    warn(f"{file}: no hand reaches in from the border; left out" for file in skipped)
    lines = [f"{kind:8}  {count} examples" for kind, count in model.counts.items()]
    lines += [f"{model.held_out:.1%} are right when left out in turn", f"saved {out}"]
    facts = {"model": str(out), "examples": model.counts, "held_out": model.held_out, "skipped": skipped}
    return Outcome("\n".join(lines), {"ok": True} | facts)


app = Typer(help="Learn a model from logs or pictures.", epilog=_EXAMPLE, no_args_is_help=True, rich_markup_mode=None)
app.command(epilog=_EXAMPLE)(command(torque))
app.command(epilog="Example: liestream train gestures hands --out hands.json")(command(gestures))
