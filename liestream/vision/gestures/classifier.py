"""A k-nearest-neighbour classifier of gestures, which is stored as JSON."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.messages import Array
from liestream.messages.gestures import KINDS
from liestream.vision.gestures.outline import FEATURES

LEAST_EXAMPLES, MOST_EXAMPLES = 5, 2000  # of each gesture, and of all
_FORMAT, _VERSION, _MOST_BYTES = "liestream gestures", 1, 8 * 2**20
_NEIGHBOURS, _SHRINKAGE = 5, 0.1
_REJECTION_DISTANCE = 3.0  # times as far from every example as those are from each other, at which a shape is "other"


class GestureModel:
    """The five nearest examples vote, each with the weight (d / d0 + 0.01)^-4 (a variant of Dudani, 1976).

    d is the Mahalanobis distance under the within-class covariance, and d0 a typical distance between neighbours.
    `held_out` is the leave-one-out accuracy.
    """

    def __init__(self, features: ArrayLike, kinds: Sequence[str]) -> None:
        self._features, self._kinds = np.asarray(features, np.float64), list(kinds)
        if unknown := [kind for kind in kinds if kind not in KINDS]:
            raise InputError(f"a gesture is one of {', '.join(KINDS)}, not {unknown[0]!r:.40}")
        self.counts = {kind: count for kind in KINDS if (count := self._kinds.count(kind))}
        if len(self.counts) < 2 or min(self.counts.values()) < LEAST_EXAMPLES or len(kinds) > MOST_EXAMPLES:
            raise InputError(
                f"give two or more gestures, {LEAST_EXAMPLES} or more examples of each, and at most {MOST_EXAMPLES} "
                f"in all; there are {self.counts or 'none'}"
            )
        if self._features.shape != (len(kinds), FEATURES) or not (np.abs(self._features) < 1e6).all():
            raise InputError(f"each example has {FEATURES} finite features")
        self._labels = np.array([KINDS.index(kind) for kind in kinds])
        spread = self._features.std(axis=0) + 0.01
        within = self._features / spread
        for label in np.unique(self._labels):
            within[self._labels == label] -= within[self._labels == label].mean(axis=0)
        variances, axes = np.linalg.eigh(within.T @ within / len(within) + _SHRINKAGE * np.eye(FEATURES))
        self._whitening = axes / np.sqrt(variances) / spread[:, None]
        self._points = self._features @ self._whitening
        nearest = [self._nearest(point, without=index) for index, point in enumerate(self._points)]
        self._typical_distance = max(float(np.quantile([distances[0] for distances, _ in nearest], 0.9)), 1.0)
        self.held_out = float(np.mean([self._vote(*each).argmax() for each in nearest] == self._labels))

    def probabilities(self, features: Array) -> Array:
        """Of point, grasp, hold_out and other. They sum to 1."""
        return self._vote(*self._nearest(features @ self._whitening))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the model as JSON."""
        stored = {"format": _FORMAT, "version": _VERSION, "kinds": self._kinds, "features": self._features.tolist()}
        Path(path).write_text(json.dumps(stored) + "\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Reads what `save` or `liestream train gestures` wrote, up to 8 MiB."""
        try:
            if not Path(path).is_file() or Path(path).stat().st_size > _MOST_BYTES:
                raise InputError("there is no such file of at most 8 MiB")
            stored = json.loads(Path(path).read_bytes())
            if not isinstance(stored, dict) or stored.get("format") != _FORMAT:
                raise InputError("it holds something else")
            if stored.get("version") != _VERSION:
                raise InputError(f"it has version {stored.get('version')!r:.20}, and this liestream reads {_VERSION}")
            return cls(stored.get("features", ()), stored.get("kinds", ()))
        except (OSError, ValueError, TypeError, OverflowError, RecursionError) as error:
            raise InputError(
                f"{path} is no gesture model: {error}; make one with `liestream train gestures FOLDER --out M.json`"
            ) from None

    def _nearest(self, point: Array, without: int | None = None) -> tuple[Array, Array]:
        distances = np.linalg.norm(self._points - point, axis=1)
        if without is not None:
            distances[without] = np.inf
        order = np.argsort(distances, kind="stable")[:_NEIGHBOURS]
        return distances[order], self._labels[order]

    def _vote(self, distances: Array, labels: Array) -> Array:
        weights = (distances / self._typical_distance + 0.01) ** -4
        votes = np.bincount(labels.astype(int), weights, len(KINDS)).astype(np.float64)
        votes[KINDS.index("other")] += _NEIGHBOURS * _REJECTION_DISTANCE**-4
        return np.asarray(votes / votes.sum())
