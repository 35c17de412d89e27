"""Which column of a table holds what, and in which unit."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence

from liestream.errors import InputError
from liestream.recording.tables.text import Sheet

Columns = Mapping[str, str | int]

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
ANGLE_UNITS = {"rad": 1.0, "deg": math.pi / 180, "rev": math.tau}
LENGTH_UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "in": 0.0254}
POSE = ("x", "y", "z", "qx", "qy", "qz", "qw")
QUANTITIES = ("q", "dq", "tau", "current")

_SPELLINGS = {
    "s": "sec secs second seconds",
    "ms": "msec millis milliseconds",
    "us": "μs usec micros microseconds",
    "ns": "nsec nanos nanoseconds",
    "rad": "radian radians",
    "deg": "° degree degrees",
    "m": "metre metres meter meters",
    "mm": "millimetres millimeters",
    "in": "inch inches",
    "nm": "n.m n·m n*m n-m",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())} | {"cm": "cm"}
_TIME_NAMES = ("t", "time", "timestamp", "time_stamp", "stamp", "elapsed", "elapsed_time", "datetime", "seconds", "sec")
_QUANTITY_NAMES = {
    "q": ("q", "pos", "position", "positions", "angle", "theta"),
    "dq": ("dq", "qd", "qdot", "q_dot", "qvel", "v", "vel", "velocity", "velocities", "speed"),
    "tau": ("tau", "torque", "torques", "trq", "effort", "eff"),
    "current": ("current", "currents", "cur"),
}
_JOINT = {"joint", "j", "axis"}
_FILLERS = _JOINT | {"actual", "measured", "meas", "motor"}
_POSITION_PREFIXES = ("", "t", "p", "pos", "position", "trans", "translation")
_QUATERNION_PREFIXES = ("q", "quat", "quaternion", "ori", "orientation", "rot", "rotation")


def parse_columns(text: str) -> dict[str, str | int]:
    """The mapping that a command line gives as `t=Zeit,q0=A1`. Digits are a column's index, counted from 0."""
    columns: dict[str, str | int] = {}
    for pair in filter(str.strip, text.split(",")):
        key, _, value = (part.strip() for part in pair.partition("="))
        if not key or not value or key in columns:
            raise InputError(f"cannot use {pair!r}: map each name once to a column, as in t=Zeit,q0=A1 or t=0,q=1-6")
        columns[key] = int(value) if re.fullmatch(r"\d{1,9}", value) else value
    return columns


def name_and_unit(header: str) -> tuple[str, str | None]:
    """`Joint1Pos (deg)` gives `joint_1_pos` and `deg`."""
    text, unit = unicodedata.normalize("NFKC", header), None
    if bracket := re.search(r"[\[(] *([^\d\[\]() ][^\[\]()]*)[\])]$", text):
        text, unit = text[: bracket.start()], bracket[1].casefold().replace(" ", "")
    words = re.findall(r"\d+|[^\W\d_]+|°", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", "_", text).casefold())
    if unit is None and len(words) > 2 and words[-1] == "s" and words[-2] in _UNITS:
        words, unit = words[:-2], f"{words[-2]}/s"
    elif unit is None and len(words) > 1 and words[-1] in _UNITS:
        unit = words.pop()
    return "_".join(words), unit and "/".join(_UNITS.get(part, part) for part in unit.split("/"))


def scale(sheet: Sheet, index: int, given: str | None, units: Mapping[str, float], option: str) -> float | None:
    """The factor from a column to SI units, by the given unit or else the header's. None if neither states one."""
    if given is not None:
        if (unit := _UNITS.get(spelt := given.casefold(), spelt)) not in units:
            raise InputError(f"{option} is one of {', '.join(units)}, not {given!r}")
        return units[unit]
    if (stated := name_and_unit(sheet.names[index])[1]) is None or stated == "-":
        return None
    if (unit := "rev" if stated == "rpm" else stated.removesuffix("/s")) not in units:
        raise sheet.error(None, f"{sheet.label(index)} has an unknown unit; give {option} ({', '.join(units)})")
    return units[unit] / (60 if stated == "rpm" else 1)


def find(sheet: Sheet, column: str | int) -> int:
    """The index of a column that is given by index or by name."""
    if not isinstance(column, str):
        if 0 <= column < len(sheet.names):
            return column
        raise sheet.error(None, f"there is no column {column}: they count from 0 to {len(sheet.names) - 1}")
    plain = name_and_unit(column)[0]
    exact = [index for index, name in enumerate(sheet.names) if name == column]
    found = exact or [index for index, name in enumerate(sheet.names) if plain and name_and_unit(name)[0] == plain]
    if not found:
        raise missing(sheet, repr(column))
    return _unambiguous(sheet, column, found)


def missing(sheet: Sheet, what: str, example: str = "t=0") -> InputError:
    """The error for a column that is not there."""
    shown = ", ".join(name[:30] for name in sheet.names[:30]) + (", ..." if len(sheet.names) > 30 else "")
    has = f"the columns are {shown}" if sheet.header_line else f"the {len(sheet.names)} columns have no header"
    return sheet.error(None, f"no column for {what}; {has}. Map columns by name or place, as in {example}")


def pose_columns(sheet: Sheet, columns: Columns) -> tuple[int | None, list[int]]:
    """The index of the time column, and those of x, y, z, qx, qy, qz and qw."""
    if unknown := set(columns) - {"t", *POSE}:
        raise InputError(f"a table of poses has t, {', '.join(POSE)}; it has no {', '.join(sorted(unknown))} to map")
    width = len(sheet.names)
    if sheet.header_line is None and not columns and width in (7, 8):
        return (0 if width == 8 else None), list(range(width - 7, width))
    names = [name_and_unit(name)[0].replace("_", "") for name in sheet.names]
    indices = []
    for key in POSE:
        prefixes = _QUATERNION_PREFIXES if key[0] == "q" else _POSITION_PREFIXES
        endings = [prefix + key[-1] for prefix in prefixes] + ["w"] * (key == "qw")
        prefixed = tuple(ending for ending in endings if len(ending) > 3 or ending[0] == "q")
        found = [find(sheet, columns[key])] if key in columns else [i for i, name in enumerate(names) if name == key]
        found = found or [i for i, name in enumerate(names) if name in endings or name.endswith(prefixed)]
        if not found:
            raise missing(sheet, key, "x=1,y=2,z=3,qx=4,qy=5,qz=6,qw=7")
        indices.append(_unambiguous(sheet, key, found))
    time = _time(sheet, columns)
    _check_distinct(sheet, [time, *indices])
    return time, indices


def joint_columns(sheet: Sheet, columns: Columns, joints: Sequence[str]) -> tuple[int, dict[str, list[int]]]:
    """The index of the time column, and for each quantity in the table those of its joints from base to tip."""
    if sheet.header_line is None and not columns and joints:
        count, rest = divmod(len(sheet.names) - 1, len(joints))
        if not rest and 1 <= count <= 3:
            rest_of_row = range(1, len(sheet.names))
            return 0, {QUANTITIES[k]: list(rest_of_row[k * len(joints) : (k + 1) * len(joints)]) for k in range(count)}
    if (time := _time(sheet, columns)) is None:
        raise missing(sheet, "the time", "t=0,q=1-6")
    mapped = _mapped(sheet, columns)
    taken = {time} | {index for indices in mapped.values() for index in indices.values()}
    found = _recognised(sheet, joints, taken, settled={key for key in QUANTITIES if key in columns})
    slots = {key: both for key in QUANTITIES if (both := found.get(key, {}) | mapped.get(key, {}))}
    if "q" not in slots:
        raise missing(sheet, "the joints' positions, q0, q1, ...", "t=0,q=1-6")
    dof = len(joints) or 1 + max(max(indices) for indices in slots.values())
    for key, indices in slots.items():
        if max(indices) >= dof:
            raise sheet.error(
                None,
                f"{sheet.label(indices[max(indices)])} is for joint {max(indices) + 1}, but the robot has {dof}; "
                f"check the robot, or map the arm's columns, as in {key}=1-{dof}",
            )
        if (absent := next((joint for joint in range(dof) if joint not in indices), None)) is not None:
            raise missing(sheet, f"{key}{absent} (joint {absent + 1} of {dof})", f"{key}{absent}=NAME")
    _check_distinct(sheet, [time, *(index for indices in slots.values() for index in indices.values())])
    return time, {key: [indices[joint] for joint in range(dof)] for key, indices in slots.items()}


def _time(sheet: Sheet, columns: Columns) -> int | None:
    if "t" in columns:
        return find(sheet, columns["t"])
    names = [name_and_unit(name)[0] for name in sheet.names]
    for word in _TIME_NAMES:
        if word in names:
            return _unambiguous(sheet, "t", [index for index, name in enumerate(names) if name == word])
    return None


def _mapped(sheet: Sheet, columns: Columns) -> dict[str, dict[int, int]]:
    mapped: dict[str, dict[int, int]] = defaultdict(dict)
    for key, column in columns.items():
        if key == "t":
            continue
        if not (parts := re.fullmatch(r"(q|dq|tau|current)(\d{1,4})?", key)):
            raise InputError(f"a table of joints has t, q0.., dq0.., tau0.. and current0..; it has no {key} to map")
        mapped[parts[1]] |= (
            {int(parts[2]): find(sheet, column)} if parts[2] else dict(enumerate(_column_range(sheet, column)))
        )
    return mapped


def _column_range(sheet: Sheet, columns: str | int) -> list[int]:
    """The indices of a range such as `1-6`, or of the numbered columns whose names are otherwise `columns`."""
    if span := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", str(columns)):
        return list(range(find(sheet, int(span[1])), find(sheet, int(span[2] or span[1])) + 1))
    stem = name_and_unit(str(columns))[0]
    numbered = [(_numbered(name_and_unit(name)[0]), index) for index, name in enumerate(sheet.names)]
    run = sorted((parts[1], index) for parts, index in numbered if parts and parts[0] == stem)
    if not run:
        raise missing(sheet, f"{columns}1, {columns}2, ...", "q=1-6")
    return [index for _, index in run]


def _numbered(name: str) -> tuple[str, int] | None:
    words = name.split("_")
    numbers = [word for word in words if word.isdecimal()]
    if len(numbers) != 1 or len(numbers[0]) > 4:
        return None
    return "_".join(word for word in words if not word.isdecimal()), int(numbers[0])


def _quantity(stem: str, of_joint: bool) -> str | None:
    words = [word for word in stem.split("_") if word]
    rest = "_".join(word for word in words if word not in _FILLERS)
    if not rest:
        return "q" if of_joint or _JOINT.intersection(words) else None
    return next((key for key, spellings in _QUANTITY_NAMES.items() if rest in spellings), None)


def _recognised(sheet: Sheet, joints: Sequence[str], taken: set[int], settled: set[str]) -> dict[str, dict[int, int]]:
    """For each quantity, the columns by joint. A family is the columns whose names differ only in the joint."""
    families: dict[str, dict[tuple[bool, str], dict[int, int]]] = defaultdict(lambda: defaultdict(dict))
    joint_names = sorted(
        ((f"_{name_and_unit(name)[0]}_", k) for k, name in enumerate(joints)), key=lambda j: -len(j[0])
    )
    for index, header in enumerate(sheet.names):
        name = name_and_unit(header)[0]
        # A joint called `q1` or `joint_1` may hide in a table that counts from 0, so numbers come first.
        parts, named = _numbered(name), False
        if parts is None or not _quantity(parts[0], False):
            matches = ((f"_{name}_".replace(joint, "_", 1), k) for joint, k in joint_names if joint in f"_{name}_")
            parts, named = next(matches, None), True
        if parts and index not in taken and (key := _quantity(parts[0], named)) and key not in settled:
            family = families[key][named, parts[0]]
            family[parts[1]] = _unambiguous(sheet, header, [family[parts[1]], index] if parts[1] in family else [index])
    chosen = {}
    for key, candidates in families.items():
        kinds = [kind for kind in candidates if kind[1] == key] or list(candidates)
        _unambiguous(sheet, key, [min(candidates[kind].values()) for kind in kinds])
        chosen[key] = kinds[0][0], candidates[kinds[0]]
    from_zero = any(0 in indices for named, indices in chosen.values() if not named) or any(
        _numbered(name_and_unit(sheet.names[index])[0]) in [(key, 0) for key in QUANTITIES] for index in taken
    )
    return {
        key: {number - (not named and not from_zero): index for number, index in indices.items()}
        for key, (named, indices) in chosen.items()
    }


def _unambiguous(sheet: Sheet, what: str, found: list[int]) -> int:
    if len(found) > 1:
        both = " and ".join(f"{sheet.names[index]!r} (place {index})" for index in found[:2])
        raise sheet.error(None, f"both {both} could be {what}; rename one, or map the columns")
    return found[0]


def _check_distinct(sheet: Sheet, indices: list[int | None]) -> None:
    for index in indices:
        if index is not None and indices.count(index) > 1:
            raise sheet.error(None, f"{sheet.label(index)} is used twice; map each column once")
