"""The geometry of a chain of N x 2 nodes."""

from __future__ import annotations

import numpy as np

from liestream.messages import Array


def directions(angles: Array) -> Array:
    """The unit vectors at these angles from the x axis."""
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def nodes_of(start: Array, headings: Array, link: float) -> Array:
    """The product of the links' exponentials in the plane, where turns add up to headings."""
    return np.vstack([start, start + link * np.cumsum(directions(headings), axis=0)])


def crossings_of(nodes: Array) -> Array:
    """The K x 2 places where the chain crosses itself."""
    starts, steps = nodes[:-1] @ (1, 1j), np.diff(nodes, axis=0) @ (1, 1j)
    first, second = np.triu_indices(len(steps), 2)
    a, b, gap = steps[first], steps[second], starts[second] - starts[first]
    with np.errstate(divide="ignore", invalid="ignore"):
        area = (a.conj() * b).imag
        along_a, along_b = (gap.conj() * b).imag / area, (gap.conj() * a).imag / area
    met = (along_a >= 0) & (along_a < 1) & (along_b >= 0) & (along_b < 1)
    places = starts[first][met] + along_a[met] * a[met]
    return np.column_stack([places.real, places.imag])
