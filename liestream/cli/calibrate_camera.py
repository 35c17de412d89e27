"""`liestream calibrate camera`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from liestream.cli.output import Force, Json, Outcome


def camera(
    footage: Annotated[Path | None, Argument(help="A folder of images, or a video, of the board.")] = None,
    board: Annotated[str, Option(help="chessboard or charuco, perhaps with :COLUMNSxROWS:METRES.")] = "chessboard",
    camera: Annotated[str | None, Option(metavar="SPEC", help="Watch this camera instead, such as realsense.")] = None,
    duration: Annotated[float, Option(metavar="SECONDS", help="How long to watch. Ctrl-C ends it early.")] = 30.0,
    out: Annotated[Path | None, Option(metavar="F.yaml", help="Save as ROS's camera_info.")] = None,
    setup: Annotated[Path | None, Option(metavar="F.toml", help="Save into this set-up.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> Outcome:
    """Calibrate a camera's intrinsics: focal length, principal point and distortion.

    Print a board with `liestream marker chessboard`. Show it tilted every way, and in every corner of the image.
    """
    from rich.console import Console

    from liestream.jobs.calibration.lens import calibrate_lens, check_destinations, images_of, save_lens
    from liestream.vision.calibration.boards import parse_board

    pattern = parse_board(board)
    check_destinations(out, setup, force)
    images = images_of(footage, camera, setup, duration)
    advice = "" if footage else "; tilt it, and take it to every corner"
    with Console(stderr=True).status("looking for the board") as status:
        fit, count, found = calibrate_lens(
            images, pattern, lambda count, found: status.update(f"the board is in {found} of {count} images{advice}")
        )
    lens, files = fit.intrinsics, save_lens(fit.intrinsics, out, setup, camera)
    uncertainty = dict(zip(("fx", "fy", "cx", "cy"), fit.uncertainty, strict=True))
    views = {"found": found, "used": len(fit.used), "blurred": len(fit.blurred), "outliers": len(fit.outliers)}
    lines = [
        f"{count} images of {lens.width}x{lens.height}; " + ", ".join(f"{name} {n}" for name, n in views.items()),
        *(f"{name}: {getattr(lens, name):.2f} +- {spread:.2f} pixels" for name, spread in uncertainty.items()),
        "distortion: " + ", ".join(f"{k:.4f}" for k in lens.distortion),
        f"reprojection error: {fit.error:.3f} pixels",
        f"coverage: {fit.coverage:.0%}" + (f"; add views at the {', '.join(fit.uncovered)}" if fit.uncovered else ""),
        *([f"saved {file}" for file in files] or ["nothing was saved; give --out camera.yaml or --setup FILE"]),
    ]
    quality = {"error": fit.error, "uncertainty": uncertainty, "coverage": fit.coverage, "uncovered": fit.uncovered}
    data = {"ok": True, "intrinsics": asdict(lens), **quality, "images": count, **views, "files": files}
    return Outcome("\n".join(lines), data)
