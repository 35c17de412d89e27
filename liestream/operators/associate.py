"""`op.associate`: merges reflexes and intentions into one stream of features."""

from collections.abc import Callable, Sequence
from functools import partial

from reactivex import Observable

from liestream.errors import InputError
from liestream.lie import Association, Feature
from liestream.operators.stage import Stage, check_feature, staged


def associate(
    *reflexes: Observable[Feature], intentions: Sequence[Observable[Feature]] = (), radius: float = 0.1
) -> Observable[Feature]:
    """Merges streams of features: the reflexes are averaged by confidence, and the intentions added to that.

    A stream's feature replaces its last one, and counts until it expires. An anti-feature among the intentions
    cancels the reflexes whose stimuli are within `radius` metres of its own.

    Example: `op.associate(left_eye, right_eye, intentions=[hand])`
    """
    if isinstance(intentions, Observable):
        raise InputError("intentions is a list of streams; write intentions=[stream]")
    if not radius >= 0:
        raise InputError(f"radius is a distance in metres, 0 or more, not {radius!r}")

    def start(stage: Stage[Feature]) -> None:
        association, loop = Association(radius), stage.loop
        running, emitted_until = len(reflexes) + len(intentions), 0

        def emit_result() -> None:
            nonlocal emitted_until
            result = association.result(loop.time)
            alarm.set(association.next_change(loop.time))
            if result is None and emitted_until > loop.time:  # cancelled early, so emit an expired one
                result = Feature(stamp=loop.time, until=loop.time)
            if result is not None:
                emitted_until = result.until
                stage.emit(result)
            if not running and association.next_change(loop.time) is None:
                stage.complete()

        def take(keep: Callable[[int, Feature], None], source: int, feature: Feature) -> None:
            check_feature(feature, "op.associate")
            keep(source, feature)
            alarm.set(loop.time)  # once for all that come at one instant

        def end() -> None:
            nonlocal running
            running -= 1
            if not running:
                alarm.set(loop.time)

        alarm = stage.alarm(emit_result)
        for keep, streams in ((association.reflex, reflexes), (association.intend, intentions)):
            for source, stream in enumerate(streams):
                stage.subscribe(stream, partial(take, keep, source), end)
        if not running:
            alarm.set(loop.time)

    return staged(start, "op.associate")
