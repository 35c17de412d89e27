"""Template matching in a region: by colour first, then with rotated templates, coarse to fine.

The score is the zero-mean normalised cross-correlation, <T, I> / (|T| |I|), of the template T and the image I.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from liestream.messages import Array
from liestream.vision.parts.templates import ANGLES, Pixels, Template, chromaticity, same_colour

LEAST_SCORE = 0.9
_SURE = 0.95  # other sizes of the same class need no try at its place
_LEAST_COARSE = 0.65
_COARSE_SLACK = 0.12  # how far below the best at its place a coarse match may be, and still be refined
_MOST_GUESSES = 64  # of one class in one region
_BATCH = 2048  # windows
_STEPS = 20
_MOST_PIXELS = 3000  # of a template, that a refinement compares
_BLUR = 1.0
_MOST_STRAIN = 1.25  # of a deformable template, along any direction


class Match(NamedTuple):
    """A template at a pixel, turned anticlockwise by `angle` radians, and their normalised correlation."""

    template: Template
    centre: Array
    angle: float
    score: float


def find(image: Pixels, wanted: Pixels, table: Pixels, templates: Sequence[Template]) -> list[Match]:
    """The parts that lie on the `wanted` pixels of a BGR image. `table` is the colour around them."""
    sharp = image.astype(np.float32)
    soft = cv2.GaussianBlur(sharp, (0, 0), _BLUR)
    chromaticities, guesses, backgrounds = chromaticity(soft), [], {}
    for template in templates:
        if wanted.sum() >= _least_area(template):
            own = same_colour(chromaticities, template.colour) & wanted
            if own.sum() >= _least_area(template):
                background = backgrounds[template] = table / max(float(soft[own].mean()) / template.brightness, 0.05)
                guesses += _coarse_matches(sharp, own, template, background)
    guesses.sort(key=lambda guess: -guess.score)
    matches: list[Match] = []
    for index, guess in enumerate(guesses):
        rivals = [other for other in guesses[:index] if other.score > guess.score + _COARSE_SLACK]
        rivals += [other for other in matches if other.score > _SURE and other.template.name == guess.template.name]
        if not any(math.dist(other.centre, guess.centre) < guess.template.radius / 2 for other in rivals):
            matches.append(_refine(soft, guess, backgrounds[guess.template]))
    taken, covers = np.zeros(wanted.shape, bool), []
    for match in sorted(matches, key=lambda match: -match.score):
        if match.score >= _LEAST_COARSE:
            cover = match.template.turned(match.angle, match.centre, (wanted.shape[1], wanted.shape[0])) > 0.5
            if cover.any() and taken[cover].mean() < 0.3 and wanted[cover].mean() > 0.1:
                taken |= cover
                covers.append((match, cover))
    kept = []
    for match, cover in covers:
        # A neighbour lies where the template expects the table, so those pixels are left out.
        neighbours = cv2.dilate((taken & ~cover).astype(np.uint8), np.ones((5, 5), np.uint8))
        crowded = len(covers) > 1 and not match.template.patch
        kept.append(_refine(soft, match, backgrounds[match.template], neighbours) if crowded else match)
    return [match for match in kept if match.score >= LEAST_SCORE]


def _least_area(template: Template) -> float:
    """How many pixels of its colour must be foreground. Much of a patch may look like the table."""
    return max(template.area * (0.2 if template.patch else 0.5), 1)


def _on_table(layers: Pixels, background: Pixels) -> Pixels:
    """The part as it would look on this table, whatever it was taught on."""
    return np.asarray(layers[..., :3] + (1 - layers[..., 3:4]) * background, np.float32)


def _coarse_matches(image: Pixels, coloured: Pixels, template: Template, background: Pixels) -> list[Match]:
    """The peaks of the correlation at every coarse angle, over the places that have enough of the colour about them."""
    step, side = template.shrink, template.bank.shape[1]
    small = cv2.GaussianBlur(image, (0, 0), 0.4 * step)[::step, ::step] - np.float32(128)
    near = cv2.boxFilter(coloured.astype(np.float32), -1, (side * step,) * 2, None, (-1, -1), False, 0)
    rows, columns = np.nonzero(near[::step, ::step] >= _least_area(template))
    padded = cv2.copyMakeBorder(small, *(side // 2,) * 4, cv2.BORDER_REPLICATE)
    windows = sliding_window_view(np.ascontiguousarray(padded.transpose(2, 0, 1)), (side, side), (1, 2))

    weights = template.bank[..., 4].reshape(ANGLES, -1)
    total = weights.sum(1)
    models = _on_table(template.bank, background).reshape(ANGLES, -1, 3).transpose(0, 2, 1)
    models = models - (models * weights[:, None]).sum(2, keepdims=True) / total[:, None, None]
    weighted = models * weights[:, None]
    weighted = (weighted / np.sqrt((weighted * models).sum((1, 2), keepdims=True) + 1e-6)).reshape(ANGLES, -1)

    scores, turns = np.zeros(small.shape[:2], np.float32), np.zeros(small.shape[:2], int)
    for first in range(0, len(rows), _BATCH):
        at = rows[first : first + _BATCH], columns[first : first + _BATCH]
        seen = windows[:, at[0], at[1]].reshape(3, len(at[0]), -1)
        spread = np.square(seen).sum(0) @ weights.T - np.square(seen @ weights.T).sum(0) / total
        products = seen.transpose(1, 0, 2).reshape(len(at[0]), -1) @ weighted.T
        correlation = products / np.sqrt(np.maximum(spread, 4 * total))
        scores[at], turns[at] = correlation.max(1), correlation.argmax(1)
    peaks = np.argwhere((scores >= _LEAST_COARSE) & (scores == cv2.dilate(scores, np.ones((3, 3)))))
    guesses = [
        Match(template, np.array([x, y], float) * step, 2 * math.pi * turns[y, x] / ANGLES, float(scores[y, x]))
        for y, x in peaks
    ]
    return sorted(guesses, key=lambda guess: -guess.score)[:_MOST_GUESSES]


def _refine(soft: Pixels, guess: Match, background: Pixels, ignored: Pixels | None = None) -> Match:
    """Gauss-Newton on position and angle at full size, with the template's gradients J, which are computed once.

    Each step solves I = g (T + J d) for the gain g and the motion d by least squares. It is a variant of ECC alignment
    (Evangelidis and Psarakis, TPAMI 2008).
    """
    template, centre, turn = guess.template, guess.centre, _rotation(guess.angle)
    model = cv2.GaussianBlur(_on_table(template.layers, background), (0, 0), _BLUR * 1.2)

    def upright(image: Pixels) -> Pixels:
        matrix = np.column_stack([turn, centre - turn.sum(1) * template.radius])
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(image, matrix, (len(model), len(model)), None, flags, cv2.BORDER_REPLICATE)

    counted = template.layers[..., 4] > 0.5
    if ignored is not None:
        counted &= (upright(ignored) == 0) | (template.layers[..., 3] > 0.5)
    stride = math.ceil(math.sqrt(counted.sum() / _MOST_PIXELS))
    rows, columns = (axis * stride for axis in np.nonzero(counted[::stride, ::stride]))
    x, y = (columns - template.radius)[:, None], (rows - template.radius)[:, None]
    dx, dy = (cv2.Sobel(model, -1, *order, scale=1 / 8)[rows, columns] for order in ((1, 0), (0, 1)))
    strains = [dx * x, dy * y, dx * y + dy * x] if template.deformable else []
    basis = np.array([model[rows, columns], dx, dy, dx * y - dy * x, *strains])
    basis = (basis - basis.mean(1, keepdims=True)).reshape(len(basis), -1)
    normal = np.einsum("in,jn->ij", basis, basis)  # not BLAS, whose sums depend on its number of threads
    inverse, score = np.linalg.pinv(normal), 0.0
    for step in range(_STEPS):
        before = score
        seen = upright(soft)[rows, columns]
        seen = (seen - seen.mean(0)).ravel().astype(float)
        products = np.einsum("in,n->i", basis, seen)
        score = products[0] / math.sqrt(normal[0, 0] * np.square(seen).sum() + 1e-6)
        gain, *change = inverse @ products
        diverging = score + (score - before) * (_STEPS - step) < _LEAST_COARSE
        if score < 0.3 or gain <= 0 or diverging:
            break
        move = -np.array(change) / gain
        wider, taller, sheared = move[3:] if template.deformable else (0, 0, 0)
        centre = centre + turn @ move[:2]
        turn = turn @ _rotation(move[2]) @ [[1 + wider, sheared], [sheared, 1 + taller]]
        if math.hypot(*move[:2], *move[2:] * template.radius) < 0.05:
            break
    most, least = np.linalg.svd(turn, compute_uv=False)
    if math.dist(centre, guess.centre) > template.radius or most > _MOST_STRAIN or least < 1 / _MOST_STRAIN:
        score = 0.0
    return Match(template, centre, math.atan2(turn[0, 1] - turn[1, 0], turn[0, 0] + turn[1, 1]), float(score))


def _rotation(angle: float) -> Array:
    """Anticlockwise in an image, whose y points down."""
    return np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])
