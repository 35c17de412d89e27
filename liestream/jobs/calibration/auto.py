"""`liestream calibrate auto`: `ls.calibrate` on the devices of a set-up."""

from dataclasses import replace
from typing import Literal

from liestream.config.setup import Setup
from liestream.errors import InputError
from liestream.graphs.calibrate import SelfCalibration


def for_setup(setup: Setup, *, enable_motion: bool, reach: float) -> tuple[SelfCalibration, Literal["live", "virtual"]]:
    """The job for a set-up's devices, and the clock that suits them."""
    # With the stamps as the camera gives them, the whole latency is found.
    devices = replace(setup, latency=0.0).devices(enable_motion)
    job = SelfCalibration(
        setup.robot,
        devices.arm,
        devices.camera,
        target=setup.marker,
        mount=setup.mount,
        fixed=setup.fixed,
        reach=reach,
        speed=devices.speed,
    )
    if not devices.enabled:
        raise InputError(
            f"this moves the arm by up to {reach:g} m and 20 degrees; clear the space around the tool, keep the "
            "emergency stop at hand, and give --enable-motion"
        )
    return job, "live" if devices.truth is None else "virtual"
