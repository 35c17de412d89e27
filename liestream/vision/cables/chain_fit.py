"""Fits a chain's link angles to an image. It refines a trace, and carries a chain from one frame to the next."""

from typing import NamedTuple

import numpy as np

from liestream.messages import Array
from liestream.messages.cable import headings_of
from liestream.vision.cables.chain import directions, nodes_of
from liestream.vision.cables.ridges import RidgeMap

_ACROSS = np.linspace(-2, 2, 49)  # widths
_SMOOTHNESS = 0.7  # links: the weight of a change of turn against a pixel
_ROUNDS = 4


class ChainFit(NamedTuple):
    """`widths` is 0 where a node does not lie between two edges a usual width apart. `ended`: both ends show."""

    nodes: Array
    widths: Array
    ended: bool

    @property
    def clear(self) -> Array:
        return np.sign(self.widths)


def fit_chain(ridges: RidgeMap, nodes: Array) -> ChainFit:
    """Gauss-Newton in the first node, the links' headings h and their common length.

        minimise  sum of w_k e_k^2  +  (0.7 link)^2 * sum of (h_{k-1} - 2 h_k + h_{k+1})^2

    e is a node's distance across the cable from its centre line, or an end's distance along it. w is small where the
    edges are unclear. It is a variant of active contours (Kass, Witkin and Terzopoulos, Snakes, IJCV 1988).
    """
    start, headings = nodes[0], headings_of(nodes)
    link, count = float(np.linalg.norm(np.diff(nodes, axis=0), axis=1).mean()), len(headings)
    bending = np.pad(_SMOOTHNESS * ridges.link * np.diff(np.eye(count), 2, axis=0), ((0, 0), (3, 0)))
    stiffness, before = bending.T @ bending, np.tri(count + 1, count, -1)
    damping = np.diag(np.r_[1e-3, 1e-3, 1e-3, np.ones(count)])
    for _ in range(_ROUNDS):
        tangents = directions(np.r_[headings[0], (headings[1:] + headings[:-1]) / 2, headings[-1]])
        normals = tangents[:, ::-1] * (-1, 1)
        offsets, widths, level = _centres(ridges, nodes, normals)
        overhangs = np.array([_end(ridges, nodes[n], way * tangents[n], level) * way for n, way in ((0, -1), (-1, 1))])
        rows, axes = np.r_[: count + 1, 0, count], np.vstack([normals, tangents[[0, -1]]])
        swings = link * (axes @ directions(headings + np.pi / 2).T) * before[rows]
        jacobian = np.column_stack([axes, ((nodes[rows] - start) * axes).sum(axis=1) / link, swings])
        weighted = jacobian.T * np.r_[np.sign(widths) + 0.01, 1, 1]
        gradient = weighted @ np.r_[offsets, np.nan_to_num(overhangs)] - stiffness[:, 3:] @ headings
        step = np.linalg.solve(weighted @ jacobian + stiffness + damping, gradient)
        start, link, headings = start + step[:2], link + step[2], headings + step[3:]
        nodes = nodes_of(start, headings, link)
    return ChainFit(nodes, widths, bool((np.abs(overhangs) < ridges.width / 2).all()))


def _centres(ridges: RidgeMap, nodes: Array, normals: Array) -> tuple[Array, Array, float]:
    """How far along its normal each node is from the middle between two edges, their distance, and the contrast."""
    across, rows, columns = _ACROSS * ridges.width, np.arange(len(nodes)), np.arange(len(_ACROSS))
    profiles = ridges.at(nodes[:, None] + across[:, None] * normals[:, None])
    peaks = (profiles * (1 - (_ACROSS / 2.2) ** 2)).argmax(axis=1)
    heights = profiles[rows, peaks]
    level, above = float(np.median(heights)), profiles - heights[:, None] / 2
    left = np.where((above < 0) & (columns < peaks[:, None]), columns, -1).max(axis=1)
    right = np.where((above < 0) & (columns > peaks[:, None]), columns, len(columns)).min(axis=1)
    clear = (left >= 0) & (right < len(columns)) & (heights > 0.4 * level)
    if not clear.any():
        return np.zeros(len(nodes)), np.zeros(len(nodes)), level

    def edge(outer: Array, inward: int) -> Array:
        index = np.where(clear, outer, 1).astype(int)
        low, high = above[rows, index], above[rows, index + inward]
        return np.asarray(across[index] - inward * (across[1] - across[0]) * low / np.maximum(high - low, 1e-9))

    first, last = edge(left, 1), edge(right, -1)
    widths = last - first
    around = np.pad(np.interp(rows, rows[clear], widths[clear]), 10, mode="reflect")
    usual = np.median(np.lib.stride_tricks.sliding_window_view(around, 21), axis=1)  # perspective changes it
    clear &= np.abs(widths / usual - 1) < 0.22
    return np.where(clear, (first + last) / 2, 0), np.where(clear, widths, 0), level


def _end(ridges: RidgeMap, node: Array, outward: Array, level: float) -> float:
    """How far beyond a node the contrast falls to half, or NaN if it does not nearby."""
    along = 1.5 * _ACROSS * ridges.width
    above = ridges.at(node + along[:, None] * outward) - level / 2
    falls = np.flatnonzero((above[:-1] >= 0) & (above[1:] < 0))
    if not len(falls):
        return np.nan
    n = falls[np.abs(along[falls]).argmin()]
    return float(along[n] + (along[1] - along[0]) * above[n] / (above[n] - above[n + 1]))
