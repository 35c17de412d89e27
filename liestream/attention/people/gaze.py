"""Whom a camera looks at: a reflex for each person, and an anti-feature for all but one."""

from __future__ import annotations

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

SEATS = 8  # people who have a reflex at one time
RADIUS = 1e-4  # metres, for association; an anti-feature has exactly its own reflex's stimulus

_FARTHEST = np.radians([75.0, 35.0])  # pan and tilt from where the camera first looked
_LEVER = 0.2  # metres along the line of sight at which a stimulus is put, since its distance need not be known
_SAME = math.radians(15)  # a new track this near to where somebody was lost is that person
_LIFE, _COAST = nanoseconds(0.5), 1.0  # of a feature; and the seconds for which a lost person is taken to walk on
_SURE, _OPENING, _REST = nanoseconds(0.3), nanoseconds(1.0), nanoseconds(2.0)
_PATIENCE, _MEMORY = nanoseconds(2.0), nanoseconds(6.0)


@dataclass(frozen=True)
class Choice:
    """For each seat a reflex and an anti-feature, expired where there is none; and who is looked at, if in sight."""

    reflexes: tuple[Feature, ...]
    antis: tuple[Feature, ...]
    chosen: People


@dataclass(eq=False)
class _Guest:
    track: int
    came: int
    seen: int
    greeted: bool
    angles: Array
    rates: Array = field(default_factory=lambda: np.zeros(2))
    trend: Trend = field(default_factory=lambda: Trend(0.4))

    def at(self, stamp: int) -> Array:
        return self.angles + self.rates * min((stamp - self.seen) / NS, _COAST)


class Gaze:
    """Keeps the person who is first nearest the centre, and looks at each newcomer for `glance` seconds.

    The camera, at `mount` in the tip frame, pans and tilts about the place where it first was.
    """

    def __init__(self, mount: Array, glance: float = 1.5) -> None:
        if not isinstance(glance, int | float) or not 0 <= glance <= 60:
            raise InputError(f"glance is seconds from 0 to 60, not {glance!r}")
        self._tip_in_camera, self._glance = se3.inverse(mount), nanoseconds(glance)
        self._seats: list[_Guest | None] = [None] * SEATS
        self._home: Array | None = None
        self._chosen: _Guest | None = None
        self._newcomer: _Guest | None = None
        self._company_since, self._glance_ends = 0, -_REST

    def update(self, people: People, lens: Intrinsics | None, camera_in_base: Array) -> Choice:
        """Takes the people of one frame, with the camera's pose at its exposure."""
        if lens is None:
            raise InputError("looking at people needs the camera's intrinsics; see `liestream calibrate camera`")
        home = self._home = camera_in_base if self._home is None else self._home
        stamp, turned = people.stamp, home[:3, :3].T @ camera_in_base[:3, :3]
        rays = {p.id: np.append(normalise((p.box[:2] + p.box[2:]) / 2, lens), 1) for p in self._whole(people)}
        self._seat({track: _angles(turned @ ray) for track, ray in rays.items()}, stamp)
        wanted = self._choose(stamp, _angles(turned[:, 2]))
        tool = camera_in_base @ self._tip_in_camera
        over = Feature(stamp=stamp, until=stamp, origin=tool)
        reflexes = [
            self._reflex(guest, home, tool, stamp) if guest and (guest.seen == stamp or guest is wanted) else over
            for guest in self._seats
        ]
        none = over.anti()
        antis = [none if g is wanted or f is over else f.anti() for g, f in zip(self._seats, reflexes, strict=True)]
        chosen = tuple(person for person in people.people if wanted and person.id == wanted.track)
        return Choice(tuple(reflexes), tuple(antis), People(stamp=stamp, people=chosen))

    def _whole(self, people: People) -> list[Person]:
        """A small box in a large one may be the hand that came into view first, and is nobody to turn to."""
        boxes = stacked(person.box for person in people.people)
        parts = (covered(boxes, boxes) * (4 * areas(boxes)[:, None] < areas(boxes))).max(axis=1, initial=0) > 0.7
        kept = self._chosen and self._chosen.track
        return [person for person, part in zip(people.people, parts, strict=True) if not part or person.id == kept]

    def _seat(self, seen: dict[int, Array], stamp: int) -> None:
        seats = self._seats
        seats[:] = [g if g and (g is self._chosen or stamp - g.seen < _MEMORY) else None for g in seats]
        if not any(seats):
            self._company_since = stamp
        known = {guest.track: guest for guest in seats if guest}
        lost = [guest for guest in known.values() if guest.track not in seen]
        for track, angles in seen.items():
            guest = known.get(track)
            if guest is None:
                gaps = {other: math.dist(other.at(stamp), angles) for other in lost}
                if guest := min((other for other in lost if gaps[other] < _SAME), key=gaps.__getitem__, default=None):
                    lost.remove(guest)
                    guest.track, guest.trend = track, Trend(0.4)
                elif (seat := self._free_seat(lost)) is not None:
                    guest = seats[seat] = _Guest(track, stamp, stamp, stamp - self._company_since < _OPENING, angles)
                else:
                    continue
            guest.seen, (guest.angles, guest.rates) = stamp, guest.trend.add(stamp, angles)

    def _free_seat(self, lost: list[_Guest]) -> int | None:
        if None in self._seats:
            return self._seats.index(None)
        spare = [guest for guest in lost if guest not in (self._chosen, self._newcomer)]
        if not spare:
            return None
        lost.remove(longest := min(spare, key=lambda guest: guest.seen))
        return self._seats.index(longest)

    def _choose(self, stamp: int, centre: Array) -> _Guest | None:
        if self._newcomer and stamp < self._glance_ends:
            return self._newcomer
        self._newcomer = None
        present = [guest for guest in self._seats if guest and guest.seen == stamp and stamp - guest.came >= _SURE]
        if self._chosen is None or stamp - max(self._chosen.seen, self._glance_ends) > _PATIENCE:
            self._chosen = min(present, key=lambda guest: math.dist(guest.angles, centre), default=None)
        if self._chosen is None:
            return None
        self._chosen.greeted = True
        waiting = [guest for guest in present if not guest.greeted]
        if waiting and self._glance and self._chosen.seen == stamp and stamp - self._glance_ends >= _REST:
            self._newcomer, self._glance_ends = waiting[0], stamp + self._glance
            self._newcomer.greeted = True
        return self._newcomer or self._chosen

    def _reflex(self, guest: _Guest, home: Array, tool: Array, stamp: int) -> Feature:
        angles = guest.at(stamp)
        pan, tilt = np.clip(angles, -_FARTHEST, _FARTHEST)
        pan_rate, tilt_rate = guest.rates * (np.abs(angles) < _FARTHEST) * (stamp - guest.seen < _COAST * NS)
        camera = home.copy()
        camera[:3, :3] = home[:3, :3] @ so3.exp([0, pan, 0]) @ so3.exp([tilt, 0, 0])
        lever = _LEVER + 10 * RADIUS * self._seats.index(guest)  # so that two in one line stay apart
        stimulus = camera @ se3.pose((0, 0, lever))
        spin = pan_rate * home[:3, 1] + tilt_rate * camera[:3, 0]
        return Feature(
            stamp=stamp,
            until=stamp + _LIFE,
            twist=twist_between(tool, camera @ self._tip_in_camera, stimulus[:3, 3]),
            pose=stimulus,
            origin=tool,
            velocity=np.append(spin, so3.hat(spin) @ camera[:3, 2] * lever),
        )


def _angles(ray: Array) -> Array:
    """Pan to the right and tilt upwards."""
    return np.array([math.atan2(ray[0], ray[2]), math.atan2(-ray[1], math.hypot(ray[0], ray[2]))])
