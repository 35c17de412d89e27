"""What is reported of a cable."""

from __future__ import annotations

import numpy as np

from liestream.messages import Array, Cable, Frame
from liestream.vision.cables.chain import crossings_of
from liestream.vision.projection import normalise

_ROOM = 3  # links between a grasp point and any other strand
_SHORTEST_STRETCH = 3  # nodes


def described(frame: Frame, nodes: Array, clear: Array, tracked: bool) -> Cable:
    """`clear` is 1 for the nodes at which the cable is seen by itself."""
    order, apart = np.arange(len(nodes)), np.linalg.norm(nodes[:, None] - nodes, axis=2)
    crowded = ((apart < _ROOM * apart[0, 1]) & (np.abs(order[:, None] - order) > _ROOM + 1)).any(axis=1)
    stretches = np.flatnonzero(np.diff(np.r_[0, (clear > 0) & ~crowded, 0])).reshape(-1, 2).tolist()
    stretches.sort(key=lambda stretch: stretch[0] - stretch[1])
    grasps = nodes[[(first + after - 1) // 2 for first, after in stretches if after - first >= _SHORTEST_STRETCH]]
    points = _lifted(frame, nodes)
    return Cable(
        stamp=frame.stamp, nodes=nodes, crossings=crossings_of(nodes), grasps=grasps, tracked=tracked, points=points
    )


def _lifted(frame: Frame, nodes: Array) -> Array | None:
    """Holes in the depth are bridged along the cable."""
    if frame.depth is None or frame.intrinsics is None:
        return None
    x, y = np.clip(nodes.round(), 0, np.subtract(frame.depth.shape[::-1], 1)).astype(int).T
    depths = frame.depth[y, x]
    known = np.flatnonzero(np.isfinite(depths) & (depths > 0))
    if not len(known):
        return None
    rays = np.column_stack([normalise(nodes, frame.intrinsics), np.ones(len(nodes))])
    return np.asarray(rays * np.interp(np.arange(len(nodes)), known, depths[known])[:, None])
