"""`liestream calibrate hand-eye`: from its flags to a result, and from that to the set-up file."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from liestream.config.setup import Setup, load_setup, save_setup
from liestream.errors import InputError
from liestream.jobs.calibration.hand_eye_inputs import Inputs, read_pictures, read_recording, read_tables
from liestream.lie import so3
from liestream.recording.native import is_native
from liestream.vision.calibration.hand_eye import HandEye
from liestream.vision.calibration.intrinsics_file import load_intrinsics

_LONGEST_LATENCY = 1.0  # s; a longer one is an offset between two clocks, and no property of the camera


@dataclass(frozen=True, kw_only=True)
class Files:
    """What `calibrate hand-eye` was given to read."""

    tip_poses: Path | None
    target_poses: Path | None
    images: Path | None
    recording: Path | None
    intrinsics: Path | None
    tip_unit: str | None
    target_unit: str | None
    tip_stream: str | None
    target_stream: str | None


def setup_or_default(path: Path | None, **flags: Any) -> Setup:
    """The set-up of a file that need not exist yet."""
    return load_setup(path if path is not None and path.exists() else None, **flags)


def setup_to_write(path: Path | None, **flags: Any) -> Setup:
    """The same, but a file that cannot be written is refused before any work is done."""
    if path is not None and (path.suffix.lower() != ".toml" or not os.access(path.resolve().parent, os.W_OK)):
        raise InputError(f"{path} cannot be written; give the name of a .toml file in a folder that exists")
    return setup_or_default(path, **flags)


def calibrate_files(
    files: Files, mounted: str | None, path: Path | None, *, robot: str | None, tip: str | None, marker: str | None
) -> HandEye:
    """Calibrates a camera that is `mounted` "wrist" or "fixed", and stores the result in the set-up file `path`."""
    known = path is not None and path.exists()
    if mounted is None and not known:
        raise InputError("say where the camera is: --camera wrist if the arm carries it, or else --camera fixed")
    setup = setup_to_write(path, robot=robot, tip=tip, marker=marker, fixed=mounted and mounted == "fixed")
    if files.intrinsics is not None:
        setup = replace(setup, intrinsics=load_intrinsics(files.intrinsics))
    found = _inputs(files, setup, has_marker=known or marker is not None).solve(setup.fixed)
    if path is None:
        return found
    latency, why = setup.latency, None
    if found.latency is not None:
        if abs(found.latency) > _LONGEST_LATENCY:
            why = "so long a one is an offset between two clocks"
        elif setup.latency and files.recording and files.recording.is_file() and is_native(files.recording):
            why = "the recording's stamps may have it applied; if so, add the one found to it"
        else:
            latency = found.latency
    save_setup(path, replace(setup, mount=found.mount.round(9), latency=round(latency, 6), cell={}))
    warnings = [f"the latency in {path} stays as it is: {why}"] if why else []
    if setup.cell:
        warnings.append(f"the table [calibration] of {path} was emptied, since it held only with the former mount")
    return replace(found, warnings=(*found.warnings, *warnings))


def as_dict(found: HandEye) -> dict[str, Any]:
    """The result for `--json`, in metres and seconds unless a key says otherwise."""
    return {
        "ok": True,
        "camera": "fixed" if found.fixed else "wrist",
        "mount": found.mount.tolist(),
        "target": found.target.tolist(),
        "latency": found.latency,
        "delay": found.latency,
        "views": found.views,
        "outliers": list(found.outliers),
        "residual_mm": 1000 * found.residual[0],
        "residual_degrees": math.degrees(found.residual[1]),
        "residual_pixels": found.reprojection,
        "uncertainty_mm": 1000 * found.uncertainty[0],
        "uncertainty_degrees": math.degrees(found.uncertainty[1]),
        "warnings": list(found.warnings),
    }


def as_lines(found: HandEye) -> list[str]:
    """The result as lines of text."""

    def both(pair: tuple[float, float], written: Callable[[float], str] = "{:.2f}".format) -> str:
        return f"{written(1000 * pair[0])} mm, {written(math.degrees(pair[1]))} degrees"

    rows = [" ".join(f"{round(x, 5) + 0:9.5f}" for x in row) for row in found.mount]
    quaternion = " ".join(f"{x:.5f}" for x in so3.to_quaternion(found.mount[:3, :3]))
    listed = ", ".join(map(str, found.outliers[:10])) + (", ..." if len(found.outliers) > 10 else "")
    lines = [f"mount, the camera in the {'base' if found.fixed else 'tip'} frame (m):", *rows]
    lines += [f"its quaternion x y z w: {quaternion}", f"standard error: {both(found.uncertainty, _two_digits)}"]
    if found.latency is not None:
        side = "late" if found.latency >= 0 else "early"
        lines.append(f"latency: the camera's stamps are {1000 * abs(found.latency):.1f} ms {side}")
    pixels = "" if found.reprojection is None else f", {found.reprojection:.2f} pixels"
    lines.append(f"residual (RMS): {both(found.residual)}{pixels}")
    lines.append(
        f"views: {found.views}, " + (f"{len(found.outliers)} left out ({listed})" if listed else "none left out")
    )
    return lines + [f"warning: {warning}" for warning in found.warnings]


def _two_digits(value: float) -> str:
    return f"{value:#.2g}".removesuffix(".")


def _inputs(files: Files, setup: Setup, has_marker: bool) -> Inputs:
    sources = [source for source in (files.target_poses, files.images, files.recording) if source is not None]
    if len(sources) == 1 and files.recording is not None and files.tip_poses is None:
        return read_recording(
            files.recording,
            files.tip_stream,
            files.target_stream,
            robot=setup.robot if setup.model else None,
            intrinsics=setup.intrinsics,
            marker=setup.marker if has_marker else None,
        )
    if len(sources) != 1 or files.tip_poses is None or files.recording is not None:
        raise InputError("give --tip-poses with either --target-poses or --images, or else --recording alone")
    if files.images is None:
        return read_tables(files.tip_poses, sources[0], files.tip_unit, files.target_unit)
    if setup.intrinsics is None or not has_marker:
        raise InputError("--images needs --intrinsics FILE.yaml and --marker FAMILY:ID:METRES, or a --setup with both")
    return read_pictures(files.tip_poses, files.images, files.tip_unit, setup.intrinsics, setup.marker)
