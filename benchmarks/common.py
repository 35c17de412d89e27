"""What the benchmarks of live graphs share."""

import itertools
import time

import numpy as np

import liestream as ls


def table(header, rows):
    """Prints Markdown, each row as soon as it comes."""
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)


def marked(array, moment=None):
    """Writes the machine's monotonic time into the first bytes, so that no clock of the graph is trusted."""
    array.reshape(-1)[:8].view(np.int64)[0] = moment or time.monotonic_ns()
    return array


def age(array):
    """Seconds since `marked`."""
    return (time.monotonic_ns() - int(array.reshape(-1)[:8].view(np.int64)[0])) / 1e9


class Camera:
    """Exposes at 30 Hz whether or not it is read, as a real one does. `exposed` counts the frames, read or not."""

    period = 1 / 30

    def __init__(self, image, depth=None):
        self.image, self.depth, self.exposed = image, depth, 0
        height, width = image.shape[:2]
        self.lens = ls.Intrinsics(width=width, height=height, fx=600, fy=600, cx=width / 2, cy=height / 2)

    def open(self):
        pass

    def read(self, now):
        origin, number = time.monotonic_ns() - now, max(self.exposed, now * 30 // 10**9)
        stamp = number * 10**9 // 30
        time.sleep(max(0, stamp - now) / 1e9)
        self.exposed = number + 1
        depth = None if self.depth is None else self.depth.copy()
        return ls.Frame(stamp=stamp, image=marked(self.image.copy(), origin + stamp), intrinsics=self.lens, depth=depth)

    def close(self):
        pass
