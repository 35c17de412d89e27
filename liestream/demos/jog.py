"""`liestream run jog`: teleoperation, with no other input."""

from collections.abc import Sequence

from reactivex import Observable

from liestream.config.setup import Setup
from liestream.demos.demo import Demo
from liestream.errors import InputError
from liestream.graphs.jog import jog
from liestream.lie import Feature


def demo(setup: Setup, enable_motion: bool = False, intentions: Sequence[Observable[Feature]] = ()) -> Demo:
    """It needs no camera."""
    if not intentions:
        raise InputError("jog needs something to steer with; add --hand keyboard, --hand spacemouse or --view")
    arm, speed, enabled = setup.arm_device(enable_motion)
    return Demo(jog(setup.robot, arm, intentions=intentions, speed=speed, enabled=enabled))
