"""From a URDF file to an XML tree, with errors that say where."""

import codecs
import os
import re
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from liestream.errors import InputError

_LARGEST_BYTES = 20_000_000
_DEEPEST = 100
_READ = ("*", "joint//*", "link/*", "link/collision//*", "link/inertial//*")  # where a macro would hide what we need
EXPAND_XACRO = "expand it first with `xacro FILE > robot.urdf`"


def read_text(path: str | os.PathLike[str]) -> str:
    """The file's text, whether it is UTF-8, UTF-16 or Latin-1."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a URDF is given by its path, not by a {type(path).__name__}")
    if str(path).lstrip().startswith("<"):
        raise InputError("a URDF is given by its path, not by its text; write the text to a file")
    try:
        with Path(path).expanduser().open("rb") as file:
            content = file.read(_LARGEST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the URDF {path}: {error.strerror}; give the path of a .urdf file") from None
    if len(content) > _LARGEST_BYTES:
        raise InputError(f"{path} is over {_LARGEST_BYTES // 10**6} MB, too large for a URDF; is it the right file?")
    try:
        return content.decode(_encoding(content))
    except UnicodeDecodeError:
        return content.decode("latin-1")


def _encoding(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return {b"<\0": "utf-16-le", b"\0<": "utf-16-be"}.get(content[:2], "utf-8-sig")


def parse(text: str) -> Element:
    """The `<robot>` element.

    As lenient as ROS is, since working files rely on that: prefixes such as `gazebo:` need no namespace, and the XML
    declaration need not come first.
    """
    builder, parser = TreeBuilder(), expat.ParserCreate("utf-8")
    depth = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > _DEEPEST:
            raise InputError(f"at line {parser.CurrentLineNumber} over {_DEEPEST} elements nest; are end tags missing?")
        builder.start(tag, attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    parser.StartElementHandler, parser.EndElementHandler = start, end
    blanked = re.sub(r"<\?xml\s[^<>]*\?>", lambda found: re.sub(r"\S", " ", found[0]), text, count=1)
    try:
        parser.Parse(blanked.encode(errors="replace"), True)
    except expat.ExpatError as error:
        place = f"line {error.lineno}, column {error.offset + 1}"
        remedy = "mend it there" if "</robot>" in text else "it has no </robot>, so is it cut short, or no URDF?"
        raise InputError(f"the XML is broken at {place}: {expat.ErrorString(error.code)}; {remedy}") from None
    root = builder.close()
    if root.tag != "robot":
        raise InputError(f"the outermost element is <{root.tag}>, not <robot>; convert the model to URDF")
    for element in (each for path in _READ for each in root.iterfind(path)):
        if element.tag.startswith("xacro:"):
            raise InputError(f"this is a xacro file (it has <{element.tag}>); {EXPAND_XACRO}")
    return root
