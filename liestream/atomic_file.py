"""Atomic file writes: a file is written completely or not at all."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from liestream.errors import InputError


@contextmanager
def atomic_write(path: Path, suffixes: Sequence[str], *, force: bool, inputs: Sequence[Path]) -> Iterator[Path]:
    """Checks an output path, and yields a temporary file that replaces it if the block ends without an error."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name's ending chooses the format, and is one of {', '.join(suffixes)}")
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"{path} cannot be written; name a file in a folder that exists and that you may write to")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path} is the file being read; choose another name")
    if path.exists() and not force:
        raise InputError(f"{path} exists; choose another name, or replace it with --force")
    with draft_of(path) as draft:
        yield draft


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """The atomic write alone, for a caller that checks the path itself."""
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".liestream-") as folder:
        draft = Path(folder) / f"draft{path.suffix.lower()}"
        yield draft
        draft.replace(path)
