"""A camera's calibration as a file: ROS's camera_info YAML, or OpenCV's YAML."""

import os
import re
import warnings
from pathlib import Path
from typing import Any

from liestream.atomic_file import draft_of
from liestream.errors import InputError
from liestream.messages import Intrinsics

_VERSION = "1"
_MOST_BYTES = 1_000_000
_DEEPEST = 16
_MOST_PIXELS = 100_000  # of a side
_MODELS = ("", "none", "plumbbob", "rationalpolynomial", "radtan", "brownconrady", "opencv")
# As `_plain` spells them. ROS's files, its printed messages and OpenCV's samples each have their own.
_MATRIX = ("cameramatrix", "k", "mtx", "intrinsicmatrix")
_DISTORTION = ("distortioncoefficients", "d", "distcoeffs", "distcoeff", "dist", "distortion")


def load_intrinsics(path: str | os.PathLike[str]) -> Intrinsics:
    """The calibration of the raw image, in pixels, from ROS's camera_info YAML or OpenCV's YAML of up to 1 MB."""
    try:
        return _intrinsics(_fields(_text(Path(path))))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def save_intrinsics(path: str | os.PathLike[str], intrinsics: Intrinsics) -> None:
    """Writes ROS's camera_info YAML, whole or not at all."""
    lens, path = intrinsics, Path(path)
    distortion = [*lens.distortion, *[0.0] * (5 - len(lens.distortion))]
    text = (
        f"liestream_version: {_VERSION}\nimage_width: {lens.width}\nimage_height: {lens.height}\ncamera_name: camera\n"
        + _written("camera_matrix", lens.matrix.tolist())
        + f"distortion_model: {'plumb_bob' if len(distortion) == 5 else 'rational_polynomial'}\n"
        + _written("distortion_coefficients", [distortion])
        + _written("rectification_matrix", [[1, 0, 0], [0, 1, 0], [0, 0, 1]])
        + _written("projection_matrix", [[*row, 0] for row in lens.matrix.tolist()])
    )
    try:
        with draft_of(path) as draft:
            draft.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}); name a file in a folder that exists") from None


def checked_intrinsics(
    width: float, height: float, fx: float, fy: float, cx: float, cy: float, distortion: tuple[float, ...]
) -> Intrinsics:
    """The intrinsics of numbers from a file."""
    if not all(1 <= side <= _MOST_PIXELS and side.is_integer() for side in (width, height)):
        raise InputError(f"the image's width and height are whole numbers of pixels, from 1 to {_MOST_PIXELS}")
    return Intrinsics(width=int(width), height=int(height), fx=fx, fy=fy, cx=cx, cy=cy, distortion=distortion)


def _written(name: str, rows: list[list[float]]) -> str:
    # YAML 1.1 takes 1e-05 for a word, and 1.0e-05 for a number.
    data = ", ".join(re.sub(r"^(-?\d+)e", r"\1.0e", repr(float(value))) for row in rows for value in row)
    return f"{name}:\n  rows: {len(rows)}\n  cols: {len(rows[0])}\n  data: [{data}]\n"


def _text(path: Path) -> str:
    try:
        if not path.is_file():
            raise InputError("there is no such file; give a YAML file, such as `liestream calibrate camera` writes")
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
        if len(content) > _MOST_BYTES:
            raise InputError("it is over 1 MB; keep only the image's size, the camera matrix and the distortion")
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror})") from None
    except UnicodeError:
        raise InputError("it is not text; give a ROS or OpenCV YAML file") from None


def _fields(text: str) -> dict[str, Any]:
    """The first document's fields. All values stay strings, lists and dictionaries, whatever their tags ask for."""
    from ruamel.yaml import YAML, events
    from ruamel.yaml.error import YAMLError

    if text.lstrip().startswith("<"):
        raise InputError("it is XML; have OpenCV save the calibration under a name that ends in .yaml")
    text = re.sub(r"\A\s*%YAML.*", "", text).expandtabs(2)  # OpenCV's first line is not valid YAML
    try:
        depth = 0
        for event in YAML(typ="base", pure=True).parse(text):
            depth += isinstance(event, events.CollectionStartEvent) - isinstance(event, events.CollectionEndEvent)
            if depth > _DEEPEST:
                raise InputError(f"it is nested more than {_DEEPEST} deep; give a ROS or OpenCV calibration")
            if isinstance(event, events.DocumentEndEvent):
                break
        with warnings.catch_warnings(action="ignore"):  # of an anchor that is used again, which YAML allows
            document = next(YAML(typ="base", pure=True).load_all(text), None)
    except InputError:
        raise
    except (YAMLError, TypeError, ValueError, OverflowError, AssertionError) as error:  # its scanner raises them all
        mark = getattr(error, "problem_mark", None)
        place = "it" if mark is None else f"line {mark.line + 1}"
        raise InputError(f"{place} is not valid YAML; correct it, or save the calibration again") from None
    if not isinstance(document, dict):
        raise InputError("it has no named fields; give a ROS camera_info or OpenCV YAML file")
    return {_plain(key): value for key, value in document.items() if isinstance(key, str)}


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.lower())


def _intrinsics(fields: dict[str, Any]) -> Intrinsics:
    if fields.get("liestreamversion", _VERSION) != _VERSION:
        raise InputError(f"its liestream_version is not {_VERSION}; upgrade liestream")
    model = "fisheye" if fields.get("fisheyemodel") in ("1", "true") else fields.get("distortionmodel", "")
    if not isinstance(model, str) or _plain(model) not in _MODELS:
        named = repr(model[:40]) if isinstance(model, str) else "in distortion_model"
        raise InputError(
            f"the lens model {named} is not supported, only plumb_bob and rational_polynomial; "
            "calibrate again with `liestream calibrate camera`, or use rectified images"
        )
    k = _numbers(fields, _MATRIX, "camera_matrix")
    if len(k) != 9 or (k[1], k[3], k[6], k[7], k[8]) != (0, 0, 0, 0, 1):
        raise InputError(
            "camera_matrix must be [fx, 0, cx, 0, fy, cy, 0, 0, 1], row by row and without skew; "
            "transpose it, or calibrate with `liestream calibrate camera`"
        )
    if "imagesize" in fields:
        size = _numbers(fields, ("imagesize",), "image_size")
    else:
        size = [n for side in ("width", "height") for n in _numbers(fields, (f"image{side}", side), f"image_{side}")]
    if len(size) != 2:
        raise InputError("image_width and image_height are one whole number of pixels each")
    distortion = tuple(_numbers(fields, _DISTORTION, "distortion_coefficients"))
    return checked_intrinsics(size[0], size[1], fx=k[0], fy=k[4], cx=k[2], cy=k[5], distortion=distortion)


def _numbers(fields: dict[str, Any], names: tuple[str, ...], title: str) -> list[float]:
    """A number, a list, a list of rows, or a matrix with `data`, as one flat list."""
    value = next((fields[name] for name in names if name in fields), None)
    if value is None:
        raise InputError(f"it has no {title}; add that, or calibrate with `liestream calibrate camera`")
    value = value.get("data") if isinstance(value, dict) else value
    rows: list[list[Any]] = [
        row if isinstance(row, list) else [row] for row in (value if isinstance(value, list) else [value])
    ]
    if sum(map(len, rows)) > 14:
        raise InputError(f"{title} has too many numbers; give the calibration of one camera")
    try:
        return [float(number) for row in rows for number in row]
    except (TypeError, ValueError):
        raise InputError(f"{title} must hold only numbers, with a point for decimals") from None
