"""Carries a model's state from the outputs of one call to the inputs of the next."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from liestream.errors import Fault, InputError
from liestream.models.session import Session


class Recurrence:
    """A stateful session. `state` maps an input to the output that feeds it. It starts at `initial`, or zeros.

    `fed` lists the other inputs, which each call must give.
    """

    def __init__(self, session: Session, state: Mapping[str, str], initial: Mapping[str, ArrayLike]) -> None:
        self._session, self._wires = session, dict(state)
        for into, out_of in state.items():
            if into not in session.inputs or out_of not in session.outputs:
                raise session.mismatch(f"for its state an input {into!r} and an output {out_of!r}")
            port, source = session.inputs[into], session.outputs[out_of]
            if port.dtype != source.dtype or (source.shape and not port.fits(source.shape)):
                raise InputError(f"{session.path}: the output {source} cannot be the state of the input {port}")
        if unknown := [name for name in initial if name not in state]:
            raise InputError(f"initial names {unknown[0]!r}, which is not an input in state={dict(state)}")
        self._state = {name: session.checked(name, initial.get(name, self._zeros(name))).copy() for name in state}
        self.fed = [name for name in session.inputs if name not in state]

    def run(self, inputs: Mapping[str, ArrayLike]) -> dict[str, NDArray[Any]]:
        """Every output by name, the state's too."""
        self._session.check_names([*inputs, *self._state])
        outputs = self._session.run({**self._state, **inputs})
        for into, out_of in self._wires.items():
            if not np.isfinite(outputs[out_of]).all():  # it would spoil every later result
                raise Fault(f"{self._session.path}: the state {out_of} is not finite; check the model's inputs")
            self._state[into] = outputs[out_of].copy()
        return outputs

    def _zeros(self, name: str) -> NDArray[Any]:
        return np.zeros([1 if size is None else size for size in self._session.inputs[name].shape], bool)
