"""What each flaw would cost a servo that follows a hand, as an RMS error by a first-order model."""

import math
from typing import NamedTuple

import numpy as np

from liestream.identification.findings import Findings

# A hand that offers something: it sways by 25 mm at 0.64 Hz.
SPEED, ACCELERATION = 0.1, 0.4  # m/s and m/s², RMS
_SWAY = SPEED**2 / ACCELERATION
_OFF_CENTRE = 0.1  # of the image's height, by which the target's rows lie from the middle one


class Cost(NamedTuple):
    """A flaw, the metres of error that it costs, and what would help; None if the calibration makes up for it."""

    flaw: str
    metres: float
    remedy: str | None


def costs_of(found: Findings) -> list[Cost]:
    """The dearest first.

    A servo must predict over the time T from an exposure to the arm's motion, and an acceleration a that it cannot
    foresee leaves a T² / 2. The camera and the arm bear that in proportion to their parts of T. An error of t in a
    stamp costs v t, a resonance w costs a / w², and an error in a joint costs its lever to the target.
    """
    cell, levers = found.calibration, found.levers
    camera, arm = found.latency + found.frame_period / (1 - min(found.missing, 0.9)) / 2, cell.delay + cell.lag
    per_second = ACCELERATION * (camera + arm) / 2
    scale = cell.target_scale * cell.focal_scale - 1, cell.target_scale - 1
    costs = [
        Cost(
            "the camera's latency and frame rate",
            per_second * camera,
            "a faster camera, a shorter exposure or a smaller image",
        ),
        Cost("the arm's delay and lag", per_second * arm, "higher gains or less smoothing in the arm's controller"),
        Cost(
            "slow errors that the model misses",
            found.drift,
            "calibrating the lens, or a more exact model of the robot",
        ),
        Cost("unexplained noise and vibration", found.noise, "more light, a larger target or a stiffer mount"),
        Cost("the encoders' noise and steps", float(np.linalg.norm(levers * found.encoder_noise)), "finer encoders"),
        Cost("the stamps' jitter", SPEED * found.jitter, "a camera that stamps its own exposures"),
        Cost("backlash", float(np.linalg.norm(levers * cell.backlash / 2)), None),
        Cost("sag", float(np.linalg.norm((levers * cell.sag).sum(axis=1))), None),
        Cost("the stamps' offset", SPEED * abs(cell.stamp_offset), None),
        Cost("the rolling shutter", SPEED * abs(cell.readout) * _OFF_CENTRE, None),
        Cost("the resonance", ACCELERATION / (2 * math.pi * cell.resonance) ** 2, None),
        Cost("the scales", _SWAY * max(map(abs, scale)), None),
        Cost("the joints' zeros", _SWAY * float(np.linalg.norm(cell.zeros)), None),
    ]
    return sorted((cost for cost in costs if cost.metres), key=lambda cost: -cost.metres)
