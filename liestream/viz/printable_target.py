"""A target or a board on a page, at true size. Lengths here are millimetres from the page's bottom left."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, PathPatch
from matplotlib.path import Path as Outline

from liestream.atomic_file import whole_file
from liestream.errors import InputError
from liestream.vision import DotPlate, Marker
from liestream.vision.calibration.boards import DEFAULTS, Board, parse_board
from liestream.vision.targets import marker_families
from liestream.vision.targets.target import parse_target

PAPERS = {"a4": (210.0, 297.0), "letter": (215.9, 279.4)}
_MARGIN = 8.0  # that printers leave blank
_FOOT = 44.0
_DOT_RADIUS, _PLATE_RIM = 9.0, 25.0

Box = tuple[float, float, float, float]  # left, bottom, width, height


@dataclass(frozen=True)
class _Pattern:
    """About its centre. `clear` is the white that it needs around it."""

    spec: str
    caption: str
    size: tuple[float, float]
    clear: float
    black: list[Box]
    dots: tuple[tuple[float, float], ...] = ()
    has_axes: bool = True


def print_target(words: str, path: Path, paper: str = "a4", *, force: bool = False) -> str:
    """Writes the PDF of a marker, "dots" or a board, and returns the option that names it to other commands."""
    pattern = _pattern(words)
    width, height = PAPERS[paper]
    room = width - 2 * max(pattern.clear, _MARGIN), height - _FOOT - pattern.clear - max(pattern.clear, _MARGIN)
    if pattern.size[0] > room[0] + 1e-6 or pattern.size[1] > room[1] + 1e-6:
        (across, down), clear = pattern.size, pattern.clear
        fits = min(
            width / (across + 2 * clear),
            (width - 2 * _MARGIN) / across,
            (height - _FOOT) / (down + 2 * clear),
            (height - _FOOT - _MARGIN) / (down + clear),
        )
        raise InputError(
            f"{words} is {across:g} x {down:g} mm, too large for {paper.title()} paper with its white border; "
            f"at most {int(across * fits)} x {int(down * fits)} mm fits, so give a smaller size"
        )
    with whole_file(path, (".pdf",), force=force, inputs=()) as draft:
        figure = Figure(figsize=(width / 25.4, height / 25.4))
        page = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
        page.set_axis_off()
        _draw(page, pattern, width / 2, _FOOT + pattern.clear + room[1] / 2)
        _foot(page, pattern, width)
        figure.savefig(draft, facecolor="white", metadata={"Title": pattern.spec, "CreationDate": None})
    return pattern.spec


def _pattern(words: str) -> _Pattern:
    if words.strip().lower().partition(":")[0] in DEFAULTS:
        return _board(parse_board(words))
    if ":" not in words and words.strip().lower() != "dots":
        raise InputError(f"give FAMILY:ID:METRES such as 36h11:3:0.06, or dots, chessboard or charuco; not {words!r}")
    target = parse_target(words)
    return _marker(target) if isinstance(target, Marker) else _plate(target)


def _marker(marker: Marker) -> _Pattern:
    side = 1000 * marker.size
    return _Pattern(
        f"--marker {marker.family}:{marker.id}:{marker.size:g}",
        f"The black square is {side:g} mm. Keep a white border around it.",
        (side, side),
        side / len(marker_families.cells(marker.family, marker.id)),
        _cells(marker.family, marker.id, 0, 0, side),
    )


def _plate(plate: DotPlate) -> _Pattern:
    dots = 1000 * np.array(plate.dots)
    (across, down), (width, height) = np.ptp(dots, axis=0), 2 * (np.abs(dots).max(axis=0) + _PLATE_RIM)
    caption = f"The dots' centres are {across:g} mm and {down:g} mm apart."
    black = [(-width / 2, -height / 2, width, height)]
    return _Pattern("--marker dots", caption, (width, height), 0, black, tuple(map(tuple, dots)))


def _board(board: Board) -> _Pattern:
    side, black, marker_id = 1000 * board.square, [], 0
    for row, column in np.ndindex(board.rows, board.columns):
        x, y = (column + 0.5 - board.columns / 2) * side, (board.rows / 2 - row - 0.5) * side
        if (row + column) % 2 == 0:
            black.append((x - side / 2, y - side / 2, side, side))
        elif board.family is not None:
            black += _cells(board.family, marker_id, x, y, 1000 * board.marker)
            marker_id += 1
    caption = f"A square is {side:g} mm. Fix the page to something flat."
    return _Pattern(f"--board {board}", caption, (board.columns * side, board.rows * side), side / 2, black, (), False)


def _cells(family: str, marker_id: int, x: float, y: float, side: float) -> list[Box]:
    cells = marker_families.cells(family, marker_id)
    cell = side / len(cells)
    return [(x - side / 2 + j * cell, y + side / 2 - (i + 1) * cell, cell, cell) for i, j in np.argwhere(cells == 0)]


def _draw(page: Axes, pattern: _Pattern, x: float, y: float) -> None:
    # One outline without a stroke: separate squares show seams, and a stroke would enlarge them.
    unit = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])
    squares = [Outline(unit * (w, h) + (x + left, y + low), closed=True) for left, low, w, h in pattern.black]
    page.add_artist(PathPatch(Outline.make_compound_path(*squares), facecolor="black", linewidth=0, snap=False))
    for right, up in pattern.dots:
        page.add_artist(Circle((x + right, y + up), _DOT_RADIUS, facecolor="white", linewidth=0))


def _foot(page: Axes, pattern: _Pattern, width: float) -> None:
    left, base = 15.0, 15.0
    page.text(left, 38, pattern.spec, family="monospace", size=11, weight="bold")
    page.text(left, 32.5, pattern.caption, size=9)
    page.text(left, 27.5, "Print at 100% (actual size), and check that the ruler measures 100 mm.", size=9)
    ticks = np.arange(101)
    page.vlines(left + ticks, base, base + 2 + 1.5 * (ticks % 5 == 0) + 1.5 * (ticks % 10 == 0), "black", linewidth=0.4)
    page.hlines(base, left, left + 100, "black", linewidth=0.4)
    for tick in range(0, 101, 10):
        page.text(left + tick, base - 4, str(tick), size=7, ha="center")
    page.text(left + 104, base - 4, "mm", size=7)
    if pattern.has_axes:
        x, y = width - 52, 22.0
        for name, right, up, colour in (("x", 14, 0, "#c0392b"), ("y", 0, 14, "#1e8449")):
            page.arrow(x, y, right, up, width=0.3, head_width=1.8, color=colour, length_includes_head=True)
            page.text(x + 1.18 * right, y + 1.18 * up, name, color=colour, size=10, ha="center", va="center")
        page.text(x - 2, base - 4, "z points at you. The origin\nis the pattern's centre.", size=7)
