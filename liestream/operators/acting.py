"""Operators from features to the tool's target."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import get_args

from reactivex import Observable

from liestream.errors import InputError
from liestream.lie import Association, Feature
from liestream.motion.servoing import tool_target
from liestream.operators.reflexes import tool_pose
from liestream.operators.stage import Operator, Stage, expect_kind, operator, staged
from liestream.robots import Robot
from liestream.streams.messages import Array, JointState, Profile, ToolTarget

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
            _check(feature, "op.associate")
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


def move(
    joints: Observable[JointState],
    robot: Robot,
    *,
    profile: Profile = "minimum-jerk",
    max_speed: float = math.inf,
    max_turn: float = math.inf,
) -> Operator[Feature, ToolTarget]:
    """Turns features into targets for the tool. A run of features without an origin starts where the tool then is.

    `profile` shapes the approach: "minimum-jerk", "s-ramp", "trapezoid" or "constant". `max_speed` (m/s) and
    `max_turn` (rad/s) bound it; the target's own motion comes on top, and the joints' limits hold over all.

    Example: `graph.drive(arm, op.associate(reflex).pipe(op.move(joints, robot)))`
    """
    if profile not in get_args(Profile):
        raise InputError(f"profile is one of {', '.join(get_args(Profile))}, not {profile!r}")
    check_caps(max_speed, max_turn)

    def start(stage: Stage[ToolTarget]) -> Callable[[Feature], None]:
        anchor: Array | None = None
        waiting: list[Feature] = []
        until, ended = 0, False

        def take(feature: Feature) -> None:
            nonlocal anchor, until
            _check(feature, "op.move")
            if feature.origin is not None:
                anchor = None
            elif anchor is None or feature.stamp >= until:
                anchor = tool()
            origin = anchor if feature.origin is None else feature.origin
            waiting[:] = [feature] if origin is None else []
            if origin is not None:
                until = feature.until
                stage.emit(tool_target(feature, origin, profile, max_speed, max_turn))

        def first_reading(_: JointState) -> None:
            if waiting:
                take(waiting[0])
                if ended:
                    stage.complete()

        def end() -> None:
            nonlocal ended
            ended = True
            if not waiting:
                stage.complete()

        stage.on_end = end
        tool = tool_pose(stage, joints, robot)
        stage.follow(joints, first_reading)
        return take

    return operator(start)


def check_caps(max_speed: float, max_turn: float) -> None:
    """Refuses caps on the tool that would let it go nowhere."""
    if not (max_speed > 0 and max_turn > 0):
        raise InputError(f"max_speed and max_turn must be above 0, not {max_speed!r} and {max_turn!r}")


def _check(feature: Feature, user: str) -> None:
    """Refuses what is no Feature, or one in the wrong units."""
    expect_kind(feature, Feature, user)
    if feature.stamp == 0 and 0 < feature.until <= _SOONEST_END:
        raise InputError(f"a Feature's until is in nanoseconds; for {feature.until} s, write {feature.until} * 10**9")
    is_step = feature.origin is None and not feature.velocity.any()  # one that moves on may add up to any length
    if is_step and _FARTHEST < (metres := math.hypot(*feature.twist[3:].tolist())) < math.inf:
        raise InputError(f"an intention moves the tool by {metres:.4g} m, which looks like millimetres; give metres")
