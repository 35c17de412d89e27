"""The results and the overlay of the perception in `liestream run workspace`."""

from collections import Counter
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from liestream.demos.demo import make_folder, save_png
from liestream.messages import Frame, Gestures, Part, Parts
from liestream.runtime.graph import Graph
from liestream.viz.film_writer import as_bgr

_MOST_SELECTIONS = 100
_WHITE, _GREEN = (255, 255, 255), (80, 255, 80)


class PerceptionLog:
    """Subscribes to "frames", "parts", "gestures" and "selected". It pictures the last selection, or else the end."""

    def __init__(self, graph: Graph, pictures: Path | None) -> None:
        self._pictures, self._frames, self._kinds, self._selected = pictures, 0, Counter[str](), list[str]()
        self._newest: dict[str, Any] = {}
        self._moment: dict[str, Any] | None = None
        make_folder(pictures)
        graph["frames"].subscribe(self._frame)
        graph["parts"].subscribe(self._parts)
        graph["gestures"].subscribe(self._gestures)
        graph["selected"].subscribe(self._select)

    def results(self) -> dict[str, Any]:
        """`gestures` counts the hands of each kind over all frames."""
        parts = len(self._newest.get("parts", ()))
        return {"frames": self._frames, "parts": parts, "gestures": dict(self._kinds), "selected": list(self._selected)}

    def save(self) -> list[str]:
        """Writes the camera's view with what was perceived in it."""
        seen = self._moment or self._newest
        if self._pictures is None or "image" not in seen:
            return []
        image = as_bgr(seen["image"]).copy()

        def label(words: str, at: Any, colour: tuple[int, int, int]) -> None:
            cv2.putText(image, words, _pixel(at - (3 * len(words), -48)), 0, 0.45, colour, 1, cv2.LINE_AA)

        for part in seen.get("parts", ()):
            colour = _GREEN if part.id == seen.get("selected") else _WHITE
            cv2.circle(image, _pixel(part.centre), 34, colour, 1 + (colour == _GREEN), cv2.LINE_AA)
            label(part.name or "unknown", part.centre, colour)
        for hand in seen.get("hands", ()):
            cv2.arrowedLine(image, _pixel(hand.place), _pixel(hand.place + 45 * hand.direction), _GREEN, 2, cv2.LINE_AA)
            label(f"{hand.kind} {hand.probabilities.max():.2f}", hand.place, _GREEN)
        return save_png(self._pictures / "workspace-camera.png", image)

    def _frame(self, frame: Frame) -> None:
        self._frames += 1
        self._newest["image"] = frame.image

    def _parts(self, seen: Parts) -> None:
        self._newest["parts"] = [part for part in seen.parts if part.visible or part.name is not None]

    def _gestures(self, seen: Gestures) -> None:
        self._kinds.update(hand.kind for hand in seen.hands)
        self._newest["hands"] = seen.hands

    def _select(self, part: Part) -> None:
        self._selected = [*self._selected, part.name or "unknown"][-_MOST_SELECTIONS:]
        self._moment = self._newest | {"selected": part.id}


def _pixel(place: Any) -> tuple[int, int]:
    x, y = np.rint(place).astype(int).tolist()
    return x, y
