"""A video file or a folder of images, standing in for a camera."""

import contextlib
import functools
import math
import os
import re
from collections.abc import Callable, Generator, Iterator
from numbers import Real
from pathlib import Path

import cv2
import numpy as np

from liestream.errors import Fault, InputError
from liestream.messages import Frame, Image, Intrinsics
from liestream.streams.device_registry import register_camera

_Loader = Callable[[], Image]  # deferred, so that an image that is skipped is not decoded

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".pgm", ".ppm", ".pnm", ".bmp", ".tif", ".tiff", ".webp")
_DEFAULT_FPS = 30.0
_MAX_FPS = 1000.0  # a file that claims more gives its time base, not its rate
_GREY_FORMATS = (b"Y800", b"Y1\x00\x10")  # FFmpeg's tags for 8 and 16 bits of grey

# Silences FFmpeg. OpenCV has no other switch for that, and reads this one only once, when it first touches a video.
os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")


class VideoCamera:
    """Plays a video file, or a folder's images in natural order, by the graph's clock. Frame i is at i * `period`.

    Args:
        path: The file or the folder.
        intrinsics: The calibration of the camera that took the footage.
        focal: A focal length in pixels, for footage without a calibration: the lens is taken as centred and ideal.
        fps: Frames a second. By default the file's own rate, or else 30.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        intrinsics: Intrinsics | None = None,
        focal: float | None = None,
        fps: float | None = None,
    ) -> None:
        if intrinsics is not None and focal is not None:
            raise InputError("give intrinsics or focal, not both; focal is for footage without a calibration")
        _check_positive(focal, "focal is a focal length in pixels")
        _check_positive(fps, "fps is a number of frames a second")
        self._footage = _footage(path)
        self.period = 1 / float(fps or self._footage.fps)
        width, height = self._footage.size
        if focal is not None:
            cx, cy = (width - 1) / 2, (height - 1) / 2
            intrinsics = Intrinsics(width=width, height=height, fx=focal, fy=focal, cx=cx, cy=cy)
        elif intrinsics is not None and (intrinsics.width, intrinsics.height) != (width, height):
            raise InputError(
                f"{self._footage.path} is {width}x{height} but the intrinsics are for "
                f"{intrinsics.width}x{intrinsics.height}; give the intrinsics of that resolution"
            )
        self.intrinsics = intrinsics
        self._loads: Generator[_Loader] | None = None
        self._upcoming: _Loader | None = None
        self._index = 0

    def __len__(self) -> int:
        """The number of frames. For a video the first call reads through the file, without decoding it."""
        return self._footage.count

    def __bool__(self) -> bool:
        return True  # or `if camera:` would count the frames

    def open(self) -> None:
        """Starts at the first frame, also after an earlier run."""
        self.close()
        self._loads = self._footage.loads()
        self._upcoming, self._index = next(self._loads, None), 0

    def read(self, now: int) -> Frame | None:
        """The newest frame not yet returned that is due at `now` (ns), or None. Raises EOFError after the last."""
        if self._loads is None:
            raise Fault(f"{self._footage.path} is not open; call open() before read()")
        if self._upcoming is None:
            raise EOFError(f"{self._footage.path} has no more frames")
        due = None
        while self._upcoming is not None and self._stamp(self._index) <= now:
            due, self._upcoming = self._upcoming, next(self._loads, None)
            self._index += 1
        if due is None:
            return None
        return Frame(stamp=self._stamp(self._index - 1), image=due(), intrinsics=self.intrinsics)

    def close(self) -> None:
        """Closes the file."""
        if self._loads is not None:
            self._loads.close()
        self._loads = self._upcoming = None

    def _stamp(self, index: int) -> int:
        return round(index * self.period * 1e9)


@register_camera("video:PATH")
def _from_spec(path: str) -> VideoCamera:
    return VideoCamera(path)  # without the set-up's intrinsics, which the set-up applies and checks itself


def read_images(path: str | os.PathLike[str]) -> Iterator[Image]:
    """Every image (uint8, BGR or grey) of a video file or a folder, one at a time."""
    for load in _footage(path).loads():
        yield load()


class _ImageFiles:
    fps = _DEFAULT_FPS

    def __init__(self, path: Path, files: list[Path]) -> None:
        self.path, self.count, self._files = path, len(files), files
        self.size = _size(_decode(files[0]))
        self._load(files[-1])  # a stray thumbnail or a half-written file is most often at one end

    def loads(self) -> Generator[_Loader]:
        return (functools.partial(self._load, file) for file in self._files)

    def _load(self, file: Path) -> Image:
        image = _decode(file)
        if (size := _size(image)) != self.size:
            raise InputError(
                f"{file} is {size[0]}x{size[1]} but {self._files[0].name} is {self.size[0]}x{self.size[1]}; "
                "keep images of one size in the folder"
            )
        return image


class _VideoFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        with _capture(path) as capture:
            found, first = capture.read()
            if not found:
                raise _not_a_video(path)
            rate = capture.get(cv2.CAP_PROP_FPS)
            self.fps = rate if 0 < rate < _MAX_FPS else _DEFAULT_FPS
            self.size = _size(first)
            self._grey = _tag(capture, cv2.CAP_PROP_CODEC_PIXEL_FORMAT) in _GREY_FORMATS

    @functools.cached_property
    def count(self) -> int:
        """Counts the packets, because many formats' own count is a guess: 1 for an MPEG stream of 79 frames."""
        with _capture(self.path) as capture:
            capture.set(cv2.CAP_PROP_FORMAT, -1)
            return sum(iter(capture.grab, False))

    def loads(self) -> Generator[_Loader]:
        with _capture(self.path) as capture:
            while True:
                found, image = capture.read()  # OpenCV scales every frame to the size of the first
                if not found:
                    return
                yield functools.partial(np.ascontiguousarray, image[..., 0] if self._grey else image, np.uint8)


def _footage(given: str | os.PathLike[str]) -> _ImageFiles | _VideoFile:
    path = Path(given).expanduser().absolute()  # or FFmpeg takes "12:30.avi" for an address
    try:
        if path.is_dir():
            files = sorted(filter(_is_image, path.iterdir()), key=_natural_order)
            if not files:
                raise InputError(
                    f"the folder {path} has no images ({', '.join(IMAGE_SUFFIXES)}); "
                    "give the folder that holds them, or a video file"
                )
            return _ImageFiles(path, files)
        if not path.is_file():
            raise InputError(f"there is no file or folder {path}; give a video file or a folder of images")
    except OSError as error:
        raise _unreadable(path, error) from None
    return _ImageFiles(path, [path]) if _is_image(path) else _VideoFile(path)


def _is_image(path: Path) -> bool:
    return path.suffix.lower() in IMAGE_SUFFIXES and not path.name.startswith(".") and not path.is_dir()


def _natural_order(path: Path) -> tuple[list[int | str], str]:
    parts = re.split(r"(\d+)", path.stem.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name


def _decode(file: Path) -> Image:
    try:
        data = np.fromfile(file, np.uint8)  # OpenCV's own reading fails on non-ASCII paths on some systems
    except OSError as error:
        raise _unreadable(file, error) from None
    with quiet_opencv(), contextlib.suppress(cv2.error):
        if (image := cv2.imdecode(data, cv2.IMREAD_ANYCOLOR)) is not None:
            return np.asarray(image, dtype=np.uint8)
    raise InputError(f"{file} cannot be decoded as an image; replace or remove it")


@contextlib.contextmanager
def _capture(path: Path) -> Iterator[cv2.VideoCapture]:
    with quiet_opencv():
        capture = cv2.VideoCapture(str(path), cv2.CAP_FFMPEG)
    try:
        if not capture.isOpened() or _tag(capture, cv2.CAP_PROP_FOURCC) == b"ansi":  # FFmpeg plays text files too
            raise _not_a_video(path)
        yield capture
    finally:
        capture.release()


@contextlib.contextmanager
def quiet_opencv() -> Iterator[None]:
    """Silences OpenCV's log, for a failure that an InputError will explain."""
    level = cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    try:
        yield
    finally:
        cv2.utils.logging.setLogLevel(level)


def _tag(capture: cv2.VideoCapture, field: int) -> bytes:
    return (int(capture.get(field)) & 0xFFFFFFFF).to_bytes(4, "little")


def _check_positive(value: object, meaning: str) -> None:
    if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise InputError(f"{meaning}, above 0, not {value!r}")


def _size(image: cv2.typing.MatLike) -> tuple[int, int]:
    return image.shape[1], image.shape[0]


def _not_a_video(path: Path) -> InputError:
    return InputError(
        f"{path} cannot be decoded as a video; check that it is whole and readable, "
        "or convert it to MP4 (H.264) or to a folder of images"
    )


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path} cannot be read ({error.strerror}); check that it is there and that you may read it")
