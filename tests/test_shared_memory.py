import gc
import pickle

import numpy as np
import pytest

from liestream.shared_memory import Allocator, SharedBlock, SharedPickler

GRID = np.arange(12).reshape(3, 4)
KINDS = [bool, np.uint8, np.int64, np.float16, np.float64, ">f4", complex, object, "m8[ms]", [("x", "f4")]]
SHAPES = [GRID.T, GRID[:, ::2], GRID[:0], np.array(2.5), np.frombuffer(b"abcd", np.uint8)]


@pytest.mark.parametrize("array", [*(GRID.astype(kind) for kind in KINDS), *SHAPES])
def test_a_small_array_arrives_as_it_was(array):
    there, back = SharedBlock(4096), SharedBlock(4096)
    arrived = SharedPickler([Allocator(back)], [there]).unpack(SharedPickler([Allocator(there)], [back]).pack(array))
    assert (arrived.dtype, arrived.shape, arrived.tolist()) == (array.dtype, array.shape, array.tolist())
    assert arrived.flags.writeable == array.flags.writeable
    assert not np.shares_memory(arrived, array)


def test_released_memory_is_reused_and_a_full_block_overflows_into_the_pickle():
    there, back = SharedBlock(1 << 20), SharedBlock(4096)
    sender, receiver = SharedPickler([Allocator(there)], [back]), SharedPickler([Allocator(back)], [there])
    packets = [sender.pack(np.full(400_000, n, np.uint8)) for n in range(3)]
    kept = [receiver.unpack(packet)[5:] for packet in packets]
    assert [len(references) for _, references, _ in packets] == [1, 1, 0]
    del kept[0]
    gc.collect()
    sender.unpack(receiver.pack(None))
    assert sender.pack(np.full(400_000, 9, np.uint8))[1][0][:3] == packets[0][1][0][:3]
    assert [set(array) for array in kept] == [{1}, {2}]


def test_a_block_that_is_not_pickled_for_a_child_is_copied():
    block = SharedBlock(3)
    block.memory[:] = b"abc"
    copy = pickle.loads(pickle.dumps(block))
    block.memory[:] = b"xyz"
    assert copy.memory[:] == b"abc"
