"""`op.place`: runs a stage in a thread, a process or a pool of them."""

from collections.abc import Callable
from functools import partial
from typing import Literal, TypeVar

from reactivex import Observable, abc

from liestream.errors import InputError
from liestream.operators.dispatcher import Dispatcher
from liestream.operators.stage import Operator, Stage, staged
from liestream.streams.bounded_queue import Keep, check_keep
from liestream.streams.event_loop import EventLoop
from liestream.streams.inlet import Inlet
from liestream.streams.named_streams import stream_of
from liestream.streams.wiring import trace_stage
from liestream.transport.ipc.worker_pool import WorkerPool
from liestream.transport.ipc.workers import InlineWorker, ThreadWorker, Worker
from liestream.transport.mpi.ranks import ranks

In = TypeVar("In")
Out = TypeVar("Out")
Where = Literal["thread", "process", "here"]

_MAX_WORKERS = 256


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
        where: In a "thread"; in a "process", to which large arrays cross through shared memory; or "here", unmoved.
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
    if not isinstance(workers, int) or not 1 <= workers <= _MAX_WORKERS:
        raise InputError(f"workers is a whole number from 1 to {_MAX_WORKERS}, not {workers!r}")
    if host is not None and (not isinstance(host, str) or where != "process"):
        raise InputError(f"host is a machine's name, and goes with 'process'; not {host!r} with {where!r}")
    if where == "here":
        if workers != 1:
            raise InputError(f"workers={workers!r} goes with where='thread' or 'process', not 'here'")
        return stage
    registered = ranks.register(name, stage, one_thread=workers > 1) if where == "process" else None

    def worker_factory(live: bool) -> Callable[[], Worker]:
        if live and registered is not None:
            return partial(ranks.start_worker, registered, ranks.candidates(registered, host))
        return partial(ThreadWorker if live else InlineWorker, stage)

    def apply(source: Observable[In]) -> Observable[Out]:
        def start(own_name: str, here: Stage[Out]) -> None:
            pool = WorkerPool(worker_factory(here.loop.live), workers)
            if not here.loop.live:
                pool.open()
            dispatcher = Dispatcher(here, pool, workers, own_name, keep, restart)
            completions = Inlet(own_name, pool, kind="stage", keep="all", buffered=True, filenos=pool.filenos)
            here.subscribe(stream_of(completions), dispatcher.receive)
            here.subscribe(source, dispatcher.take, dispatcher.end)

        def subscribe(observer: abc.ObserverBase[Out], loop: abc.SchedulerBase | None = None) -> abc.DisposableBase:
            own_name = loop.unused_name(name) if isinstance(loop, EventLoop) else name
            if not isinstance(loop, EventLoop) or not (loop.live or own_name in loop.replayed):
                with trace_stage(subscribe, own_name, where if workers == 1 else f"{where} × {workers}"):
                    return stage(source).subscribe(observer, scheduler=loop)
            return staged(partial(start, own_name)).subscribe(observer, scheduler=loop)

        return Observable(subscribe)

    return apply
