"""Operators that spend a costly analysis only where it is needed."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator
from numbers import Real
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np
from reactivex import Observable, Subject
from reactivex import operators as ops

from liestream.errors import InputError
from liestream.lie import Feature
from liestream.operators.analysing import boxes_of, inhibition_of
from liestream.operators.placing import Where, place
from liestream.operators.stage import Operator, Stage, expect_kind, operator
from liestream.streams.clock import NS
from liestream.streams.messages import Array, Frame, Pose
from liestream.streams.people import Attended, Detections, People
from liestream.vision.camera import project

if TYPE_CHECKING:
    from liestream.attention.regions import Region
    from liestream.attention.saliency import Saliency
    from liestream.models.detectors import Detector

Seen = Frame | tuple[Frame, Feature | Pose | None]

_SWEEP_EVERY = NS // 2


def attend(
    *,
    rate: float = 25.0,
    excite: Observable[Any] | None = None,
    inhibit: Observable[Any] | None = None,
    sweep: bool = True,
) -> Operator[Seen, tuple[Frame, Attended]]:
    """Pairs every frame with the regions that deserve a look, strongest first. They then rest until they change.

    It takes frames, or the pairs of `op.expect` or `op.ego_motion`. Boxes are left, top, right, bottom, in pixels.

    Args:
        rate: The budget: how many regions a second the analyser can take.
        excite: Boxes to look at, also if nothing moves there. Each message replaces the last.
        inhibit: Boxes, or a boolean mask that spans the frame, to leave alone. Each message replaces the last.
        sweep: Whether to offer the whole frame and its parts in turn, two a second.

    Example: `frames.pipe(op.attend(rate=10), ops.map(analyse))`
    """
    from liestream.attention.regions import Region
    from liestream.attention.saliency import Saliency
    from liestream.attention.sweep import sweep as tiles_of

    _check_rate(rate)

    def start(stage: Stage[tuple[Frame, Attended]]) -> Callable[[Seen], None]:
        saliency, budget, swept = Saliency(), _Budget(rate, max(1.0, rate / 5)), -_SWEEP_EVERY
        unpack = _steered(stage, saliency, excite, inhibit, "op.attend")
        tiles: Iterator[Array] = iter(())

        def take(message: Seen) -> None:
            nonlocal swept, tiles
            (frame, camera), size = unpack(message), saliency.size
            regions = saliency.regions(saliency.see(frame, camera), np.empty((0, 4)))
            if size != saliency.size:
                tiles = tiles_of(saliency.size, (saliency.size[0] // 2 + 1, saliency.size[1] // 2 + 1))
            inhibited, allowed = saliency.inhibition(), budget.allows(frame.stamp)
            # The sweep takes what is left of the budget, or a turn of its own once it is long overdue.
            overdue = (frame.stamp - swept) / _SWEEP_EVERY
            sweeping = sweep and allowed > 0 and overdue >= (1 if len(regions) < allowed else max(4, 8 / rate))
            chosen = regions[: allowed - sweeping]
            for region in chosen:
                saliency.analysed(region)
            if sweeping:
                swept, tile = frame.stamp, next(tiles)
                chosen += [] if saliency.forbids(tile) else [Region(tile, 0.0, "sweep")]
            budget.spend(len(chosen))
            stage.emit((frame, _attended(frame, chosen, inhibited)))

        return take

    return operator(start)


def people(
    model: str | os.PathLike[str] | Detector,
    *,
    rate: float | None = None,
    excite: Observable[Any] | None = None,
    inhibit: Observable[Any] | None = None,
    where: Where = "thread",
) -> Operator[Seen, People]:
    """Says for every frame who is in it, in its pixels. The detector sees only attended regions, and may be slow.

    It takes frames, or the pairs of `op.expect` or `op.ego_motion`.

    Args:
        model: A detector's path, its name in `liestream models`, or an `ls.models.Detector`.
        rate: The most calls of the detector a second. There is never more than one a frame.
        excite, inhibit: As in `op.attend`.
        where: Of the detector, as in `op.place`.

    Example: `frames.pipe(op.people("fastestdet"))`
    """
    tracking = attended_people(model, rate=rate, excite=excite, inhibit=inhibit, where=where)
    return lambda frames: tracking(frames).pipe(ops.map(itemgetter(1)))


def attended_people(
    model: str | os.PathLike[str] | Detector,
    *,
    rate: float | None = None,
    excite: Observable[Any] | None = None,
    inhibit: Observable[Any] | None = None,
    where: Where = "thread",
) -> Operator[Seen, tuple[Attended, People]]:
    """As `people`, and before them what went to the detector in that frame."""
    from liestream.attention.lookout import Lookout, weakest_score
    from liestream.models.detectors import detector_of

    if rate is not None:
        _check_rate(rate)
    detector = detector_of(model)
    least_score = weakest_score(detector.least_score)

    def detect(picture: Frame) -> Detections:
        return detector.detect(picture.image, stamp=picture.stamp, least_score=least_score)

    detecting = place(ops.map(detect), where, name="detector")

    def start(stage: Stage[tuple[Attended, People]]) -> Callable[[Seen], None]:
        lookout, budget = Lookout(detector.size, detector.least_score), _Budget(rate or 1e9, 1.5)
        pictures: Subject[Frame] = Subject()
        unpack = _steered(stage, lookout.saliency, excite, inhibit, "op.people")
        stage.follow(pictures.pipe(detecting), lookout.hear)

        def take(message: Seen) -> None:
            frame, camera = unpack(message)
            lookout.see(frame, camera)
            inhibited = np.vstack([lookout.tracked(), lookout.saliency.inhibition()])
            question = lookout.ask() if budget.allows(frame.stamp) else None
            if question is not None:
                budget.spend(1)
                pictures.on_next(Frame(stamp=frame.stamp, image=question[0]))
            stage.emit((_attended(frame, question[1] if question else [], inhibited), lookout.people()))

        return take

    return operator(start)


class _Budget:
    """Fills by the frames' stamps and never by how long a call took, so that a replay decides alike."""

    def __init__(self, rate: float, most: float) -> None:
        self._rate, self._most, self._left = rate, most, most
        self._stamp: int | None = None

    def allows(self, stamp: int) -> int:
        passed = 0 if self._stamp is None else max(stamp - self._stamp, 0)
        earned = self._rate * passed / NS
        self._stamp, self._left = stamp, min(self._left + earned, max(self._most, earned))
        return int(self._left + 1e-6)

    def spend(self, count: int) -> None:
        self._left -= count


def _check_rate(rate: object) -> None:
    if not isinstance(rate, Real) or not 0 < float(rate) < math.inf:
        raise InputError(f"rate is a number of looks a second, above 0, not {rate!r}")


def _steered(
    stage: Stage[Any], saliency: Saliency, excite: Observable[Any] | None, inhibit: Observable[Any] | None, user: str
) -> Callable[[Seen], tuple[Frame, Array | None]]:
    """Follows the side streams, and returns what splits a message into its frame and its camera's pose."""
    wanted = np.empty((0, 4))

    def excited(message: Any) -> None:
        nonlocal wanted
        wanted = boxes_of(message, f"excite of {user} takes")

    def inhibited(message: Any) -> None:
        saliency.inhibited = inhibition_of(message, user)

    def unpack(message: Seen) -> tuple[Frame, Array | None]:
        frame, beside = message if isinstance(message, tuple) and len(message) == 2 else (message, None)
        expect_kind(frame, Frame, user)
        saliency.excited = np.vstack([wanted, _expected(frame, beside)]) if isinstance(beside, Feature) else wanted
        return frame, beside.pose if isinstance(beside, Pose) else None

    for stream, take in ((excite, excited), (inhibit, inhibited)):
        if stream is not None:
            stage.follow(stream, take)
    return unpack


def _expected(frame: Frame, feature: Feature) -> Array:
    """A box of a metre about the stimulus that the camera should expect, if that is before it."""
    if feature.pose is None or frame.intrinsics is None or feature.pose[2, 3] <= 0.05:
        return np.empty((0, 4))
    pixel, half = project(feature.pose[None, :3, 3], frame.intrinsics), frame.intrinsics.fy / feature.pose[2, 3] / 2
    return np.hstack([pixel - half, pixel + half])


def _attended(frame: Frame, regions: list[Region], inhibited: Array) -> Attended:
    boxes = np.array([region.box for region in regions]).reshape(-1, 4)
    return Attended(
        stamp=frame.stamp,
        boxes=np.clip(boxes, 0, frame.image.shape[1::-1] * 2),
        activations=np.array([region.activation for region in regions]),
        causes=tuple(region.cause for region in regions),
        inhibited=inhibited,
    )
