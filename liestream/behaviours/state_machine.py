"""A finite state machine whose states are actions. It is itself a node of the behaviour tree."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import Any

import reactivex as rx
from reactivex import Observable
from reactivex import operators as ops
from reactivex.subject import Subject

from liestream.behaviours.action import Action, Progress, action_of, checked_action, checked_stream
from liestream.behaviours.serial import Behaviour, Slot
from liestream.errors import InputError
from liestream.operators.stage import Stage


@dataclass(frozen=True)
class State:
    """An action in a machine, and the names of the states that follow its success (`then`) and failure (`otherwise`).

    Without one, the machine ends as the action did. `on` maps a state's name to the stream of events that lead to it.
    """

    action: Behaviour
    _: KW_ONLY
    then: str | None = None
    otherwise: str | None = None
    on: Mapping[str, Observable[Any]] = field(default_factory=dict)


def machine(states: Mapping[str, State], *, on: Mapping[str, Observable[Any]] | None = None) -> Action:
    """A state machine that begins in its first state. An event pre-empts the running action.

    `on` has the global transitions: it maps a state's name to the stream of events that lead to it from any other.

    Example: `act.machine({"work": act.State(work), "yield": act.State(act.wait(1), then="work")}, on={"yield": near})`
    """
    if not isinstance(states, Mapping) or not states or not all(isinstance(s, State) for s in states.values()):
        raise InputError("act.machine takes a dict from names to act.States, with at least one")
    table, global_events = dict(states), {} if on is None else on
    actions = {name: checked_action(state.action, "act.State").named(name) for name, state in table.items()}
    for events in (global_events, *(state.on for state in table.values())):
        if not isinstance(events, Mapping):
            raise InputError(f"on is a dict from a state's name to a stream of events, not a {type(events).__name__}")
        for target, stream in events.items():
            checked_stream(stream, f"the event that leads to {target!r}")
    for goal in (*global_events, *(name for s in table.values() for name in (s.then, s.otherwise, *s.on))):
        if goal not in (None, *table):
            raise InputError(f"the machine has no state {goal!r}; it has {', '.join(table)}")

    def start(stage: Stage[Progress]) -> None:
        slot, current = Slot(stage), ""
        visits: Subject[Observable[str]] = Subject()

        def enter(name: str) -> None:
            nonlocal current
            current, state = name, table[name]
            then, otherwise = state.then, state.otherwise
            slot.start(
                actions[name],
                stage.complete if then is None else partial(enter, then),
                None if otherwise is None else lambda _: enter(otherwise),
            )
            exits = (events.pipe(ops.map(partial(_to, target))) for target, events in state.on.items())
            visits.on_next(rx.merge(*exits) if state.on else rx.never())

        def interrupt(target: str, _: object) -> None:
            if target != current:
                enter(target)

        stage.subscribe(visits.pipe(ops.switch_latest()), enter)
        enter(next(iter(table)))
        for target, events in global_events.items():
            stage.subscribe(events, partial(interrupt, target))

    return action_of(start, "machine", *actions.values())


def _to(state: str, _: object) -> str:
    return state
