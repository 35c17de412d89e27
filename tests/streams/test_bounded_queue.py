import pytest

import liestream as ls
from liestream.streams.bounded_queue import BoundedQueue


def test_keeping_the_newest_drops_the_oldest_and_counts_it():
    queue = BoundedQueue("newest", 2)
    assert [queue.put(n, 10) for n in range(4)] == [False, False, True, True]
    assert (queue[0], queue.nbytes) == (2, 20)
    assert queue.drain() == ([2, 3], 2)
    assert (queue.drain(), queue.nbytes) == (([], 0), 0)


@pytest.mark.parametrize("bound", [{"capacity": 2}, {"max_bytes": 20}])
def test_keeping_all_fails_beyond_either_bound_and_loses_nothing(bound):
    queue = BoundedQueue("all", why_full=lambda: f"{len(queue)} wait", **bound)
    queue.put("a", 10)
    queue.put("b", 10)
    with pytest.raises(ls.Fault, match="2 wait"):
        queue.put("c", 10)
    assert queue.get() == "a"
    queue.put("d", 10)
    assert queue.drain() == (["b", "d"], 0)
