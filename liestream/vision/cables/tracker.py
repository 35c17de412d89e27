"""Detects a cable, and tracks it from frame to frame."""

from numbers import Real

import numpy as np

from liestream.errors import InputError
from liestream.messages import Array, Cable, Frame
from liestream.vision.cables.chain import cable_message
from liestream.vision.cables.chain_fit import ChainFit, fit_chain
from liestream.vision.cables.ridges import RidgeMap
from liestream.vision.cables.tracer import trace

_FEWEST_LINKS = 12
_LEAST_CLEAR = 0.6  # of the nodes of a cable
_MOST_LOSS, _MOST_STRETCH = 0.1, 0.15  # since the trace: of the clear share, and of the length
_STRETCH, _WIDEST_JUMP = 5, 1.7  # nodes on either side, and the ratio of their widths
_WIDTHS = (3, 40)


class CableTracker:
    """Reports the longest thin thing in view, whether dark or light. `width` is its rough thickness in pixels.

    Example: `cable = CableTracker(width=6).update(frame)`
    """

    def __init__(self, width: float = 6.0) -> None:
        if not isinstance(width, Real) or not _WIDTHS[0] <= width <= _WIDTHS[1]:
            raise InputError(f"a cable's width is from {_WIDTHS[0]} to {_WIDTHS[1]} pixels, not {width!r}")
        self._width: float = float(width)
        self._dark: bool = True
        self._traced: ChainFit | None = None
        self._nodes: Array | None = None

    def update(self, frame: Frame) -> Cable | None:
        """Fits the last frame's chain, and traces anew if that does not fit. None if there is no cable."""
        if self._nodes is not None and self._traced is not None:
            moved = fit_chain(RidgeMap(frame.image, self._width, self._dark), self._nodes)
            stretch = abs(_link(moved.nodes) / _link(self._traced.nodes) - 1)
            loss = self._traced.clear.mean() - moved.clear.mean()
            if moved.ended >= self._traced.ended and loss < _MOST_LOSS and stretch < _MOST_STRETCH:
                self._nodes = moved.nodes
                return cable_message(frame, moved.nodes, moved.clear, tracked=True)
        found = [(each, dark) for dark in (True, False) for each in _chains(RidgeMap(frame.image, self._width, dark))]
        if not found:
            self._traced = None
            return None
        self._traced, self._dark = max(found, key=lambda each: float(each[0].clear.sum()))
        nodes, clear = self._traced.nodes, self._traced.clear
        if self._nodes is not None:
            ends, before = nodes[[0, -1]], self._nodes[[0, -1]]
            if np.linalg.norm(ends[::-1] - before) < np.linalg.norm(ends - before):
                nodes, clear = nodes[::-1], clear[::-1]
        self._nodes = nodes
        return cable_message(frame, nodes, clear, tracked=False)


def _link(nodes: Array) -> float:
    return float(np.linalg.norm(nodes[1] - nodes[0]))


def _chains(ridges: RidgeMap) -> list[ChainFit]:
    covered, fits = np.empty((0, 2)), []
    for start, heading in ridges.starts():
        if (np.linalg.norm(covered - start, axis=1) < ridges.link).any():
            continue
        nodes = trace(ridges, start, heading)
        covered = np.vstack([covered, nodes])
        if len(nodes) > _FEWEST_LINKS:
            fits += [each for each in _pieces(ridges, fit_chain(ridges, nodes)) if each.clear.mean() >= _LEAST_CLEAR]
    return fits


def _pieces(ridges: RidgeMap, whole: ChainFit) -> list[ChainFit]:
    """Cuts a chain where its width changes for good, since the trace has run on along another object."""
    clear = np.flatnonzero(whole.widths)
    if len(clear) < 2 * _STRETCH:
        return [whole]
    sizes = np.log(whole.widths[clear])
    windows = np.lib.stride_tricks.sliding_window_view(sizes, _STRETCH)
    medians, means = np.median(windows, axis=1), windows.mean(axis=1)
    jumps = np.abs(medians[_STRETCH:] - medians[:-_STRETCH]) > np.log(_WIDEST_JUMP)
    if not jumps.any():
        return [whole]
    cut = _STRETCH + (np.abs(means[_STRETCH:] - means[:-_STRETCH]) * jumps).argmax()
    parts = whole.nodes[: clear[cut - 1] + 1], whole.nodes[clear[cut] :]
    return [piece for part in parts if len(part) > _FEWEST_LINKS for piece in _pieces(ridges, fit_chain(ridges, part))]
