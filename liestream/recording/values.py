"""Whatever else users put on a stream, as tagged JSON with its binary parts beside it. Nothing is pickled."""

from __future__ import annotations

import json
from typing import Any

from liestream.messages.tagged_json import (
    MAX_TEXT_BYTES,
    TOO_LARGE,
    Beyond,
    Packer,
    Unpacker,
    Unrecorded,
    field_types,
    rebuilt,
)
from liestream.recording.ros import cdr
from liestream.recording.ros.own_types import OURS

VALUE = {"liestream_msgs/Value": "string json\nuint8[] data\n"}


def pack_value(value: Any) -> tuple[bytes, str | None]:
    """A liestream_msgs/Value, and words for what had to be left out of it."""
    packer = Packer(OURS.get)
    try:
        text = json.dumps(packer.tree(value, 0), separators=(",", ":"))
        if len(text) > MAX_TEXT_BYTES:
            raise Beyond(TOO_LARGE)
    except Exception as error:  # A user's object can fail in any way when it is read, and the run must go on.
        why = str(error) if isinstance(error, Beyond) else f"raised {type(error).__name__} when it was read"
        return pack_value(Unrecorded(type(value).__name__))[0], f"a {type(value).__name__} that {why}"
    out = bytearray(cdr.START)
    cdr.put_text(out, text)
    cdr.put_count(out, sum(map(len, packer.blobs)))
    return b"".join((out, *packer.blobs)), packer.left_out


def get_value(reader: cdr.Reader) -> Any:
    """What `pack_value` was given."""
    text = reader.text()
    if len(text) > MAX_TEXT_BYTES:
        raise ValueError(f"it {TOO_LARGE}")
    reader.count()
    return _Unpacker(OURS.get, reader.take).value(json.loads(text))


class _Unpacker(Unpacker):
    def message(self, kind: type, fields: dict[str, Any]) -> Any:
        """A file outlives its release, so the class may since have gained fields that have defaults."""
        known = field_types(kind)
        if fields.keys() - known.keys() or not all(name in fields or hasattr(kind, name) for name in known):
            raise ValueError(f"this release has no message {kind.__name__!r} with these fields")
        return kind(**fields) if issubclass(kind, tuple) else rebuilt(kind, fields)
