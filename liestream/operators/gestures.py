"""`op.gestures` and `op.pointed_at`: recognise hand gestures over a table, and select the part pointed at."""

import math
import os
from collections.abc import Callable
from numbers import Real
from typing import Any

from reactivex import Observable, compose

from liestream.attention.pointing import Excitation
from liestream.errors import InputError
from liestream.messages import Frame, Gestures, Part, Parts
from liestream.operators.place import Where, place
from liestream.operators.regions import is_mask
from liestream.operators.stage import Operator, Stage, expect_kind, operator
from liestream.streams.clock import NS
from liestream.vision.gestures.classifier import GestureModel
from liestream.vision.gestures.reader import GestureReader


def gestures(
    model: str | os.PathLike[str] | GestureModel,
    *,
    inhibit: Observable[Any] | None = None,
    where: Where = "thread",
) -> Operator[Frame, Gestures]:
    """Emits for every frame the gestures of the hands that reach into the view of a fixed overhead camera.

    Args:
        model: A file from `liestream train gestures`.
        inhibit: Boolean masks that span the frame, such as `op.robot_mask`'s, of pixels that belong to no hand.
        where: As in `op.place`. While it is busy the newest frame waits.

    Example: `frames.pipe(op.gestures("hands.json"))`
    """
    if not isinstance(model, str | os.PathLike | GestureModel):
        raise InputError(f"op.gestures takes the path of a model, not a {type(model).__name__}")
    loaded = model if isinstance(model, GestureModel) else GestureModel.load(model)

    def pair(stage: Stage[tuple[Frame, Any]]) -> Callable[[Frame], None]:
        inhibited = None

        def set_inhibition(mask: Any) -> None:
            nonlocal inhibited
            if not is_mask(mask):
                raise InputError(f"inhibit of op.gestures takes boolean masks, not {mask!r:.60}")
            inhibited = mask

        def take(frame: Frame) -> None:
            expect_kind(frame, Frame, "op.gestures")
            stage.emit((frame, inhibited))

        if inhibit is not None:
            stage.subscribe(inhibit, set_inhibition)
        return take

    def analyse(stage: Stage[Gestures]) -> Callable[[tuple[Frame, Any]], None]:
        reader = GestureReader(loaded)
        return lambda seen: stage.emit(Gestures(stamp=seen[0].stamp, hands=reader.read(seen[0].image, seen[1])))

    return compose(operator(pair), place(operator(analyse), where, name="gesture reader"))


def pointed_at(parts: Observable[Parts], *, dwell: float = 0.5) -> Operator[Gestures, Part]:
    """Emits a part each time that pointing selects it: when its excitation comes to exceed the others' clearly.

    A well-aimed finger takes about half of `dwell` seconds for that. One that aims between two parts selects none.

    Example: `frames.pipe(op.gestures("hands.json"), op.pointed_at(parts))`
    """
    if not isinstance(dwell, Real) or not 0 < dwell < math.inf:
        raise InputError(f"dwell is a positive number of seconds, not {dwell!r}")

    def start(stage: Stage[Part]) -> Callable[[Gestures], None]:
        excitation, known = Excitation(dwell), dict[int, Part]()
        stamp: int | None = None
        selected: int | None = None

        def set_parts(message: Parts) -> None:
            nonlocal known
            expect_kind(message, Parts, "parts of op.pointed_at")
            # A part that is both unknown and covered is usually the hand itself.
            known = {part.id: part for part in message.parts if part.visible or part.name is not None}

        def take(seen: Gestures) -> None:
            nonlocal stamp, selected
            expect_kind(seen, Gestures, "op.pointed_at")
            seconds, stamp, before = 0 if stamp is None else (seen.stamp - stamp) / NS, seen.stamp, selected
            selected = excitation.step(seconds, seen.hands, {key: part.centre for key, part in known.items()})
            if selected is not None and selected != before:
                stage.emit(known[selected])

        stage.subscribe(parts, set_parts)
        return take

    return operator(start)
