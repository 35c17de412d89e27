"""The parallel nodes of the behaviour tree, which run several actions at once.

Of the running children that have emitted a setpoint, the first in the order of the arguments commands the arm. When it
ends, the next takes over with its newest setpoint. The same rule holds for the gripper.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from liestream.behaviours.action import Action, Failure, Progress, action_of, checked_action
from liestream.behaviours.serial import Behaviour, Slot
from liestream.errors import InputError
from liestream.operators.stage import Stage


def _run_all(stage: Stage[Progress], actions: Sequence[Action], decide: Callable[[int, Failure | None], bool]) -> None:
    """`decide` gets each child's rank and failure as it ends, and returns whether the node has succeeded."""
    newest: dict[str, dict[int, Progress]] = {output: {} for output in ("setpoint", "opening")}

    def take(rank: int, progress: Progress) -> None:
        for output, by_rank in newest.items():
            if getattr(progress, output) is not None:
                by_rank[rank] = progress
                if rank != min(by_rank):
                    progress = replace(progress, **{output: None})  # type: ignore[arg-type]
        stage.emit(progress)

    def end(rank: int, failure: Failure | None) -> None:
        if decide(rank, failure):
            stage.complete()
            return
        for output, by_rank in newest.items():
            if by_rank.pop(rank, None) is not None and by_rank and rank < min(by_rank):
                next_up = by_rank[min(by_rank)]
                stage.emit(Progress(stamp=stage.loop.time, action=next_up.action, **{output: getattr(next_up, output)}))

    for rank, action in enumerate(actions):
        Slot(stage, partial(take, rank)).start(action, partial(end, rank, None), partial(end, rank))


def majority(*actions: Behaviour) -> Action:
    """A parallel node that succeeds when more than half of its actions have, and fails as soon as half have failed.

    The rest are then cancelled. The first that runs and has emitted a setpoint commands the arm.

    Example: `act.majority(camera_sees_it, fingers_feel_it, wrist_weighs_it)`
    """
    return _parallel("majority", actions, len(actions) // 2 + 1)


def first_success(*actions: Behaviour) -> Action:
    """A parallel node that succeeds with the first action to succeed, cancels the rest, and fails when all have failed.

    The first that runs and has emitted a setpoint commands the arm.

    Example: `act.first_success(act.wait_for(button), act.wait_for(pulled))`
    """
    return _parallel("first_success", actions, 1)


def _parallel(name: str, actions: Sequence[Behaviour], quorum: int) -> Action:
    children = [checked_action(action, f"act.{name}") for action in actions]
    if not children:
        raise InputError(f"act.{name} cannot succeed with no action; give it at least one")

    def start(stage: Stage[Progress]) -> None:
        failures: list[Failure] = []
        successes = 0

        def decide(_: int, failure: Failure | None) -> bool:
            nonlocal successes
            if failure is None:
                successes += 1
                return successes >= quorum
            failures.append(failure)
            if len(failures) <= len(children) - quorum:
                return False
            if len(failures) == 1:
                raise failure
            reasons = "; ".join(f"{each.action.rpartition('/')[2]}: {each.reason}" for each in failures)
            raise Failure(f"{len(failures)} of {len(children)} failed ({reasons})")

        _run_all(stage, children, decide)

    return action_of(start, name, *children)


def during(action: Behaviour, *meanwhile: Behaviour) -> Action:
    """A parallel node that runs other actions for as long as `action` runs, and ends as it does or when any fails.

    The first that runs and has emitted a setpoint commands the arm.

    Example: `act.during(act.wait_for(contact), act.reach(below, keep_active=True))`
    """
    children = [checked_action(each, "act.during") for each in (action, *meanwhile)]

    def decide(rank: int, failure: Failure | None) -> bool:
        if failure is not None:
            raise failure
        return rank == 0

    return action_of(lambda stage: _run_all(stage, children, decide), "during", *children)
