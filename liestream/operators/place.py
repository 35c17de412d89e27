"""The one way to run a stage somewhere else."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, TypeVar

from reactivex import Observable, abc

from liestream.errors import InputError
from liestream.operators.dispatcher import Dispatcher
from liestream.operators.stage import Operator, Stage, staged
from liestream.streams.event_loop import Loop
from liestream.streams.inlet import Inlet, Keep, check_keep
from liestream.streams.wiring import note_stage
from liestream.transport.ipc.worker_pool import Crew
from liestream.transport.ipc.workers import InlineWorker, ThreadWorker, Worker
from liestream.transport.mpi.ranks import ranks

In = TypeVar("In")
Out = TypeVar("Out")
Where = Literal["thread", "process", "here"]

_MOST_WORKERS = 256


def place(
    stage: Operator[In, Out],
    where: Where = "process",
    *,
    workers: int = 1,
    keep: Keep = "newest",
    restart: bool = False,
    host: str | None = None,
    name: str = "placed",
) -> Operator[In, Out]:
    """Runs an operator, or several joined by `reactivex.compose`, off the graph's thread. Inline on the virtual clock.

    Args:
        where: In a "thread"; in a "process", to which large arrays cross through shared memory; or "here" after all.
        workers: How many. Each has its own copy of the stage and gets a share of the messages; results pass in order.
        keep: While all are busy, keep the "newest" message and count the rest, or "all" up to a bound and then fail.
        restart: Replace a worker that dies, up to three times in a row. Otherwise the run fails.
        host: Under `mpiexec`, which spreads processes over the ranks, the machine to run on.
        name: For the report and the recording.

    Example: `frames.pipe(op.place(op.markers(marker), "process"))`
    """
    if not callable(stage):
        raise InputError(f"op.place takes an operator, such as op.markers(marker), not a {type(stage).__name__}")
    if where not in ("thread", "process", "here"):
        raise InputError(f"where is 'thread', 'process' or 'here', not {where!r}")
    check_keep(keep)
    if not isinstance(workers, int) or not 1 <= workers <= _MOST_WORKERS:
        raise InputError(f"workers is a whole number from 1 to {_MOST_WORKERS}, not {workers!r}")
    if host is not None and (not isinstance(host, str) or where != "process"):
        raise InputError(f"host is a machine's name, and goes with 'process'; not {host!r} with {where!r}")
    if where == "here":
        if workers != 1:
            raise InputError(f"workers={workers!r} goes with where='thread' or 'process', not 'here'")
        return stage
    enrolled = ranks.enrol(name, stage, one_thread=workers > 1) if where == "process" else None

    def hiring() -> Callable[[int], Worker]:
        if enrolled is None:
            return lambda _: ThreadWorker(stage)
        candidates = ranks.candidates(enrolled, host)
        return lambda _: ranks.hire(enrolled, candidates)

    def apply(source: Observable[In]) -> Observable[Out]:
        def start(own_name: str, hired: Callable[[int], Worker], here: Stage[Out]) -> None:
            crew = Crew(hired, workers)
            if not here.loop.live:
                crew.open()
            dispatcher = Dispatcher(here, crew, workers, own_name, keep, restart)
            receipts = Inlet(own_name, crew, kind="stage", keep="all", backlogged=True, filenos=crew.filenos)
            here.follow(receipts.stream(), dispatcher.receive)
            here.follow(source, dispatcher.take, dispatcher.end)

        def subscribe(observer: abc.ObserverBase[Out], loop: abc.SchedulerBase | None = None) -> abc.DisposableBase:
            own_name = loop.unused_name(name) if isinstance(loop, Loop) else name
            if not isinstance(loop, Loop) or not (loop.live or own_name in loop.replayed):
                with note_stage(subscribe, own_name, where if workers == 1 else f"{where} × {workers}"):
                    return stage(source).subscribe(observer, scheduler=loop)
            hired = hiring() if loop.live else lambda _: InlineWorker(stage)
            placed: Observable[Out] = staged(lambda here: start(own_name, hired, here))
            return placed.subscribe(observer, scheduler=loop)

        return Observable(subscribe)

    return apply
