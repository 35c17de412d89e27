"""`op.associate`: merges reflexes and intentions into one stream of features."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

from reactivex import Observable

from liestream.errors import InputError
from liestream.lie import Association, Feature
from liestream.operators.stage import Stage, expect_kind, staged

_SOONEST_END, _FARTHEST = 1000, 20.0  # ns after the start; metres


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
        running, promised = len(reflexes) + len(intentions), 0

        def speak() -> None:
            nonlocal promised
            result = association.result(loop.time)
            alarm.set(association.next_change(loop.time))
            if result is None and promised > loop.time:  # cancelled before its time, so say that it is over
                result = Feature(stamp=loop.time, until=loop.time)
            if result is not None:
                promised = result.until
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

        alarm = stage.alarm(speak)
        for keep, streams in ((association.reflex, reflexes), (association.intend, intentions)):
            for source, stream in enumerate(streams):
                stage.follow(stream, partial(take, keep, source), end)
        if not running:
            alarm.set(loop.time)

    return staged(start, "op.associate")


def check_feature(feature: Feature, user: str) -> None:
    """Refuses what is no Feature, or one in the wrong units."""
    expect_kind(feature, Feature, user)
    if feature.stamp == 0 and 0 < feature.until <= _SOONEST_END:
        raise InputError(f"a Feature's until is in nanoseconds; for {feature.until} s, write {feature.until} * 10**9")
    is_step = feature.origin is None and not feature.velocity.any()  # one that moves on may add up to any length
    if is_step and _FARTHEST < (metres := math.hypot(*feature.twist[3:].tolist())) < math.inf:
        raise InputError(f"an intention moves the tool by {metres:.4g} m, which looks like millimetres; give metres")
