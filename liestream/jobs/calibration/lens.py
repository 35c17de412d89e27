"""`liestream calibrate camera`: calibrates a lens from footage of a board, or from a live camera."""

import contextlib
import dataclasses
from collections.abc import Callable, Generator, Iterable
from pathlib import Path

from liestream.config.device_names import DeviceOptions, make_camera
from liestream.config.setup import save_setup
from liestream.devices.video import read_images
from liestream.errors import Fault, InputError
from liestream.jobs.calibration.hand_eye import setup_or_default
from liestream.messages import Image, Intrinsics
from liestream.streams.clock import LiveClock, nanoseconds
from liestream.streams.device_protocols import Camera
from liestream.streams.health import describe
from liestream.vision import save_intrinsics
from liestream.vision.calibration.boards import Board, BoardView, find_board
from liestream.vision.calibration.lens_fit import LensFit, fit_lens

_MOST_IMAGES = 20_000
_LONGEST = 600.0  # seconds


def images_of(footage: Path | None, camera: str | None, setup: Path | None, duration: float) -> Iterable[Image]:
    """The images of the footage, of the camera for `duration` seconds, or else of the set-up's camera."""
    if footage is not None:
        if camera is not None:
            raise InputError("give footage or --camera, not both")
        return read_images(footage)
    if camera is None and setup is None:
        raise InputError("give a folder of images, a video, or --camera such as realsense")
    if not 0 < duration <= _LONGEST:
        raise InputError(f"--duration is above 0 and at most {_LONGEST:g} seconds, not {duration:g}")
    settings = setup_or_default(setup)
    spec = camera or settings.camera
    if spec.partition(":")[0] == "sim":
        raise InputError("the simulated camera sees no board, and knows its lens; give footage or a real --camera")
    return _capture(make_camera(spec, DeviceOptions(keys=settings.keys)), duration)


def calibrate_lens(
    images: Iterable[Image], board: Board, watch: Callable[[int, int], None]
) -> tuple[LensFit, int, int]:
    """The fit, the number of images, and of those with the board. Ctrl-C goes on to fit those seen so far."""
    views: list[BoardView] = []
    first, count = None, 0
    with contextlib.suppress(KeyboardInterrupt):
        for count, image in enumerate(images, 1):
            first = image if first is None else first
            if count > _MOST_IMAGES:
                raise InputError(f"there are more than {_MOST_IMAGES} images; a minute of video is plenty")
            if image.shape[:2] != first.shape[:2]:
                raise InputError(f"image {count} differs in size from the first; keep to one resolution")
            if (view := find_board(image, board)) is not None:
                views.append(view)
            watch(count, len(views))
    if first is None:
        raise Fault("the camera gave no image; check it with `liestream doctor`")
    if not views:
        raise InputError(
            f"{board} is in none of {count} images. Name yours with --board, counting squares and not inner corners, "
            "and keep it in view with a white border around it"
        )
    return fit_lens(views, (first.shape[1], first.shape[0])), count, len(views)


def check_destinations(out: Path | None, setup: Path | None, force: bool) -> None:
    """Refuses files that cannot be written, before any images are captured."""
    for path in (out, setup):
        if path is not None and (path.is_dir() or not path.parent.is_dir()):
            raise InputError(f"{path} cannot be written; name a file in a folder that exists")
    if out is not None and out.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"{out}: --out is a YAML file, such as camera.yaml; a set-up goes with --setup")
    if out is not None and out.exists() and not force:
        raise InputError(f"{out} exists; choose another name, or replace it with --force")
    setup_or_default(setup)


def save_lens(intrinsics: Intrinsics, out: Path | None, setup: Path | None, camera: str | None) -> list[str]:
    """Returns the files written. A set-up also takes the `camera` that was calibrated."""
    if out is not None:
        save_intrinsics(out, intrinsics)
    if setup is not None:
        before = setup_or_default(setup).without("focal_scale")  # which was of the former intrinsics
        save_setup(setup, dataclasses.replace(before, intrinsics=intrinsics, camera=camera or before.camera))
    return [str(path) for path in (out, setup) if path is not None]


def _capture(camera: Camera, duration: float) -> Generator[Image]:
    try:
        camera.open()
        with contextlib.closing(camera), contextlib.suppress(EOFError):
            clock = LiveClock()
            while (now := clock.now()) < nanoseconds(duration):
                if (frame := camera.read(now)) is not None:
                    yield frame.image
                clock.sleep_until(now + nanoseconds(camera.period if frame else camera.period / 4))
    except (InputError, Fault):
        raise
    except Exception as error:
        raise Fault(f"the camera failed: {describe(error)}") from None
