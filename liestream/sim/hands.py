"""Drawn hands and forearms, seen from above. A hand's own axes are millimetres from its palm, x towards the fingers."""

import math
from collections.abc import Iterator

import cv2
import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.messages import Array, Image
from liestream.messages.gestures import KINDS

_Limb = tuple[Array, Array, float, float]  # its two ends, and the radius at each
_PALE, _DARK = np.array([175.0, 200, 245]), np.array([35.0, 50, 85])  # BGR
_FINE = 16  # steps to a pixel, which is cv2's shift of 4
_FINGERS = np.array([76.0, 84, 78, 60])  # mm, from the index on
_ARM = 3000.0  # mm, so that it leaves any picture


class Hand:
    """One person's hand. The seed chooses its proportions, skin, sleeve and side."""

    def __init__(self, seed: int = 0) -> None:
        random = np.random.default_rng([seed, 7])
        self._seed, self._side, self._size = seed, random.choice([-1, 1]), random.uniform(0.85, 1.15)
        self._half_width, self._half_length, self._finger, self._wrist = random.uniform(
            (36, 42, 7.5, 25), (46, 54, 10.5, 33)
        ).tolist()
        self._lengths = _FINGERS * random.uniform(0.85, 1.15) * random.uniform(0.94, 1.06, 4)
        self._skin = _PALE + (_DARK - _PALE) * random.uniform() + random.uniform(-8, 8, 3)
        self._sleeve, self._cuff, self._slack = random.uniform(15, 240, 3), *random.uniform((15, 2), (260, 13))

    def draw(self, image: Image, kind: str, place: ArrayLike, angle: float, scale: float, take: int = 0) -> Image:
        """A copy of a BGR image with this hand over it.

        Args:
            kind: "point", "grasp", "hold_out", or "other" for a fist.
            place: The pixel of the fingertip, of the middle of the grasp, or else of the palm.
            angle: Of the pointing finger, or else of the hand: radians from the image's x towards its y.
            scale: Pixels to the metre.
            take: Chooses how the fingers and the wrist are held this time.
        """
        if kind not in KINDS:
            raise InputError(f"a gesture is one of {', '.join(KINDS)}, not {kind!r}")
        random = np.random.default_rng([self._seed, take, KINDS.index(kind)])
        fingers, anchor, heading = self._fingers(kind, random)
        wrist, back = np.array([-self._half_length - 8, 0]), -_unit(random.uniform(-0.35, 0.35))
        elbow, cuff, thick = wrist + 260 * back, wrist + self._cuff * back, 1.4 * self._wrist
        cuff_radius = self._wrist + (thick - self._wrist) * self._cuff / 260 + self._slack
        heel, knuckle = np.array([-self._half_length + 26, 0]), np.array([self._half_length - 14, 0])
        side = np.array([0, self._half_width - 14])
        palm = [(heel + n * side * 0.5, knuckle + n * side, 24.0, 14.0) for n in (-1, -0.35, 0.35, 1)]
        bare = [(wrist, elbow, self._wrist, thick), *palm]
        dressed = [(cuff + cuff_radius * back, wrist + _ARM * back, cuff_radius, 4 * thick)]

        zoom, turn = scale * self._size / 1000, angle - self._side * heading
        axes = zoom * np.array([_unit(turn), self._side * _unit(turn + math.pi / 2)])
        origin, drawn = np.asarray(place, np.float64) - anchor @ axes, image.copy()
        layers = [([limb], self._skin * random.uniform(0.9, 1.03)) for limb in fingers]
        for limbs, colour in [*layers, (bare, self._skin), (dressed, self._sleeve)]:
            for start, end, first, last in limbs:
                ends = (origin + start @ axes, first * zoom), (origin + end @ axes, last * zoom)
                rim = np.vstack([centre + radius * _CIRCLE for centre, radius in ends])
                outline = cv2.convexHull(np.rint(rim * _FINE).astype(np.int32))
                cv2.fillConvexPoly(drawn, outline, colour.tolist(), cv2.LINE_AA, 4)
        return drawn

    def _fingers(self, kind: str, random: np.random.Generator) -> tuple[list[_Limb], Array, float]:
        """The limbs of fingers and thumb, the gesture's place, and its heading."""
        uniform, radius, limbs = random.uniform, self._finger, list[_Limb]()

        def digit(root: Array, thickness: float, *bones: tuple[float, float]) -> Array:
            for length, heading in bones:
                limbs.append((root, root := root + length * _unit(heading), thickness, thickness := 0.9 * thickness))
            return root

        across = np.linspace(1, -1, 4) * (self._half_width - self._finger)
        roots = [np.array([self._half_length - 6 - 3 * abs(n - 1), y]) for n, y in enumerate(across)]
        ball, thumb = np.array([-0.4 * self._half_length, self._half_width - 14]), 0.58 * self._lengths[0]
        if kind == "hold_out":
            spread, cupped, out = uniform(0.02, 0.24), uniform(0.8, 1), uniform(0.55, 1.2)
            for n, root in enumerate(roots):
                digit(root, radius, (cupped * self._lengths[n], (1.2 - n) * spread + uniform(-0.04, 0.04)))
            digit(ball, 1.4 * radius, (thumb, out), (0.75 * thumb, out + uniform(-0.35, 0.2)))
            return limbs, np.zeros(2), 0.0
        if kind == "grasp":
            bend, out = uniform(0.5, 1.0), uniform(0.85, 1.2)
            tips = []
            for n, root in enumerate(roots):  # the further fingers curl under the nearer
                length = self._lengths[n] * uniform(0.36, 0.46) * (1 - 0.17 * n)
                tips.append(digit(root, radius, (length, -0.1 + 0.12 * n), (length, bend + 0.08 * n)))
            opposite = digit(ball, 1.4 * radius, (1.15 * thumb, out), (thumb, uniform(-0.1, 0.3)))
            return limbs, (tips[0] + opposite) / 2, 0.0
        for root in roots[kind == "point" :]:
            digit(root, 1.15 * radius, (uniform(8, 24), uniform(-0.1, 0.1)))
        out = uniform(0.3, 0.95 if kind == "point" else 0.55)
        digit(ball, 1.4 * radius, (thumb, out), (0.6 * thumb, out - uniform(0.2, 1.0)))
        if kind == "other":
            return limbs, np.zeros(2), 0.0
        heading = uniform(-0.15, 0.25)
        tip = digit(roots[0], radius, (self._lengths[0] * uniform(0.85, 1.05), heading))
        return limbs, tip + 0.9 * radius * _unit(heading), heading


def examples(people: range) -> Iterator[tuple[str, Image, Array, float]]:
    """Each gesture of each person over a plain table in uneven light, 320x240: its kind, image, place and angle."""
    for person in people:
        hand, random = Hand(person), np.random.default_rng([person, 8])
        for kind in KINDS:
            table = np.full((240, 320, 3), random.uniform(90, 170) + random.uniform(-15, 15, 3), np.uint8)
            angle, scale = random.uniform((-math.pi, 380), (math.pi, 620)).tolist()
            place = random.uniform((140, 105), (180, 135)) + (0.08 * scale * _unit(angle) if kind == "point" else 0)
            light = cv2.resize(random.uniform(0.97, 1.03, (2, 2)).astype(np.float32), (320, 240))[..., None]
            image = cv2.GaussianBlur(hand.draw(table, kind, place, angle, scale), (3, 3), 0.6) * light
            image += 3 * random.standard_normal(image.shape, np.float32)
            yield kind, np.asarray(image.clip(0, 255), np.uint8), place, angle


def _unit(angle: float) -> Array:
    return np.array([math.cos(angle), math.sin(angle)])


_CIRCLE = np.array([_unit(angle) for angle in np.linspace(0, 2 * math.pi, 20, endpoint=False)])
