"""Tracking by detection: optical flow predicts each box, and detections, which may come late, correct it.

Tracks and detections are matched by linear assignment, as in SORT (Bewley et al., ICIP 2016), here with the gain

    IoU + 0.5 proximity - 0.5 |log height ratio| + 2 (colour likeness - 0.8) + 0.3 confidence + a bonus if confirmed

The colour likeness is the Bhattacharyya coefficient of two histograms.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from liestream.attention.boxes import areas, around, centres, clipped, covered, overlaps, sides, stacked, within
from liestream.attention.optical_flow import Flow
from liestream.attention.people.box_propagation import Perspective, propagate
from liestream.messages import Array, Image
from liestream.streams.clock import NS

# A confidence is 0 at the detector's usual threshold and 1 at certainty. What never moved must look more like a person.
_NEUTRAL, _NEUTRAL_IF_STILL = 0.1, 0.4
_CONFIRMED, _MAX_EVIDENCE = 1.0, 3.0
_MAX_UNSEEN = 3 * NS
_MAX_TRACKS = 200
_LONG = 8  # frames


@dataclass(eq=False)
class Track:
    """`velocity` is in pixels a second, relative to the scene. A track gets an `id` once it has enough `evidence`."""

    box: Array
    confidence: float
    colours: Array
    seen: int
    looked: int
    evidence: float = 0.0
    misses: int = 0
    id: int | None = None
    velocity: Array | None = None
    travel: Array = field(default_factory=lambda: np.zeros(2))
    then: tuple[Array, Array | None] = field(default=(np.zeros(4), None))

    def predict(self, flow: Flow, slope: float) -> None:
        """Advances by one frame. `slope` is that of the `Perspective`."""
        if flow.seconds > 0:
            centre, size = centres(self.box), sides(self.box)
            shift, self.velocity = propagate(self.box, self.velocity, flow, occluded=self.misses > 0)
            growth = np.clip(1 + slope * shift[1] / size[1], 0.9, 1.1)
            self.box = around(centre + shift + flow.background(centre), size * growth)
            self.travel = self.travel + shift / size[1]

    def add_evidence(self, flow: Flow) -> None:
        """Adds the evidence of its newest detection, which was made in the frame that `flow` led to."""
        moving = flow.moving[within(flow.points + flow.shifts, self.box[None])]
        alive = np.linalg.norm(self.travel) > 0.5 or moving.sum() > max(2, 0.3 * len(moving))
        gain = 2.5 * (self.confidence - (_NEUTRAL if alive else _NEUTRAL_IF_STILL))
        self.evidence = min(max(self.evidence, 0) + max(gain, -0.1 if alive else -0.4), _MAX_EVIDENCE)

    @property
    def confirmed(self) -> bool:
        """Whether it has an id and enough evidence to be reported as a person."""
        return self.id is not None and self.evidence >= _CONFIRMED


class Tracker:
    """Call `predict` for each frame, `mark` on the frame that goes to the detector, and `correct` with its result."""

    def __init__(self) -> None:
        self.tracks: list[Track] = []
        self._ids, self._perspective = 0, Perspective()

    def predict(self, flow: Flow, size: tuple[int, int]) -> None:
        """Advances all tracks to a frame of this width and height, and ends those that have left it."""
        for track in self.tracks:
            track.predict(flow, self._perspective.slope)
        self.tracks = [one for one in self.tracks if areas(clipped(one.box, size)) > 0.4 * areas(one.box) + 4]

    def mark(self) -> None:
        """Saves the state of all tracks, to match a late detection against."""
        for track in self.tracks:
            track.then = track.box, track.velocity

    def marked(self) -> Array:
        """The boxes of all tracks as they were at the last `mark`."""
        return stacked(track.then[0] for track in self.tracks)

    def correct(
        self,
        boxes: Array,
        scores: Array,
        image: Image,
        flow: Flow,
        in_view: Callable[[Array], NDArray[np.bool_]],
        since: Sequence[Flow],
    ) -> None:
        """Takes the detections in the marked `image`, and propagates them through the flows `since` to the present.

        `scores` are confidences, `flow` led to that image, and `in_view` tells which boxes the detector could have
        seen.
        """
        then, stamp = self.marked(), flow.stamp
        colours = [_histogram(image, box) for box in boxes]
        pairs = self._associate(then, boxes, scores, colours, stamp)
        others = covered(then, boxes)
        # A detector takes a head and shoulders for a person. That box is wider than a distant, occluded person's.
        widths, heights = (sides(then)[:, None] / sides(boxes)).transpose(2, 0, 1)
        parts = (others > 0.7) & (heights < 0.6 * np.minimum(widths / 0.8, 1))
        self._perspective.learn(boxes[scores > _NEUTRAL_IF_STILL])
        weight = 1 + min(4 * sum(later.seconds for later in since), 3)  # a slow detector gets few chances
        fresh, on_course = [], {}
        for index, (track, visible) in enumerate(zip(self.tracks, in_view(then), strict=True)):
            if index in pairs:
                found = pairs[index]
                now = track.box, track.velocity
                self._update(track, boxes[found], float(scores[found]), colours[found], stamp)
                if len(since) > _LONG and overlaps(then[index][None], track.box[None]).item() > 0.6:
                    on_course[track] = now[0], now[1], sides(track.box) / sides(then[index])
                fresh.append(track)
            elif parts[index].any():
                track.evidence, track.looked, track.misses = min(track.evidence, 0), stamp, track.misses + 1
            elif visible:
                occluded = track.id is not None and others[index].max(initial=0) > 0.3
                track.evidence -= weight * (0.15 if occluded else 0.6)
                track.looked, track.misses = stamp, track.misses + 1
        self.tracks = [track for track in self.tracks if _survives(track, stamp)]
        # The last visible part of someone who leaves the image is too small to match their box, but is nobody new.
        marked = stacked(track.then[0] for track in self.tracks if track.confirmed)
        leaving = marked[areas(clipped(marked, (image.shape[1], image.shape[0]))) < 0.99 * areas(marked)]
        for found in sorted(set(range(len(boxes))) - set(pairs.values())):
            known = stacked([*leaving, *(track.box for track in fresh)])
            again = covered(boxes[found][None], known).max(initial=0) > 0.7
            if scores[found] > _NEUTRAL and not again and len(self.tracks) < _MAX_TRACKS:
                fresh.append(Track(boxes[found], float(scores[found]), colours[found], stamp, stamp))
                self.tracks.append(fresh[-1])
        for track in fresh:
            track.add_evidence(flow)
            if track in on_course:  # propagating all of them again would hold up the next frame
                box, track.velocity, growth = on_course[track]
                track.box = around(centres(box), sides(box) * growth)
            else:
                for later in since:
                    track.predict(later, self._perspective.slope)
            if track.id is None and track.evidence >= _CONFIRMED:
                track.id = self._ids = self._ids + 1

    def _associate(self, then: Array, boxes: Array, scores: Array, colours: list[Array], stamp: int) -> dict[int, int]:
        if not len(then) or not len(boxes):
            return {}
        unseen = np.array([(stamp - track.seen) / NS for track in self.tracks])[:, None]
        heights = sides(then)[:, 1:]
        distance = np.linalg.norm(centres(then)[:, None] - centres(boxes), axis=2) / heights
        near = np.exp(-((distance / (0.25 + 0.4 * np.minimum(unseen, 1.5))) ** 2))
        ratio = np.abs(np.log(sides(boxes)[:, 1] / heights))
        alike = np.sqrt([track.colours for track in self.tracks]) @ np.sqrt(colours).T
        overlap = overlaps(then, boxes)
        bonus = np.array([0.2 * track.confirmed + 0.1 * (track.id is not None) for track in self.tracks])[:, None]
        gain = overlap + 0.5 * near - 0.5 * ratio + 2 * (alike - 0.8) + bonus + 0.3 * scores
        possible = (overlap > 0.3) | ((near > 0.3) & (ratio < 0.35) & (alike > 0.75) & (scores > _NEUTRAL))
        gain = np.where(possible, np.maximum(gain, 1e-3), 0)
        rows, columns = linear_sum_assignment(gain, maximize=True)
        return {int(row): int(column) for row, column in zip(rows, columns, strict=True) if possible[row, column]}

    def _update(self, track: Track, box: Array, score: float, colours: Array, stamp: int) -> None:
        was, velocity = track.then
        track.velocity = velocity if overlaps(was[None], box[None]).item() > 0.3 else None
        settled = track.id is not None and stamp - track.seen < NS // 2
        place, size = np.multiply((0.7, 0.35), np.clip(0.5 + score, 0.2, 1)) if settled else (1.0, 0.8)
        track.box = around(
            centres(was) + place * (centres(box) - centres(was)), sides(was) + size * (sides(box) - sides(was))
        )
        track.colours = track.colours + 0.15 * (colours - track.colours)
        track.confidence, track.seen, track.looked, track.misses = score, stamp, stamp, 0


def _survives(track: Track, stamp: int) -> bool:
    if track.id is None:
        return track.misses < 2 and track.evidence > -0.2 and stamp - track.seen < _MAX_UNSEEN
    return track.confirmed or stamp - track.seen < _MAX_UNSEEN


def _histogram(image: Image, box: Array) -> Array:
    """A histogram of the upper and the lower body, which sums to 1."""
    width, height = sides(box)
    warp = np.array([[width * 0.5 / 8, 0, box[0] + 0.28 * width], [0, height * 0.7 / 24, box[1] + 0.15 * height]])
    body = cv2.warpAffine(image, warp, (8, 24), flags=cv2.WARP_INVERSE_MAP, borderMode=cv2.BORDER_REPLICATE)
    levels = np.sqrt(np.broadcast_to(body.reshape(2, 96, -1), (2, 96, 3)) / 256) * 5
    bins = levels.astype(int) @ (1, 5, 25) + [[0], [125]]
    return np.asarray(np.bincount(bins.ravel(), minlength=250) / bins.size)
