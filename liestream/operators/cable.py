"""`op.cable`: traces and tracks a cable."""

from collections.abc import Callable

from liestream.messages import Cable, Frame
from liestream.operators.place import Where, place
from liestream.operators.stage import Operator, Stage, expect_kind, operator
from liestream.vision.cables.tracker import CableTracker


def cable(*, width: float = 6.0, where: Where = "process") -> Operator[Frame, Cable]:
    """Traces and tracks the longest cable in view. It emits nothing for a frame without one.

    Args:
        width: The cable's rough thickness, from 3 to 40 pixels.
        where: As in `op.place`. While it is busy the newest frame waits.

    Example: `cables = frames.pipe(op.cable(width=6))`
    """
    CableTracker(width)  # refuses a bad width now

    def start(stage: Stage[Cable]) -> Callable[[Frame], None]:
        tracker = CableTracker(width)

        def take(frame: Frame) -> None:
            expect_kind(frame, Frame, "op.cable")
            if (found := tracker.update(frame)) is not None:
                stage.emit(found)

        return take

    return place(operator(start), where, name="cable tracer")
