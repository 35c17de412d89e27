"""Ridge detection: how much each pixel looks like a part of a thin object."""

import cv2
import numpy as np

from liestream.messages import Array, Image
from liestream.vision.images import channel_max

LINK = 1.5  # widths
_LOG = np.log(np.arange(256, dtype=np.float32) + 24)  # the offset keeps the noise of shadows small
_FAINTEST = 0.12  # of the logarithm of the brightness
_CELL = 10  # widths: each cell of this size offers one start
_MOST_STARTS = 64


class RidgeMap:
    """A morphological top-hat in the logarithm, |log B - log I|, in the colour channel where it is greatest.

    I is the image, and B its closing for `dark` objects or else its opening. Being a ratio of brightnesses, it does
    not change in a shadow. `width` is in pixels.
    """

    def __init__(self, image: Image, width: float, dark: bool) -> None:
        self.width, self.dark, self.link = width, dark, LINK * width
        blurred = cv2.GaussianBlur(image, (0, 0), width / 8)
        square = np.ones((2 * round(1.75 * width) + 1,) * 2, np.uint8)
        background = cv2.morphologyEx(blurred, cv2.MORPH_CLOSE if dark else cv2.MORPH_OPEN, square)
        contrast = channel_max(cv2.absdiff(cv2.LUT(background, _LOG), cv2.LUT(blurred, _LOG)))
        self.sharp = contrast - np.median(contrast[::8, ::8])
        self.smooth = cv2.GaussianBlur(self.sharp, (0, 0), 0.3 * width)

    def at(self, pixels: Array, smooth: bool = False) -> Array:
        """The contrast at ... x 2 pixels, and 0 outside the image."""
        places = pixels.astype(np.float32).reshape(len(pixels), -1, 2)
        found = cv2.remap(self.smooth if smooth else self.sharp, places[..., 0], places[..., 1], cv2.INTER_LINEAR)
        return np.asarray(found, np.float64).reshape(pixels.shape[:-1])

    def starts(self) -> list[tuple[Array, float]]:
        """Pixels on ridges with their headings, from the Hessian's eigenvectors, the clearest first."""
        xx, xy, yy = (cv2.Sobel(self.smooth, cv2.CV_32F, 2 - n, n, ksize=5) for n in range(3))
        mean, spread = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
        ridge = np.where(self.smooth > _FAINTEST, spread - mean - 2 * np.abs(mean + spread), 0)
        cell, found = round(_CELL * self.width), []
        for top in range(0, ridge.shape[0], cell):
            for left in range(0, ridge.shape[1], cell):
                _, best, _, (x, y) = cv2.minMaxLoc(ridge[top : top + cell, left : left + cell])
                if best > 0:
                    found.append((best, left + x, top + y))
        return [
            (np.array([x, y], float), float(np.arctan2(2 * xy[y, x], xx[y, x] - yy[y, x])) / 2)
            for _, x, y in sorted(found, reverse=True)[:_MOST_STARTS]
        ]
