"""The models that are known by name, and the cache that holds them."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from liestream.atomic_file import draft_of
from liestream.errors import InputError

DEFAULT = "fastestdet"


@dataclass(frozen=True, kw_only=True)
class Entry:
    """A model with `urls` is fetched, and has the `sha256` and `size` in bytes given here. One without is exported."""

    name: str
    finds: str
    licence: str
    authors: str
    urls: tuple[str, ...] = ()
    sha256: str = ""
    size: int = 0

    @property
    def path(self) -> Path:
        return cache_folder() / f"{self.name}.onnx"

    @property
    def command(self) -> str:
        return f"liestream models {'fetch' if self.urls else 'export'} {self.name}"

    def state(self) -> Literal["absent", "ready", "damaged"]:
        """Reads the whole file. An export's bytes depend on PyTorch's version, so its checksum is kept beside it."""
        if not self.path.is_file():
            return "absent"
        beside = checksum_file(self.path)
        expected = self.sha256 or (beside.read_bytes()[:64].decode("latin-1") if beside.is_file() else "")
        return "ready" if checksum(self.path) == expected else "damaged"


def _github(repository: str, commit: str, path: str) -> tuple[str, ...]:
    """The pinned revision, then the newest: only the checksum decides what is kept."""
    return tuple(f"https://raw.githubusercontent.com/{repository}/{revision}/{path}" for revision in (commit, "HEAD"))


_ENTRIES = (
    Entry(
        name="fastestdet",
        finds="people",
        licence="BSD-3-Clause",
        authors="github.com/dog-qiuqiu/FastestDet",
        urls=_github(
            "dog-qiuqiu/FastestDet", "97df0a850c4949dcd7d9abf9c539679eee6b6a90", "example/onnx-runtime/FastestDet.onnx"
        ),
        sha256="31cb14c017fce347cb4c846ec62fdf00d76bb3beecdf4be21e7116ac67feb880",
        size=998_169,
    ),
    Entry(
        name="yunet",
        finds="faces",
        licence="Apache-2.0",
        authors="github.com/ShiqiYu/libfacedetection.train",
        urls=_github(
            "ShiqiYu/libfacedetection.train", "02246e79b1e976c83d1e135a85e0628120c93769", "onnx/yunet_n_dynamic.onnx"
        ),
        sha256="104ee26c71d5c270ce79a6b3dced91c91013260d29a6bf18f9296c5b8c4c2b12",
        size=322_906,
    ),
    Entry(name="detr", finds="people", licence="Apache-2.0", authors="huggingface.co/facebook/detr-resnet-50"),
)
CATALOGUE = {entry.name: entry for entry in _ENTRIES}


def cache_folder() -> Path:
    """$LIESTREAM_MODELS, or else liestream/models in the user's cache."""
    if chosen := os.environ.get("LIESTREAM_MODELS"):
        return Path(chosen).expanduser()
    cache = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (cache if cache.is_absolute() else Path.home() / ".cache") / "liestream" / "models"


def locate(path_or_name: str | os.PathLike[str]) -> Path:
    """The file at that path, or the cached model of that name with its checksum verified. It never downloads."""
    if not isinstance(path_or_name, str | os.PathLike):
        raise InputError(f"a model is given by its path or its name, not as a {type(path_or_name).__name__}")
    path = Path(path_or_name)
    with suppress(OSError, RuntimeError):  # a name that is too long, or the home of no user
        if path.expanduser().is_file():
            return path.expanduser()
    entry = CATALOGUE.get(str(path_or_name).lower())
    if entry is None:
        raise InputError(f"{path}: no such file; expected an ONNX model, or one of the names {', '.join(CATALOGUE)}")
    state = entry.state()
    if state == "absent":
        raise InputError(f"the model {entry.name} is not in {cache_folder()}; get it with: {entry.command}")
    if state == "damaged":
        raise InputError(f"{entry.path} does not have the expected checksum; replace it with: {entry.command}")
    return entry.path


def checksum(path: Path) -> str:
    """SHA-256, in hexadecimal."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; expected a model that can be read") from None


def checksum_file(path: Path) -> Path:
    """Where an export's checksum is kept, in the form of `sha256sum`."""
    return path.with_name(f"{path.name}.sha256")


@contextmanager
def model_draft(path: Path) -> Iterator[Path]:
    """An atomic write of a model, which creates its folder."""
    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = stack.enter_context(draft_of(path))
        except OSError as error:
            raise InputError(f"{path.parent} cannot be written ({error.strerror}); choose another folder") from None
        yield draft
