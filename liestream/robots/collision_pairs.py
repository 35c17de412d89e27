"""Chooses the self-collision pairs by sampling configurations, much as MoveIt's Setup Assistant does."""

from collections import Counter, defaultdict
from collections.abc import Callable, Container, Sequence
from itertools import combinations

import numpy as np

from liestream.messages import Array
from liestream.robots.chain import Chain
from liestream.robots.collision_shapes import Piece
from liestream.robots.home import spans

_SAMPLES = 60
_ENOUGH = _SAMPLES // 5  # A pair that is apart in fewer samples touches by design.
_CLOSE = 0.02  # metres

Pair = tuple[int, int]


def self_collision_pairs(
    chain: Chain,
    pieces: Sequence[Piece],
    excluded: Container[frozenset[str]],
    home: Sequence[float],
    distances_at: Callable[[Array], Callable[[Pair], float]],
) -> tuple[list[Pair], list[tuple[str, str]]]:
    """The pairs of pieces, and the pairs of links that are left out only because they touch at `home`.

    Two links that nearly always overlap somewhere have shapes too coarse to say where else they meet.
    """
    groups = _groups(pieces, excluded)
    middle, half = spans(*np.array([(each.joint.lower, each.joint.upper) for each in chain.segments]).T)
    parted, far = [0] * len(groups), Counter[Pair]()
    for q in np.random.default_rng(0).uniform(middle - half, middle + half, (_SAMPLES, len(half))):
        distance = distances_at(q)
        for index, group in enumerate(groups):
            found = {pair: distance(pair) for pair in group if parted[index] < _ENOUGH or far[pair] < _ENOUGH}
            parted[index] += min(found.values(), default=0.0) > 0.0
            for pair, metres in found.items():
                far[pair] += metres > _CLOSE
    checked, touching, at_home = [], [], distances_at(np.array(home)) if home else None
    for group in (group for group, count in zip(groups, parted, strict=True) if count >= _ENOUGH):
        first, second = (pieces[index] for index in group[0])
        if at_home and not (first.added or second.added) and min(map(at_home, group)) <= 0.0:
            touching.append((first.link, second.link))
        else:
            checked += [pair for pair in group if far[pair] >= _ENOUGH]
    return sorted(checked), touching


def _groups(pieces: Sequence[Piece], excluded: Container[frozenset[str]]) -> list[list[Pair]]:
    """By pair of non-adjacent links. An added shape is its own group, so a tool is not exempt with its link."""
    rank = {joint: rank for rank, joint in enumerate(sorted({piece.joint for piece in pieces}))}
    groups: dict[object, list[Pair]] = defaultdict(list)
    for (a, first), (b, second) in combinations(enumerate(pieces), 2):
        if rank[second.joint] - rank[first.joint] > 1 and frozenset((first.link, second.link)) not in excluded:
            groups[a if first.added else first.link, b if second.added else second.link].append((a, b))
    return list(groups.values())
