"""LeRobot's calibration of an SO-101, which it keeps both in the servos and in a JSON file."""

import json
from pathlib import Path
from typing import NamedTuple

from liestream.errors import InputError

SERVOS = {1: "shoulder_pan", 2: "shoulder_lift", 3: "elbow_flex", 4: "wrist_flex", 5: "wrist_roll", 6: "gripper"}
_MAX_BYTES = 1 << 16


class Travel(NamedTuple):
    """A servo's calibration, in steps. The servo itself subtracts the offset from its positions."""

    homing_offset: int
    range_min: int
    range_max: int

    @property
    def middle(self) -> float:
        """The joint's zero."""
        return (self.range_min + self.range_max) / 2

    def nearest(self, steps: float) -> int:
        """The nearest whole step within the range."""
        return min(max(round(steps), self.range_min), self.range_max)


def read_calibration(path: Path) -> dict[int, Travel]:
    """A file that lerobot-calibrate wrote, by servo id."""
    remedy = "give the JSON file that lerobot-calibrate wrote for this arm, or none"
    try:
        if not path.is_file() or path.stat().st_size > _MAX_BYTES:
            raise ValueError(f"it is not a file of up to {_MAX_BYTES} bytes")
        document = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{path} cannot be read ({error}); {remedy}") from None
    travels = {}
    for servo, name in SERVOS.items():
        entry = document.get(name) if isinstance(document, dict) else None
        if not isinstance(entry, dict) or any(type(entry.get(key)) is not int for key in Travel._fields):
            raise InputError(f"{path}: {name} needs the whole numbers {', '.join(Travel._fields)}; {remedy}")
        if entry.get("id") != servo or entry.get("drive_mode") != 0:
            raise InputError(f"{path}: on an SO-101, {name} has id {servo} and drive_mode 0; {remedy}")
        travels[servo] = Travel(*(entry[key] for key in Travel._fields))
    return travels
