"""The geometry of a chain of N x 2 nodes, and the `Cable` message that reports it."""

import numpy as np

from liestream.messages import Array, Cable, Frame
from liestream.vision.projection import normalise

_CLEARANCE = 3  # links between a grasp point and any other strand
_SHORTEST_STRETCH = 3  # nodes


def directions(angles: Array) -> Array:
    """The unit vectors at these angles from the x axis."""
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def nodes_of(start: Array, headings: Array, link: float) -> Array:
    """Planar forward kinematics: node k is start + link * the sum of (cos, sin) of the first k headings."""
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


def cable_message(frame: Frame, nodes: Array, clear: Array, tracked: bool) -> Cable:
    """The message for a chain. `clear` is 1 for the nodes at which both edges of the cable are seen."""
    order, apart = np.arange(len(nodes)), np.linalg.norm(nodes[:, None] - nodes, axis=2)
    crowded = ((apart < _CLEARANCE * apart[0, 1]) & (np.abs(order[:, None] - order) > _CLEARANCE + 1)).any(axis=1)
    stretches = np.flatnonzero(np.diff(np.r_[0, (clear > 0) & ~crowded, 0])).reshape(-1, 2).tolist()
    stretches.sort(key=lambda stretch: stretch[0] - stretch[1])
    grasps = nodes[[(first + after - 1) // 2 for first, after in stretches if after - first >= _SHORTEST_STRETCH]]
    points = _back_projected(frame, nodes)
    return Cable(
        stamp=frame.stamp, nodes=nodes, crossings=crossings_of(nodes), grasps=grasps, tracked=tracked, points=points
    )


def _back_projected(frame: Frame, nodes: Array) -> Array | None:
    """The nodes in the camera frame. Holes in the depth image are interpolated along the cable."""
    if frame.depth is None or frame.intrinsics is None:
        return None
    x, y = np.clip(nodes.round(), 0, np.subtract(frame.depth.shape[::-1], 1)).astype(int).T
    depths = frame.depth[y, x]
    known = np.flatnonzero(np.isfinite(depths) & (depths > 0))
    if not len(known):
        return None
    rays = np.column_stack([normalise(nodes, frame.intrinsics), np.ones(len(nodes))])
    return np.asarray(rays * np.interp(np.arange(len(nodes)), known, depths[known])[:, None])
