"""What is known of a cell beyond the robot's description and the camera's intrinsics."""

import math
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.lie import Array, as_floats, rigid_pose

# A field's least and greatest value, and its unit. They are wide, and catch a wrong unit.
NUMBERS = {
    "target_scale": (0.1, 10.0, "a ratio"),
    "focal_scale": (0.25, 4.0, "a ratio"),
    "stamp_offset": (-1.0, 2.0, "seconds"),
    "readout": (-0.2, 0.2, "seconds"),
    "delay": (0.0, 1.0, "seconds"),
    "lag": (0.0, 1.0, "seconds"),
    "resonance": (0.5, math.inf, "hertz"),
    "damping": (0.001, 2.0, "a ratio"),
}
PER_JOINT = {"backlash": (0.0, 0.2), "sag": (-0.5, 0.5), "zeros": (-0.5, 0.5)}  # rad


def _none() -> Array:
    return np.zeros(())


@dataclass(frozen=True, kw_only=True, eq=False)
class Calibration:
    """A model of one arm and one camera, as `ls.calibrate` finds it. The defaults describe a perfect cell.

    One that comes from `ls.calibrate` prints as a report of one page.

    `backlash`, `sag` and `zeros` have one entry a joint, or are one number for all. They are in radians, or in metres
    for a prismatic joint.

    Attributes:
        mount: The camera in the tip frame, 4x4, or if `fixed` in the base frame.
        fixed: Eye-to-hand: the camera stands still, and the arm holds the target.
        target_scale: The target's true size over its stated one.
        focal_scale: The true focal length over the one that the frames state.
        stamp_offset: A frame's stamp less the true middle of its middle row's exposure, in seconds.
        readout: The seconds from the first row's exposure to the last one's; negative if the last row comes first.
        delay, lag: From a command to the encoders, as a dead time and a first-order lag, in seconds. The readings trail
            a ramp of commands by delay + lag, by their stamps. A reading stamped t has covered 1 - exp(-(t - t_step -
            delay) / lag) of a step, where t_step is midway between the last old command and the first new one.
        resonance, damping: The links' natural frequency in hertz, or infinity if they are stiff, and their damping
            ratio: link'' = w² (geared - link) + 2 damping w (geared' - link'), with w = 2 pi resonance.
        backlash: The play beyond the encoder, from end to end: geared = clip(geared, reading - b/2, reading + b/2).
        sag: The reading less the command, at rest.
        zeros: The link's true angle less its reading.
    """

    mount: Array
    fixed: bool = False
    target_scale: float = 1.0
    focal_scale: float = 1.0
    stamp_offset: float = 0.0
    readout: float = 0.0
    delay: float = 0.0
    lag: float = 0.0
    resonance: float = math.inf
    damping: float = 0.1
    backlash: Array = field(default_factory=_none)
    sag: Array = field(default_factory=_none)
    zeros: Array = field(default_factory=_none)
    # What `ls.calibrate` adds. It would not be true of other values, so `dataclasses.replace` leaves it behind.
    _uncertainty: Mapping[str, float | Array] = field(default_factory=dict, init=False, repr=False)
    _report: str = field(default="", init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.fixed, bool | np.bool_):
            raise InputError(f"a calibration's fixed is True or False, not {reprlib.repr(self.fixed)}")
        checked: dict[str, Any] = {"mount": rigid_pose(self.mount, "a calibration's mount"), "fixed": bool(self.fixed)}
        checked |= {name: _number(getattr(self, name), name) for name in NUMBERS}
        checked |= {name: _per_joint(getattr(self, name), name) for name in PER_JOINT}
        if len(counts := {checked[name].size for name in PER_JOINT if checked[name].ndim}) > 1:
            raise InputError(
                f"a calibration's backlash, sag and zeros have one entry a joint, but have {sorted(counts)} entries"
            )
        for name, value in checked.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            object.__setattr__(self, name, value)

    @property
    def uncertainty(self) -> dict[str, float | Array]:
        """The standard errors by field, if it comes straight from `ls.calibrate`. The mount's are a twist's six."""
        return dict(self._uncertainty)

    def __str__(self) -> str:
        return self._report or repr(self)


def with_findings(calibration: Calibration, uncertainty: Mapping[str, float | Array], report: str) -> Calibration:
    """A copy that has these standard errors, and prints as this report."""
    copy = replace(calibration)
    vars(copy).update(_uncertainty=uncertainty, _report=report)
    return copy


def check_calibration(calibration: Calibration, dof: int | None) -> None:
    """Raises an InputError unless this is a Calibration that suits an arm of `dof` joints, if that is known."""
    if not isinstance(calibration, Calibration):
        raise InputError(f"a calibration is what ls.calibrate returns, not a {type(calibration).__name__}")
    for name in PER_JOINT:
        if (values := getattr(calibration, name)).ndim and dof not in (None, len(values)):
            raise InputError(
                f"the calibration's {name} is for {len(values)} joints, but the robot has {dof}; calibrate this arm"
            )


def for_other_camera(calibration: Calibration, mount: ArrayLike, fixed: bool) -> Calibration:
    """What a calibration says of the arm and the target, for another camera at `mount`."""
    camera = {name: getattr(PERFECT, name) for name in ("focal_scale", "stamp_offset", "readout")}
    return replace(calibration, mount=rigid_pose(mount, "mount"), fixed=fixed, **camera)


def as_plain(calibration: Calibration) -> dict[str, Any]:
    """The arguments that build it again, as JSON can hold them. A stiff arm has no "resonance"."""
    values = {each.name: getattr(calibration, each.name) for each in fields(calibration) if each.init}
    plain = {name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in values.items()}
    return {name: value for name, value in plain.items() if value != math.inf}


def _number(value: Any, name: str) -> float:
    low, high, unit = NUMBERS[name]
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"a calibration's {name} must be {unit} from {low:g} to {high:g}, not {reprlib.repr(value)}")
    return float(value)


def _per_joint(value: Any, name: str) -> Array:
    (low, high), values = PER_JOINT[name], as_floats(value, f"a calibration's {name}").copy()
    if values.ndim > 1 or not values.size or not np.all((low <= values) & (values <= high)):
        raise InputError(
            f"a calibration's {name} must be radians from {low:g} to {high:g}, one for each joint or one for all, "
            f"not {reprlib.repr(values.tolist())}"
        )
    return values


PERFECT = Calibration(mount=np.eye(4))  # what is assumed of a cell without a calibration
