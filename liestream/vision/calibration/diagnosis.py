"""Refuses degenerate calibration data, and names the mistake in data that fits another convention better."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from liestream.errors import InputError
from liestream.lie import se3, so3
from liestream.messages import Array
from liestream.vision.calibration.closed_form import Guess
from liestream.vision.calibration.delay import guess_at, initial_guess
from liestream.vision.calibration.views import PoseTrack, Views

_LEAST_VIEWS = 3
_LEAST_ROTATION = math.radians(1)
_FARTHEST = 20.0  # m from the camera to its target
_FAR_BETTER = 3.0
_GOOD_METRES, _GOOD_RADIANS = 0.005, math.radians(1)  # a fit this good has found the delay
_NOISELESS = 1e-4  # m
_UNITS = {1000: "millimetres", 100: "centimetres", 39.37: "inches"}
_REMEDY = "turn the tip by 15 degrees or more about each of two or three different axes, in ten or more views"


def check_count(count: int) -> None:
    """Two motions are the least that determine a mount."""
    if count < _LEAST_VIEWS:
        raise InputError(f"too few views: {count} can be used, and {_LEAST_VIEWS} are the least; {_REMEDY}")


def rotation_spread(carriers: Array) -> tuple[Array, Array]:
    """The RMS rotation (rad) of the carrier's three principal directions, least first, and the first direction."""
    turns = carriers[:, :3, :3] - carriers[:, :3, :3].mean(axis=0)
    squares, directions = np.linalg.eigh(np.einsum("nij,nik->jk", turns, turns) / len(turns))
    return np.sqrt(np.maximum(squares, 0)), directions[:, 0]


def check_motion(carriers: Array, fixed: bool) -> None:
    """The mount's position along a direction is observable only if that direction rotates."""
    check_count(len(carriers))
    (least, _, most), axis = rotation_spread(carriers)
    if most < _LEAST_ROTATION:
        raise InputError(f"the tip has almost no rotation, so the camera's position cannot be found; {_REMEDY}")
    if least < _LEAST_ROTATION:
        text = ", ".join(f"{round(x, 2) + 0:g}" for x in axis * np.sign(axis[np.abs(axis).argmax()]))
        raise InputError(
            f"the tip turns about one axis only, ({text}) in the {'base' if fixed else 'tip'} frame, so the camera's "
            f"position along it cannot be found; {_REMEDY}"
        )


def check_conventions(views: Views, guess: Guess, fixed: bool) -> str | None:
    """Raises InputError if another convention fits far better. Returns a warning if only the scale is in doubt."""
    good = guess.metres < _GOOD_METRES and guess.radians < _GOOD_RADIANS

    def read(other: Views) -> Guess:
        return guess_at(other, guess.fit.delay, 10, True) if good else initial_guess(other, scaled=True)

    scaled = read(views)
    gain, off = guess.metres / scaled.metres, abs(math.log(scaled.scale))
    if guess.metres > _NOISELESS:
        others = [(read(other), text) for other, text in _other_conventions(views, fixed)]
        other, text = min(others, key=lambda pair: pair[0].misfit)
        if _FAR_BETTER * other.misfit < min(guess.misfit, scaled.misfit) and other.radians < guess.radians:
            raise InputError(f"as given the poses miss by {_miss_text(guess)}, but only by {_miss_text(other)} {text}")
        if gain > _FAR_BETTER and off > 0.1:
            raise InputError(_scale_message(scaled.scale))
    if (distance := float(np.median(np.linalg.norm(views.targets[:, :3, 3], axis=1)))) > _FARTHEST:
        raise InputError(
            f"the target is {distance:.0f} m from the camera, which looks like millimetres; "
            "give metres, or --tip-unit mm --target-unit mm"
        )
    return _scale_message(scaled.scale) if gain > 1.5 and off > 0.02 else None


def check_agreement(carriers: Array, radians: float, metres: float, distance: float) -> None:
    """Refuses a fit whose typical errors are about as large as the motion, or as the target's `distance`."""
    if radians > max(rotation_spread(carriers)[0][2] / 2, math.radians(3)) or metres > distance / 10:
        raise InputError(
            f"no mount fits these poses: the best misses by {1000 * metres:.0f} mm and {math.degrees(radians):.1f} "
            "degrees; check that both are of one run and in the same order, that the target did not move on its "
            "support, and that the columns are what their names say"
        )


def check_certainty(metres: float, radians: float, scale_warning: str | None) -> None:
    """Refuses a mount with useless standard errors. A wrong scale passes for noise, so a `scale_warning` is blamed."""
    if metres > 0.03 or radians > math.radians(3):
        raise InputError(
            scale_warning
            or f"the motion is too small for the noise, and leaves the mount uncertain by {1000 * metres:.0f} mm and "
            f"{math.degrees(radians):.1f} degrees; {_REMEDY}"
        )


def _other_conventions(views: Views, fixed: bool) -> Iterator[tuple[Views, str]]:
    def with_carriers(poses: Array) -> Views:
        return replace(views, track=PoseTrack(views.track.times, poses))

    # Each of these three mistakes gives the same equations, so no fit can tell them apart.
    yield (
        with_carriers(se3.inverse(views.track.poses)),
        f"if the camera is {'on the wrist' if fixed else 'fixed'}; give --camera {'wrist' if fixed else 'fixed'}. "
        "If it is not, one of the two is inverted: give the tip in the base frame and the target in the camera frame",
    )
    carriers = se3.inverse(_w_first(se3.inverse(views.track.poses))) if fixed else _w_first(views.track.poses)
    remedy = "quaternions have w first; name their columns qw, qx, qy, qz"
    yield with_carriers(carriers), f"if the tip's {remedy}"
    if views.corners is None:
        yield replace(views, targets=_w_first(views.targets)), f"if the target's {remedy}"
        yield replace(with_carriers(carriers), targets=_w_first(views.targets)), f"if all {remedy}"


def _w_first(poses: Array) -> Array:
    other = poses.copy()
    other[:, :3, :3] = so3.from_quaternion(np.roll(so3.to_quaternion(poses[:, :3, :3]), -1, axis=1))
    return other


def _scale_message(scale: float) -> str:
    for factor, unit in _UNITS.items():
        for whose, ratio in (("tip", scale), ("target", 1 / scale)):
            if abs(ratio / factor - 1) < 0.2:
                return f"the {whose}'s positions fit as {unit}, not metres; convert them, or give --{whose}-unit"
    return (
        f"the poses fit better with the target {scale:.3g} times as far from the camera; check the marker's size, "
        "which is the side of its black square, and the focal length"
    )


def _miss_text(guess: Guess) -> str:
    return f"{1000 * guess.metres:.1f} mm and {math.degrees(guess.radians):.2f} degrees"
