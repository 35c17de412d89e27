"""Behaviours that run several actions at once.

Of those that run and have given a setpoint, the first in the order of the arguments commands the arm. When it ends,
the next takes over with its newest setpoint. The gripper goes by the same rule.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from liestream.behaviours.action import Action, Failure, Progress, action_of, checked_action, may_plan
from liestream.behaviours.serial import Behaviour, Slot
from liestream.errors import InputError
from liestream.operators.stage import Stage

_CLAIMS = ("setpoint", "opening")


class _Team:
    """Runs actions side by side. `judge` hears of each ending, and says whether that makes the whole a success."""

    def __init__(
        self, stage: Stage[Progress], actions: Sequence[Action], judge: Callable[[int, Failure | None], bool]
    ) -> None:
        self._stage, self._judge = stage, judge
        self._wishes: dict[str, dict[int, Progress]] = {claim: {} for claim in _CLAIMS}
        for rank, action in enumerate(actions):
            ended = partial(self._end, rank)
            Slot(stage, partial(self._take, rank)).start(action, partial(ended, None), ended)

    def _take(self, rank: int, progress: Progress) -> None:
        for claim, wishes in self._wishes.items():
            if getattr(progress, claim) is not None:
                wishes[rank] = progress
                if rank != min(wishes):
                    progress = replace(progress, **{claim: None})  # type: ignore[arg-type]
        self._stage.emit(progress)

    def _end(self, rank: int, failure: Failure | None) -> None:
        if self._judge(rank, failure):
            self._stage.complete()
            return
        for claim, wishes in self._wishes.items():
            if wishes.pop(rank, None) is not None and wishes and rank < min(wishes):
                heir = wishes[min(wishes)]
                self._stage.emit(
                    Progress(stamp=self._stage.loop.time, action=heir.action, **{claim: getattr(heir, claim)})
                )


def majority(*actions: Behaviour) -> Action:
    """Runs all at once. It succeeds when more than half have, and fails as soon as half have failed.

    The rest are then cancelled. The first that runs and has given a setpoint commands the arm.

    Example: `act.majority(camera_sees_it, fingers_feel_it, wrist_weighs_it)`
    """
    return _vote("majority", actions, len(actions) // 2 + 1)


def first_success(*actions: Behaviour) -> Action:
    """Runs all at once. The first to succeed cancels the others, and it fails only when all have.

    The first that runs and has given a setpoint commands the arm.

    Example: `act.first_success(act.wait_for(button), act.wait_for(pulled))`
    """
    return _vote("first_success", actions, 1)


def _vote(name: str, actions: Sequence[Behaviour], quorum: int) -> Action:
    voters = [checked_action(action, f"act.{name}") for action in actions]
    if not voters:
        raise InputError(f"act.{name} cannot succeed with no action; give it at least one")

    def start(stage: Stage[Progress]) -> None:
        failures: list[Failure] = []
        successes = 0

        def judge(_: int, failure: Failure | None) -> bool:
            nonlocal successes
            if failure is None:
                successes += 1
                return successes >= quorum
            failures.append(failure)
            if len(failures) <= len(voters) - quorum:
                return False
            if len(failures) == 1:
                raise failure
            reasons = "; ".join(f"{each.action.rpartition('/')[2]}: {each.reason}" for each in failures)
            raise Failure(f"{len(failures)} of {len(voters)} failed ({reasons})")

        _Team(stage, voters, judge)

    return action_of(start, name, may_plan(*voters))


def during(action: Behaviour, *meanwhile: Behaviour) -> Action:
    """Runs other actions for as long as `action` runs, and ends as it does. If one of them fails, so does the whole.

    The first that runs and has given a setpoint commands the arm.

    Example: `act.during(act.wait_for(contact), act.reach(below, keep_active=True))`
    """
    team = [checked_action(each, "act.during") for each in (action, *meanwhile)]

    def judge(rank: int, failure: Failure | None) -> bool:
        if failure is not None:
            raise failure
        return rank == 0

    def start(stage: Stage[Progress]) -> None:
        _Team(stage, team, judge)

    return action_of(start, "during", may_plan(*team))
