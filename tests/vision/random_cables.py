"""Random cables with their truth, for tests and benchmarks."""

from typing import NamedTuple

import numpy as np

from liestream.messages import Array, Image
from liestream.sim.cables import SIZE, CablePainter, crossings_and_tidiness

_STEP, _MARGIN, _TIGHTEST = 3.0, 20, 24.0  # pixels; the last is a bend's radius


class DrawnCable(NamedTuple):
    """A picture, and the truth in pixels: the centre line, its crossings and its width."""

    image: Image
    line: Array
    crossings: Array
    width: float


def random_cable(seed: int, crossings: int = 0, *, tidy: bool = True) -> DrawnCable:
    """A dark or light cable, 4 to 8 pixels wide and 500 to 1100 long, with up to three crossings.

    A `tidy` one crosses at 25 degrees or more, touches itself nowhere else, and has its ends and crossings 20 pixels
    clear of other strands and crossings.
    """
    random = np.random.default_rng([seed, crossings])
    while True:
        along = np.arange(0, random.uniform(500, 1100), _STEP)
        waves = np.sin(along[:, None] * 2 * np.pi / random.uniform(150, 900, 4) + random.uniform(0, 7, 4))
        curvature = np.tanh(waves @ random.normal(0, 0.45, 4)) / _TIGHTEST
        path = np.cumsum(_STEP * np.exp(1j * (random.uniform(0, 7) + _STEP * np.cumsum(curvature))))
        line = np.column_stack([path.real, path.imag])
        slack = np.subtract(SIZE, 2 * _MARGIN) - np.ptp(line, axis=0)
        if slack.min() < 0:
            continue
        line += _MARGIN + random.uniform(0, slack) - line.min(axis=0)
        places, neat = crossings_and_tidiness(line)
        if len(places) == crossings and (neat or not tidy):
            width = random.uniform(4, 8)
            return DrawnCable(CablePainter(seed).paint(line, width), line, places, width)
