"""What the watchdog on a loop says: the one cause that fits the evidence, what was measured, and the remedy."""

import math

from liestream.messages import Array
from liestream.motion.safety.mount_likelihood import Suspicion

_INCH, _ABOUT = 2.54, 1.15
_RESTART = "check its cable and its driver, and restart it"
_CALIBRATE = "`liestream calibrate auto`"


def frozen(camera: str, fixed: bool, moved: float, stopped: bool) -> str:
    """The cause of a target that kept its place in the picture while the arm `moved` so many metres."""
    seen = f"the arm moved by {100 * moved:.0f} cm"
    if stopped:
        return f"the picture of {camera} is frozen: it showed the same under new stamps while {seen}; {_RESTART}"
    return f"{seen}, but the target kept its place in the picture, so {_detached(camera, fixed)}"


def misled(camera: str, fixed: bool, suspicion: Suspicion) -> str:
    """The cause of a picture that changes, but not as the arm's motion predicts."""
    if suspicion.kind == "ignored":
        return f"the picture does not change as the arm moves, so {_detached(camera, fixed)}"
    if suspicion.kind == "turned":
        return _wrong_mount(camera, fixed, suspicion.turn)
    size = wrong_size(suspicion.scale, f"it seems to move {suspicion.scale:.2g} times as far as the arm does")
    return size if suspicion.kind == "scaled" else f"{size}. Also, {_wrong_mount(camera, fixed, suspicion.turn)}"


def wrong_size(scale: float, reason: str) -> str:
    """The cause of a target whose stated size is `scale` times the true one."""
    factor = max(scale, 1 / scale)
    hint = " (inches?)" if 1 / _ABOUT < factor / _INCH < _ABOUT else ""
    return (
        f"the target's stated size is about {float(f'{factor:.2g}'):g} times too {'large' if scale > 1 else 'small'}"
        f"{hint}, since {reason}; measure it, and give it in metres"
    )


def disagreeing(first: str, second: str, apart: float, angle: float) -> str:
    """The cause of two cameras that place the target `apart` metres and `angle` radians from each other."""
    return (
        f"the mount of {first} or of {second} is wrong, or has slipped: they place the target {100 * apart:.0f} cm "
        f"and about {_degrees(angle)} degrees apart; measure each with {_CALIBRATE}"
    )


def left_behind(camera: str, other: str, apart: float) -> str:
    """The cause of a target that moved on for the `other` camera only."""
    return (
        f"the picture of {camera} seems frozen: it shows the target in the same place, though {other} now sees it "
        f"{100 * apart:.0f} cm from there; {_RESTART}"
    )


def _detached(camera: str, fixed: bool) -> str:
    if fixed:
        return f"the target that {camera} sees is not on this arm; check that the arm holds it"
    return f"{camera} is not on this arm; check which one is opened, and for one that stands still say fixed=True"


def _wrong_mount(camera: str, fixed: bool, turn: Array) -> str:
    angle, along = math.hypot(*turn), int(abs(turn).argmax())
    about = f" about its {'xyz'[along]} axis" if abs(turn[along]) > 0.95 * angle else ""
    return (
        f"the mount of {camera} is wrong, or has slipped: the picture moves as if the camera were turned by about "
        f"{_degrees(angle)} degrees{about}; give the camera's pose in the {'base' if fixed else 'tip'} frame (not the "
        f"inverse), with x to the right, y down and z ahead, or measure it with {_CALIBRATE}"
    )


def _degrees(angle: float) -> int:
    return 5 * round(math.degrees(angle) / 5)
