"""A target or a board on a page, at true size. Lengths here are millimetres from the page's bottom left."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, PathPatch
from matplotlib.path import Path as Outline

from liestream.atomic_file import atomic_write
from liestream.errors import InputError
from liestream.vision.calibration.boards import DEFAULTS, Board, parse_board
from liestream.vision.targets import marker_families
from liestream.vision.targets.appearance import Artwork, black_boxes, face_of
from liestream.vision.targets.target import format_target, is_registered, parse_target

PAPERS = {"a4": (210.0, 297.0), "letter": (215.9, 279.4)}
_MARGIN = 8.0  # that printers leave blank
_FOOTER = 44.0


def print_target(words: str, path: Path, paper: str = "a4", *, force: bool = False) -> str:
    """Writes the PDF of a target or a board, and returns the option that names it to other commands."""
    option, artwork = _option_and_artwork(words)
    width, height = PAPERS[paper]
    room = width - 2 * max(artwork.border, _MARGIN), height - _FOOTER - artwork.border - max(artwork.border, _MARGIN)
    if artwork.size[0] > room[0] + 1e-6 or artwork.size[1] > room[1] + 1e-6:
        (across, down), border = artwork.size, artwork.border
        fits = min(
            width / (across + 2 * border),
            (width - 2 * _MARGIN) / across,
            (height - _FOOTER) / (down + 2 * border),
            (height - _FOOTER - _MARGIN) / (down + border),
        )
        raise InputError(
            f"{words} is {across:g} x {down:g} mm, too large for {paper.title()} paper with its white border; "
            f"at most {int(across * fits)} x {int(down * fits)} mm fits, so give a smaller size"
        )
    with atomic_write(path, (".pdf",), force=force, inputs=()) as draft:
        figure = Figure(figsize=(width / 25.4, height / 25.4))
        page = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
        page.set_axis_off()
        _draw(page, artwork, width / 2, _FOOTER + artwork.border + room[1] / 2)
        _footer(page, option, artwork, width)
        figure.savefig(draft, facecolor="white", metadata={"Title": option, "CreationDate": None})
    return option


def _option_and_artwork(words: str) -> tuple[str, Artwork]:
    name = words.strip().lower().partition(":")[0]
    if name in DEFAULTS and not is_registered(name):
        board = parse_board(words)
        return f"--board {board}", _board(board)
    if ":" not in words and name != "dots" and not is_registered(name):
        raise InputError(
            f"give FAMILY:ID:METRES such as 36h11:3:0.06, or dots, chessboard or charuco; not {words!r}. "
            "For a target of your own, use `liestream --plugin FILE.py marker NAME`"
        )
    target = parse_target(words)
    return f"--marker {format_target(target)}", face_of(target).artwork()


def _board(board: Board) -> Artwork:
    side, black, marker_id = 1000 * board.square, [], 0
    for row, column in np.ndindex(board.rows, board.columns):
        x, y = (column + 0.5 - board.columns / 2) * side, (board.rows / 2 - row - 0.5) * side
        if (row + column) % 2 == 0:
            black.append((x - side / 2, y - side / 2, side, side))
        elif board.family is not None:
            cells = marker_families.cells(board.family, marker_id)
            black += black_boxes(cells, x, y, 1000 * board.marker, 1000 * board.marker)
            marker_id += 1
    caption = f"A square is {side:g} mm. Fix the page to something flat."
    return Artwork(caption, (board.columns * side, board.rows * side), black, side / 2, origin=None)


def _draw(page: Axes, artwork: Artwork, x: float, y: float) -> None:
    # One outline without a stroke: separate squares show seams, and a stroke would enlarge them.
    unit = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])
    squares = [Outline(unit * (w, h) + (x + left, y + low), closed=True) for left, low, w, h in artwork.black]
    page.add_artist(PathPatch(Outline.make_compound_path(*squares), facecolor="black", linewidth=0, snap=False))
    for right, up, radius in artwork.dots:
        page.add_artist(Circle((x + right, y + up), radius, facecolor="white", linewidth=0))
    if artwork.image is not None:
        (across, down), rgb = artwork.size, np.atleast_3d(artwork.image)[..., ::-1] * np.ones(3, np.uint8)
        extent = (x - across / 2, x + across / 2, y - down / 2, y + down / 2)
        page.imshow(rgb, extent=extent, origin="upper", interpolation="none", aspect="auto")


def _footer(page: Axes, option: str, artwork: Artwork, width: float) -> None:
    left, base = 15.0, 15.0
    page.text(left, 38, option, family="monospace", size=11, weight="bold")
    page.text(left, 32.5, artwork.caption, size=9)
    page.text(left, 27.5, "Print at 100% (actual size), and check that the ruler measures 100 mm.", size=9)
    ticks = np.arange(101)
    page.vlines(left + ticks, base, base + 2 + 1.5 * (ticks % 5 == 0) + 1.5 * (ticks % 10 == 0), "black", linewidth=0.4)
    page.hlines(base, left, left + 100, "black", linewidth=0.4)
    for tick in range(0, 101, 10):
        page.text(left + tick, base - 4, str(tick), size=7, ha="center")
    page.text(left + 104, base - 4, "mm", size=7)
    if artwork.origin is not None:
        x, y = width - 52, 22.0
        for name, right, up, colour in (("x", 14, 0, "#c0392b"), ("y", 0, 14, "#1e8449")):
            page.arrow(x, y, right, up, width=0.3, head_width=1.8, color=colour, length_includes_head=True)
            page.text(x + 1.18 * right, y + 1.18 * up, name, color=colour, size=10, ha="center", va="center")
        offset = "({:g}, {:g}) mm from\n".format(*np.round(artwork.origin, 2) + 0) if any(artwork.origin) else ""
        note = f"z points at you. The origin\nis {offset}the pattern's centre."
        page.text(x - 2, base - (7 if offset else 4), note, size=7)
