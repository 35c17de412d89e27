"""`op.markers`: finds a target in each frame."""

from collections.abc import Callable

import numpy as np

from liestream.errors import InputError
from liestream.messages import Frame, Sighting
from liestream.operators.expect import Expecting
from liestream.operators.stage import Operator, Stage, expect_kind, operator
from liestream.streams.clock import nanoseconds
from liestream.vision.targets.target import Target, check_target

_LOST_AFTER = nanoseconds(0.3)


def markers(target: Target, *, camera: str | None = None) -> Operator[Frame | Expecting, Sighting]:
    """Finds an `ls.Target`, such as a marker, in each frame, and emits a Sighting for each frame that shows it.

    Once it has been missing for 0.3 s, the report gains an incident, which names the `camera` if one is given.

    Example: `frames.pipe(op.markers(ls.Marker("36h11", id=3, size=0.06)))`
    """
    check_target(target)
    cause = f"{target} is lost from sight" + (f" of {camera}" if camera else "")
    at_first = f"{cause} and was never found; check that it is in view, and is just this target"

    def start(stage: Stage[Sighting]) -> Callable[[Frame | Expecting], None]:
        finder, loop = target.finder(), stage.loop
        seen: int | None = None
        missing = at_first

        def take(message: Frame | Expecting) -> None:
            nonlocal seen, missing
            frame, expected = message if isinstance(message, tuple) else (message, None)
            expect_kind(frame, Frame, "op.markers")
            sighting = finder.find(frame, None if expected is None else expected.pose)
            if not isinstance(sighting, Sighting | None):
                raise InputError(f"a finder returns an ls.Sighting or None, not a {type(sighting).__name__}")
            if sighting is not None and (np.shape(sighting.pose), np.shape(sighting.covariance)) != ((4, 4), (6, 6)):
                raise InputError(f"the finder of {target} gave a Sighting without a 4x4 pose and a 6x6 covariance")
            if sighting is not None or seen is None:
                seen = frame.stamp
            if sighting is not None:
                loop.health.end_incident(missing, loop.time)
                missing = cause
                stage.emit(sighting)
            elif frame.stamp - seen >= _LOST_AFTER:
                loop.health.begin_incident(missing, loop.time)

        return take

    return operator(start)
