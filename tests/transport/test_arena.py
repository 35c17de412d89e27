"""Small arrays take a way of their own through the pickle."""

import numpy as np
import pytest

from liestream.shared_memory import Arenas, SharedBlock, Space

GRID = np.arange(12).reshape(3, 4)
KINDS = [bool, np.uint8, np.int64, np.float16, np.float64, ">f4", complex, object, "m8[ms]", [("x", "f4")]]
SHAPES = [GRID.T, GRID[:, ::2], GRID[:0], np.array(2.5), np.frombuffer(b"abcd", np.uint8)]


@pytest.mark.parametrize("array", [*(GRID.astype(kind) for kind in KINDS), *SHAPES])
def test_a_small_array_arrives_as_it_was(array):
    there, back = SharedBlock(4096), SharedBlock(4096)
    arrived = Arenas(Space(back), [there]).unpack(Arenas(Space(there), [back]).pack(array))
    assert (arrived.dtype, arrived.shape, arrived.tolist()) == (array.dtype, array.shape, array.tolist())
    assert arrived.flags.writeable == array.flags.writeable
    assert not np.shares_memory(arrived, array)
