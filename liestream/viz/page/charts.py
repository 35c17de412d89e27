"""The left of the page: each camera's picture with its overlays, and plots."""

from collections import deque
from collections.abc import Iterable
from typing import Any

import cv2
import numpy as np
import viser

from liestream.messages import Frame, Image
from liestream.streams.clock import NS
from liestream.viz.page.drawings import Mark

_WIDTH = 640
_SPAN = 10.0  # seconds
_MOST_PICTURES, _MOST_PLOTS = 4, 8
_COLOURS = ("#1c7ed6", "#f76707", "#2f9e44", "#ae3ec9", "#e03131", "#0c8599", "#868e96")


class Charts:
    """A panel that gains a picture or a plot when a stream first has something for one."""

    def __init__(self, gui: viser.GuiApi) -> None:
        self._gui = gui
        panel = gui.add_panel()
        self._tab = panel.add_tab("Cameras and plots")
        panel.dock_left()
        panel.set_width(380)
        self._pictures: dict[str, viser.GuiImageHandle] = {}
        self._plots: dict[str, tuple[viser.GuiUplotHandle, deque[tuple[float, ...]]]] = {}
        self._changed: set[str] = set()

    def picture(self, stream: str, frame: Frame, marks: Iterable[Mark]) -> None:
        """Shows a frame, with these marks drawn on it."""
        scale = min(1.0, _WIDTH / max(frame.image.shape[:2]))
        small = cv2.resize(frame.image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        image = np.asarray(cv2.cvtColor(small, cv2.COLOR_GRAY2RGB if small.ndim == 2 else cv2.COLOR_BGR2RGB), np.uint8)
        for mark in marks:
            _draw(image, mark, scale)
        if stream in self._pictures:
            self._pictures[stream].image = image
        elif (count := len(self._pictures)) < _MOST_PICTURES:
            with self._tab:
                self._pictures[stream] = self._gui.add_image(
                    image, label=stream, format="jpeg", jpeg_quality=75, order=count - _MOST_PICTURES
                )

    def add_point(self, title: str, time: int, values: dict[str, float]) -> None:
        """Adds a point to each curve of a plot."""
        if title not in self._plots:
            if len(self._plots) >= _MOST_PLOTS:
                return
            self._plots[title] = self._add_plot(title, list(values)), deque(maxlen=400)
        plot, rows = self._plots[title]
        if len(values) + 1 == len(plot.series):
            rows.append((time / NS, *values.values()))
            while rows[0][0] < rows[-1][0] - _SPAN:
                rows.popleft()
            self._changed.add(title)

    def redraw(self) -> None:
        """Sends the plots that have new points."""
        while self._changed:
            plot, rows = self._plots[self._changed.pop()]
            plot.data = tuple(np.ascontiguousarray(np.array(rows).T))

    def _add_plot(self, title: str, labels: list[str]) -> viser.GuiUplotHandle:
        curves: list[Any] = [
            {"label": label, "stroke": _COLOURS[index % len(_COLOURS)], "width": 1.5, "points": {"show": False}}
            for index, label in enumerate(labels)
        ]
        with self._tab:
            return self._gui.add_uplot(
                tuple(np.zeros((len(labels) + 1, 1))),
                ({"label": "s"}, *curves),
                title=title,
                scales={"x": {"time": False}},
                axes=({"size": 34}, {"size": 50}),
                legend={"show": len(labels) > 1, "live": False},
                height=150,
                padding=(10, 10, 0, 0),
            )


def _draw(image: Image, mark: Mark, scale: float) -> None:
    """`image` is `scale` times the size of the frame. OpenCV takes sixteenths of a pixel, by `shift=4`."""
    fine = np.rint(np.clip(np.nan_to_num(mark.pixels) * scale, -1e4, 1e4) * 16).astype(np.int32)
    if mark.kind == "point":
        for x, y in fine.tolist():
            cv2.circle(image, (x, y), 4 * 16, mark.colour, -1, cv2.LINE_AA, 4)
    else:
        cv2.polylines(image, [fine], mark.kind == "outline", mark.colour, 2, cv2.LINE_AA, 4)
    if mark.label and len(fine):
        x, y = (fine[0] // 16).tolist()
        cv2.putText(image, mark.label, (x, y - 4), cv2.FONT_HERSHEY_SIMPLEX, 0.5, mark.colour, 1, cv2.LINE_AA)
