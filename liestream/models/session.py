"""An ONNX Runtime session whose inputs are checked."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from liestream.errors import Fault, InputError

Provider = str | tuple[str, Mapping[str, Any]]  # a name, perhaps with its options

_MAX_THREADS = 256
_NUMPY_NAMES = {"float": "float32", "double": "float64"}
_TYPES = {"float16", "float32", "float64", "bool", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64))}


@dataclass(frozen=True)
class Port:
    """An input or an output of a model. A size of None is free, and `dtype` is NumPy's name for the type."""

    name: str
    shape: tuple[int | None, ...]
    dtype: str

    def fits(self, shape: Sequence[int | None]) -> bool:
        """Whether an array of that shape could pass. ONNX Runtime gives an unknown rank as (), so that fits all."""
        if not self.shape:
            return True
        if len(shape) != len(self.shape):
            return False
        return all(a is None or b is None or a == b for a, b in zip(self.shape, shape, strict=True))

    def __str__(self) -> str:
        return f"{self.name} {self.dtype}[{_shape_text(self.shape)}]"


def _shape_text(shape: Sequence[int | None]) -> str:
    """A shape as error messages give it: 1x3x?x?."""
    return "x".join("?" if size is None else str(size) for size in shape)


class Session:
    """A model file that opens on first use and pickles as its path, so that it can move to another process.

    It computes on `threads` threads, which sleep between calls. `providers` are ONNX Runtime's, best first; the default
    is the CPU. Several threads may call `run` at once.
    """

    def __init__(self, path: str | os.PathLike[str], *, threads: int = 1, providers: Sequence[Provider] | None = None):
        self.path = Path(path).expanduser().absolute()
        if not self.path.is_file():
            raise InputError(f"{path}: no such file; expected an ONNX model")
        if not isinstance(threads, int) or not 1 <= threads <= _MAX_THREADS:
            raise InputError(f"threads must be a whole number from 1 to {_MAX_THREADS}, not {threads!r}")
        self.threads = threads
        self.providers = _providers(providers or ["CPUExecutionProvider"])

    def __getstate__(self) -> dict[str, Any]:
        return {"path": self.path, "threads": self.threads, "providers": self.providers}

    def __str__(self) -> str:
        return f"{_listed(self.inputs)} -> {_listed(self.outputs)}"

    @cached_property
    def inputs(self) -> dict[str, Port]:
        """By name, in the file's order."""
        return _ports(self._runtime.get_inputs())

    @cached_property
    def outputs(self) -> dict[str, Port]:
        """By name, in the file's order."""
        return _ports(self._runtime.get_outputs())

    @cached_property
    def metadata(self) -> dict[str, str]:
        """The file's `metadata_props`."""
        return dict(self._runtime.get_modelmeta().custom_metadata_map)

    def mismatch(self, expected: str) -> InputError:
        """The error for a valid model of the wrong kind."""
        return InputError(f"{self.path}: expected {expected}, but this model is {self}")

    def check_names(self, names: Sequence[str]) -> None:
        """Refuses any names but exactly those of the inputs."""
        if set(names) != set(self.inputs):
            raise InputError(f"{self.path} expects {_listed(self.inputs)}, but is given {', '.join(names) or 'none'}")

    def checked(self, name: str, value: ArrayLike) -> NDArray[Any]:
        """The value as that input takes it. Floats may lose precision, but a whole number is never changed."""
        port = self.inputs[name]
        try:
            array = np.asarray(value)
        except ValueError:
            raise InputError(f"{self.path} expects {port}, but is given rows of unequal length") from None
        if port.dtype not in _TYPES:
            raise InputError(f"{self.path}: the input {port} is no tensor of numbers, and only those can be fed")
        if array.dtype == port.dtype and port.fits(array.shape):
            return array
        whole = array.dtype.kind in "iu" and "int" in port.dtype
        if not port.fits(array.shape) or not (whole or np.can_cast(array.dtype, port.dtype, "same_kind")):
            given = type(value).__name__ if array.dtype == object else f"{array.dtype}[{_shape_text(array.shape)}]"
            raise InputError(f"{self.path} expects {port}, but is given {given}")
        converted = array.astype(port.dtype)
        if whole and (converted != array).any():
            raise InputError(f"{self.path} expects {port}, but is given numbers from {array.min()} to {array.max()}")
        return converted

    def run(self, inputs: Mapping[str, ArrayLike]) -> dict[str, NDArray[Any]]:
        """Every output by name, from every input by name."""
        self.check_names(list(inputs))
        feed = {name: self.checked(name, value) for name, value in inputs.items()}
        try:
            return dict(zip(self.outputs, self._runtime.run(None, feed), strict=True))
        except Exception as error:  # ONNX Runtime's errors share no other base
            given = ", ".join(f"{name}[{_shape_text(value.shape)}]" for name, value in feed.items())
            raise Fault(f"{self.path} failed on {given}: {_reason(error)}") from None

    def bind(self, inputs: Mapping[str, NDArray[Any]], outputs: Mapping[str, NDArray[Any]]) -> Callable[[], None]:
        """I/O binding, for a network so small that passing arrays costs as much as running it.

        The returned function fills `outputs` from what `inputs` then hold. The caller keeps them alive and contiguous.
        """
        self.run(inputs)  # reports whatever does not fit, which the bound calls do not
        binding = self._runtime.io_binding()
        for attach, arrays in ((binding.bind_input, inputs), (binding.bind_output, outputs)):
            for name, array in arrays.items():
                attach(name, "cpu", 0, array.dtype.type, array.shape, array.ctypes.data)
        return partial(self._runtime.run_with_iobinding, binding)

    @cached_property
    def _runtime(self) -> Any:
        # Its official builds report to Microsoft, unless they find this as they load.
        os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
        import onnxruntime  # type: ignore[import-untyped,unused-ignore]

        available = onnxruntime.get_available_providers()
        if missing := [name for name in self.providers if name not in available]:
            raise InputError(f"this onnxruntime has no provider {missing[0]}; it has {', '.join(available)}")
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = self.threads  # given a number, it does not pin its threads to cores
        options.use_deterministic_compute = True  # a replay must give the same bits
        options.log_severity_level = 4  # what matters is raised
        # A thread that spins between calls takes a core from the motor loop.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        try:
            runtime = onnxruntime.InferenceSession(
                self.path, options, list(self.providers.items()), enable_fallback=0, read_config_from_model=0
            )
        except Exception as error:
            raise InputError(self._unreadable(error)) from None
        if failed := [name for name in self.providers if name not in runtime.get_providers()]:
            raise InputError(f"{self.path}: the provider {failed[0]} did not start; check its libraries and driver")
        return runtime

    def _unreadable(self, error: Exception) -> str:
        try:
            with self.path.open("rb") as file:
                pointer, size = file.read(23) == b"version https://git-lfs", file.seek(0, os.SEEK_END)
        except OSError as failure:
            return f"{self.path}: {failure.strerror}; expected an ONNX model that can be read"
        if size and type(error).__name__ != "InvalidProtobuf":
            return f"{self.path}: expected an ONNX model that this onnxruntime can run, but: {_reason(error)}"
        what = "a Git LFS pointer to one" if pointer else "cut short or in another format"
        return f"{self.path}: expected an ONNX model, but its {size:,} bytes are {what}; fetch or export it again"


def _providers(given: Sequence[Provider]) -> dict[str, dict[str, Any]]:
    """The options of each provider, best first."""
    try:
        each = [given] if isinstance(given, str) else given
        pairs = [(provider, {}) if isinstance(provider, str) else provider for provider in each]
        return {name: dict(options) for name, options in pairs}
    except (TypeError, ValueError):
        raise InputError(f"providers is a list of names, or of (name, options) pairs, not {given!r:.80}") from None


def _ports(arguments: Sequence[Any]) -> dict[str, Port]:
    ports = {}
    for argument in arguments:
        dtype = argument.type[7:-1] if argument.type.startswith("tensor(") else argument.type
        shape = tuple(size if isinstance(size, int) and size >= 0 else None for size in argument.shape)
        ports[argument.name] = Port(argument.name, shape, _NUMPY_NAMES.get(dtype, dtype))
    return ports


def _listed(ports: Mapping[str, Port]) -> str:
    return ", ".join(map(str, ports.values())) or "nothing"


def _reason(error: Exception) -> str:
    return " ".join(str(error).split())[-300:]
