"""Saliency with inhibition of return (Itti, Koch and Niebur, PAMI 1998), over boxes and with motion as the only cue."""

from collections import deque
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from liestream.attention.boxes import areas, centres, clipped, covered, stacked, within
from liestream.attention.optical_flow import Flow, FlowEstimator
from liestream.attention.regions import Region, moving_regions
from liestream.messages import Array, Frame
from liestream.streams.clock import NS

_MEMORY = 2 * NS
_CHANGED = 10.0  # grey levels, root mean square over a thumbnail
_MOSTLY = 0.7
_MAX_REMEMBERED = 64
_EXCITATION, _CHANGE = 1.0, 0.1


@dataclass(eq=False)
class _Analysed:
    box: Array
    until: int
    thumbnail: Array
    changed: bool = False


class Saliency:
    """Ranks the regions of a camera's frames by motion plus excitation, leaving out those that are inhibited.

    Pass each frame to `update`, and each region that was processed to `analysed`. `excited` is N x 4 boxes, and
    `inhibited` such boxes or a boolean mask that spans the frame. Both can be set at any time.
    """

    def __init__(self) -> None:
        self.excited: Array = stacked([])
        self.inhibited: Array | NDArray[np.bool_] = stacked([])
        self.size, self._stamp = (0, 0), 0
        self._flow = FlowEstimator()
        self._analysed: deque[_Analysed] = deque(maxlen=_MAX_REMEMBERED)

    def update(self, frame: Frame, camera: Array | None = None) -> Flow:
        """Takes the next frame, with the camera's 4x4 pose where that is known."""
        flow = self._flow.measure(frame, camera)
        self.size, self._stamp = (frame.image.shape[1], frame.image.shape[0]), frame.stamp
        for entry in list(self._analysed):
            entry.box = entry.box + np.tile(flow.background(centres(entry.box)), 2)
            if entry.until <= frame.stamp or not self._in_sight(entry.box):
                self._analysed.remove(entry)
            elif not entry.changed:
                entry.changed = bool((self._thumbnail(entry.box) - entry.thumbnail).std() > _CHANGED)
        return flow

    def regions(self, flow: Flow, tracked: Array) -> list[Region]:
        """What is active in the newest frame, strongest first. The `tracked` boxes inhibit the motion in them."""
        free = np.zeros(len(flow.points), bool)
        ends = (flow.points + flow.shifts)[flow.moving]
        free[flow.moving] = ~within(ends, tracked) & ~self._forbidden(ends)
        moving = moving_regions(flow, free)
        regions = []
        for box in clipped(self.excited, self.size):
            inside = [one for one in moving if covered(one.box[None], box[None]).item() > _MOSTLY]
            regions.append(Region(box, _EXCITATION + max((one.activation for one in inside), default=0), "excitation"))
        regions += moving + [Region(entry.box, _CHANGE, "change") for entry in self._analysed if entry.changed]
        kept: list[Region] = []
        unchanged = self._unchanged()
        for region in sorted(regions, key=lambda region: -region.activation):
            box, others = region.box[None], stacked(one.box for one in kept)
            if region.cause == "change":  # it waits for the motion in it to end
                others = np.vstack([others, tracked])
                if covered(box, others).any():
                    continue
            # The analysis of a wide region is too coarse to inhibit a small one in it.
            alike = unchanged[areas(unchanged) < 6 * areas(box)]
            inhibited = self.forbids(region.box) or (covered(box, alike) > _MOSTLY).any()
            if self._in_sight(region.box) and not inhibited:
                kept.append(region)
        return kept

    def analysed(self, region: Region) -> None:
        """Inhibition of return: inhibits a region until its image changes, for two seconds at most."""
        shares = covered(stacked(entry.box for entry in self._analysed), region.box[None])[:, 0]
        for entry, share in zip(list(self._analysed), shares, strict=True):
            if entry.changed and share > 0.3:
                self._analysed.remove(entry)
        self._analysed.append(_Analysed(region.box, self._stamp + _MEMORY, self._thumbnail(region.box)))

    def forbids(self, box: Array) -> bool:
        """Whether most of a box lies in `inhibited`."""
        if not self.inhibited.size:
            return False
        grid = np.mgrid[0.1:1:0.2, 0.1:1:0.2].reshape(2, -1).T
        return bool(self._forbidden(box[:2] + grid * (box[2:] - box[:2])).mean() > _MOSTLY)

    def inhibition(self) -> Array:
        """The boxes that are inhibited now. A mask is given by its bounds."""
        outside = np.asarray(self.inhibited, float) if self.inhibited.dtype != bool else stacked([])
        if self.inhibited.dtype == bool and self.inhibited.any():
            left, top, width, height = cv2.boundingRect(self.inhibited.astype(np.uint8))
            scale = np.tile(np.divide(self.size, self.inhibited.shape[::-1]), 2)
            outside = np.array([[left, top, left + width, top + height]]) * scale
        return np.vstack([self._unchanged(), outside])

    def _unchanged(self) -> Array:
        return stacked(entry.box for entry in self._analysed if not entry.changed)

    def _in_sight(self, box: Array) -> bool:
        left, top, right, bottom = clipped(box, self.size)
        return bool(min(right - left, bottom - top) >= 2)

    def _forbidden(self, points: Array) -> NDArray[np.bool_]:
        if self.inhibited.dtype != bool:
            return within(points, np.asarray(self.inhibited, float))
        shape = np.array(self.inhibited.shape[::-1])
        columns, rows = np.clip(points * shape / self.size, 0, shape - 1).astype(int).T
        return np.asarray(self.inhibited[rows, columns], bool)

    def _thumbnail(self, box: Array) -> Array:
        grey = self._flow.grey
        shape = np.array(grey.shape[::-1])
        left, top = np.clip(box[:2] * shape / self.size, 0, shape - 1).astype(int)
        right, bottom = np.maximum(box[2:] * shape / self.size, (left + 1, top + 1)).astype(int)
        return np.asarray(cv2.resize(grey[top:bottom, left:right], (6, 6), interpolation=cv2.INTER_AREA), float)
