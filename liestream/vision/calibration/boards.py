"""Chessboards and ChArUco boards, and their corners in an image."""

import functools
import re
from dataclasses import dataclass

import cv2
import numpy as np

from liestream.errors import InputError
from liestream.messages import Array, Image
from liestream.vision.images import grey_of
from liestream.vision.targets import marker_families

DEFAULTS = {"chessboard": "chessboard:7x10:0.02", "charuco": "charuco:7x9:0.022"}
_FAMILY, _MARKER_SHARE = "5x5_250", 0.75
_FEWEST_CORNERS = 8
_SEARCH_SIDE = 1280  # pixels; a chessboard is sought in a copy no larger than this
_SPEC = re.compile(r"(chessboard|charuco):(\d{1,4})x(\d{1,4}):(\d*\.?\d+)(?::(\w+):(\d*\.?\d+))?")


@dataclass(frozen=True)
class Board:
    """`columns` by `rows` squares of `square` metres. A ChArUco board has a `family`, and markers of side `marker`."""

    columns: int
    rows: int
    square: float
    family: str | None = None
    marker: float = 0.0

    def __post_init__(self) -> None:
        if not (4 <= self.columns <= 50 and 4 <= self.rows <= 50):
            raise InputError(f"a board has from 4 to 50 squares each way, not {self.columns}x{self.rows}")
        if not 0.001 <= self.square <= 0.5:
            raise InputError(f"a square's side is in metres, from 0.001 to 0.5, not {self.square:g}; 20 mm is 0.02")
        if self.family is not None:
            if not 0.2 * self.square <= self.marker <= 0.95 * self.square:
                raise InputError(f"a board's markers are 0.2 to 0.95 of a square, in metres, not {self.marker:g}")
            if self.columns * self.rows // 2 > len(marker_families.dictionary(self.family).bytesList):
                raise InputError(f"family {self.family} has too few markers for this board; choose a larger family")

    def __str__(self) -> str:
        size = f"{self.columns}x{self.rows}:{self.square:g}"
        if self.family is None:
            return f"chessboard:{size}"
        usual = self.family == _FAMILY and np.isclose(self.marker, _MARKER_SHARE * self.square)
        return f"charuco:{size}" + ("" if usual else f":{self.family}:{self.marker:g}")

    @property
    def points(self) -> Array:
        """The N x 3 inner corners, row by row, in metres from the top left, with y down."""
        row, column = np.mgrid[1 : self.rows, 1 : self.columns].reshape(2, -1)
        return np.column_stack([column * self.square, row * self.square, np.zeros(len(row))])


@dataclass(frozen=True, eq=False)
class BoardView:
    """N x 3 corners of a board, and their N x 2 pixels. `sharpness` is about one over an edge's width in pixels."""

    points: Array
    pixels: Array
    sharpness: float


def parse_board(text: str) -> Board:
    """The board that a command line names."""
    plain = text.strip().lower().replace(",", ".")
    match = _SPEC.fullmatch(DEFAULTS.get(plain, plain))
    if match is None or (match[1] == "chessboard" and match[5]):
        raise InputError(
            "a board is chessboard or charuco, perhaps with :COLUMNSxROWS:METRES of its squares, such as "
            f"chessboard:7x10:0.02; a charuco may add :FAMILY:METRES of its markers. Not {text!r}"
        )
    columns, rows, square = int(match[2]), int(match[3]), float(match[4])
    if match[1] == "chessboard":
        return Board(columns, rows, square)
    marker = float(match[6]) if match[6] else _MARKER_SHARE * square
    return Board(columns, rows, square, marker_families.family_name(match[5] or _FAMILY), marker)


def find_board(image: Image, board: Board) -> BoardView | None:
    """A chessboard must be wholly in view. Of a ChArUco board a part will do."""
    grey = grey_of(image)
    found = _chessboard(grey, board) if board.family is None else _charuco(grey, board)
    if found is None:
        return None
    points, pixels = found
    # The window must hold one corner only, and none of a ChArUco marker.
    spacing = np.linalg.norm(np.diff(pixels, axis=0), axis=1) / np.linalg.norm(np.diff(points, axis=0), axis=1)
    reach = int(np.clip(spacing.min() * (board.square - board.marker) * (0.5 if board.family else 0.35), 2, 15))
    until = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 50, 1e-3)
    refined = cv2.cornerSubPix(grey, pixels.astype(np.float32), (reach, reach), (-1, -1), until)
    pixels = np.asarray(refined, dtype=np.float64).reshape(-1, 2)
    return BoardView(points, pixels, _sharpness(grey, pixels))


def _chessboard(grey: Image, board: Board) -> tuple[Array, Array] | None:
    scale = min(1.0, _SEARCH_SIDE / max(grey.shape))
    if min(grey.shape) * scale < 32:
        return None
    small = cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    flags = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_FAST_CHECK
    found, corners = cv2.findChessboardCorners(small, (board.columns - 1, board.rows - 1), flags=flags)
    return (board.points, (np.asarray(corners, np.float64).reshape(-1, 2) + 0.5) / scale - 0.5) if found else None


def _charuco(grey: Image, board: Board) -> tuple[Array, Array] | None:
    # With an even number of rows, boards made before OpenCV 4.6 start with the other colour.
    for legacy in (False, True)[: 2 - board.rows % 2]:
        corners, ids, _, _ = _detector(board, legacy).detectBoard(grey)
        if ids is not None and len(ids) >= _FEWEST_CORNERS:
            points = board.points[np.asarray(ids, dtype=int).ravel()]
            if np.linalg.svd(points - points.mean(axis=0), compute_uv=False)[1] > board.square:  # not on a line
                return points, np.asarray(corners, np.float64).reshape(-1, 2)
    return None


@functools.lru_cache(maxsize=8)
def _detector(board: Board, legacy: bool) -> cv2.aruco.CharucoDetector:
    layout = cv2.aruco.CharucoBoard(
        (board.columns, board.rows), board.square, board.marker, marker_families.dictionary(str(board.family))
    )
    layout.setLegacyPattern(legacy)
    return cv2.aruco.CharucoDetector(layout)


def _sharpness(grey: Image, pixels: Array) -> float:
    """The steepest slopes over the contrast, in the worse direction, since motion blurs only one."""
    left, top, width, height = cv2.boundingRect(pixels.clip(0).astype(np.float32))
    patch = grey[top : top + height, left : left + width].astype(np.float32)
    dark, bright = np.percentile(patch, (5, 95))
    slope = min(np.percentile(np.abs(np.diff(patch, axis=axis)), 99.5) for axis in (0, 1))
    return float(slope / max(bright - dark, 1.0))
