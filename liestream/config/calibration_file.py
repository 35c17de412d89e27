"""Keeps a Calibration in a set-up file, for programs that make their own devices."""

import os
from pathlib import Path

from liestream.config.setup import Setup, load_setup, save_setup
from liestream.config.setup_file import CELL, read_settings
from liestream.errors import InputError
from liestream.motion.cell.calibration import Calibration


def save_calibration(path: str | os.PathLike[str], calibration: Calibration) -> None:
    """Writes a calibration into a set-up file, FILE.toml. The file may be new; its other entries and comments stay."""
    if not isinstance(calibration, Calibration):
        raise InputError(f"give the path, and then an ls.Calibration, not a {type(calibration).__name__}")
    save_setup(path, (load_setup(path) if Path(path).exists() else Setup()).calibrated(calibration))


def load_calibration(path: str | os.PathLike[str]) -> Calibration:
    """The calibration in a set-up file, for a camera whose stamps are as its driver gives them.

    The file's `latency` is its `stamp_offset`. What the file leaves out is as in a perfect cell.
    """
    settings = read_settings(Path(path))
    if "mount" not in settings:
        raise InputError(f"{path} has no mount; write one with ls.save_calibration or `liestream calibrate auto`")
    given = {name: value for name, value in settings.items() if name in ("mount", "fixed", *CELL)}
    try:
        return Calibration(stamp_offset=settings.get("latency", 0.0), **given)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
