"""`op.detect`: runs a detector on every frame."""

import os

from reactivex import operators as ops

from liestream.messages import Detections, Frame
from liestream.models.catalogue import DEFAULT
from liestream.models.detectors import Detector, check_score, detector_of
from liestream.operators.place import Where, place
from liestream.operators.stage import Operator, expect_kind


def detect(
    model: str | os.PathLike[str] | Detector = DEFAULT, *, least_score: float | None = None, where: Where = "thread"
) -> Operator[Frame, Detections]:
    """Runs a detector on whole frames, and emits `Detections` in each frame's pixels, with its stamp.

    Args:
        model: A path, a name in `liestream models`, or an `ls.models.Detector`.
        least_score: From 0 to 1, in place of the detector's usual threshold.
        where: As in `op.place`. While the detector is busy the newest frame waits.

    Example: `frames.pipe(op.detect("yunet"))`
    """
    detector = detector_of(model)
    if least_score is not None:
        check_score(least_score)

    def run(frame: Frame) -> Detections:
        expect_kind(frame, Frame, "op.detect")
        return detector.detect(frame.image, stamp=frame.stamp, least_score=least_score)

    return place(ops.map(run), where, name="detector")
