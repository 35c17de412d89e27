"""The results and the overlay of `liestream run cable`."""

from collections import deque
from pathlib import Path
from typing import Any

from liestream.demos.demo import make_folder, save_png
from liestream.messages import Cable, Frame
from liestream.runtime.graph import Graph


class CableLog:
    """Counts the messages of "camera" and "cable", and keeps the last cable with its frame."""

    def __init__(self, graph: Graph, pictures: Path | None) -> None:
        self._folder, self._counts = pictures, {"frames": 0, "found": 0, "tracked": 0}
        self._frames: deque[Frame] = deque(maxlen=16)
        self._last: Cable | None = None
        self._shown: tuple[Cable, Frame] | None = None
        make_folder(pictures)
        graph["camera"].subscribe(self._frame)
        graph["cable"].subscribe(self._cable)

    def results(self) -> dict[str, Any]:
        """It is a success if any frame had a cable. The positions are the last cable's, in pixels."""
        names = ("ends", "crossings", "grasps") if self._last else ()
        places = {name: getattr(self._last, name).round(1).tolist() for name in names}
        return {"success": self._last is not None, **self._counts, **places}

    def save(self) -> list[str]:
        """Writes the overlay, and returns its path."""
        if self._folder is None or self._shown is None:
            return []
        cable, frame = self._shown
        return save_png(self._folder / "cable-seen.png", cable.drawn_on(frame.image))

    def _frame(self, frame: Frame) -> None:
        self._counts["frames"] += 1
        self._frames.append(frame)
        self._pair()

    def _cable(self, cable: Cable) -> None:
        self._counts["found"] += 1
        self._counts["tracked"] += cable.tracked
        self._last = cable
        self._pair()

    def _pair(self) -> None:
        for frame in self._frames:
            if self._last is not None and frame.stamp == self._last.stamp:
                self._shown = self._last, frame
