"""A calibration's report: one page of sentences, and the same as values for JSON."""

import math
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from liestream.identification.costs import ACCELERATION, SPEED, costs_of
from liestream.identification.findings import Findings
from liestream.identification.fit import NEGLIGIBLE, SIGNIFICANT
from liestream.messages import Array
from liestream.motion.cell.calibration import as_plain

_WIDTH = 100
_WORTH_NAMING = 5e-5  # m
_DEGREES = 180 / math.pi


def page(found: Findings) -> str:
    """The values with their standard errors, the quality of the fit, and what limits the cell."""
    cell, fit = found.calibration, found.hand_eye
    rows = ["  " + " ".join(f"{round(x, 5) + 0:9.5f}" for x in row) for row in cell.mount[:3]]
    mount = (
        f"The mount, which is the camera in the {'base' if cell.fixed else 'tip'} frame in metres, is known to "
        f"{_digits(1000 * fit.uncertainty[0])} mm and {_digits(_DEGREES * fit.uncertainty[1])} degrees:"
    )
    quality = (
        f"The model explains {fit.views} views, taken in {found.duration:.0f} s, to {_digits(fit.reprojection or 0)} "
        f"pixels RMS, or {_digits(1000 * fit.residual[0])} mm at the target, whose image moved by {found.motion:.0f} "
        f"pixels. It leaves out {len(fit.outliers) or 'none'} of them. After ± comes one standard error."
    )
    parts = [
        _wrapped(quality),
        "\n".join(["The camera", _wrapped(mount, "  "), *rows, *(_wrapped(each, "  ") for each in _camera(found))]),
        "\n".join(["The arm", *(_wrapped(each, "  ") for each in _arm(found)), *_joints(found)]),
        "\n".join(["What limits this cell", *_limits(found)]),
        "\n".join(_wrapped(f"Warning: {warning}.") for warning in fit.warnings),
    ]
    return "\n\n".join(part for part in parts if part)


def values(found: Findings) -> dict[str, Any]:
    """In metres, radians and seconds. The resonance of a stiff arm is None."""
    return {
        "calibration": {"resonance": None} | as_plain(found.calibration),
        "uncertainty": {name: np.asarray(error).tolist() for name, error in found.uncertainty.items()},
        "observed": {
            name: getattr(found, name) for name in ("duration", "frame_period", "latency", "jitter", "missing")
        },
        "costs": [cost._asdict() for cost in costs_of(found)],
    }


def _camera(found: Findings) -> Iterator[str]:
    cell = found.calibration
    for name, subject in (("target_scale", "The target's size"), ("focal_scale", "The focal length")):
        if (scale := getattr(cell, name)) == 1:
            yield f"{subject} is as stated, to within {_bound(found, name, 100)}%."
        else:
            yield f"{subject} is {_measured(scale, found.uncertainty[name])} times the stated one."
    if cell.stamp_offset:
        late = _measured(abs(cell.stamp_offset), found.uncertainty["stamp_offset"], 1000)
        stamps = f"The stamps are {late} ms {'late' if cell.stamp_offset > 0 else 'early'}"
    else:
        stamps = f"The stamps are on time, to within {_bound(found, 'stamp_offset', 1000)} ms"
    yield f"{stamps}, and jitter by {1000 * found.jitter:.1f} ms."
    if cell.readout:
        readout = _measured(abs(cell.readout), found.uncertainty["readout"], 1000)
        yield f"The shutter rolls {'down' if cell.readout > 0 else 'up'} the image in {readout} ms."
    else:
        yield f"The shutter is global, to within {_bound(found, 'readout', 1000)} ms."
    yield (
        f"Frames come {1 / found.frame_period:.1f} times a second, {1000 * found.latency:.0f} ms after their exposure, "
        f"and {found.missing:.0%} of them are missing."
    )


def _arm(found: Findings) -> Iterator[str]:
    cell, errors = found.calibration, found.uncertainty
    delay, lag = (_measured(getattr(cell, name), errors[name], 1000) for name in ("delay", "lag"))
    yield f"The motors follow their commands after a delay of {delay} ms, with a lag of {lag} ms."
    if math.isinf(cell.resonance):
        yield "No resonance shows."
    else:
        hertz, damping = (_measured(getattr(cell, name), errors[name]) for name in ("resonance", "damping"))
        yield f"The links ring at {hertz} Hz, with a damping ratio of {damping}."
    for name, words in (("backlash", "backlash"), ("sag", "sag"), ("zeros", "error in the joints' zeros")):
        if not getattr(cell, name).any():
            yield f"No {words} shows" + (
                "." if name == "zeros" else f", to within {_bound(found, name, _DEGREES)} degrees."
            )
    if cell.zeros.any():
        nearest = "first" if cell.fixed else "last"
        yield f"The first and the last joint's zeros cannot be seen, and the mount includes the {nearest} one's."


def _joints(found: Findings) -> list[str]:
    shown = [name for name in ("backlash", "sag", "zeros") if getattr(found.calibration, name).any()]
    rows = [["In degrees", *shown]] if shown else []
    for joint, label in enumerate(found.joint_names if shown else ()):
        pairs = [
            (getattr(found.calibration, name)[joint], np.asarray(found.uncertainty[name])[joint]) for name in shown
        ]
        rows.append([label, *(_measured(value, error, _DEGREES) if value else "-" for value, error in pairs)])
    width = max(map(len, ["In degrees", *found.joint_names]))
    return [f"    {label:{width}}" + "".join(f"{cell:>20}" for cell in cells) for label, *cells in rows]


def _limits(found: Findings) -> Iterator[str]:
    yield _wrapped(
        f"Following a hand that moves at {SPEED:g} m/s and accelerates by {ACCELERATION:g} m/s², each flaw costs about "
        "this much error, by a simple model.",
        "  ",
    )
    for cost in costs_of(found):
        if cost.metres >= _WORTH_NAMING:
            advice = f"Try {cost.remedy}." if cost.remedy else "A servo with this calibration makes up for it."
            yield _wrapped(f"{1000 * cost.metres:6.1f} mm: {cost.flaw}. {advice}", "  ", hanging=13)


def _measured(value: float, error: float | Array, unit: float = 1.0) -> str:
    """The value to the first digit of its error, which is rounded up, but to at most five digits."""
    value, error = value * unit, float(error) * unit
    places = max(-math.floor(math.log10(max(error, 1e-4 * abs(value), 1e-4))), 0)
    return f"{value:.{places}f} ± {max(math.ceil(error * 10**places), 1) / 10**places:.{places}f}"


def _bound(found: Findings, name: str, unit: float) -> str:
    return _digits(unit * max(SIGNIFICANT * float(np.max(found.uncertainty[name])), NEGLIGIBLE[name]))


def _digits(value: float) -> str:
    return np.format_float_positional(value, precision=2, fractional=False, trim="-")


def _wrapped(text: str, indent: str = "", hanging: int = 0) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=indent, subsequent_indent=" " * hanging or indent)
