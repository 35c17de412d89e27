"""Association: fuses many features into the one that moves the tool."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from liestream.errors import InputError
from liestream.lie import se3
from liestream.lie.arrays import Array
from liestream.lie.features import Feature, rate_at, twist_between

_GRACE = 50_000_000  # ns that a result outlives its first part to expire, so that its successor arrives in time


class Association:
    """Holds the newest feature of each source: reflexes are averaged by confidence, and intentions are added.

    A reflex comes from a sensor and asks for a pose of the tool. An intention displaces that pose:

        wanted = exp(intention_n) ... exp(intention_1) mean(exp(reflex_i) origin_i, weights=confidence_i)

    An anti-feature first removes the reflexes within `radius` metres of its stimulus. Without a reflex, the result has
    no origin: it is the displacement since the intentions took over. It is a variant of the plain mean in Müller's
    work on sensor-based robotics on Lie algebras, 2013.
    """

    def __init__(self, radius: float = 0.1) -> None:
        self._radius = radius
        self._reflexes: dict[Hashable, Feature] = {}
        self._intentions: dict[Hashable, Feature] = {}
        self._offset = np.zeros(6)
        self._led_by_reflex = False

    def reflex(self, source: Hashable, feature: Feature) -> None:
        """Replaces this source's last reflex."""
        if feature.cancels:
            raise InputError("an anti-feature is no reflex; pass its stream as an intention")
        if feature.origin is None:
            raise InputError(
                "a reflex needs an origin, the pose of the tool that its twist moves; "
                "give it one, or pass its stream as an intention"
            )
        self._reflexes[source] = feature

    def intend(self, source: Hashable, feature: Feature) -> None:
        """Replaces this source's last intention."""
        self._intentions[source] = feature

    def next_change(self, now: int) -> int | None:
        """The stamp at which the result changes without new input, because a feature begins or expires."""
        features = (*self._reflexes.values(), *self._intentions.values())
        return min((f.until if f.stamp <= now + _GRACE else f.stamp for f in features), default=None)

    def result(self, now: int) -> Feature | None:
        """The associated feature at the stamp `now`, or None when nothing is left. Time must not run backwards."""
        self._expire(now)
        begun = now + _GRACE  # a little early, since the clocks of two machines never quite agree
        antis = [f for f in self._intentions.values() if f.cancels and f.stamp <= begun]
        intentions = [f.at(now) for f in self._intentions.values() if not f.cancels and f.stamp <= begun]
        reflexes = [f.at(now) for f in self._reflexes.values() if f.stamp <= begun]
        reflexes = [f for f in reflexes if not any(f.corresponds(anti, self._radius) for anti in antis)]
        took_over, self._led_by_reflex = self._led_by_reflex and not reflexes, bool(reflexes)
        if reflexes or not intentions:
            self._offset = np.zeros(6)
        elif took_over:  # the tool has made this displacement already
            self._offset = -np.sum([f.twist for f in intentions], axis=0)
        if not reflexes and not intentions:
            return None
        result = _shifted(_mean(reflexes), intentions) if reflexes else _sum(intentions, self._offset)
        last, first = max(f.until for f in reflexes or intentions), self.next_change(now)
        return replace(result, until=last if first is None else min(last, first + _GRACE))

    def _expire(self, now: int) -> None:
        self._reflexes = {source: f for source, f in self._reflexes.items() if f.until > now}
        for source, feature in list(self._intentions.items()):
            if feature.until <= now:
                del self._intentions[source]
                if not feature.cancels:  # or the tool would go back when one of two hands lets go
                    self._offset = self._offset + feature.at(feature.until).twist


def _origin(reflex: Feature) -> Array:
    assert reflex.origin is not None
    return reflex.origin


def _mean(reflexes: Sequence[Feature]) -> Feature:
    if len(reflexes) == 1:
        return reflexes[0]
    weights = np.array([f.confidence for f in reflexes])
    shares = weights / weights.sum()
    origin = _origin(reflexes[int(weights.argmax())])
    wanted = [f.moved(_origin(f)) for f in reflexes]
    mean = se3.mean(wanted, weights)
    placed = [(f.pose, f.confidence) for f in reflexes if f.pose is not None]
    pose = se3.mean([p for p, _ in placed], [weight for _, weight in placed]) if placed else None
    centre = (mean if pose is None else pose)[:3, 3]
    levers = [centre - f.centre(tool) for f, tool in zip(reflexes, wanted, strict=True)]
    return replace(
        reflexes[0],
        twist=twist_between(origin, mean, (origin if pose is None else pose)[:3, 3]),
        pose=pose,
        origin=origin,
        velocity=shares @ [rate_at(f.velocity, lever) for f, lever in zip(reflexes, levers, strict=True)],
        acceleration=shares @ [rate_at(f.acceleration, lever) for f, lever in zip(reflexes, levers, strict=True)],
        confidence=float(weights.sum()),
    )


def _shifted(reflex: Feature, intentions: Sequence[Feature]) -> Feature:
    if not intentions:
        return reflex
    origin = _origin(reflex)
    wanted, velocity, acceleration = reflex.moved(origin), reflex.velocity, reflex.acceleration
    for intention in intentions:
        wanted = intention.moved(wanted)
        lever = reflex.centre(wanted) - intention.centre(wanted)
        velocity = velocity + rate_at(intention.velocity, lever)
        acceleration = acceleration + rate_at(intention.acceleration, lever)
    twist = twist_between(origin, wanted, reflex.centre(origin))
    return replace(reflex, twist=twist, velocity=velocity, acceleration=acceleration)


def _sum(intentions: Sequence[Feature], offset: Array) -> Feature:
    return replace(
        intentions[0],
        twist=offset + np.sum([f.twist for f in intentions], axis=0),
        origin=None,
        velocity=np.sum([f.velocity for f in intentions], axis=0),
        acceleration=np.sum([f.acceleration for f in intentions], axis=0),
    )
