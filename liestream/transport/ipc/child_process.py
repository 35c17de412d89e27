"""Starts a function in a fresh interpreter, with a channel to it. The user's script needs no `__main__` guard."""

import io
import marshal
import os
import pickle
import select
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import CodeType
from typing import Any

import cloudpickle

from liestream.errors import InputError
from liestream.shared_memory import pickling_for_child
from liestream.streams.health import describe
from liestream.transport.ipc.channel import Channel

_BOOT = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve(int(sys.argv[1]))"
ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"), "1"
)
_importing: ContextVar[bool] = ContextVar("importing", default=False)


@contextmanager
def only_importing() -> Iterator[None]:
    """Inside the `with`, a user's module is imported for its classes, and must not run a graph."""
    token = _importing.set(True)
    try:
        yield
    finally:
        _importing.reset(token)


def refuse_if_importing() -> None:
    """A run would move an arm unasked, and its motor's process would import the module again, without end."""
    if _importing.get():
        raise InputError('a module runs a graph when it is imported; put that under `if __name__ == "__main__":`')


class Failure(str):
    """The description of an exception, which a child sends to its parent."""


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        # cloudpickle blanks a function's file name, which a fault should give.
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def pickle_by_value(value: Any) -> bytes:
    """A pickle that a child can load, even of classes and functions from the user's script."""
    _Pickler(out := io.BytesIO()).dump(value)
    return out.getvalue()


class ChildProcess:
    """Runs `work(channel, *arguments)` in another process, which outlives its parent by at most `grace` seconds."""

    def __init__(
        self, work: Callable[..., None], *arguments: Any, environment: Mapping[str, str] = {}, grace: float = 0.5
    ) -> None:
        if (script := sys.modules["__main__"]).__name__ == "__mp_main__":  # as multiprocessing names it in its children
            cloudpickle.register_pickle_by_value(script)
        with pickling_for_child() as descriptors:
            payload = pickle_by_value((work, arguments, grace))
        ours, theirs = socket.socketpair()
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-c", _BOOT, str(theirs.fileno()), *sys.path],
                pass_fds=[theirs.fileno(), *descriptors],
                stdin=subprocess.DEVNULL,
                stdout=2,  # what a driver prints must not land in a command's JSON
                env={**os.environ, **environment},
                start_new_session=True,  # Ctrl-C reaches the parent alone, which stops its children in order
            )
        self.channel = Channel(ours)
        self.channel.send(payload, timeout=60)

    def end(self, timeout: float) -> None:
        """Closes the channel, and kills the child if it has not exited `timeout` seconds later."""
        self.channel.close()
        try:
            self.process.wait(timeout)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()

    def exit_reason(self) -> str:
        """Why the child is gone, such as "exited with status 1"."""
        try:
            code = self.process.wait(1)
        except subprocess.TimeoutExpired:
            return "closed its channel"
        if code >= 0:
            return f"exited with status {code}"
        return "was killed by " + next((each.name for each in signal.Signals if each == -code), f"signal {-code}")


def serve(descriptor: int) -> None:
    """The child's entry point."""
    channel = Channel(socket.socket(fileno=descriptor))
    os.set_inheritable(descriptor, False)
    try:
        for payload in channel.wait(None):  # the parent sends nothing more until the work answers
            with only_importing():
                work, arguments, grace = pickle.loads(payload)
            threading.Thread(target=_exit_with_parent, args=(descriptor, grace), daemon=True).start()
            work(channel, *arguments)
    except (Exception, SystemExit) as error:
        channel.send(Failure(describe(error)))
    channel.flush(timeout=5)


def _exit_with_parent(descriptor: int, grace: float) -> None:
    """Exits `grace` seconds after the parent has closed the channel, even if the work hangs."""
    hang_up = select.poll()
    hang_up.register(descriptor, select.POLLHUP)
    hang_up.poll()
    threading.Event().wait(grace)
    os._exit(1)
