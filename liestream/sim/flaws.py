"""What real arms and cameras do that their controller is not told, and the presets of typical cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from numbers import Integral
from typing import Any

import numpy as np

from liestream.errors import InputError
from liestream.lie import as_floats

PerJoint = float | Sequence[float]

_PER_JOINT = ("lag", "backlash", "resonance", "zero_error", "sag")
_RANGES = {
    "period": (1e-4, 1, "seconds"),
    "delay": (0, 1, "seconds"),
    "lag": (0, 1, "seconds"),
    "backlash": (0, 0.2, "radians"),
    "resonance": (0, 1000, "hertz"),
    "damping": (0.001, 0.99, "a damping ratio"),
    "counts": (0, 2**32, "a whole number of steps a turn"),
    "zero_error": (-0.2, 0.2, "radians"),
    "sag": (0, 0.2, "radians"),
    "spread": (0, 0.9, "a share"),
    "latency": (0, 2, "seconds"),
    "stamp_error": (-2, 2, "seconds"),
    "stamp_jitter": (0, 0.1, "seconds"),
    "exposure": (0, 0.2, "seconds"),
    "readout": (0, 0.2, "seconds"),
    "dropped": (0, 1, "a share"),
    "gamma": (1, 3, "an exponent"),
    "sharpening": (0, 3, "a gain"),
    "jpeg": (0, 100, "a whole number"),
    "focal_error": (-0.5, 0.5, "a share"),
    "mount_shift": (0, 0.5, "metres"),
    "mount_turn": (0, math.pi, "radians"),
}


@dataclass(frozen=True, kw_only=True)
class Flaws:
    """The flaws of a simulated cell, for `ls.sim.Arm` and `ls.sim.Camera`. `Flaws()` is the preset "perfect".

    `lag`, `backlash`, `resonance`, `zero_error` and `sag` are one number, or one for each joint. What is left to chance
    is drawn from the device's `seed`.

    Attributes:
        period: The seconds between the arm's commands.
        delay: The seconds until a command takes effect.
        lag: The time constant with which a motor then follows it, in seconds.
        backlash: The play between a motor and its link, in radians from end to end.
        resonance: The natural frequency of a link on its gear, in hertz, or 0 for a rigid one.
        damping: That resonance's damping ratio.
        counts: The encoders' steps a turn, or 0 for exact readings.
        zero_error: A link's angle less its encoder's, in radians. One number is the bound of a draw for each joint.
        sag: The radians by which a motor yields to the greatest torque that gravity puts on any of the arm's joints.
        spread: The share by which one number for `lag`, `backlash` or `resonance` may differ at each joint.
        latency: The seconds from the middle of a frame's exposure to its arrival.
        stamp_error: The seconds by which its stamp is later than that middle.
        stamp_jitter: The stamps' standard deviation, in seconds.
        exposure: The seconds for which a row gathers light, which blurs what moves.
        readout: The seconds from the top row's exposure to the bottom row's (rolling shutter).
        dropped: The share of the frames that never arrive.
        gamma: The tone curve: a grey level, as a share of white, is the light's to the power 1 / gamma.
        sharpening: The gain of an unsharp mask.
        jpeg: The quality of the compression from 1 to 100, or 0 for none.
        focal_error: The share by which the stated focal length is longer than the true one.
        mount_shift: The metres between the camera's stated pose and its true one.
        mount_turn: The radians between them.
    """

    period: float = 0.002
    delay: float = 0.004
    lag: PerJoint = 0.008
    backlash: PerJoint = 0.0
    resonance: PerJoint = 0.0
    damping: float = 0.1
    counts: int = 0
    zero_error: PerJoint = 0.0
    sag: PerJoint = 0.0
    spread: float = 0.0
    latency: float = 0.06
    stamp_error: float = 0.0
    stamp_jitter: float = 0.0
    exposure: float = 0.0
    readout: float = 0.0
    dropped: float = 0.0
    gamma: float = 1.0
    sharpening: float = 0.0
    jpeg: int = 0
    focal_error: float = 0.0
    mount_shift: float = 0.0
    mount_turn: float = 0.0

    def __post_init__(self) -> None:
        for name, (low, high, unit) in _RANGES.items():
            given, whole = getattr(self, name), name in ("counts", "jpeg")
            values = as_floats(given, f"the flaw {name}")
            shaped = values.ndim <= (name in _PER_JOINT) and (not whole or isinstance(given, Integral))
            if not (shaped and np.all((low <= values) & (values <= high))):
                each = ", or a list with one for each joint" if name in _PER_JOINT else ""
                raise InputError(f"the flaw {name} is {unit} from {low:g} to {high:g}{each}, not {given!r}")
            plain = tuple(values.tolist()) if values.ndim else int(given) if whole else float(values)
            object.__setattr__(self, name, plain)

    @staticmethod
    def preset(name: str, **changes: Any) -> "Flaws":
        """The cell "perfect", "cobot", "webcam" or "hobby", with any changes.

        Example: `ls.sim.Flaws.preset("webcam", dropped=0.2)`
        """
        if not isinstance(name, str) or name not in PRESETS:
            raise InputError(f"the simulator has no preset {name!r:.60}; give one of {', '.join(PRESETS)}")
        if unknown := [change for change in changes if change not in _RANGES]:
            raise InputError(f"there is no flaw {unknown[0]!r}; there are {', '.join(f.name for f in fields(Flaws))}")
        return replace(PRESETS[name], **changes)


class Unset(float):
    """The default of a device's argument, which gives way to the flaws' value of the same name."""


def flaws_of(flaws: Flaws | str, **arguments: float) -> Flaws:
    """The flaws or the preset, with those of a device's arguments that its caller gave."""
    if not isinstance(flaws, Flaws | str):
        raise InputError(f"flaws is an ls.sim.Flaws or one of {', '.join(PRESETS)}, not a {type(flaws).__name__}")
    given: dict[str, Any] = {name: value for name, value in arguments.items() if not isinstance(value, Unset)}
    return replace(Flaws.preset(flaws) if isinstance(flaws, str) else flaws, **given)


# The sizes are judgements of what is typical. None was measured on hardware.
_COBOT = Flaws(
    period=0.008,
    delay=0.008,
    lag=0.03,
    resonance=14.0,
    zero_error=0.001,
    spread=0.15,
    stamp_error=0.005,
    stamp_jitter=0.001,
    exposure=0.015,
    readout=0.02,
    dropped=0.02,
    focal_error=0.01,
    mount_shift=0.003,
    mount_turn=0.01,
)
_WEBCAM = replace(
    _COBOT,
    latency=0.09,
    stamp_error=0.03,
    stamp_jitter=0.004,
    exposure=0.025,
    readout=0.028,
    dropped=0.05,
    gamma=1.8,
    sharpening=0.5,
    jpeg=75,
    focal_error=0.03,
    mount_shift=0.008,
    mount_turn=0.025,
)
_HOBBY = replace(
    _WEBCAM,
    period=0.01,
    delay=0.02,
    lag=0.09,
    backlash=0.01,
    resonance=7.0,
    counts=4096,
    zero_error=0.025,
    sag=0.045,
    spread=0.2,
    stamp_error=0.015,
)
PRESETS = {"perfect": Flaws(), "cobot": _COBOT, "webcam": _WEBCAM, "hobby": _HOBBY}
