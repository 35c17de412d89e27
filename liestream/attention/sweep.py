"""The slow scan over the whole frame, which finds what never moves."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from liestream.messages import Array
from liestream.streams.clock import NS

SWEEP_PERIOD = NS // 2
_OVERLAP, _STEP, _MAX_LEVELS = 0.25, 1.7, 4


def sweep_tiles(size: tuple[int, int], finest: tuple[int, int]) -> Iterator[Array]:
    """An endless cycle of boxes for a frame of `size`: overlapping tiles, from coarse down to about `finest` pixels.

    Every third box is the whole frame, since what is near is large and matters most.
    """
    whole, fit = np.array([0.0, 0.0, *size]), max(size[0] / finest[0], size[1] / finest[1])
    levels = min(max(1, math.ceil(math.log(fit, _STEP))), _MAX_LEVELS)
    tiles = []
    for level in range(1, levels + 1):
        tile = np.minimum(np.multiply(finest, fit / _STEP**level), size)
        counts = np.ceil((size - tile) / (tile * (1 - _OVERLAP))).astype(int) + 1
        lefts, tops = (np.linspace(0, room, count) for room, count in zip(size - tile, counts, strict=True))
        tiles += [np.array([left, top, left + tile[0], top + tile[1]]) for top in tops for left in lefts]
    for index, box in enumerate(itertools.cycle(tiles)):
        if index % 2 == 0:
            yield whole
        yield box
