"""`act.pick`: a ready-made subtree that picks a part up."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import reactivex as rx
from numpy.typing import ArrayLike
from reactivex import Observable

from liestream.behaviours.action import Action, Progress, checked_stream, marked
from liestream.behaviours.actor import actor_of
from liestream.behaviours.leaves import fail, grip, wait_for
from liestream.behaviours.parallel import during
from liestream.behaviours.reach import reach
from liestream.behaviours.serial import given, recover, sequence
from liestream.errors import InputError
from liestream.lie import se3
from liestream.messages import Array
from liestream.messages.shapes import amount
from liestream.motion.tasks import Follow, FramePose, Task
from liestream.motion.tasks.frames import Target, as_pose
from liestream.streams.event_loop import loop_of

_ALL_BUT_HEIGHT, _HEIGHT = (1, 1, 1, 1, 1, 0), (0, 0, 0, 0, 0, 1)
_ALIGNED = (0.02, 0.02, 0.02, 0.003, 0.003, 0.01)  # rad and m


def pick(
    grasp: Target,
    contact: Observable[Any],
    *,
    tool: ArrayLike = (0.0, 0.0, 0.0),
    hover: float = 0.08,
    depth: float = 0.02,
    lift: float = 0.12,
    max_speed: float = 0.06,
    closed: float = 0.0,
    grip_time: float = 0.4,
    tasks: Sequence[Task] = (),
) -> Action:
    """Picks a part up from above: hovers, descends until contact, closes and lifts. It tracks a moving part.

    If it touches nothing, it rises again before it fails, so that `act.retry` can try again.

    Args:
        grasp: Where `tool` should touch the part, with z down: a 4x4 pose in the base frame, or a stream of poses.
        contact: `op.torque`'s estimates, or a stream that emits True on contact.
        tool: The gripper's point (metres) or 4x4 pose in the tip frame.
        hover: Metres above the grasp at which the descent begins.
        depth: Metres below the grasp at which it is given up.
        lift: Metres by which the part is raised.
        max_speed: Of the descent, in m/s.
        closed: The opening that holds the part, from 0 (closed) to 1 (open).
        grip_time: The seconds that the gripper takes.
        tasks: Further tasks for every move.

    Example: `act.pick(parts.pipe(op.predict()), joints.pipe(op.torque(None, robot)), tool=(0, 0, 0.1))`
    """
    checked_stream(contact, "contact")
    if not isinstance(tasks, Sequence):
        raise InputError(f"tasks is a list of ls.tasks.Task, not {tasks!r}")
    for name, metres in (("hover", hover), ("depth", depth), ("lift", lift), ("max_speed", max_speed)):
        amount(metres, name)
    point, close = as_pose(tool, "tool"), grip(closed, seconds=grip_time)
    over = FramePose(
        name="over",
        target=grasp,
        offset=point,
        weights=_ALL_BUT_HEIGHT,
        tolerance=_ALIGNED,
        control=Follow(gain=8, max_rate=1),
    )

    def height(above: float, control: Follow, target: Target = grasp) -> FramePose:
        ahead = point @ se3.pose((0, 0, above))
        return replace(over, name="height", target=target, offset=ahead, weights=_HEIGHT, control=control)

    def from_here(make: Callable[[Array], Action]) -> Action:
        def start(scheduler: Any) -> Observable[Progress]:
            actor = actor_of(loop_of(scheduler, "act.pick"), "act.pick")
            return given(actor.joints, lambda state: make(actor.robot.pose(state.q) @ point))

        return Action(rx.defer(start))

    def closing(here: Array) -> Action:
        return during(close, reach([over, height(0, Follow(), here), *tasks], keep_active=True))

    def rising(metres: float, here: Array) -> Action:
        up = replace(over, name="up", target=se3.pose((0, 0, metres)) @ here, weights=1.0, control=Follow(max_rate=0.3))
        return reach([replace(up, tolerance=(0.05, 0.05, 0.05, 0.01, 0.01, 0.005)), *tasks])

    above = [over, height(hover, Follow(gain=8)), *tasks]
    hovering = sequence(during(grip(1.0, seconds=grip_time), reach(above, keep_active=True)), reach(above, hold=0.05))
    down = replace(height(-depth, Follow(gain=30, max_rate=max_speed)), tolerance=0.002)
    missed = sequence(reach([over, down, *tasks]), fail(f"nothing was touched down to {depth:g} m below the grasp"))
    touched = wait_for(contact, lambda message: getattr(message, "contact", message))
    descent = recover(
        during(touched, missed).named("descend"),
        lambda failure: sequence(from_here(partial(rising, hover + depth)), rx.throw(failure)).named("back off"),
    )
    closed_on_it, lifted = from_here(closing).named("close"), from_here(partial(rising, lift)).named("lift")
    return marked(sequence(hovering.named("hover"), descent, closed_on_it, lifted).named("pick"), plans=False)
