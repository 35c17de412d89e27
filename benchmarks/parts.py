"""How right and how fast op.parts is, beside matching every template over every whole frame.

python -m benchmarks.parts

Ten parts of 20 classes lie in each of 50 drawn scenes, and are taught from flat pictures. Times are of the CPU, on one
thread. The targets: 98% within 1 px and 2 degrees; and with a part turned each second, 25 Hz and 50 times the peer.
"""

import math
import time

import cv2
import numpy as np
import reactivex as rx

import liestream as ls
from liestream.sim import table

SCENES, FRAMES, PERIOD = 50, 51, 40_000_000


def watch(operator, images):
    """Each frame's parts, and the CPU seconds that it took."""
    frames, seen, times = rx.Subject(), [], []
    frames.pipe(operator).subscribe(seen.append)
    for number, image in enumerate(images):
        start = time.process_time()
        frames.on_next(ls.Frame(stamp=number * PERIOD, image=image))
        times.append(time.process_time() - start)
    return seen, np.array(times)


def errors(placed, parts):
    """Pixels and degrees for each part that lies there; infinite where it was missed or misnamed."""
    rows = []
    for truth in placed:
        named = [part for part in parts if part.name == truth.name and part.visible]
        found = min(named, key=lambda part: math.dist(part.centre, truth.centre), default=None)
        turn = math.inf if found is None else abs(math.degrees(math.remainder(found.angle - truth.angle, math.tau)))
        rows.append((math.inf if found is None else math.dist(found.centre, truth.centre), turn))
    return np.array(rows)


def good(rows):
    return (rows[:, 0] <= 1) & (rows[:, 1] <= 2)


def right(rows):
    return f"{good(rows).sum()} of {len(rows)} within 1 px and 2 degrees"


def everywhere(image, pictures):
    """The peer, at its cheapest: OpenCV's correlation in grey, at 12 angles, with no refinement."""
    grey, turned = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), []
    for picture in pictures:
        for degrees in range(0, 360, 30):
            matrix = cv2.getRotationMatrix2D((36, 36), degrees, 1)
            turned.append(cv2.warpAffine(cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY), matrix, (73, 73), borderValue=235))
    start = time.process_time()
    for template in turned:
        cv2.minMaxLoc(cv2.matchTemplate(grey, template, cv2.TM_CCOEFF_NORMED))
    return time.process_time() - start


def main():
    cv2.setNumThreads(1)
    rows, extra, unknown, firsts = [], 0, 0, []
    for seed in range(100, 100 + SCENES):
        if seed % 10 == 0:
            designs, untaught = table.catalogue(seed), table.catalogue(seed, untaught=True)
            pictures = {name: design.picture() for name, design in designs.items()}
            operator = ls.op.parts(pictures)
        placed, top = table.scatter(designs, 10, seed), table.Table(seed=seed)
        (seen,), times = watch(operator, [top.render(placed)])
        rows.append(errors(placed, seen.parts))
        extra, firsts = extra + max(len(seen.parts) - 10, 0), [*firsts, times[0]]
        if seed % 5 == 0:
            (seen,), _ = watch(operator, [top.render(table.scatter(untaught, 10, seed))])
            unknown += 10 - sum(part.name is not None for part in seen.parts)
    rows = np.vstack(rows)
    met = good(rows).mean() >= 0.98
    print(f"{SCENES} scenes: {right(rows)}, {extra} surplus; median {np.median(rows, axis=0).round(2)}")
    print(f"untaught outlines in taught colours: {unknown} of {SCENES // 5 * 10} given no name")

    peer = everywhere(top.render(placed), pictures.values())
    print(f"every template over the whole frame: {peer * 1e3:.0f} ms")
    print(f"first frame: {np.mean(firsts) * 1e3:.0f} ms, {peer / np.mean(firsts):.0f} times faster")
    for label, every in (("still, drifting light", FRAMES), ("a part turned each second", 25), ("each frame", 1)):
        scenes = [[placed[0]._replace(angle=0.3 * (n // every)), *placed[1:]] for n in range(FRAMES)]
        seen, times = watch(operator, (top.render(scene, n / 25) for n, scene in enumerate(scenes)))
        rows = np.vstack([errors(scene, each.parts) for scene, each in zip(scenes, seen, strict=True)])
        mean = times[1:].mean()
        print(f"{label}: {1 / mean:.0f} Hz, {peer / mean:.0f} times faster; {right(rows)}")
        met &= every != 25 or (1 / mean >= 25 and peer / mean >= 50)
    return met


if __name__ == "__main__":
    raise SystemExit(not main())
