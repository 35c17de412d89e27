"""`op.people`: tracks people, and runs the detector only on attended regions."""

import os
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np
from reactivex import Observable, Subject
from reactivex import operators as ops

from liestream.attention.people.pipeline import PeoplePipeline, weakest_score
from liestream.messages import Attended, Detections, Frame, People
from liestream.models.detectors import Detector, detector_of
from liestream.operators.attend import Budget, Seen, attended_message, check_rate, follow_side_streams
from liestream.operators.place import Where, place
from liestream.operators.stage import Operator, Stage, operator


def people(
    model: str | os.PathLike[str] | Detector,
    *,
    rate: float | None = None,
    excite: Observable[Any] | None = None,
    inhibit: Observable[Any] | None = None,
    where: Where = "thread",
) -> Operator[Seen, People]:
    """Emits the people in every frame, in its pixels. The detector sees only attended regions, and may be slow.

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
    """As `people`, but each result is paired with the regions that went to the detector in that frame."""
    if rate is not None:
        check_rate(rate)
    detector = detector_of(model)
    least_score = weakest_score(detector.least_score)

    def detect(picture: Frame) -> Detections:
        return detector.detect(picture.image, stamp=picture.stamp, least_score=least_score)

    detecting = place(ops.map(detect), where, name="detector")

    def start(stage: Stage[tuple[Attended, People]]) -> Callable[[Seen], None]:
        pipeline, budget = PeoplePipeline(detector.size, detector.least_score), Budget(rate or 1e9, 1.5)
        pictures: Subject[Frame] = Subject()
        unpack = follow_side_streams(stage, pipeline.saliency, excite, inhibit, "op.people")
        stage.subscribe(pictures.pipe(detecting), pipeline.correct)

        def take(message: Seen) -> None:
            frame, camera = unpack(message)
            pipeline.update(frame, camera)
            inhibited = np.vstack([pipeline.tracked(), pipeline.saliency.inhibition()])
            query = pipeline.request() if budget.allows(frame.stamp) else None
            if query is not None:
                budget.spend(1)
                pictures.on_next(Frame(stamp=frame.stamp, image=query[0]))
            stage.emit((attended_message(frame, query[1] if query else [], inhibited), pipeline.people()))

        return take

    return operator(start)
