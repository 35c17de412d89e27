"""Grows a chain from a start, one link at a time."""

import numpy as np

from liestream.messages import Array
from liestream.vision.cables.chain import directions
from liestream.vision.cables.ridges import RidgeMap

MOST_LINKS = 400
_TURNS = np.linspace(-0.56, 0.56, 15)  # rad from one link to the next
_ALONG = np.array([1 / 3, 2 / 3, 1])[:, None]
_BEAM_WIDTH = 40  # chains, so that what lies beyond a crossing decides the way through it
_PATIENCE = 4  # links without a gain
_PLAUSIBLE, _BARE = 0.45, 0.2  # of the start's contrast; no chain crosses bare background
_STRONGEST = 1.5  # times the start's contrast, which a crossing reaches
_SIDES, _CROWDING = np.array([-1.3, -0.9, 0.9, 1.3])[:, None], 0.7  # links, and the cost of contrast there
_CURVATURE_CHANGE_COST = 14.0  # the cost of a change of turn. A turn itself is free, or loops would be skipped
_PARALLEL = 0.95  # cosine


def trace(ridges: RidgeMap, start: Array, heading: float) -> Array:
    """The N x 2 pixels of the chain through `start`, to about a quarter of its width."""
    level = float(ridges.at(start[None], smooth=True)[0])
    half = _beam_search(ridges, start[None], heading, level)[::-1]
    step = half[-1] - half[-2] if len(half) > 1 else -directions(np.array(heading))
    return _beam_search(ridges, half, float(np.arctan2(step[1], step[0])), level)


def _beam_search(ridges: RidgeMap, known: Array, heading: float, level: float) -> Array:
    """Extends a chain by beam search: each kept chain tries 15 turns for its next link.

    A link scores its plausibility less 0.45, less 14 (turn - last turn)^2, and less 1 if it retraces the chain.
    """
    link, chains, best = ridges.link, known[None], known
    headings, turns, scores, record = np.array([heading]), np.zeros(1), np.zeros(1), 0.0
    while chains.shape[1] <= min(MOST_LINKS, len(best) + _PATIENCE):
        tried = headings[:, None] + _TURNS
        steps = link * directions(tried)
        paths = chains[:, -1, None, None] + steps[:, :, None] * _ALONG
        gains = _plausibility(ridges, paths, steps, level) - _PLAUSIBLE
        costs = _CURVATURE_CHANGE_COST * (_TURNS - turns[:, None]) ** 2 * (chains.shape[1] > len(known))
        totals, tips = (scores[:, None] + gains - costs).ravel(), paths[:, :, -1].reshape(-1, 2)
        order = np.argsort(-totals, kind="stable")[: 4 * _BEAM_WIDTH]
        cells = np.column_stack([tips * 5 / link, tried.ravel() * 8])[order].round() @ (1, 1e5, 1e10)
        kept = order[np.sort(np.unique(cells, return_index=True)[1])[:_BEAM_WIDTH]]
        parents, choices = np.divmod(kept, len(_TURNS))
        chains = np.concatenate([chains[parents], tips[kept, None]], axis=1)
        headings, turns = tried.ravel()[kept], _TURNS[choices]
        scores = totals[kept] - _retraces(chains, link)
        if scores.max() < record - MOST_LINKS / 2:
            break
        if scores.max() > record:
            record, best = float(scores.max()), chains[scores.argmax()]
    return best


def _plausibility(ridges: RidgeMap, paths: Array, steps: Array, level: float) -> Array:
    """1 for a link with the start's contrast along it and none beside it. Clutter has too much of either."""
    along = ridges.at(paths, smooth=True) / level
    aside = (steps[..., ::-1] * (-1, 1))[:, :, None] * _SIDES
    beside = np.clip(ridges.at(paths[:, :, 1:2] + aside) / level, 0, 1)
    alike = np.minimum(along, 1) - np.clip(along - _STRONGEST, 0, 1)
    return np.where(along.min(axis=2) < _BARE, -MOST_LINKS, alike.mean(axis=2) - _CROWDING * beside.mean(axis=2))


def _retraces(chains: Array, link: float) -> Array:
    """Whether each chain's last link runs along an earlier one."""
    nodes = chains.view(complex)[..., 0]
    steps = nodes[:, 1:] - nodes[:, :-1]
    near = np.abs(nodes[:, :-3] + steps[:, :-2] / 2 - nodes[:, -1:]) < 0.7 * link
    parallel = np.abs((steps[:, :-2] * steps[:, -1:].conj()).real) > _PARALLEL * link**2
    return np.asarray((near & parallel).any(axis=1), float)
