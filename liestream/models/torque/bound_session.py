"""Runs a small network many times a second, where handing arrays over would cost as much as computing."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from numpy.typing import NDArray

from liestream.models.session import Session


class BoundSession(Session):
    """A session that can read and write the caller's own arrays."""

    def bind(self, inputs: Mapping[str, NDArray[Any]], outputs: Mapping[str, NDArray[Any]]) -> Callable[[], None]:
        """A function that fills `outputs` from what `inputs` then hold. The caller keeps them alive and contiguous."""
        self.run(inputs)  # names whatever does not fit, which the bound calls do not
        binding = self._runtime.io_binding()
        for attach, arrays in ((binding.bind_input, inputs), (binding.bind_output, outputs)):
            for name, array in arrays.items():
                attach(name, "cpu", 0, array.dtype.type, array.shape, array.ctypes.data)
        return partial(self._runtime.run_with_iobinding, binding)
