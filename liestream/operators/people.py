"""`op.people`: tracks people, and runs the detector only on attended regions."""

from __future__ import annotations

import os
from collections.abc import Callable
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np
from reactivex import Observable, Subject
from reactivex import operators as ops

from liestream.messages import Attended, Detections, Frame, People
from liestream.operators.attend import Budget, Seen, attended_message, check_rate, follow_side_streams
from liestream.operators.place import Where, place
from liestream.operators.stage import Operator, Stage, operator

if TYPE_CHECKING:
    from liestream.models.detectors import Detector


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
    from liestream.attention.people.pipeline import Lookout, weakest_score
    from liestream.models.detectors import detector_of

    if rate is not None:
        check_rate(rate)
    detector = detector_of(model)
    least_score = weakest_score(detector.least_score)

    def detect(picture: Frame) -> Detections:
        return detector.detect(picture.image, stamp=picture.stamp, least_score=least_score)

    detecting = place(ops.map(detect), where, name="detector")

    def start(stage: Stage[tuple[Attended, People]]) -> Callable[[Seen], None]:
        lookout, budget = Lookout(detector.size, detector.least_score), Budget(rate or 1e9, 1.5)
        pictures: Subject[Frame] = Subject()
        unpack = follow_side_streams(stage, lookout.saliency, excite, inhibit, "op.people")
        stage.follow(pictures.pipe(detecting), lookout.hear)

        def take(message: Seen) -> None:
            frame, camera = unpack(message)
            lookout.see(frame, camera)
            inhibited = np.vstack([lookout.tracked(), lookout.saliency.inhibition()])
            question = lookout.ask() if budget.allows(frame.stamp) else None
            if question is not None:
                budget.spend(1)
                pictures.on_next(Frame(stamp=frame.stamp, image=question[0]))
            stage.emit((attended_message(frame, question[1] if question else [], inhibited), lookout.people()))

        return take

    return operator(start)
