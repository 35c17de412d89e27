"""The folder that `--pictures` names."""

from pathlib import Path

import cv2

from liestream.errors import InputError
from liestream.messages import Image


def make_folder(folder: Path | None) -> None:
    """Makes the folder, if there is one. Call it first, so that no run is wasted on pictures that cannot be saved."""
    try:
        if folder is not None:
            folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}; give a folder that can be written to") from None


def save_png(path: Path, image: Image) -> list[str]:
    """Saves the image, and returns its path in a list, as `Demo.finish` does."""
    try:
        path.write_bytes(cv2.imencode(".png", image)[1].tobytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give a folder that can be written to") from None
    return [str(path)]
