"""What `op.cable` emits."""

from dataclasses import dataclass

import numpy as np

from liestream.lie import Array
from liestream.messages.camera import Image
from liestream.messages.registry import register_message


@register_message(draw={"nodes": "line", "grasps": "point"})
@dataclass(frozen=True, kw_only=True, eq=False)
class Cable:
    """A chain of links that are equally long in the image. Each row is a pixel, x and y.

    Attributes:
        nodes: From one end to the other.
        crossings: Where it crosses itself.
        grasps: The middles of its free stretches, the longest first.
        tracked: Whether it was fitted from the frame before, so that each node is the same place on the cable.
        points: The nodes in metres in the camera frame, if the frame has depth and intrinsics.
    """

    stamp: int
    nodes: Array
    crossings: Array
    grasps: Array
    tracked: bool = False
    points: Array | None = None

    @property
    def ends(self) -> Array:
        """The first and the last node."""
        return self.nodes[[0, -1]]

    @property
    def angles(self) -> Array:
        """The turn from each link to the next in radians, clockwise in the image."""
        return np.diff(headings_of(self.nodes))

    def in_space(self, pixels: Array) -> Array | None:
        """The `points` of the nodes nearest to K x 2 pixels, such as `ends`, `crossings` or `grasps`."""
        nearest = np.linalg.norm(pixels[:, None] - self.nodes, axis=2).argmin(axis=1)
        return None if self.points is None else self.points[nearest]

    def drawn_on(self, image: Image) -> Image:
        """A copy with the chain in yellow, its ends in blue, crossings in red and grasp points in green."""
        import cv2  # slow to load, and every process imports the messages

        canvas = cv2.cvtColor(image, cv2.COLOR_GRAY2BGR) if image.ndim == 2 else image.copy()
        cv2.polylines(canvas, [(16 * self.nodes).round().astype(np.int32)], False, (0, 230, 255), 1, cv2.LINE_AA, 4)
        for pixels, colour in (
            (self.ends, (255, 140, 0)),
            (self.crossings, (40, 40, 255)),
            (self.grasps, (60, 220, 0)),
        ):
            for x, y in pixels.round().astype(int).tolist():
                cv2.circle(canvas, (x, y), 9, colour, 2, cv2.LINE_AA)
        return np.asarray(canvas, np.uint8)


def headings_of(nodes: Array) -> Array:
    """Each link's angle from the x axis, without jumps."""
    steps = np.diff(nodes, axis=0)
    return np.unwrap(np.arctan2(steps[:, 1], steps[:, 0]))
