"""The animation and the plot of `liestream run focus`."""

from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

from liestream.demos.demo import make_folder
from liestream.demos.focus.world import Judge
from liestream.messages import Frame, People
from liestream.runtime.graph import Graph
from liestream.streams.clock import NS
from liestream.viz.film_writer import FilmWriter
from liestream.viz.servo_film import RATE, Thumbnails, caption

_WHITE, _INK = (255, 255, 255), (40, 40, 40)
_PLOT_COLOURS = {"red": 3, "yellow": 8, "green": 2, "cyan": 9, "blue": 0, "magenta": 6}


def start_filming(graph: Graph, judge: Judge | None, folder: Path | None) -> Callable[[], list[str]]:
    """Films the first twelve seconds if there is a folder, and returns the function that saves the pictures there."""
    if folder is None:
        return list
    make_folder(folder)
    shots = Thumbnails()

    def shoot(frame: Frame) -> None:
        if (image := shots.add(frame)) is not None:
            cv2.drawMarker(image, (image.shape[1] // 2, image.shape[0] // 2), _WHITE, cv2.MARKER_CROSS, 16, 2)

    def outline(people: People, colour: tuple[int, int, int], width: int) -> None:
        if people.stamp in shots:
            image, scale = shots[people.stamp]
            for person in people.people:
                left, top, right, bottom = np.rint(person.box * scale).astype(int).tolist()
                cv2.rectangle(image, (left, top), (right, bottom), colour, width)
            caption(image, f"{people.stamp / NS:.1f} s  white: looked at, dark: cancelled", _INK)

    def save() -> list[str]:
        saved = []
        if shots:
            with FilmWriter(folder / "focus.gif", RATE) as film:
                for image, _ in shots.values():
                    film.write(image)
            saved.append(str(folder / "focus.gif"))
        if judge is not None and judge.rows:
            _plot(judge, folder / "focus.png")
            saved.append(str(folder / "focus.png"))
        return saved

    graph["camera"].subscribe(shoot)
    graph["people"].subscribe(lambda people: outline(people, _INK, 1))
    graph["chosen"].subscribe(lambda people: outline(people, _WHITE, 3))
    return save


def _plot(judge: Judge, path: Path) -> None:
    from liestream.viz.plots import Curve, save_plot

    rows, count = np.array(judge.rows), len(judge.people)
    seconds, colours = rows[:, 0], [_PLOT_COLOURS[figure.colour] for figure in judge.people]
    bearings = [Curve(seconds, rows[:, 2 + i], f.colour, colours[i], dashed=True) for i, f in enumerate(judge.people)]
    panels = {
        "bearing, degrees": [*bearings, Curve(seconds, rows[:, 1], "camera", 7)],
        "off centre, degrees": [Curve(seconds, rows[:, 2 + count + i], colour=colours[i]) for i in range(count)],
    }
    save_plot(path, f"Whom the camera looked at: {judge.results()['looked_at']}", panels)
