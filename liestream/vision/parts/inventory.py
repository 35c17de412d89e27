"""Change detection and data association: which regions need analysing, and which part is which."""

import math
from collections import deque
from dataclasses import dataclass

import cv2
import numpy as np

from liestream.errors import InputError
from liestream.vision.images import as_bgr, channel_max
from liestream.vision.parts.regions import (
    CELL,
    LEAST_CELLS,
    Detection,
    RegionQuery,
    RegionResult,
    dilated,
    foreground_cells,
    relative_to_table,
)
from liestream.vision.parts.templates import SMALLEST, Pixels, Template

MOST_CLASSES, MOST_ITEMS, MOST_PENDING = 256, 512, 64
_CHANGED = 0.2  # in the logarithm of a cell's colour
_UNSEEN = 100.0  # as a cell's reference, it differs from everything
_ID_RETENTION = 10_000_000_000  # nanoseconds for which a removed part's id is kept for its return
_SAME_PLACE = 12.0  # pixels


@dataclass(eq=False)
class TrackedPart:
    """Something on the table, as it was last detected, and how many of its cells were foreground then."""

    id: int
    detection: Detection
    foreground_size: int
    visible: bool = True


class Inventory:
    """`update` takes a frame and returns queries. Analyse them anywhere, and `merge` each result when it comes."""

    def __init__(self) -> None:
        self.items: list[TrackedPart] = []
        self._templates: dict[str, tuple[Template, ...]] = {}
        self._reference: Pixels = np.empty((0, 0, 3), np.float32)
        self._inhibited: Pixels = np.empty((0, 0), bool)
        self._pending: dict[int, tuple[Pixels, Pixels]] = {}
        self._gone: deque[tuple[int, TrackedPart]] = deque(maxlen=MOST_ITEMS)
        self._stamp = self._query_count = self._ids = 0

    def teach(self, templates: tuple[Template, ...]) -> None:
        """Adds or replaces a class. Whatever is not recognised as another is analysed again."""
        name = templates[0].name
        if name not in self._templates and len(self._templates) >= MOST_CLASSES:
            raise InputError(f"at most {MOST_CLASSES} classes of parts can be taught, and {name!r} is one more")
        self._templates[name] = templates
        others = [item for item in self.items if item.visible and item.detection.name not in (None, name)]
        self._reference[~self._covered(others)] = _UNSEEN

    def update(self, stamp: int, image: Pixels, inhibited: Pixels | None = None) -> list[RegionQuery]:
        """The regions of a frame that have changed since their last analysis. `inhibited` is a mask that spans it."""
        if image.dtype != np.uint8 or image.shape[2:] not in ((), (3,)) or min(image.shape[:2]) < SMALLEST:
            raise InputError(f"parts are found in grey or BGR images of uint8, at least {SMALLEST} pixels each way")
        image = as_bgr(image)
        relative, table = relative_to_table(image)
        if relative.shape != self._reference.shape:
            self._reference, self.items, self._pending = np.full_like(relative, _UNSEEN), [], {}
        self._stamp, self._inhibited = stamp, np.zeros(relative.shape[:2], bool)
        if inhibited is not None:
            shrunk = cv2.resize(inhibited.astype(np.float32), relative.shape[1::-1], interpolation=cv2.INTER_AREA)
            self._inhibited = shrunk > 0
        foreground = foreground_cells(relative) & ~self._inhibited
        changed = (channel_max(np.abs(relative - self._reference)) > _CHANGED) & ~self._inhibited
        self._reference[self._inhibited] = _UNSEEN
        self._update_presence(foreground)

        known = [item for item in self.items if item.visible and item.detection.name is not None]
        resting = self._covered([item for item in known if changed[item.detection.cells].sum() < 2])
        unexplained = foreground & ~dilated(resting)
        bare = ~dilated(foreground) & ~resting & ~self._inhibited
        self._reference[bare] = relative[bare]
        return self._queries(image, relative, table, unexplained, changed, foreground)

    def merge(self, result: RegionResult) -> None:
        """Associates a region's detections with the tracked parts."""
        if result.number not in self._pending:
            return
        region, foreground = self._pending.pop(result.number)
        missed = [item for item in self.items if region[item.detection.cells].mean() > 0.3]
        named = [detection for detection in result.detections if detection.name is not None]
        self._assign(named, missed, foreground)
        # What shows of a half-covered part, or at the edge of the robot, is nothing new.
        accounted = dilated(self._covered([item for item in missed if item.detection.name is not None]))
        accounted |= dilated(self._inhibited)
        unknown = [detection for detection in result.detections if detection.name is None]
        self._assign([each for each in unknown if accounted[each.cells].mean() < 0.7], missed, foreground)
        for item in missed:
            item.visible = False
            if item.detection.name is None:
                self.items.remove(item)
        self.items.sort(key=lambda item: item.id)

    def _queries(
        self, image: Pixels, relative: Pixels, table: Pixels, unexplained: Pixels, changed: Pixels, foreground: Pixels
    ) -> list[RegionQuery]:
        busy = np.zeros_like(foreground)
        for region, _ in self._pending.values():
            busy |= region
        count, labels, stats, _ = cv2.connectedComponentsWithStats(dilated(unexplained).astype(np.uint8))
        changes, cells, taken = (np.bincount(labels[mask], minlength=count) for mask in (changed, unexplained, busy))
        due = np.flatnonzero((changes >= 2) & (cells >= LEAST_CELLS) & (taken == 0))
        templates, queries = tuple(each for sizes in self._templates.values() for each in sizes), []
        # All of a part is foreground, but of a patch perhaps only a corner.
        margin = max((template.radius // CELL for template in templates if template.patch), default=0) + 2
        for label in due[np.argsort(-changes[due], kind="stable")][: MOST_PENDING - len(self._pending)]:
            (x, y, width, height, _), region = stats[label].tolist(), labels == label
            left, top = max(x - margin, 0), max(y - margin, 0)
            right, bottom = min(x + width + margin, labels.shape[1]), min(y + height + margin, labels.shape[0])
            self._query_count += 1
            self._pending[self._query_count] = region, foreground
            looked = region & ~self._inhibited
            self._reference[looked] = relative[looked]
            crop = image[top * CELL : bottom * CELL, left * CELL : right * CELL].copy()
            wanted, colour = (region & unexplained)[top:bottom, left:right], table[y + height // 2, x + width // 2]
            queries.append(RegionQuery(self._query_count, (left, top), crop, wanted, colour, templates))
        return queries

    def _update_presence(self, foreground: Pixels) -> None:
        """An item under the inhibition is hidden, and one whose place shows the bare table has gone."""
        for item in list(self.items):
            cells = item.detection.cells
            covered = self._inhibited[cells]
            if foreground[cells].sum() + covered.sum() < 0.3 * item.foreground_size:
                self.items.remove(item)
                self._gone.append((self._stamp, item))
            elif covered.mean() > 0.1:
                item.visible = False
        while self._gone and self._stamp - self._gone[0][0] > _ID_RETENTION:
            self._gone.popleft()

    def _assign(self, detections: list[Detection], missed: list[TrackedPart], foreground: Pixels) -> None:
        """Gives each detection the nearest id of its class that is free, and takes those out of `missed`."""
        gone = {item: (stamp, item) for stamp, item in self._gone}
        pairs = []
        for index, detection in enumerate(detections):
            for item in (*self.items, *gone):
                apart = math.dist(detection.centre, item.detection.centre)
                free = item in missed or (item in gone and detection.name is not None)
                if item.detection.name == detection.name and (free or apart < _SAME_PLACE):
                    pairs.append((apart, index, item))
                elif item in missed and item.detection.name is None and _overlap(item.detection, detection) > 0.5:
                    pairs.append((math.inf, index, item))  # the same thing, taught since
        chosen: dict[int, TrackedPart] = {}
        for _, index, item in sorted(pairs, key=lambda pair: pair[:2]):
            if index not in chosen and item not in chosen.values():
                chosen[index] = item
        for index, detection in enumerate(detections):
            foreground_size = int(foreground[detection.cells].sum())
            if (known := chosen.get(index)) is not None:
                known.detection, known.foreground_size, known.visible = detection, foreground_size, True
                if known in missed:
                    missed.remove(known)
                if known in gone:
                    self._gone.remove(gone[known])
                    self.items.append(known)
            elif len(self.items) < MOST_ITEMS:
                self._ids += 1
                self.items.append(TrackedPart(self._ids, detection, foreground_size))

    def _covered(self, items: list[TrackedPart]) -> Pixels:
        cells = np.zeros(self._reference.shape[:2], bool)
        for item in items:
            cells[item.detection.cells] = True
        return cells


def _overlap(first: Detection, second: Detection) -> float:
    """The share of the first detection's cells that the second has too."""
    one, other = (set(zip(*(axis.tolist() for axis in each.cells), strict=True)) for each in (first, second))
    return len(one & other) / len(one)
