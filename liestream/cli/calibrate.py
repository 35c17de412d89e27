"""`liestream calibrate`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Option, Typer

from liestream.cli import calibrate_camera
from liestream.cli.options import ArmSpec, CameraSpec, EnableMotion, MarkerSpec, RobotSpec, Tip
from liestream.cli.output import Force, Json, Outcome, command, progress

Mounted = Literal["wrist", "fixed"] | None
Unit = Literal["m", "cm", "mm", "in"] | None
Stored = Annotated[
    Path | None, Option("--setup", metavar="FILE.toml", help="The set-up to use and store the result in; may be new.")
]


def hand_eye(
    tip_poses: Annotated[Path | None, Option(metavar="A.csv", help="The tip in the base frame.")] = None,
    target_poses: Annotated[Path | None, Option(metavar="B.csv", help="The target in the camera frame.")] = None,
    camera: Annotated[Mounted, Option(help="wrist is eye-in-hand, and fixed is eye-to-hand.")] = None,
    images: Annotated[Path | None, Option(metavar="FOLDER", help="An image for each row of --tip-poses.")] = None,
    intrinsics: Annotated[Path | None, Option(metavar="FILE.yaml", help="In ROS's or OpenCV's format.")] = None,
    marker: MarkerSpec = None,
    recording: Annotated[Path | None, Option(metavar="F.mcap", help="A recording or ROS bag with both.")] = None,
    tip_stream: Annotated[str | None, Option(metavar="NAME", help="Its joints, or poses of the tip.")] = None,
    target_stream: Annotated[str | None, Option(metavar="NAME", help="Its images, sightings or target poses.")] = None,
    robot: RobotSpec = None,
    tip: Tip = None,
    tip_unit: Annotated[Unit, Option(help="Of the lengths in --tip-poses; metres by default.")] = None,
    target_unit: Annotated[Unit, Option(help="Of those in --target-poses.")] = None,
    setup: Stored = None,
    as_json: Json = False,
) -> Outcome:
    """Hand-eye calibration: find a camera's mount and latency from pose tables, images or a recording.

    Tables have the columns x,y,z,qx,qy,qz,qw. They are paired by time if both have a column t, and otherwise by row.
    """
    from liestream.jobs.calibration.hand_eye import Files, as_dict, as_lines, calibrate_files

    files = Files(
        tip_poses=tip_poses,
        target_poses=target_poses,
        images=images,
        recording=recording,
        intrinsics=intrinsics,
        tip_unit=tip_unit,
        target_unit=target_unit,
        tip_stream=tip_stream,
        target_stream=target_stream,
    )
    found = calibrate_files(files, camera, setup, robot=robot, tip=tip, marker=marker)
    return Outcome("\n".join(as_lines(found) + ([f"saved {setup}"] if setup else [])), as_dict(found))


def auto(
    setup: Stored = None,
    arm: ArmSpec = None,
    camera: CameraSpec = None,
    robot: RobotSpec = None,
    tip: Tip = None,
    marker: MarkerSpec = None,
    fixed: Annotated[
        bool | None, Option("--fixed/--wrist", help="Eye-to-hand (the arm holds the marker), or eye-in-hand.")
    ] = None,
    reach: Annotated[float, Option(metavar="METRES", help="How far the tip may go from where it is.")] = 0.1,
    enable_motion: EnableMotion = False,
    clock: Annotated[
        Literal["live", "virtual"] | None, Option(help="By default virtual for the simulator, and otherwise live.")
    ] = None,
    record: Annotated[Path | None, Option(metavar="F.mcap", help="Record the run.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> Outcome:
    """Calibrate the whole cell: the arm moves for about 40 s with a still marker in view.

    It finds the camera's mount, scales and timing, and the arm's lag, resonance, backlash and sag, and reports what
    limits the cell. Put the marker near the middle of the image first. The tool turns by up to 20 degrees, and ends
    where it began.
    """
    from liestream.config.setup import save_setup
    from liestream.identification.report import page, values
    from liestream.jobs.calibration.auto import for_setup
    from liestream.jobs.calibration.hand_eye import as_dict, setup_to_write

    chosen = setup_to_write(setup, arm=arm, camera=camera, robot=robot, tip=tip, marker=marker, fixed=fixed)
    job, usual_clock = for_setup(chosen, enable_motion=enable_motion, reach=reach)
    with progress(None, dict) as watch:
        report = job.graph.run(None, clock or usual_clock, record=record, force=force, watch=watch)
    if report.faults:
        return Outcome("nothing was calibrated", {"ok": False, "error": "; ".join(report.faults)}, ok=False)
    found = job.result(report)
    if setup is not None:
        save_setup(setup, chosen.calibrated(found.calibration))
    saved = f"saved {setup}" if setup else "not saved: that needs --setup FILE.toml"
    return Outcome(f"{page(found)}\n\n{saved}", as_dict(found.hand_eye) | values(found))


app = Typer(
    help="Calibrate a lens, a camera's mount, or the whole cell.",
    epilog="Example: liestream calibrate auto --camera sim:1 --setup cell.toml",
    no_args_is_help=True,
    rich_markup_mode=None,
)
app.command(epilog="Example: liestream calibrate camera photos --out camera.yaml")(command(calibrate_camera.camera))
app.command(epilog="Example: liestream calibrate hand-eye --tip-poses A.csv --target-poses B.csv --camera wrist")(
    command(hand_eye)
)
app.command(epilog="Example: liestream calibrate auto --camera sim:1 --setup cell.toml")(command(auto))
