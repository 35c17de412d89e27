"""Gaze control: each person raises a reflex that would centre them, and anti-features cancel all but one."""

import math
from dataclasses import dataclass, field

import numpy as np

from liestream.attention.boxes import areas, covered, stacked
from liestream.attention.people.trend import Trend
from liestream.errors import InputError
from liestream.lie import Feature, se3, so3
from liestream.lie.features import twist_between
from liestream.messages import Array, Intrinsics, People, Person
from liestream.streams.clock import NS, nanoseconds
from liestream.vision.projection import normalise

SLOTS = 8  # people who have a reflex at one time
RADIUS = 1e-4  # metres, for association; an anti-feature has exactly its own reflex's stimulus

_MAX_ANGLES = np.radians([75.0, 35.0])  # pan and tilt from where the camera first looked
_LEVER = 0.2  # metres along the line of sight at which a stimulus is put, since its distance need not be known
_MATCH_ANGLE = math.radians(15)  # a new track this near to where somebody was lost is that person
_LIFETIME, _COAST = nanoseconds(0.5), 1.0  # of a feature; and the seconds for which a lost person is taken to walk on
_CONFIRM, _OPENING, _GLANCE_GAP = nanoseconds(0.3), nanoseconds(1.0), nanoseconds(2.0)
_LOST_AFTER, _MEMORY = nanoseconds(2.0), nanoseconds(6.0)


@dataclass(frozen=True)
class Choice:
    """A reflex and an anti-feature for each slot, expired where there is none, and the chosen person if in sight."""

    reflexes: tuple[Feature, ...]
    antis: tuple[Feature, ...]
    chosen: People


@dataclass(eq=False)
class _Tracked:
    track: int
    came: int
    seen: int
    noticed: bool
    angles: Array
    rates: Array = field(default_factory=lambda: np.zeros(2))
    trend: Trend = field(default_factory=lambda: Trend(0.4))

    def at(self, stamp: int) -> Array:
        return self.angles + self.rates * min((stamp - self.seen) / NS, _COAST)


class Gaze:
    """Follows the person who is at first nearest the centre, and looks at each newcomer for `glance` seconds.

    The camera, at `mount` in the tip frame, pans and tilts about the place where it first was.
    """

    def __init__(self, mount: Array, glance: float = 1.5) -> None:
        if not isinstance(glance, int | float) or not 0 <= glance <= 60:
            raise InputError(f"glance is seconds from 0 to 60, not {glance!r}")
        self._tip_in_camera, self._glance = se3.inverse(mount), nanoseconds(glance)
        self._slots: list[_Tracked | None] = [None] * SLOTS
        self._home: Array | None = None
        self._chosen: _Tracked | None = None
        self._newcomer: _Tracked | None = None
        self._occupied_at, self._glance_ends = 0, -_GLANCE_GAP

    def update(self, people: People, lens: Intrinsics | None, camera_in_base: Array) -> Choice:
        """Takes the people of one frame, with the camera's pose at its exposure."""
        if lens is None:
            raise InputError("looking at people needs the camera's intrinsics; see `liestream calibrate camera`")
        home = self._home = camera_in_base if self._home is None else self._home
        stamp, turned = people.stamp, home[:3, :3].T @ camera_in_base[:3, :3]
        rays = {p.id: np.append(normalise((p.box[:2] + p.box[2:]) / 2, lens), 1) for p in self._without_parts(people)}
        self._assign({track: _angles(turned @ ray) for track, ray in rays.items()}, stamp)
        wanted = self._choose(stamp, _angles(turned[:, 2]))
        tool = camera_in_base @ self._tip_in_camera
        expired = Feature(stamp=stamp, until=stamp, origin=tool)
        reflexes = [
            self._reflex(entry, home, tool, stamp) if entry and (entry.seen == stamp or entry is wanted) else expired
            for entry in self._slots
        ]
        none = expired.anti()
        antis = [none if e is wanted or f is expired else f.anti() for e, f in zip(self._slots, reflexes, strict=True)]
        chosen = tuple(person for person in people.people if wanted and person.id == wanted.track)
        return Choice(tuple(reflexes), tuple(antis), People(stamp=stamp, people=chosen))

    def _without_parts(self, people: People) -> list[Person]:
        """Leaves out a small box inside a large one, which may be a hand that came into view first."""
        boxes = stacked(person.box for person in people.people)
        parts = (covered(boxes, boxes) * (4 * areas(boxes)[:, None] < areas(boxes))).max(axis=1, initial=0) > 0.7
        kept = self._chosen and self._chosen.track
        return [person for person, part in zip(people.people, parts, strict=True) if not part or person.id == kept]

    def _assign(self, seen: dict[int, Array], stamp: int) -> None:
        slots = self._slots
        slots[:] = [e if e and (e is self._chosen or stamp - e.seen < _MEMORY) else None for e in slots]
        if not any(slots):
            self._occupied_at = stamp
        known = {entry.track: entry for entry in slots if entry}
        lost = [entry for entry in known.values() if entry.track not in seen]
        for track, angles in seen.items():
            entry = known.get(track)
            if entry is None:
                gaps = {other: math.dist(other.at(stamp), angles) for other in lost}
                matches = [other for other in lost if gaps[other] < _MATCH_ANGLE]
                if entry := min(matches, key=gaps.__getitem__, default=None):
                    lost.remove(entry)
                    entry.track, entry.trend = track, Trend(0.4)
                elif (slot := self._free_slot(lost)) is not None:
                    entry = slots[slot] = _Tracked(track, stamp, stamp, stamp - self._occupied_at < _OPENING, angles)
                else:
                    continue
            entry.seen, (entry.angles, entry.rates) = stamp, entry.trend.add(stamp, angles)

    def _free_slot(self, lost: list[_Tracked]) -> int | None:
        if None in self._slots:
            return self._slots.index(None)
        spare = [entry for entry in lost if entry not in (self._chosen, self._newcomer)]
        if not spare:
            return None
        lost.remove(longest := min(spare, key=lambda entry: entry.seen))
        return self._slots.index(longest)

    def _choose(self, stamp: int, centre: Array) -> _Tracked | None:
        if self._newcomer and stamp < self._glance_ends:
            return self._newcomer
        self._newcomer = None
        present = [entry for entry in self._slots if entry and entry.seen == stamp and stamp - entry.came >= _CONFIRM]
        if self._chosen is None or stamp - max(self._chosen.seen, self._glance_ends) > _LOST_AFTER:
            self._chosen = min(present, key=lambda entry: math.dist(entry.angles, centre), default=None)
        if self._chosen is None:
            return None
        self._chosen.noticed = True
        waiting = [entry for entry in present if not entry.noticed]
        if waiting and self._glance and self._chosen.seen == stamp and stamp - self._glance_ends >= _GLANCE_GAP:
            self._newcomer, self._glance_ends = waiting[0], stamp + self._glance
            self._newcomer.noticed = True
        return self._newcomer or self._chosen

    def _reflex(self, entry: _Tracked, home: Array, tool: Array, stamp: int) -> Feature:
        angles = entry.at(stamp)
        pan, tilt = np.clip(angles, -_MAX_ANGLES, _MAX_ANGLES)
        pan_rate, tilt_rate = entry.rates * (np.abs(angles) < _MAX_ANGLES) * (stamp - entry.seen < _COAST * NS)
        camera = home.copy()
        camera[:3, :3] = home[:3, :3] @ so3.exp([0, pan, 0]) @ so3.exp([tilt, 0, 0])
        lever = _LEVER + 10 * RADIUS * self._slots.index(entry)  # so that two people in one line stay apart
        stimulus = camera @ se3.pose((0, 0, lever))
        spin = pan_rate * home[:3, 1] + tilt_rate * camera[:3, 0]
        return Feature(
            stamp=stamp,
            until=stamp + _LIFETIME,
            twist=twist_between(tool, camera @ self._tip_in_camera, stimulus[:3, 3]),
            pose=stimulus,
            origin=tool,
            velocity=np.append(spin, so3.hat(spin) @ camera[:3, 2] * lever),
        )


def _angles(ray: Array) -> Array:
    """Pan to the right and tilt upwards."""
    return np.array([math.atan2(ray[0], ray[2]), math.atan2(-ray[1], math.hypot(ray[0], ray[2]))])
