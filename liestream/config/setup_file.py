"""The set-up file: one TOML file with the robot, its limits, the devices and their calibration."""

import codecs
import reprlib
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from liestream.atomic_file import atomic_write
from liestream.errors import InputError
from liestream.lie import as_floats, rigid_pose
from liestream.messages import Intrinsics
from liestream.motion.cell.calibration import NUMBERS, PER_JOINT
from liestream.robots.space_limits import Limits
from liestream.vision.calibration.intrinsics_file import checked_intrinsics, load_intrinsics

VERSION = 2  # It adds the table [calibration]. A file without that is written as 1, which older releases read too.
_MAX_BYTES, _MAX_TEXT, _MAX_NAME = 1 << 16, 1000, 255
_MAX_DOTS = 200  # in a line; the time and memory that a dotted key takes grow with the square of its parts
_MAX_NUMBER = 1e12

Parser = Callable[[Any, Path], Any]  # takes the value and the file's folder


def _brief(value: Any) -> str:
    try:
        return reprlib.repr(value)
    except ValueError:
        return "a number of thousands of digits"


def _boolean(value: Any, _: Path) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"it must be true or false, not {_brief(value)}")
    return value


def _number(low: float, high: float, unit: str) -> Parser:
    def read(value: Any, _: Path) -> float:
        if type(value) not in (int, float) or not low <= value <= high:
            raise InputError(f"it must be {unit} from {low:g} to {high:g}, not {_brief(value)}")
        return float(value)

    return read


def _numbers(value: Any, _: Path) -> Any:
    """A number, a list of them, or a list of rows. It is checked here since NumPy would take true for 1."""
    for row in value if isinstance(value, list) else [value]:
        for number in row if isinstance(row, list) else [row]:
            if type(number) not in (int, float) or not abs(number) <= _MAX_NUMBER:
                raise InputError(f"it must hold numbers of up to {_MAX_NUMBER:g}, without quotes, not {_brief(number)}")
    return value


def _text(value: Any, _: Path) -> str:
    if not isinstance(value, str) or len(value) > _MAX_TEXT:
        raise InputError(f"it must be text in quotes, of up to {_MAX_TEXT} characters, not {_brief(value)}")
    if min(value, default=" ") < " ":
        raise InputError(f"{_brief(value)} has a control character; put text with backslashes in 'single quotes'")
    return value


def _path(value: Any, folder: Path) -> Path:
    path = Path(_text(value, folder))
    if any(len(part.encode()) > _MAX_NAME for part in path.parts):
        raise InputError(f"{_brief(value)} is too long for the name of a file")
    try:
        return folder / path.expanduser()
    except RuntimeError:
        raise InputError(f"there is no home folder {path.parts[0]}; give the whole path") from None


def _model(value: Any, folder: Path) -> str:
    return str(_path(value, folder) if Path(_text(value, folder)).suffix else value)


def _camera(value: Any, folder: Path) -> str:
    scheme, _, rest = _text(value, folder).partition(":")
    is_file = (scheme == "video" and rest) or (scheme == "realsense" and Path(rest).suffix)
    return f"{scheme}:{_path(rest, folder)}" if is_file else str(value)


def _pose(value: Any, folder: Path) -> Any:
    return rigid_pose(_numbers(value, folder), "it")


def _limit(name: str) -> Parser:
    def read(value: Any, folder: Path) -> Any:
        for numbers in value.values() if isinstance(value, dict) else [value]:
            _numbers(numbers, folder)
        return getattr(Limits(**{name: value}), name)

    return read


def _intrinsics(value: Any, folder: Path) -> Intrinsics:
    if isinstance(value, str):
        return load_intrinsics(_path(value, folder))
    lens = _lower_keys(value, "it") if isinstance(value, dict) else {}
    distortion = _numbers(lens.pop("distortion", []), folder)
    if set(lens) != {"width", "height", "fx", "fy", "cx", "cy"}:
        raise InputError("it must name a YAML file, or hold width, height, fx, fy, cx, cy and perhaps distortion")
    pixels = {name: _number(-_MAX_NUMBER, _MAX_NUMBER, f"{name} in pixels,")(lens[name], folder) for name in lens}
    return checked_intrinsics(distortion=tuple(as_floats(distortion, "distortion").ravel()), **pixels)


# A setting's name: its table and key in the file, and how it is read.
SETTINGS: dict[str, tuple[str, str, Parser]] = {
    "model": ("robot", "model", _model),
    "tip": ("robot", "tip", _text),
    "max_velocity": ("robot", "max_velocity", _numbers),
    "max_acceleration": ("robot", "max_acceleration", _numbers),
    "max_jerk": ("robot", "max_jerk", _numbers),
    "arm": ("arm", "device", _text),
    "speed": ("arm", "speed", _number(0.001, 1, "a share of the velocity limits")),
    "gripper": ("arm", "gripper", _text),
    "arm_calibration": ("arm", "calibration", _path),
    "camera": ("camera", "device", _camera),
    "fixed": ("camera", "fixed", _boolean),
    "mount": ("camera", "mount", _pose),
    "latency": ("camera", "latency", _number(-1, 2, "seconds")),
    "intrinsics": ("camera", "intrinsics", _intrinsics),
    "marker": ("servo", "marker", _text),
    "goal": ("servo", "goal", _pose),
    **{name: ("limits", name, _limit(name)) for name in ("box", "planes", "tool_box", "tool_speed")},
    "keys": ("network", "keys", _path),
    "flaws": ("simulator", "flaws", _text),
}
# The fields of a Calibration that have no place above.
CELL = [name for name in (*NUMBERS, *PER_JOINT) if name != "stamp_offset"]
SETTINGS |= {name: ("calibration", name, _number(*NUMBERS[name]) if name in NUMBERS else _numbers) for name in CELL}


def read_settings(path: Path) -> dict[str, Any]:
    """The file's settings, by the names of `SETTINGS`. Paths in it are relative to its folder."""
    document = _lower_keys(_parsed(_read_text(path), path), str(path))
    version = document.pop("version", None)
    if version not in (1, VERSION) or isinstance(version, bool):
        if isinstance(version, int | float) and version > VERSION:
            raise InputError(
                f"{path}: version {_brief(version)} needs a newer liestream; this one reads up to {VERSION}"
            )
        raise InputError(f"{path}: begin it with version = 1, without quotes")
    places = {(table, key): (name, read) for name, (table, key, read) in SETTINGS.items()}
    settings = {}
    for table, entries in document.items():
        keys = [key for known, key in places if known == table]
        if not keys or not isinstance(entries, dict):
            raise InputError(f"{path}: there is no table [{table[:40]}]; there are {', '.join(dict(places.keys()))}")
        for key, value in _lower_keys(entries, f"{path}: [{table}]").items():
            if key not in keys:
                raise InputError(f"{path}: [{table}] has no {_brief(key)}; it has {', '.join(keys)}")
            name, read = places[table, key]
            try:
                settings[name] = read(value, path.parent)
            except InputError as error:
                raise InputError(f"{path}: [{table}] {key}: {error}") from None
    return settings


def write_settings(path: Path, settings: Mapping[str, Any]) -> None:
    """Puts these settings into a file, and takes out those that are None. Its other entries and comments stay.

    The file is replaced atomically.
    """
    import tomlkit

    before = _read_text(path) if path.exists() else "version = 1\n"
    expected = _with_settings(_parsed(before, path), settings)
    try:
        text = tomlkit.dumps(_with_settings(tomlkit.parse(before), settings))
        kept = tomllib.loads(text) == expected
    except (ValueError, tomlkit.exceptions.TOMLKitError):
        kept = False
    if not kept:  # tomlkit misplaces what is added to some dotted and inline tables
        old = "".join(f"# {line}\n" for line in before.replace("\r", "").split("\n"))
        text = f"{tomlkit.dumps(expected)}\n# As it was written:\n{old}"
    with atomic_write(path.resolve(), (".toml",), force=True, inputs=()) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def _with_settings(document: Any, settings: Mapping[str, Any]) -> Any:
    import tomlkit

    for name, value in settings.items():
        table, key, _ = SETTINGS[name]
        if name in CELL and value is not None:
            document[_existing_key(document, "version")] = VERSION
        entries = document.setdefault(_existing_key(document, table), {})
        if value is None:
            entries.pop(_existing_key(entries, key), None)
            continue
        if isinstance(value, np.ndarray):
            value = tomlkit.item(value.tolist()).multiline(True)
        elif isinstance(value, Intrinsics):
            value = {field: np.asarray(number).tolist() for field, number in asdict(value).items()}
        elif isinstance(value, Path):
            value = str(value.resolve())
        elif name in ("model", "camera"):  # a flag's paths are relative to the current folder, not the file's
            value = SETTINGS[name][2](value, Path.cwd())
        entries[_existing_key(entries, key)] = value
    return document


def _parsed(text: str, path: Path) -> dict[str, Any]:
    for number, line in enumerate(text.split("\n"), 1):
        if line.count(".") > _MAX_DOTS:
            raise InputError(f"{path}, line {number}: it has over {_MAX_DOTS} dots; no setting is nested so deeply")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cause = str(error)[-200:]
    except (ValueError, RecursionError):
        cause = "a number is too long, or a list is nested too deeply"
    raise InputError(f"{path} is not valid TOML: {cause}; quote text, and write decimals with a point")


def _lower_keys(entries: dict[str, Any], place: str) -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for key, value in entries.items():
        if key.lower() in lowered:
            raise InputError(f"{place} has {_brief(key.lower())} twice, with different capitals; keep one")
        lowered[key.lower()] = value
    return lowered


def _existing_key(entries: Mapping[str, Any], key: str) -> str:
    return next((own for own in entries if own.lower() == key), key)


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give a set-up file, as docs/reference/setup.md shows") from None
    if len(content) > _MAX_BYTES:
        raise InputError(f"{path} is larger than 64 KiB, so it is no set-up file")
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: it is not UTF-8; save it as UTF-8") from None
