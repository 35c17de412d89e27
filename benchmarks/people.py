"""People on PETS 2009 S2L1, and faces at Solvay: `python -m benchmarks.people [--frames N] [--only NAME ...]`.

All frames count, at an IoU of 0.5, with no look-ahead. FastestDet runs on the virtual clock, on the footage as it is
and changed, one variant a core. Where a variant's border hides over half of someone, they are not in the truth, so a
track on them counts as false; `f1_border_ignored` leaves those tracks out. The target is for the footage as it is: an
F1 of 0.88 and a MOTA of 0.75, with at most one call a frame.

DETR runs on the live clock, and wants an idle machine. Its target is tracks for every frame. It is taken from
.cache/detr.onnx, which `liestream models export detr --out .cache/detr.onnx` writes.

YuNet's faces count where OpenCV's own decoder of that model has one too. The target is 27 of the 29.
"""

import argparse
import itertools
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import cv2
import numpy as np
import pytest
import reactivex as rx
from scipy.optimize import linear_sum_assignment

import liestream as ls
from liestream.devices.video import read_images
from liestream.operators.people import attended_people
from tests import data


def found(find, *name):
    """What a function of tests/data.py finds, or None after saying what is missing."""
    try:
        return find(*name)
    except pytest.skip.Exception as absent:
        print(f"skipped: {absent}")
        return None


def read_tracks(path):
    """For each frame, from 0, its boxes by identity."""
    frames = {}
    for frame, who, left, top, width, height in np.loadtxt(path, delimiter=",", ndmin=2)[:, :6]:
        frames.setdefault(int(frame) - 1, {})[int(who)] = np.array([left, top, left + width, top + height])
    return frames


def _iou(a, b):
    common = max(min(a[2], b[2]) - max(a[0], b[0]), 0) * max(min(a[3], b[3]) - max(a[1], b[1]), 0)
    return common / ((a[2] - a[0]) * (a[3] - a[1]) + (b[2] - b[0]) * (b[3] - b[1]) - common)


def score(truths, results):
    """CLEAR MOT at an IoU of 0.5, for two lists with the boxes of each frame by identity."""
    hits = switches = 0
    last = {}
    for truth, result in zip(truths, results, strict=True):
        gain = np.zeros((len(truth), len(result)))
        for (row, who), (column, track) in itertools.product(enumerate(truth), enumerate(result)):
            if (iou := _iou(truth[who], result[track])) >= 0.5:
                gain[row, column] = iou + 10 * (last.get(who) == track)
        for row, column in zip(*linear_sum_assignment(gain, maximize=True), strict=True):
            if gain[row, column]:
                who, track = list(truth)[row], list(result)[column]
                hits, switches, last[who] = hits + 1, switches + (last.get(who, track) != track), track
    wanted, given = sum(map(len, truths)), sum(map(len, results))
    return {
        "f1": round(2 * hits / (wanted + given), 3),
        "mota": round(1 - (wanted + given - 2 * hits + switches) / wanted, 3),
        "precision": round(hits / max(given, 1), 3),
        "recall": round(hits / wanted, 3),
        "switches": switches,
    }


def _view(scale, left, top, size):
    return np.array([[scale, 0, -scale * left], [0, abs(scale), -abs(scale) * top]], float), size


# For a frame's number: the affine map of its pixels, and the new size. Then the step between frames.
VARIANTS = {
    "plain": (lambda _: _view(1, 0, 0, (768, 576)), 1),
    "flipped": (lambda _: _view(-1, 768, 0, (768, 576)), 1),
    "half": (lambda _: _view(0.5, 0, 0, (384, 288)), 1),
    "double": (lambda _: _view(2, 0, 0, (1536, 1152)), 1),
    "near": (lambda _: _view(3, 380, 140, (768, 576)), 1),
    "panning": (lambda n: _view(1, 84 + 80 * np.sin(n / 9), 60 + 50 * np.sin(n / 13), (600, 450)), 1),
    "skipped": (lambda _: _view(1, 0, 0, (768, 576)), 2),
}


def run(model, video, truth, frames, variant):
    """The figures of one variant, on the virtual clock."""
    cv2.setNumThreads(1)
    view, step = VARIANTS[variant]
    truths, slivers, results, calls = [], [], [], []

    def footage():
        for number, image in itertools.islice(enumerate(read_images(video)), 0, frames, step):
            warp, size = view(number)
            truths.append({})
            slivers.append([])
            for who, box in truth.get(number, {}).items():
                corners = np.sort(box.reshape(2, 2) @ warp[:, :2].T + warp[:, 2], axis=0)
                inside = np.clip(corners, 0, size)
                if (share := np.ptp(inside, axis=0).prod() / np.ptp(corners, axis=0).prod()) >= 0.5:
                    truths[-1][who] = inside.ravel()
                elif share:
                    slivers[-1].append(inside.ravel())
            yield ls.Frame(stamp=number * 10**8, image=cv2.warpAffine(image, warp, size))

    def note(seen):
        calls.append(len(seen[0].boxes) > 0)
        results.append({person.id: person.box for person in seen[1].people})

    def on_any(box, others):
        return any(_iou(box, other) >= 0.5 for other in others)

    rx.from_iterable(footage()).pipe(attended_people(model)).subscribe(note)
    inner = [
        {track: box for track, box in result.items() if on_any(box, whole.values()) or not on_any(box, cut)}
        for result, whole, cut in zip(results, truths, slivers, strict=True)
    ]
    more = {"calls_a_frame": round(sum(calls) / len(calls), 2), "f1_border_ignored": score(truths, inner)["f1"]}
    return score(truths, results) | more


def variants(video, truth, frames, names):
    if (model := found(data.shared, "detectors/FastestDet.onnx")) is None:
        return True
    met = True
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for name, figures in zip(names, pool.map(partial(run, model, video, truth, frames), names), strict=True):
            print(f"FastestDet, {name:8} {_listed(figures)}", flush=True)
            met &= name != "plain" or (figures["f1"] >= 0.88 and figures["mota"] >= 0.75)
            met &= figures["calls_a_frame"] <= 1
    return met


def live(detector, video, truth, frames, fps):
    """The figures on the live clock, where a dropped frame counts as empty; and the frames tracked a second."""
    graph, results, calls = ls.Graph(), {}, []

    def note(seen):
        calls.append(len(seen[0].boxes) > 0)
        results[round(seen[1].stamp * fps / 1e9)] = {person.id: person.box for person in seen[1].people}

    graph.stream("people", ls.sources.video(video, fps=fps).pipe(attended_people(detector))).subscribe(note)
    report = graph.run(frames and frames / fps)
    numbers = range(max(results) + 1)
    figures = score([truth.get(n, {}) for n in numbers], [results.get(n, {}) for n in numbers])
    return figures | {"frames": len(results), "of": len(numbers), "calls": sum(calls)}, len(results) / report.duration


def slow_detector(video, truth, frames):
    if not (model := data.ROOT / ".cache" / "detr.onnx").exists():
        print("skipped: .cache/detr.onnx is absent")
        return True
    detector, image, times, met = ls.models.Detector(model), next(read_images(video)), [], True
    for _ in range(3):
        began = time.perf_counter()
        detector.detect(image)
        times.append(time.perf_counter() - began)
    print(f"DETR alone takes {min(times):.2f} s a frame")
    for fps in (25, 10):
        figures, rate = live(detector, video, truth, frames, fps)
        print(f"DETR, live at {fps} Hz: {_listed(figures)}, {rate * min(times):.0f} times as fast", flush=True)
        met &= figures["frames"] == figures["of"]
    return met


def faces():
    model = found(data.shared, "detectors/yunet_n_dynamic.onnx")
    if not (picture := model and found(data.visp, "Solvay/Solvay_conference_1927_Version2_1024x705.png")):
        return True
    image = cv2.imread(str(picture))
    boxes = ls.models.Detector(model).detect(image).boxes
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_ERROR)
    theirs = cv2.FaceDetectorYN.create(str(model), "", image.shape[1::-1], 0.6).detect(image)[1][:, :4]
    count = sum(any(_iou(box, (x, y, x + w, y + h)) >= 0.5 for box in boxes) for x, y, w, h in theirs)
    print(f"YuNet finds {count} of the 29 faces at Solvay, with {len(boxes)} boxes")
    return count >= 27


def _listed(figures):
    return ", ".join(f"{name} {value}" for name, value in figures.items())


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--frames", type=int)
    parser.add_argument("--only", nargs="+", choices=(parts := [*VARIANTS, "yunet", "detr"]), default=parts)
    given = parser.parse_args()
    cv2.setNumThreads(1)
    met = [faces()] if "yunet" in given.only else []
    if (video := found(data.vtest)) and (labels := found(data.shared, "pets2009/gt.txt")):
        footage = video, read_tracks(labels), given.frames
        met.append(variants(*footage, [name for name in VARIANTS if name in given.only]))
        met.append("detr" not in given.only or slow_detector(*footage))
    return all(met)


if __name__ == "__main__":
    raise SystemExit(not main())
