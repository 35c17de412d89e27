"""`op.onnx`: runs any ONNX model on a stream."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike, NDArray

from liestream.errors import Fault, InputError
from liestream.models.catalogue import locate
from liestream.models.recurrent import Recurrence
from liestream.models.session import Provider, Session
from liestream.operators.place import Where, place
from liestream.operators.stage import Operator, Stage, operator


def onnx(
    model: str | os.PathLike[str],
    inputs: Mapping[str, Callable[[Any], ArrayLike]] | None = None,
    *,
    result: Callable[[Any, dict[str, NDArray[Any]]], Any] | None = None,
    state: Mapping[str, str] | None = None,
    initial: Mapping[str, ArrayLike] | None = None,
    example: Any = None,
    threads: int = 1,
    providers: Sequence[Provider] | None = None,
    where: Where = "thread",
) -> Operator[Any, Any]:
    """Runs a model on each message, and emits its outputs as a dict by name. The model is checked at once.

    Args:
        model: A path, or a name in `liestream models`.
        inputs: For each input, a function of the message. Without it a message is the one input, or a dict of all.
        result: Makes what is emitted from the message and the outputs, for example to keep the stamp.
        state: For each recurrent input, the output that feeds it. Each subscription starts from `initial`, or zeros.
        example: A message to try the model on now, so that a wrong shape or type stops the graph from being built.
        threads: The number of ONNX Runtime's threads. They sleep between calls.
        providers: ONNX Runtime's, best first, as names or (name, options) pairs. The default is the CPU.
        where: As in `op.place`. While the model is busy the newest message waits, or with a `state` all do.

    Example: `joints.pipe(op.onnx("policy.onnx", {"q": lambda joints: joints.q[None]}, state={"h": "h_next"}))`
    """
    session = Session(locate(model), threads=threads, providers=providers)
    for label, given in (("inputs", inputs), ("state", state), ("initial", initial)):
        if given is not None and not isinstance(given, Mapping):
            raise InputError(f"op.onnx: {label} is a dict by the input's name, not a {type(given).__name__}")
    wires, first = dict(state or {}), dict(initial or {})
    fed = Recurrence(session, wires, first).fed
    if inputs is not None:
        if twice := [key for key in inputs if key in wires]:
            raise InputError(f"op.onnx: {twice[0]!r} is in both inputs and state; leave it out of one")
        session.check_names([*inputs, *wires])
    if not all(map(callable, [*(inputs or {}).values(), *([] if result is None else [result])])):
        raise InputError("op.onnx: result and the values of inputs are functions, as in {'q': lambda joints: joints.q}")

    def infer(recurrence: Recurrence, message: Any) -> Any:
        if inputs is not None:
            feed = {key: make(message) for key, make in inputs.items()}
        else:
            feed = dict(message) if isinstance(message, Mapping) else dict.fromkeys(fed[:1], message)
        outputs = recurrence.run(feed)
        return outputs if result is None else result(message, outputs)

    def start(stage: Stage[Any]) -> Callable[[Any], None]:
        recurrence = Recurrence(session, wires, first)
        return lambda message: stage.emit(infer(recurrence, message))

    if example is not None:
        try:
            infer(Recurrence(session, wires, first), example)
        except Fault as fault:
            raise InputError(str(fault)) from None
    return place(operator(start), where, name="onnx", keep="all" if wires else "newest")
