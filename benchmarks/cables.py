"""Traces 100 generated cables with up to three crossings: `python -m benchmarks.cables [FIRST_SEED] [--untidy]`.

One is right if trace and truth are nowhere over 2 px apart, and the crossings are counted. The target is 95 of the tidy
ones, which cross at 25 degrees or more and touch nowhere else.
"""

import sys
import time

import numpy as np
from scipy.spatial import KDTree

import liestream as ls
from liestream.vision.cables.tracker import CableTracker
from tests.vision.random_cables import random_cable


def distance(found, truth):
    """The farthest that either line is from the other anywhere, ends included, in pixels."""
    a, b = (np.linspace(line[:-1], line[1:], 30).reshape(-1, 2) for line in (found, truth))
    ends = min(np.linalg.norm(found[order] - truth[[0, -1]], axis=1).max() for order in ([0, -1], [-1, 0]))
    return max(KDTree(a).query(b)[0].max(), KDTree(b).query(a)[0].max(), ends)


def main(first, tidy):
    right, errors, tracing, tracking = 0, [], [], []
    for seed in range(first, first + 100):
        drawn, tracker = random_cable(seed, seed % 4, tidy=tidy), CableTracker()
        frame, began = ls.Frame(stamp=0, image=drawn.image), time.process_time()
        cable, between = tracker.update(frame), time.process_time()
        tracker.update(frame)
        tracing.append(between - began)
        tracking.append(time.process_time() - between)
        errors.append(distance(cable.nodes, drawn.line) if cable else np.inf)
        if errors[-1] <= 2 and len(cable.crossings) == len(drawn.crossings):
            right += 1
        else:
            print(f"seed {seed}: off by {errors[-1]:.1f} px, {cable and len(cable.crossings)} of {seed % 4} crossings")
    print(f"{right} of 100 within 2 px everywhere, with the crossings counted; median {np.median(errors):.2f} px")
    trace, track = 1000 * np.median(tracing), 1000 * np.median(tracking)
    print(f"tracing takes {trace:.0f} ms of CPU, and tracking {track:.0f} ms: {trace / track:.1f} times less")
    return right >= 95 or not tidy


if __name__ == "__main__":
    numbers = [int(word) for word in sys.argv[1:] if word.isdigit()]
    sys.exit(not main(numbers[0] if numbers else 2000, "--untidy" not in sys.argv))
