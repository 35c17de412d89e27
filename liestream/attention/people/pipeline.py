"""The people tracker as a whole: attention chooses the detector's input, and its detections correct the tracks."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from liestream.attention.boxes import around, centres, clipped, covered, sides, stacked
from liestream.attention.optical_flow import Flow
from liestream.attention.people.mosaic import Mosaic
from liestream.attention.people.tracker import Track, Tracker
from liestream.attention.regions import SWEEP_PERIOD, Region, sweep_tiles
from liestream.attention.saliency import Saliency
from liestream.messages import Array, Detections, Frame, Image, People, Person
from liestream.streams.clock import NS

_CALLS_BETWEEN_SWEEPS = 4
_REDETECT = 0.25  # seconds after which a walking person's track is due for a detection
_MAX_FLOWS = 300


def weakest_score(usual_score: float) -> float:
    """The threshold to give the detector. A weak detection starts no track, but it can keep one on its person."""
    return max(usual_score - 0.4 * (1 - usual_score), usual_score / 2)


class PeoplePipeline:
    """For a detector whose input has this `size` (width, height), and whose usual threshold is `usual_score`.

    Call `update` for each frame, and `request` whenever the detector is free. Pass its result to `correct`, even late.
    """

    def __init__(self, size: tuple[int, int], usual_score: float) -> None:
        self.saliency, self._tracker, self._size, self._usual = Saliency(), Tracker(), size, usual_score
        self._newest: tuple[Frame, Flow] | None = None
        self._pending: tuple[Frame, Flow, Mosaic] | None = None
        self._since: deque[Flow] = deque(maxlen=_MAX_FLOWS)
        self._hints: list[Region] = []
        self._sweep: Iterator[Array] = iter(())
        self._swept, self._calls = -SWEEP_PERIOD, _CALLS_BETWEEN_SWEEPS

    def update(self, frame: Frame, camera: Array | None = None) -> None:
        """Takes the next frame, with the camera's 4x4 pose where that is known."""
        size, flow = self.saliency.size, self.saliency.update(frame, camera)
        if size != self.saliency.size:
            self._sweep, self._tracker.tracks = sweep_tiles(self.saliency.size, self._size), []
        self._newest = frame, flow
        self._tracker.predict(flow, self.saliency.size)
        if self._pending is not None:
            self._since.append(flow)

    def request(self) -> tuple[Image, list[Region]] | None:
        """The detector's next input and the regions in it, or None if nothing needs detecting."""
        if self._newest is None or self._pending is not None:
            return None
        frame, flow = self._newest
        mosaic, chosen = Mosaic(frame.image, self._size), []
        tracks = [Region(track.box, _urgency(track, frame.stamp), "track") for track in self._tracker.tracks]
        regions = sorted(
            [*self.saliency.regions(flow, self.tracked()), *self._hints, *tracks], key=lambda one: -one.activation
        )
        due = bool(regions) and regions[0].activation >= 0.5
        if frame.stamp - self._swept >= SWEEP_PERIOD and (self._calls >= _CALLS_BETWEEN_SWEEPS or not due):
            chosen.append(Region(next(self._sweep), 0.0, "sweep"))
            mosaic.fill(chosen[0].box)
            self._swept, self._calls = frame.stamp, 0
        elif due:
            for region in regions:
                if mosaic.add(self._crop(region)):
                    chosen.append(Region(mosaic.crops[-1], region.activation, region.cause))
                    if region.cause != "track":
                        self.saliency.analysed(region)
            self._hints, self._calls = [], self._calls + 1
        if not chosen:
            return None
        self._pending = frame, flow, mosaic
        self._since.clear()
        self._tracker.mark()
        return mosaic.picture(), chosen

    def correct(self, detections: Detections) -> None:
        """Takes the detections in the image of the last `request`."""
        if self._pending is None:
            return
        (frame, flow, mosaic), self._pending = self._pending, None
        found = mosaic.found(detections)
        confidences = (found.scores - self._usual) / (1 - self._usual)
        allowed = np.array([not self.saliency.forbids(box) for box in found.boxes], bool)
        # A track that began on a part of someone has too small a crop, and must grow by what that crop cuts off.
        outgrown = covered(self._tracker.marked(), found.boxes).max(axis=0, initial=0) > 0.6
        whole = allowed & (~found.cut | outgrown)
        cut = allowed & ~whole & (confidences > 0.2)
        self._tracker.correct(found.boxes[whole], confidences[whole], frame.image, flow, mosaic.shows_well, self._since)
        # Someone who was cut off is larger than the crop, or beside it.
        parts = found.boxes[cut]
        parts = parts[covered(parts, self.tracked()).max(axis=1, initial=0) < 0.6]
        self._hints += [Region(around(centres(box), 1.5 * sides(box)), 0.6, "excitation") for box in parts]

    def people(self) -> People:
        """Who is in the newest frame."""
        people = [
            Person(
                id=track.id,
                box=clipped(track.box, self.saliency.size),
                score=self._usual + track.confidence * (1 - self._usual),
            )
            for track in self._tracker.tracks
            if track.id is not None and track.confirmed
        ]
        return People(stamp=self._newest[0].stamp if self._newest else 0, people=tuple(people))

    def tracked(self) -> Array:
        """The boxes that tracks inhibit: a little more than the body, for its swinging limbs."""
        boxes = stacked(track.box for track in self._tracker.tracks if track.confirmed or not track.misses)
        return around(centres(boxes), sides(boxes) * (1.3, 1.1))

    def _crop(self, region: Region) -> Array:
        width, height = sides(region.box)
        if region.cause == "track":
            size = np.array([max(1.5 * width, 0.85 * height), 1.35 * height])
        else:  # what moves may be only a part of someone
            height = max(1.7 * height, 1.2 * width, 0.12 * min(self.saliency.size))
            size = np.array([max(1.4 * width, 0.7 * height), height])
        return around(centres(region.box), size)


def _urgency(track: Track, stamp: int) -> float:
    """A track's inhibition wears off with time, and sooner the faster it moves or the less sure it is."""
    speed = 0.0 if track.velocity is None else float(np.linalg.norm(track.velocity) / sides(track.box)[1])
    waited = (stamp - track.looked) / NS / _REDETECT * (0.3 + min(speed, 1.5))
    if track.id is None or (track.confirmed and track.misses):
        return 0.9 + waited
    return waited if track.confirmed else min(waited, 0.7)
