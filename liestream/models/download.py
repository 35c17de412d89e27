"""Downloads a model into the cache, whole and verified or not at all."""

from http.client import HTTPException
from pathlib import Path
from urllib.error import URLError
from urllib.request import urlopen

from liestream.errors import Fault, InputError
from liestream.models.catalogue import CATALOGUE, Entry, checksum, model_draft

_TIMEOUT = 15.0  # seconds without data


def fetch(name: str, source: str | None = None) -> Path:
    """Gets a model from its authors, or from `source`, a mirror's URL or a copy's path, unless the cache has it."""
    entry = CATALOGUE.get(name.lower())
    if entry is None:
        raise InputError(f"no model is named {name!r}; there are {', '.join(CATALOGUE)}")
    if not entry.urls:
        raise InputError(f"{entry.name} is not published as ONNX; make it with: {entry.command}")
    if entry.state() == "ready":
        return entry.path
    urls = entry.urls if source is None else (_url_of(source),)
    failures = []
    for url in urls:
        try:
            _download(entry, url)
        except InputError:  # the cache cannot be written, wherever the file comes from
            raise
        except (OSError, HTTPException, ValueError) as error:
            failures.append(f"{url}: {error.reason if isinstance(error, URLError) else error}")
        else:
            return entry.path
    remedy = f"Without a connection, bring a copy and run: {entry.command} --from FILE"
    raise Fault("\n".join([f"{entry.name} could not be fetched.", *failures, remedy]))


def _url_of(source: str) -> str:
    if source.startswith(("http://", "https://")):
        return source
    if not (path := Path(source).expanduser()).is_file():
        raise InputError(f"{source} is neither a file nor an http or https address")
    return path.absolute().as_uri()


def _download(entry: Entry, url: str) -> None:
    with model_draft(entry.path) as draft:
        with urlopen(url, timeout=_TIMEOUT) as response:
            size = draft.write_bytes(response.read(entry.size + 1))
        if size != entry.size:
            raise OSError(f"expected {entry.size:,} bytes, but got {'more' if size > entry.size else f'{size:,}'}")
        if (found := checksum(draft)) != entry.sha256:
            raise OSError(f"expected the SHA-256 {entry.sha256}, but got {found}")
